"""The GEV, fitted site by site."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats
from fmado_dist.data.site_arrays import SiteValues, with_time, with_units
from fmado_dist.data.times.blocks import as_maxima
from fmado_dist.errors import DataWarning, InputError, warn
from fmado_dist.fitting.gev import FLAGS, fit_gev_rows, level_with_slopes
from fmado_dist.models.gev import return_gumbel

# What `_fit_block` returns, in order, with the type of each.
_PER_SITE = {
    "location": float,
    "scale": float,
    "shape": float,
    "location_se": float,
    "scale_se": float,
    "shape_se": float,
    "loglik": float,
    "flag": np.int8,
}
_PER_PERIOD = {"return_level": float, "return_level_se": float}


def fit_gev(maxima: SiteValues, *, periods: ArrayLike = (10, 100)) -> xr.Dataset:
    """Fit the GEV at each site or grid point, by maximum likelihood.

    Parameters
    ----------
    maxima : DataArray, DataFrame or array
        With a dimension of time, or time along the rows. NaN is missing. Dask arrays stay lazy.
    periods : array_like
        Return periods, in blocks.

    Returns
    -------
    xarray.Dataset
        ``location``, ``scale``, ``shape``, ``return_level``, each with its ``_se``;
        ``loglik``, ``n`` and ``flag``. A site that cannot be fitted has NaN, and the flag 1
        (under 5 values), 2 (constant) or 3 (no maximum with a shape above −1).
        ``attrs["block"]`` names the block, such as "year" or "month".

    Notes
    -----
    Errors come from the observed information, and those of the levels
    μ + σ((−log(1 − 1/N))^−ξ − 1)/ξ from the delta method (Coles 2001, section 3.3).
    """
    values = as_maxima(with_time(maxima))
    if values.chunks:
        values = values.chunk(time=-1)
    gumbel = np.atleast_1d(return_gumbel(periods))

    outputs = _PER_SITE | _PER_PERIOD
    arrays = xr.apply_ufunc(
        _fit_block,
        values,
        kwargs={"gumbel": gumbel},
        input_core_dims=[["time"]],
        output_core_dims=[["period"] if name in _PER_PERIOD else [] for name in outputs],
        dask="parallelized",
        output_dtypes=list(outputs.values()),
        dask_gufunc_kwargs={"output_sizes": {"period": gumbel.size}},
        keep_attrs=False,
    )
    result = xr.Dataset(dict(zip(outputs, arrays, strict=True)))
    result["flag"].attrs = {
        "flag_values": list(range(len(FLAGS))),
        "flag_meanings": " ".join(FLAGS),
    }
    result["n"] = values.count("time", keep_attrs=False)
    in_units = ["location", "scale", "location_se", "scale_se", *_PER_PERIOD]
    result = with_units(result, in_units, values.attrs.get("units"))
    result = result.assign_attrs(block=values.attrs["block"])
    return result.assign_coords(period=np.atleast_1d(periods))


def _fit_block(values: Floats, gumbel: Floats) -> tuple[np.ndarray, ...]:
    """Fit values with time on their last axis, and give the levels at these Gumbel values."""
    if np.isinf(values).any():
        raise InputError("the maxima hold an infinite value")
    site_shape = values.shape[:-1]
    fits = fit_gev_rows(values.astype(float).reshape(math.prod(site_shape), -1))
    if fits.flags.any():
        warn(f"{np.count_nonzero(fits.flags)} sites have no GEV fit: see `flag`", DataWarning)
    estimates = fits.estimates.T
    errors = np.sqrt(np.einsum("sii->is", fits.covariance))
    level, slopes = level_with_slopes(estimates, gumbel)
    level_se = np.sqrt(np.einsum("spi,sij,spj->sp", slopes, fits.covariance, slopes))
    columns = (*estimates, *errors, fits.loglik, fits.flags, level, level_se)
    return tuple(column.reshape(site_shape + column.shape[1:]) for column in columns)
