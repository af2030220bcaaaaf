"""Bringing two series, in NumPy, pandas or xarray, into line."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, float_array, unit_array
from fmado_dist.errors import InputError, one_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# One series, or many along other axes: an array, a pandas object or a DataArray.
Observations: TypeAlias = ArrayLike


def is_labelled(value: object) -> TypeGuard[xr.DataArray]:
    """Tell a DataArray without loading xarray."""
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def _is_pandas(value: object) -> TypeGuard[pd.Series | pd.DataFrame]:
    """Tell a Series or a DataFrame without loading pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def on_one_index(
    x: Observations, y: Observations, *, are_maxima: bool = True
) -> tuple[Observations, Observations]:
    """Pair pandas objects by their labels, keeping rows that only one has; pass others on."""
    if _is_pandas(x) and _is_pandas(y) and not x.index.equals(y.index):
        if not (x.index.is_unique and y.index.is_unique):
            raise InputError(
                "x and y have different indexes with repeated labels: cannot pair them"
            )
        rows = x.index.union(y.index)
        x = x.reindex(rows)
        y = y.reindex(rows)
    if not (_is_pandas(x) and _is_pandas(y)):
        return _without_index(x), _without_index(y)
    if x.ndim == y.ndim == 2 and x.columns.is_unique and set(x.columns) == set(y.columns):
        y = y[x.columns]
    first = _without_index(x)
    second = _without_index(y)
    if not are_maxima:
        return first, second

    import xarray as xr

    from fmado_dist.data.dimensions import as_times

    times = {"time": as_times(x.index.to_numpy())}
    arrays = [
        xr.DataArray(one, times, ("time", "column")[: np.ndim(one)]) for one in (first, second)
    ]
    paired = _as_maxima(arrays[0], arrays[1])
    return paired[0].values, paired[1].values


def _as_maxima(x: xr.DataArray, y: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Pair annual peaks that have their own dates by year, and warn of daily values."""
    from fmado_dist.data.times.blocks import paired_by_year, warn_if_no_maxima

    x, y = paired_by_year([x, y])
    warn_if_no_maxima(x)
    return x, y


def _without_index(values: Observations) -> Observations:
    if not _is_pandas(values):
        return values
    try:
        return values.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"x and y must hold real numbers: {error}") from None


def labelled_pair(
    x: Observations, y: Observations, dim: str | None, axis: int, *, are_maxima: bool = True
) -> tuple[xr.DataArray, xr.DataArray, str]:
    """Return two aligned DataArrays, each in one chunk along the dimension of observations.

    That dimension comes third. It is `dim` for DataArrays, and is made from `axis` for others.
    """
    if is_labelled(x) and is_labelled(y):
        x, y, dim = _along_observations(x, y, dim)
        first, second = _aligned(x, y)
        if are_maxima and dim == "time":
            first, second = _as_maxima(first, second)
        return _in_one_chunk(first, dim), _in_one_chunk(second, dim), dim
    if is_labelled(x) or is_labelled(y):
        raise InputError("x and y must both be DataArrays, or neither")
    x, y = on_one_index(x, y, are_maxima=are_maxima)
    first, second = _with_labels(x, y, axis)
    return first, second, "time"


def _along_observations(
    x: xr.DataArray, y: xr.DataArray, dim: str | None
) -> tuple[xr.DataArray, xr.DataArray, str]:
    """Find the dimension of observations: `dim`, or else time, or else the only one shared.

    If that is time, it is called ``time`` in the arrays that are returned.
    """
    from fmado_dist.data.dimensions import is_named_like_places, time_dim, with_time_dim

    shared = [str(name) for name in x.dims if name in y.dims]
    if dim:
        one_of("dimension", dim, shared)
    times = {time_dim(x), time_dim(y)}
    if not dim and len(shared) == 1 and (None in times or not is_named_like_places(shared[0])):
        dim = shared[0]
    if None not in times and (not dim or times == {dim}):
        return with_time_dim(x), with_time_dim(y), "time"
    if not dim:
        raise InputError(f"name the dimension of observations with dim=; x and y share {shared}")
    return x, y, dim


def _aligned(x: xr.DataArray, y: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Pair by label, with NaN where only one has a value."""
    import xarray as xr

    try:
        return xr.align(x, y, join="outer")
    except ValueError as error:
        raise InputError(f"x and y cannot be paired: {error}") from None


def _in_one_chunk(array: xr.DataArray, dim: str) -> xr.DataArray:
    return array.chunk({dim: -1}) if array.chunks else array


def _with_labels(x: Observations, y: Observations, axis: int) -> tuple[xr.DataArray, xr.DataArray]:
    """Return plain arrays as DataArrays (dim_0, dim_1, ..., time)."""
    import xarray as xr

    from fmado_dist.estimators.madogram import paired_rows

    x_rows, y_rows, shape = paired_rows(x, y, axis)
    dims = [f"dim_{index}" for index in range(len(shape))] + ["time"]
    first = xr.DataArray(x_rows.reshape(*shape, -1), dims=dims)
    second = xr.DataArray(y_rows.reshape(*shape, -1), dims=dims)
    return first, second


def grid_coordinate(name: str, values: ArrayLike) -> Floats:
    """Return a number or a list in [0, 1] as the values of a new dimension."""
    grid = unit_array(name, float_array(name, values))
    if grid.ndim > 1 or not grid.size:
        raise InputError(f"{name} must be a number or a list of numbers")
    return np.atleast_1d(grid)
