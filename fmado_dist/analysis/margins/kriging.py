"""Kriging of any quantity known at sites."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, Interval, float_array, real, whole
from fmado_dist.data.site_arrays import (
    SiteValues,
    as_sites,
    checked_for_fitting,
    covariate,
    refuse_coincident,
    site_coords,
    with_units,
)
from fmado_dist.data.targets import Targets, as_targets
from fmado_dist.errors import InputError
from fmado_dist.fitting import kriging
from fmado_dist.fitting.bayes.posterior import Places
from fmado_dist.models.geometry import Distance, centre, positions

MAX_SITES = 5000
MAX_TERMS = 10**8
_POSITIVE = Interval(0, open_low=True)


def krige(
    values: xr.DataArray | pd.Series | ArrayLike,
    targets: Targets,
    *,
    sill: float,
    range: float,
    mean: float | None = None,
    trend: Sequence[str] = (),
    distance: Distance = "euclidean",
    coords: Targets | None = None,
) -> xr.Dataset:
    """Predict at `targets` under the covariance sill·exp(−h/range) (Cressie 1993).

    Parameters
    ----------
    values : DataArray, Series or array
        One for each site, with ``lon`` and ``lat`` or else `coords`.
    targets : dict, DataFrame, Dataset or DataArray
        Sites or a grid.
    sill, range : float
    mean : float, optional
        A known mean gives simple kriging.
    trend : list of str
        Otherwise it is universal, with an unknown mean that is linear in these coordinates.
    distance : {"euclidean", "km"}
    coords : DataFrame or array_like, optional
        As in `fit_max_stable`.

    Returns
    -------
    xarray.Dataset
        ``prediction`` and its ``variance``.
    """
    if mean is not None and trend:
        raise InputError("give a known mean or a trend, not both")
    sites = as_sites(_as_one_time(values), coords, drop_empty_cells=True)
    template, columns = as_targets(targets, ["lon", "lat", *trend])
    known = checked_for_fitting(sites)[:, 0]
    whole("the number of sites", known.size, 2, MAX_SITES)
    whole("the number of sites times targets", known.size * template.size, 1, MAX_TERMS)
    refuse_coincident(sites)

    here, there = _places(sites, columns, trend, distance)
    if np.linalg.matrix_rank(here.design(trend)) <= len(trend):
        raise InputError("the covariates of the trend are constant or collinear over these sites")
    if mean is None:
        known_mean = 0.0
        designs = (here.design(trend), there.design(trend))
    else:
        known_mean = real("mean", mean)
        designs = None

    reach = real("range", range, _POSITIVE)
    sill = real("sill", sill, _POSITIVE)
    anomaly, unit_variance = kriging.krige(
        here.positions, known - known_mean, there.positions, reach, designs
    )
    prediction = (anomaly + known_mean).reshape(template.shape)
    variance = (sill * unit_variance).reshape(template.shape)
    result = xr.Dataset(
        {"prediction": template.copy(data=prediction), "variance": template.copy(data=variance)}
    )
    return with_units(result, ["prediction"], sites.attrs.get("units"))


def _as_one_time(values: xr.DataArray | pd.Series | ArrayLike) -> SiteValues:
    """Return one value for each site as a record of one row."""
    if isinstance(values, xr.DataArray) and "time" not in values.dims:
        return values.drop_vars("time", errors="ignore").expand_dims("time")
    if isinstance(values, pd.Series):
        return xr.DataArray(
            [values.to_numpy()], {"site": values.index.to_numpy()}, ("time", "site")
        )
    if np.ndim(values) == 1 and not isinstance(values, xr.DataArray):
        return float_array("values", values)[None]
    raise InputError("values must have one value for each site, and no dimension of time")


def _places(
    sites: xr.DataArray, targets: dict[str, Floats], trend: Sequence[str], distance: Distance
) -> tuple[Places, Places]:
    """Return the sites and the targets, placed where distances are Euclidean."""
    coords = site_coords(sites)
    origin = centre(coords, distance)
    covariates = {name: covariate(sites, name) for name in trend}
    here = Places(positions=positions(coords, origin), covariates=covariates)
    target_coords = np.stack([targets["lon"], targets["lat"]], axis=1)
    there = Places(positions=positions(target_coords, origin), covariates=targets)
    return here, there
