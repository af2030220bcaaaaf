"""Kriging of any quantity known at sites."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, Interval, real, whole
from fmado_dist.data.site_arrays import (
    Targets,
    as_sites,
    as_targets,
    checked_for_fitting,
    covariate,
    refuse_coincident,
    site_coords,
)
from fmado_dist.errors import InputError
from fmado_dist.fitting import kriging
from fmado_dist.fitting.bayes.posterior import Places
from fmado_dist.models.geometry import Distance, centre, positions

MAX_SITES = 5000
MAX_TERMS = 10**8
_POSITIVE = Interval(0, open_low=True)


def krige(
    values: xr.DataArray,
    targets: Targets,
    *,
    sill: float,
    range: float,
    mean: float | None = None,
    trend: Sequence[str] = (),
    distance: Distance = "euclidean",
) -> xr.Dataset:
    """Predict at `targets` under the covariance sill·exp(−h/range) (Cressie 1993).

    Parameters
    ----------
    values : DataArray
        One for each site, with ``lon`` and ``lat``.
    targets : dict, DataFrame, Dataset or DataArray
        Sites or a grid.
    sill, range : float
    mean : float, optional
        A known mean gives simple kriging.
    trend : list of str
        Otherwise it is universal, with an unknown mean that is linear in these coordinates.
    distance : {"euclidean", "km"}

    Returns
    -------
    xarray.Dataset
        ``prediction`` and its ``variance``.
    """
    if not isinstance(values, xr.DataArray) or "time" in values.dims:
        raise InputError("values must be a DataArray with one value for each site")
    if mean is not None and trend:
        raise InputError("give a known mean or a trend, not both")
    sites = as_sites(values.drop_vars("time", errors="ignore").expand_dims("time"))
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
    return xr.Dataset(
        {"prediction": template.copy(data=prediction), "variance": template.copy(data=variance)}
    )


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
