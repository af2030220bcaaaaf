"""The GEV, fitted site by site."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import CONFIDENCE, Floats, real
from fmado_dist.analysis.margins.records import check_trend, outlier_fault, time_ranks
from fmado_dist.analysis.margins.sitewise import flag_attributes, warn_of_flags
from fmado_dist.data.site_arrays import SiteValues, as_sites, site_values, with_time, with_units
from fmado_dist.data.times.blocks import as_maxima
from fmado_dist.errors import InputError, MisfitWarning, warn
from fmado_dist.fitting.margins.gev import FLAGS, fit_gev_rows, has_mass_at_zero, level_with_slopes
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
_PER_PERIOD = {"return_level": float, "return_level_se": float, "lower": float, "upper": float}
_FAULTS = {
    **dict.fromkeys(["too_short", "constant", "no_maximum"], "no GEV fit"),
    "shape_below_half": "a shape below −1/2, where no errors hold and levels are too low",
    "mass_at_zero": "a mass at zero, so the GEV describes the positive values alone",
}


def fit_gev(
    maxima: SiteValues, *, periods: ArrayLike = (10, 100), level: float = 0.95
) -> xr.Dataset:
    """Fit the GEV at each site or grid point, by maximum likelihood.

    Parameters
    ----------
    maxima : DataArray, DataFrame or array
        With a dimension of time, or time along the rows. NaN is missing. Dask arrays stay lazy.
    periods : array_like
        Return periods, in blocks.
    level : float
        The confidence of ``lower`` and ``upper``.

    Returns
    -------
    xarray.Dataset
        ``location``, ``scale``, ``shape``, ``return_level``, each with its ``_se``; the levels'
        limits ``lower`` and ``upper``; ``loglik``, ``n`` and ``flag``. A site that cannot be
        fitted has NaN, and the flag 1 (under 5 values), 2 (constant) or 3 (no maximum with a
        shape above −1). With 4 (a shape below −½) it has no errors or limits. With 5 (a mass
        at zero) its zeros count only as lower than its other values. Each flag warns, and so
        does a wild value or a trend in time, which are not looked for in a Dask array.
        ``attrs["block"]`` names the block, such as "year" or "month".

    Notes
    -----
    Errors come from the observed information, and those of the levels
    μ + σ((−log(1 − 1/N))^−ξ − 1)/ξ from the delta method (Coles 2001, section 3.3). A level's
    error is skewed, so use the limits, which enclose the levels whose profile log-likelihood is
    within χ²₁(level)/2 of the maximum. The upper one may be infinite.
    """
    values = as_maxima(with_time(maxima))
    if values.chunks:
        values = values.chunk(time=-1)
    gumbel = np.atleast_1d(return_gumbel(periods))
    drop = NormalDist().inv_cdf((1 + real("level", level, CONFIDENCE)) / 2) ** 2 / 2

    outputs = _PER_SITE | _PER_PERIOD
    arrays = xr.apply_ufunc(
        _fit_block,
        values,
        kwargs={"gumbel": gumbel, "drop": drop},
        input_core_dims=[["time"]],
        output_core_dims=[["period"] if name in _PER_PERIOD else [] for name in outputs],
        dask="parallelized",
        output_dtypes=list(outputs.values()),
        dask_gufunc_kwargs={"output_sizes": {"period": gumbel.size}},
        keep_attrs=False,
    )
    result = xr.Dataset(dict(zip(outputs, arrays, strict=True)))
    if not values.chunks:
        _warn_of_faults(values)
    result["flag"].attrs = flag_attributes(FLAGS)
    result["n"] = values.count("time", keep_attrs=False)
    in_units = ["location", "scale", "location_se", "scale_se", *_PER_PERIOD]
    result = with_units(result, in_units, values.attrs.get("units"))
    result = result.assign_attrs(block=values.attrs["block"])
    return result.assign_coords(period=np.atleast_1d(periods))


def _warn_of_faults(values: xr.DataArray) -> None:
    """Warn of a trend in time, and of a wild value."""
    if not values.size:
        return
    sites = as_sites(values) if values.ndim <= 2 else _flattened(values)
    rows = site_values(sites)
    for fault in (check_trend(rows, time_ranks(sites)).fault, outlier_fault(sites, rows)):
        if fault:
            warn(fault, MisfitWarning)


def _flattened(values: xr.DataArray) -> xr.DataArray:
    """Number the series of a grid or an ensemble, keeping their places."""
    space = [dim for dim in values.dims if dim != "time"]
    flat = values.stack(series=space, create_index=False).drop_vars("site", errors="ignore")
    return flat.rename(series="site").transpose("time", "site")


def _fit_block(values: Floats, gumbel: Floats, drop: float) -> tuple[np.ndarray, ...]:
    """Fit values with time on their last axis, and give the levels at these Gumbel values."""
    if np.isinf(values).any():
        raise InputError("the maxima hold an infinite value")
    site_shape = values.shape[:-1]
    rows = values.astype(float).reshape(math.prod(site_shape), -1)
    fits = fit_gev_rows(rows, gumbel, drop)
    warn_of_flags(fits.flags, FLAGS, _FAULTS)
    estimates = fits.estimates.T
    errors = np.sqrt(np.einsum("sii->is", fits.covariance))
    level, slopes = level_with_slopes(estimates, gumbel)
    level_se = np.sqrt(np.einsum("spi,sij,spj->sp", slopes, fits.covariance, slopes))
    # A quantile within the mass at zero is 0.
    least = np.where(has_mass_at_zero(rows), 0, -np.inf)[:, None]
    level, lower, upper = np.maximum([level, *fits.limits.transpose(2, 0, 1)], least)
    columns = (*estimates, *errors, fits.loglik, fits.flags, level, level_se, lower, upper)
    return tuple(column.reshape(site_shape + column.shape[1:]) for column in columns)
