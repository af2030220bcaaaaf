"""The GEV, fitted site by site."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats
from fmado_dist.data.site_arrays import with_time
from fmado_dist.errors import DataWarning, InputError
from fmado_dist.fitting.gev import FLAGS, fit_gev_rows, level_with_slopes
from fmado_dist.models.gev import GEV_PARAMETERS, return_gumbel


def fit_gev(maxima: Any, *, periods: ArrayLike = (10, 100)) -> xr.Dataset:
    """Fit the GEV at each site or grid point, by maximum likelihood.

    Parameters
    ----------
    maxima : DataArray, DataFrame or array
        With a dimension ``time``, or time along the rows. NaN is missing. Dask arrays stay lazy.
    periods : array_like
        Return periods, in blocks.

    Returns
    -------
    xarray.Dataset
        ``location``, ``scale``, ``shape``, ``return_level``, each with its ``_se``;
        ``loglik``, ``n`` and ``flag``. A site that cannot be fitted has NaN, and the flag 1
        (under 5 values), 2 (constant) or 3 (no maximum with a shape above −1).

    Notes
    -----
    Errors come from the observed information, and those of the levels
    μ + σ((−log(1 − 1/N))^−ξ − 1)/ξ from the delta method (Coles 2001, section 3.3).
    """
    maxima = with_time(maxima)
    maxima = maxima.chunk(time=-1) if maxima.chunks else maxima
    gumbel = np.atleast_1d(return_gumbel(periods))

    def on_block(values: Floats) -> tuple[np.ndarray, ...]:
        if np.isinf(values).any():
            raise InputError("the maxima hold an infinite value")
        rows = values.astype(float).reshape(int(np.prod(values.shape[:-1])), -1)
        estimates, covariance, loglik, flags = fit_gev_rows(rows)
        if flags.any():
            warnings.warn(
                f"{np.count_nonzero(flags)} sites have no GEV fit: see `flag`",
                DataWarning,
                stacklevel=2,
            )
        level, slopes = level_with_slopes(estimates.T, gumbel)
        level_se = np.sqrt(np.einsum("spi,sij,spj->sp", slopes, covariance, slopes))
        columns = (
            *estimates.T,
            *np.sqrt(np.einsum("sii->is", covariance)),
            loglik,
            flags,
            level,
            level_se,
        )
        return tuple(column.reshape(values.shape[:-1] + column.shape[1:]) for column in columns)

    names = [*GEV_PARAMETERS, *(f"{name}_se" for name in GEV_PARAMETERS), "loglik", "flag"]
    arrays = xr.apply_ufunc(
        on_block,
        maxima,
        input_core_dims=[["time"]],
        output_core_dims=[[]] * 8 + [["period"]] * 2,
        dask="parallelized",
        output_dtypes=[float] * 7 + [np.int8, float, float],
        dask_gufunc_kwargs={"output_sizes": {"period": gumbel.size}},
        keep_attrs=False,
    )
    result = xr.Dataset(dict(zip([*names, "return_level", "return_level_se"], arrays, strict=True)))
    result["flag"].attrs = {
        "flag_values": list(range(len(FLAGS))),
        "flag_meanings": " ".join(FLAGS),
    }
    result["n"] = maxima.count("time", keep_attrs=False)
    return result.assign_coords(period=np.atleast_1d(periods))
