"""The λ-madogram and the Pickands function of a user's own pairs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist.data.pairing import grid_coordinate, is_labelled, labelled_pair, on_one_index
from fmado_dist.errors import InputError, one_of
from fmado_dist.estimators import madogram, pickands
from fmado_dist.estimators.ranks import DENOMINATORS


def lambda_madogram(
    x: Any,
    y: Any,
    lam: ArrayLike,
    estimator: str = "corrected",
    denominator: str = "n+1",
    axis: int = 0,
    *,
    dim: str | None = None,
) -> Any:
    """Estimate the λ-madogram ν(λ) = ½E|F(X)^λ − G(Y)^(1−λ)|.

    Parameters
    ----------
    x, y : array_like, pandas object or DataArray
        Paired observations. NaN is missing. pandas and xarray objects are paired by label,
        and Dask arrays stay lazy.
    lam : array_like
        Values of λ in [0, 1], in any order.
    estimator : {"corrected", "hybrid"}
    denominator : {"n+1", "n"}
        What ranks are divided by, n being a margin's number of observed values.
    axis : int
        The axis of observations in plain arrays. Other axes broadcast.
    dim : str, optional
        The same for DataArrays. Default: ``time``, or the only dimension they share.

    Returns
    -------
    ndarray or DataArray
        The other axes of `x` and `y`, then those of `lam`. A sample with no complete pair
        gives NaN, with a warning.

    Notes
    -----
    Each margin is ranked among all of its own observed values, ties taking their average
    rank. With S = Û^λ, R = V̂^(1−λ) and means over the complete pairs::

        hybrid    = mean ½|S − R|
        corrected = hybrid − (λ/2)·mean(1−S) − ((1−λ)/2)·mean(1−R)
                           + (1−λ+λ²)/(2(2−λ)(1+λ))

    The correction is that of Naveau, Guillou, Cooley and Diebolt (2009); the treatment of
    missing values is that of Segers (2015).
    """
    one_of("estimator", estimator, madogram.ESTIMATORS)
    one_of("denominator", denominator, DENOMINATORS)

    def estimate(x: Any, y: Any, lam: Any, axis: int) -> Any:
        return madogram.lambda_madogram(x, y, lam, estimator, denominator, axis)

    return _along(estimate, x, y, ("lam", lam), axis, dim, "madogram")


def estimate_pickands(
    x: Any,
    y: Any,
    t: ArrayLike,
    method: str = "madogram",
    project: bool = False,
    *,
    denominator: str = "n+1",
    correction: str = "deheuvels",
    axis: int = 0,
    dim: str | None = None,
) -> Any:
    """Estimate the Pickands function A(t), with t belonging to `y`.

    Parameters
    ----------
    x, y, denominator, axis, dim
        As in `lambda_madogram`.
    t : array_like
        Values in [0, 1].
    method : {"madogram", "pickands", "cfg"}
    project : bool
        Return the nearest valid function: convex, between max(t, 1−t) and 1, and linear
        between t = 0, 0.01, … 1. Otherwise the estimate is not clipped.
    correction : {"deheuvels", "hall_tajvidi", "none"}
        The endpoint correction of method "pickands".

    Returns
    -------
    ndarray or DataArray

    Notes
    -----
    With a = −log Û, b = −log V̂ and ξ = min(a/(1−t), b/t), over the complete pairs::

        madogram:  A = t(1−t)·m/(1 − m),  m = corrected ν(t) + ½(1/(1+t) + 1/(2−t))
        pickands:  1/A = mean[ξ − (1−t)(a − 1) − t(b − 1)]
        cfg:       log A = mean[(1−t)·log a + t·log b − log ξ]

    after Naveau, Guillou, Cooley and Diebolt (2009); Pickands (1981) and Deheuvels (1991);
    and Capéraà, Fougères and Genest (1997).
    """
    pickands.check_method(method, denominator, correction)

    def estimate(x: Any, y: Any, t: Any, axis: int) -> Any:
        return pickands.estimate_pickands(x, y, t, method, project, denominator, correction, axis)

    return _along(estimate, x, y, ("t", t), axis, dim, "pickands")


def _along(
    estimate: Callable[..., Any],
    x: Any,
    y: Any,
    grid: tuple[str, ArrayLike],
    axis: int,
    dim: str | None,
    name: str,
) -> Any:
    new_dim, given = grid
    if not (is_labelled(x) or is_labelled(y)):
        if dim is not None:
            raise InputError("dim= is for DataArrays; use axis= for other arrays")
        return estimate(*on_one_index(x, y), given, axis)
    import xarray as xr

    x, y, dim = labelled_pair(x, y, dim, axis)
    values = grid_coordinate(new_dim, given)
    result = xr.apply_ufunc(
        lambda x, y: estimate(x, y, values, -1),
        x,
        y,
        input_core_dims=[[dim], [dim]],
        output_core_dims=[[new_dim]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {new_dim: values.size}},
        keep_attrs=False,
    )
    result = result.assign_coords({new_dim: values}).rename(name)
    return result if np.ndim(given) else result.squeeze(new_dim)
