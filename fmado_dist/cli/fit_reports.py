"""What ``fmado fit`` does for each kind of model: fit it, print it, and write its files."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

import fmado_dist as fm
from fmado_dist._files import make_folder, write_csv
from fmado_dist.analysis.margins.kriging import MAX_SITES as MAX_KRIGED_SITES
from fmado_dist.analysis.spatial.fit_checks import hold_out
from fmado_dist.analysis.spatial.fit_margins import warn_of_misfit, without_misfit_warnings
from fmado_dist.analysis.spatial.kept_fits import kept_fit
from fmado_dist.analysis.spatial.max_stable import ranking_rows
from fmado_dist.cli.printing import print_table
from fmado_dist.data.site_arrays import grid_around
from fmado_dist.engine.cluster.activity import begin_step
from fmado_dist.engine.store.stages import Stages
from fmado_dist.errors import DataWarning, MisfitWarning
from fmado_dist.plots.figures import literal, save
from fmado_dist.plots.maps import map_figure

Row: TypeAlias = dict[str, Any]

_FEWEST_FOR_VARIOGRAM = 16
_MOST_DOTS = 1000
_OF_SITE_ALONE = {
    "return_level": "sitewise_level",
    "return_level_se": "sitewise_level_se",
    "lower": "sitewise_lower",
    "upper": "sitewise_upper",
}


@dataclass(frozen=True, kw_only=True)
class FitReport:
    """The maxima, the return period to map, and the folder for the results."""

    sites: xr.DataArray
    yearly: xr.DataArray  # the same, unless `sites` has several blocks to a year
    period: float
    folder: Path
    stages: Stages

    def ranked_fits(self, models: list[str], options: dict[str, Any]) -> list[fm.MaxStableFit]:
        """Fit the models by pairwise likelihood, and return them with the best by CLIC first."""
        fits = []
        for name in models:
            begin_step(f"Fitting {name}")
            with without_misfit_warnings():
                fits.append(kept_fit(self.stages, self.sites, name, **options))
        return sorted(fits, key=lambda fit: (not fit.converged, fit.clic))

    def pairwise(
        self, fits: list[fm.MaxStableFit], options: dict[str, Any], holdout: float
    ) -> list[Row]:
        """Print `ranked_fits`, and check and map the best. Return rows for models.csv."""
        best = fits[0]
        print_table(ranking_rows(fits))
        print(f"\n{best!r}")
        warn_of_misfit(best.model, best.misfit)

        begin_step("Checking the fit, and mapping its levels")
        make_folder(self.folder)
        for fit in fits:
            fit.save(self.folder / f"{fit.model}.json")
        self._draw_checks(best, options, holdout)
        trends = None if best.trends is None else list(best.trends.values())
        if best.margins == "sitewise":
            trends = []
            self._draw_variogram(best)
        self._write_levels(best, trends, "return_levels")
        return [
            _row(fit, name)
            | {"on_bound": name in fit.on_bound, "clic": fit.clic, "loglik": fit.loglik}
            | {"lower": lower, "upper": upper}
            for fit in fits
            for name, _, lower, upper in fit.limits().itertuples()
        ]

    def bayesian(self, model: str, options: dict[str, Any], suffix: str) -> list[Row]:
        """Sample one model, and draw its traces and its map. Return rows for models.csv."""
        print(f"Sampling {model}...", file=sys.stderr)
        store = self.folder / f"{model}.zarr"
        arguments: dict[str, Any] = {"model": model, "store": store, **options}
        fit = fm.fit_bayesian(self.sites, **arguments)
        print(f"\n{fit!r}")
        fm.plot_traces(fit, out=self.folder / f"traces{suffix}.png")
        self._write_levels(fit, fit.trends or None, f"return_levels{suffix}")
        mixing = fit.diagnostics[["r_hat", "ess", "lower", "upper"]]
        return [_row(fit, name) | mixing.loc[name].to_dict() for name in fit.params]

    def clusters(self, groups: xr.Dataset) -> None:
        """Write the clusters of sites as a map and a table."""
        make_folder(self.folder)
        fm.plot_clusters(groups, out=self.folder / "clusters.png")
        write_sites(self.folder / "clusters.csv", groups)

    def parameters(self, rows: list[Row]) -> None:
        """Write models.csv, with blanks where a column is not for that kind of model."""
        blanks = {key: "" for row in rows for key in row}
        write_csv(self.folder / "models.csv", [blanks | row for row in rows])

    def _draw_checks(self, fit: fm.MaxStableFit, options: dict[str, Any], holdout: float) -> None:
        checked = self.sites
        note = "on the sites that it was fitted to"
        if holdout:
            fitted, checked = hold_out(self.sites, holdout)
            with without_misfit_warnings():
                fit = kept_fit(self.stages, fitted, fit.model, **options)
            note = f"on {checked.sizes['site']} sites left out of it"
        fm.plot_fit_checks(fit, checked, out=self.folder / "checks.png", note=note)

    def _draw_variogram(self, fit: fm.MaxStableFit) -> None:
        """Show how the sites' locations differ with distance, which is what the map rests on."""
        if not _FEWEST_FOR_VARIOGRAM <= fit.n_sites <= MAX_KRIGED_SITES:
            return
        locations = self.sites.isel(time=0).copy(data=fit.gev().location)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MisfitWarning)  # the figure has the verdict
            kriged = fm.krige(locations, self.sites.isel(site=[0]), distance=fit.distance)
        title = "Variogram of the sites' GEV locations"
        fm.plot_variogram(kriged, title=title, out=self.folder / "variogram.png")

    def _write_levels(
        self,
        fit: fm.MaxStableFit | fm.BayesianFit,
        trends: Iterable[Sequence[str]] | None,
        stem: str,
    ) -> None:
        """Write the table and the map of the levels, beside each site's own.

        `trends` has the covariates of the margins, and is None for a fit without margins.
        """
        sitewise = self._sitewise_levels()
        table = sitewise.rename(_OF_SITE_ALONE)
        source = "site by site"
        mapped = sitewise
        dots = None
        if trends is not None:
            source = fit.model
            mapped = fit.return_level(self.period, self.sites).drop_vars("period")
            table = table.merge(mapped, compat="override")
            covariates = {name for names in trends for name in names}
            # Other covariates are known at the sites alone, and many sites are a map already.
            if covariates <= {"lon", "lat"} and self.sites.sizes["site"] <= _MOST_DOTS:
                mapped = fit.return_level(self.period, grid_around(self.sites))
                dots = sitewise["return_level"]
        label = "level" if dots is None else "level; dots: site by site"
        layers = {label: mapped["return_level"], "standard error": mapped["return_level_se"]}
        title = f"{self.period:g}-{self.yearly.attrs['block']} return level"
        if units := self.yearly.attrs.get("units"):
            title += f" in {literal(units)}"
        problem = f"\n{fit.problem}" if fit.problem else ""
        figure = map_figure(f"{title}, {source}{problem}", layers, dots)
        save(figure, self.folder / f"{stem}.png")
        # Programs may read the columns by position, so the sites' own limits follow the rest.
        names = sorted(
            table.data_vars, key=lambda name: name in ("sitewise_lower", "sitewise_upper")
        )
        table = table[names].assign(period=self.period, block=self.yearly.attrs["block"])
        write_sites(self.folder / f"{stem}.csv", table)

    def _sitewise_levels(self) -> xr.Dataset:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # a site with no fit gets blank cells
            warnings.simplefilter("ignore", MisfitWarning)  # the spatial fit has told of any trend
            fits = fm.fit_gev(self.yearly, periods=[self.period])
        return fits[list(_OF_SITE_ALONE)].squeeze("period", drop=True)


def _row(fit: fm.MaxStableFit | fm.BayesianFit, parameter: str) -> Row:
    return {
        "model": fit.model,
        "parameter": parameter,
        "estimate": fit.params[parameter],
        "stderr": fit.stderr[parameter],
        "converged": fit.converged,
        "distance": fit.distance,
    }


def write_sites(path: Path, table: xr.Dataset) -> None:
    """Write a row for each site, with its place."""
    frame = table.to_dataframe()[["lon", "lat", *table.data_vars]].reset_index()
    write_csv(path, frame.to_dict("records"))
