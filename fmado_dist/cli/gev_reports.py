"""What ``fmado gev`` prints and writes."""

from __future__ import annotations

import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import fmado_dist as fm
from fmado_dist._files import write_csv
from fmado_dist.analysis.margins.gev import WITH_COVARIATES, gumbel_residuals
from fmado_dist.analysis.margins.trends import Trends
from fmado_dist.cli.printing import print_table
from fmado_dist.data.site_arrays import as_sites
from fmado_dist.errors import FmadoWarning
from fmado_dist.models.gev import shaped
from fmado_dist.plots.figures import literal, save
from fmado_dist.plots.gev import ratio_figure, site_figure
from fmado_dist.plots.maps import map_figure

MOST_PLOTTED = 6
_MOST_PRINTED = 24
_CURVE = np.geomspace(1.02, 1000, 30)


@dataclass(frozen=True, kw_only=True)
class GevReport:
    """Maxima (time, site), the `options` of their fit, and the folder for the results."""

    sites: xr.DataArray
    grid: xr.DataArray | None  # one time of them, if they were a grid
    options: dict[str, Any]
    folder: Path

    @property
    def _heading(self) -> str:
        return "Simulated data. " if "simulated" in self.sites.attrs else ""

    def levels(self, periods: list[float]) -> xr.Dataset:
        """Fit, and write the tables and the figures."""
        fit = fm.fit_gev(self.sites, periods=periods, **self.options)
        # The parameters are those where the covariate is 0, so `at` must not stand beside them.
        parameters = fit.drop_dims("period").drop_vars(_covariates_of(fit))
        if "margins" in self.options:
            parameters = parameters.merge(self._against_no_covariates(fit), compat="override")
        levels = fit[["return_level", "return_level_se", "lower", "upper"]]
        _write(self.folder / "parameters.csv", parameters)
        _write(self.folder / "levels.csv", levels)
        window = f" of the {self.sites.attrs['window']}" if "window" in self.sites.attrs else ""
        print(f"{self._heading}Levels{window}{_at(fit)}{_in_units(levels['return_level'])}:")
        _print(levels)
        if self._has_map:
            for period in periods:
                self._map_levels(levels.sel(period=period))
        else:
            self._draw_sites(fit)
        return fit

    def attribution(self, series: Any, **event: Any) -> None:
        """Attribute the event, and write its table and any map."""
        found = fm.attribute_event(self.sites, series, minima=self.options["minima"], **event)
        _write(self.folder / "attribution.csv", found)
        compared = f"the covariate at {event['now']:.5g} against {event['then']:.5g}"
        print(f"\nThe event, under the {event['model']} model, with {compared}:")
        endings = ["", "_lower", "_upper"] if event["bootstrap"] else [""]
        names = [one + end for one in ("probability_ratio", "intensity_change") for end in endings]
        _print(found[["value", "return_period_now", "return_period_then", *names]])
        if self._has_map and found["probability_ratio"].notnull().any():
            figure = ratio_figure(f"{self._heading}The event, with {compared}", self._shaped(found))
            save(figure, self.folder / "attribution.png")

    def _against_no_covariates(self, fit: xr.Dataset) -> xr.Dataset:
        """Test the covariate, keeping any season; or else test the season."""
        tested = _covariates_of(fit)
        kept = {
            parameter: [name for name in names if tested and name not in tested]
            for parameter, names in self.options["margins"].items()
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FmadoWarning)  # it is fitted only to be compared
            plain = fm.fit_gev(self.sites, periods=[], margins=kept, minima=self.options["minima"])
        compared = fm.compare_fits(plain, fit)
        p_value = compared["p_value"]
        subject = "covariate" if tested else "season"
        if p_value.size == 1:
            print(f"The likelihood-ratio test of the {subject} has p = {p_value.item():.2g}.\n")
        else:
            share = f"{int((p_value < 0.05).sum()):,} of {int(p_value.count()):,}"
            print(f"The {subject} improves the fit at {share} sites (p < 0.05).\n")
        return compared.rename(aic_simple="aic_without", aic_larger="aic")

    @property
    def _has_map(self) -> bool:
        has_places = {"lon", "lat"} <= set(self.sites.coords)
        return has_places and self.sites.sizes["site"] > MOST_PLOTTED

    def _shaped(self, found: xr.Dataset) -> xr.Dataset:
        """Lay results back on the grid, if the sites are its cells."""
        if self.grid is None:
            return found
        on_grid = found.reindex(site=np.arange(self.grid.size))
        layers = {
            name: (self.grid.dims, one.values.reshape(self.grid.shape), one.attrs)
            for name, one in on_grid.data_vars.items()
        }
        return xr.Dataset(layers, self.grid.coords)

    def _map_levels(self, levels: xr.Dataset) -> None:
        period = float(levels["period"])
        shaped_levels = self._shaped(levels.where(np.isfinite(levels)))
        names = {"level": "return_level", "lower limit": "lower", "upper limit": "upper"}
        layers = {
            label: shaped_levels[name]
            for label, name in names.items()
            if shaped_levels[name].count()
        }
        title = f"{self._heading}{period:g}-year level{_at(levels)}{_in_units(levels['lower'])}"
        if layers:
            save(map_figure(literal(title), layers), self.folder / f"levels_{period:g}.png")

    def _draw_sites(self, fit: xr.Dataset) -> None:
        fitted = np.flatnonzero(fit["loglik"].notnull().values)
        if fitted.size > MOST_PLOTTED:
            print(
                f"\nThe first {MOST_PLOTTED} sites are drawn: give --stations, or choose --sites."
            )
        for number, position in enumerate(fitted[:MOST_PLOTTED], start=1):
            site = self.sites.isel(site=[position])
            # A site that ends early must be drawn under the same covariates as the others.
            at = {name: float(fit[name]) for name in _covariates_of(fit)}
            options: dict[str, Any] = self.options | ({"at": at} if at else {})
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FmadoWarning)  # the whole fit has said them
                curve = fm.fit_gev(site, periods=_CURVE, **options)
                residuals, yearly = _as_fitted(site, curve, options)
            title = f"{self._heading}Site {site['site'].item()}{_at(fit)}"
            title += ", to which the record is moved" if at else ""
            figure = site_figure(title, curve.squeeze("site"), yearly, residuals, options["minima"])
            save(figure, self.folder / f"site_{number}.png")


def _as_fitted(site: xr.DataArray, fit: xr.Dataset, options: dict[str, Any]) -> list[np.ndarray]:
    """Return one site's Gumbel residuals, and its yearly extremes moved to the covariates `at`."""
    margins, covariates, at = (options.get(name) for name in ("margins", "covariates", "at"))
    trends = Trends.of(site, margins, covariates, at, WITH_COVARIATES)
    are_minima = options["minima"]
    residuals = gumbel_residuals(site, fit, trends, are_minima)
    location, scale, shape = trends.parameters_of(fit, at)
    rise = scale * xr.apply_ufunc(shaped, shape, residuals)
    moved = (location - rise if are_minima else location + rise).transpose("time", ...)
    if trends.harmonics:
        moved = moved.assign_attrs(site.attrs)
        moved = fm.block_maxima(moved, site.attrs.get("season", "Jan-Dec"), minima=are_minima)
    return [residuals.values.ravel(), moved.values.ravel()]


def _covariates_of(fit: xr.Dataset) -> list[str]:
    names = {name for some in json.loads(fit.attrs["margins"]).values() for name in some}
    return sorted(names & set(fit.coords))


def _at(fit: xr.Dataset) -> str:
    values = [f"{name} = {float(fit[name]):.5g}" for name in _covariates_of(fit)]
    return f" at {', '.join(values)}" if values else ""


def _in_units(level: xr.DataArray) -> str:
    return f", in {level.attrs['units']}" if "units" in level.attrs else ""


def _rows(found: xr.Dataset) -> list[dict[str, Any]]:
    order = [dim for dim in ("site", "period") if dim in found.dims]
    frame = found.to_dataframe(order).reset_index()
    places = [name for name in ("lon", "lat") if name in frame]
    scalars = [str(name) for name, one in found.coords.items() if not one.ndim]
    columns = dict.fromkeys([order[0], *places, *scalars, *order, *found.data_vars])
    return frame[list(columns)].to_dict("records")


def _write(path: Path, found: xr.Dataset) -> None:
    write_csv(path, _rows(found))


def _print(found: xr.Dataset) -> None:
    """Print all the sites if they are few, and else how the values spread over them."""
    if found.sizes["site"] * found.sizes.get("period", 1) > _MOST_PRINTED:
        spread = found.drop_vars([name for name in found.coords if name not in found.dims])
        points = spread.quantile([0, 0.5, 1], "site", method="nearest").rename(quantile="site")
        found = points.assign_coords(site=["lowest", "median", "highest"])
        print("(each column's own range over the sites)")
    hidden = [name for name in found.coords if name not in (*found.dims, "lon", "lat")]
    rows = _rows(found.drop_vars(hidden))
    print_table([{key: _precise(one) for key, one in row.items()} for row in rows])


def _precise(value: Any) -> Any:
    """Keep a digit more than other tables do, which temperatures in kelvin need."""
    return f"{value:>9.5g}" if isinstance(value, float) and not np.isnan(value) else value


def flattened(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Return (time, site) without a grid's empty cells, and one time of that grid."""
    values = values.drop_vars("coverage", errors="ignore").transpose("time", ...)
    grid = values.isel(time=0, drop=True) if values.ndim == 3 else None
    return as_sites(values, drop_empty_cells=True), grid
