"""The correlation of losses over a whole grid or set of sites: modelled and empirical."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import fft

from fmado_dist._checks import Floats, float_array
from fmado_dist.analysis.losses.correlation import stationary_field
from fmado_dist.analysis.spatial.all_pairs import (
    CHUNK,
    labelled_matrix,
    lazy_matrix,
    means_by_distance,
)
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.data.site_arrays import (
    as_sites,
    as_targets,
    in_order_of,
    site_coords,
    site_values,
    with_time,
)
from fmado_dist.errors import InputError, one_of
from fmado_dist.estimators.pooled_correlation import correlation_of_sums, pair_sums, standardised
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.models.geometry import centre, lengths, positions
from fmado_dist.models.gev import GEV
from fmado_dist.theory.hoeffding import SiteCovariances
from fmado_dist.theory.power_correlation import damages_of


@dataclass(frozen=True)
class ModelledSites:
    """A field and its margins, laid over sites or a grid."""

    field: GaussianField
    template: xr.DataArray
    coords: Floats
    places: Floats
    margins: GEV  # one value for each site

    @classmethod
    def of(cls, model: Any, margins: Any, sites: Any) -> ModelledSites:
        template, columns = as_targets(sites, ["lon", "lat"])
        coords, is_fit = (
            np.stack([columns["lon"], columns["lat"]], axis=1),
            isinstance(model, MaxStableFit),
        )
        if margins is None and is_fit:
            margins = model.gev(sites)
        if isinstance(margins, GEV):
            margins = GEV(*(in_order_of(template, *item) for item in margins.as_given().items()))
        if not isinstance(margins, GEV) or np.shape(margins.location) not in ((), template.shape):
            raise InputError(
                f"margins must be a GEV with single values, or arrays of shape {template.shape}"
            )
        flat = (
            np.broadcast_to(value, template.shape).ravel()
            for value in (margins.location, margins.scale, margins.shape)
        )
        return cls(
            stationary_field(model),
            template,
            coords,
            model.positions(coords) if is_fit else coords,
            GEV(*flat),
        )

    def powers(self, power: Any) -> Any:
        """Return a damage function as it is, and powers in the order of the sites."""
        if callable(power):
            return power
        power = in_order_of(self.template, "power", power)
        if np.shape(power) not in ((), self.template.shape):
            raise InputError(f"power must be one value, or an array of shape {self.template.shape}")
        return np.ravel(power)

    def covariances(self, power: Any) -> SiteCovariances:
        return SiteCovariances(self.field, *damages_of(self.margins, self.powers(power)))


def correlation_matrix(
    model: Any, sites: Any, margins: Any = None, power: Any = 10
) -> xr.DataArray:
    """Return `power_correlation` between all pairs of sites, lazily, ready for ``to_zarr``.

    Parameters
    ----------
    model : field or fit
    sites : DataArray, Dataset, DataFrame or dict
        Sites or a grid, with ``lon`` and ``lat``.
    margins : GEV, optional
        With single values or one for each site. A fit brings its own.
    power : number, array or callable

    Returns
    -------
    xarray.DataArray
        (site, site2), with a grid flattened.
    """
    modelled = ModelledSites.of(model, margins, sites)
    covariances, index = (
        modelled.covariances(power).prepared(),
        dask.array.arange(len(modelled.places), chunks=CHUNK),
    )
    matrix = dask.array.blockwise(
        lambda rows, columns: covariances.block(modelled.places, rows, columns),
        "ij",
        index,
        "i",
        index,
        "j",
        meta=np.empty((0, 0)),
    )
    return labelled_matrix(as_sites(modelled.template.expand_dims("time")), matrix).rename(
        "correlation"
    )


def correlation_map(
    model: Any, sites: Any, point: ArrayLike, margins: Any = None, power: Any = 10
) -> xr.DataArray:
    """Return the row of `correlation_matrix` for the site nearest to `point`, as a map."""
    modelled = ModelledSites.of(model, margins, sites)
    if np.size(point) != 2 or not np.isfinite(float_array("point", point)).all():
        raise InputError(f"point must be a finite (lon, lat), not {point!r}")
    nearest = lengths(modelled.coords - np.reshape(point, 2)).argmin()
    row = modelled.covariances(power).block(
        modelled.places, np.array([nearest]), np.arange(len(modelled.places))
    )
    result = modelled.template.copy(data=row.reshape(modelled.template.shape)).rename("correlation")
    return result.assign_attrs(point=modelled.coords[nearest].tolist())


def empirical_correlation(
    maxima: Any,
    power: Any = 10,
    by: str = "distance",
    *,
    bins: ArrayLike = 20,
    distance: str = "euclidean",
) -> Any:
    """Estimate the correlation of damages from maxima, by Pearson's formula.

    Parameters
    ----------
    maxima : DataArray
        (time, site), or a grid. NaN is missing.
    power : number or callable
    by : {"pair", "lag", "distance"}
        Each pair of sites alone; or the observations of all pairs pooled, for each lag of a
        regular grid or each bin of distance. Pooling assumes that the sites share their margins.
    bins, distance
        As in `binned_madogram`.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        A lazy matrix (site, site2) by pair; otherwise ``correlation`` and ``n_pairs``. It is
        NaN with under 3 observations, or where a series is constant.
    """
    sites = as_sites(maxima)
    values = site_values(sites)
    with np.errstate(all="ignore"):
        damages = np.asarray(
            power(values) if callable(power) else values ** np.asarray(power, dtype=float)
        )
    if not np.isfinite(damages[~np.isnan(values)]).all():
        raise InputError("some damages are not finite: negative values need a whole power")
    damages = standardised(np.where(np.isnan(values), np.nan, damages))
    if one_of("way of pooling", by, ("pair", "lag", "distance")) == "pair":
        rows = dask.array.from_array(damages, chunks=(CHUNK // 2, -1))
        return labelled_matrix(
            sites, lazy_matrix(lambda u, v: correlation_of_sums(pair_sums(u, v)), rows)
        ).rename("correlation")
    if by == "lag":
        return _by_lag(with_time(maxima), damages)
    places = positions(site_coords(sites), centre(site_coords(sites), distance))
    names = ["n", "x", "y", "xx", "yy", "xy"]
    has_data = ~np.isnan(values).all(axis=1)
    binned = means_by_distance(pair_sums, damages[has_data], places[has_data], bins, names)
    n, x, y, xx, yy, xy = (binned[name].values * binned["n_pairs"].values for name in names)
    # A pair at a distance has no first site, so each counts both ways round.
    pooled = correlation_of_sums(np.array([2 * n, x + y, x + y, xx + yy, xx + yy, 2 * xy]))
    return (
        binned.drop_vars(names)
        .assign(correlation=("distance", pooled))
        .assign_attrs(distance=distance)
    )


def grid_steps(grid: xr.DataArray) -> dict[str, float] | None:
    """Return the spacing along ``lat`` and ``lon``, if `grid` is regular."""
    steps: dict[str, float] = {}
    for dim in ("lat", "lon"):
        if dim not in grid.dims:
            return None
        gaps = np.diff(grid[dim].values.astype(float))
        if not np.allclose(gaps, gaps[:1], rtol=1e-4, atol=0):
            return None
        steps[dim] = float(gaps.mean()) if gaps.size else 1.0
    return steps


def lagged_sums(first: Floats, second: Floats) -> Floats:
    """Return Σ first[..., s]·second[..., s + lag] over all but the lag, for every lag of a grid."""
    shape = [2 * size - 1 for size in first.shape[-2:]]
    padded = [fft.next_fast_len(size, real=True) for size in shape]
    spectrum = fft.rfft2(first[..., ::-1, ::-1], padded) * fft.rfft2(second, padded)
    return fft.irfft2(spectrum.reshape(-1, *spectrum.shape[-2:]).sum(axis=0), padded)[
        : shape[0], : shape[1]
    ]


def _by_lag(grid: xr.DataArray, damages: Floats) -> xr.Dataset:
    if (steps := grid_steps(grid)) is None or grid.ndim != 3:
        raise InputError("pooling by lag needs a regular grid (time, lat, lon)")
    dims = [str(dim) for dim in grid.dims if dim != "time"]
    maps = damages.T.reshape(-1, *(grid.sizes[dim] for dim in dims))

    def sums(block: Floats) -> Floats:
        seen, x = 1.0 * ~np.isnan(block), np.nan_to_num(block)
        pairs = ((seen, seen), (x, seen), (seen, x), (x * x, seen), (seen, x * x), (x, x))
        return np.array([lagged_sums(*pair) for pair in pairs])

    step = max(1, 2**21 // maps[0].size)
    total = np.sum(
        dask.compute(*(dask.delayed(sums)(maps[i : i + step]) for i in range(0, len(maps), step))),
        axis=0,
    )
    total[0], ever = total[0].round(), np.where(np.isnan(maps).all(axis=0), 0.0, 1.0)
    lags = {
        f"lag_{dim}": np.round(steps[dim] * np.arange(1 - grid.sizes[dim], grid.sizes[dim]), 9)
        for dim in dims
    }
    variables = {
        "correlation": correlation_of_sums(total),
        "n_pairs": lagged_sums(ever, ever).round().astype(int),
    }
    return xr.Dataset(
        {name: (list(lags), values) for name, values in variables.items()}, lags
    ).sortby(list(lags))
