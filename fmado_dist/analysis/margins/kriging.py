"""Kriging of any quantity known at sites."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fmado_dist._checks import Interval, real, whole
from fmado_dist.data.site_arrays import (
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
from fmado_dist.models.geometry import centre, positions

MAX_SITES, MAX_TERMS = 5000, 10**8


def krige(
    values: xr.DataArray,
    targets: Any,
    *,
    sill: float,
    range: float,
    mean: float | None = None,
    trend: Sequence[str] = (),
    distance: str = "euclidean",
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
    sites, (template, columns) = (
        as_sites(values.drop_vars("time", errors="ignore").expand_dims("time")),
        as_targets(targets, ["lon", "lat", *trend]),
    )
    known = checked_for_fitting(sites)[:, 0]
    whole(
        "the number of sites times targets",
        whole("the number of sites", known.size, 2, MAX_SITES) * template.size,
        1,
        MAX_TERMS,
    )
    refuse_coincident(sites)
    origin, positive = centre(site_coords(sites), distance), Interval(0, open_low=True)
    here = Places(
        positions(site_coords(sites), origin), {name: covariate(sites, name) for name in trend}
    )
    there = Places(positions(np.stack([columns["lon"], columns["lat"]], axis=1), origin), columns)
    if np.linalg.matrix_rank(here.design(trend)) <= len(trend):
        raise InputError("the covariates of the trend are constant or collinear over these sites")
    designs, shift = (
        ((here.design(trend), there.design(trend)), 0.0)
        if mean is None
        else (None, real("mean", mean))
    )
    prediction, variance = kriging.krige(
        here.positions, known - shift, there.positions, real("range", range, positive), designs
    )
    layers = {"prediction": prediction + shift, "variance": real("sill", sill, positive) * variance}
    return xr.Dataset(
        {name: template.copy(data=layer.reshape(template.shape)) for name, layer in layers.items()}
    )
