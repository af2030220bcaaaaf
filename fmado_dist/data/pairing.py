"""Bringing two series, in NumPy, pandas or xarray, into line."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._checks import float_array, unit_array
from fmado_dist.errors import InputError, one_of

if TYPE_CHECKING:
    import xarray as xr

# One series, or many along other axes: an array, a pandas object or a DataArray.
Observations: TypeAlias = ArrayLike


def is_labelled(value: Any) -> bool:
    """Tell a DataArray without loading xarray."""
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def on_one_index(x: Any, y: Any) -> tuple[Any, Any]:
    """Pair pandas objects by their index, keeping rows that only one has; pass others on."""
    pandas = sys.modules.get("pandas")
    if pandas is None:
        return x, y
    kinds = (pandas.Series, pandas.DataFrame)
    if isinstance(x, kinds) and isinstance(y, kinds) and not x.index.equals(y.index):
        if not (x.index.is_unique and y.index.is_unique):
            raise InputError(
                "x and y have different indexes with repeated labels: cannot pair them"
            )
        rows = x.index.union(y.index)
        x, y = x.reindex(rows), y.reindex(rows)
    try:
        x, y = (z.to_numpy(float, na_value=np.nan) if isinstance(z, kinds) else z for z in (x, y))
    except (TypeError, ValueError) as error:
        raise InputError(f"x and y must hold real numbers: {error}") from None
    return x, y


def labelled_pair(
    x: Any, y: Any, dim: str | None, axis: int
) -> tuple[xr.DataArray, xr.DataArray, str]:
    """Return two aligned DataArrays, each in one chunk along the dimension of observations."""
    import xarray as xr

    if is_labelled(x) != is_labelled(y):
        raise InputError("x and y must both be DataArrays, or neither")
    if not is_labelled(x):
        from fmado_dist.estimators.madogram import paired_rows

        x, y, shape = paired_rows(*on_one_index(x, y), axis)
        dims = [*(f"dim_{index}" for index in range(len(shape))), "time"]
        return *(xr.DataArray(z.reshape(*shape, -1), dims=dims) for z in (x, y)), "time"  # type: ignore[return-value]
    shared = [str(name) for name in x.dims if name in y.dims]
    if dim is None and len(shared) != 1 and "time" not in shared:
        raise InputError(f"name the dimension of observations with dim=; x and y share {shared}")
    dim = one_of("dimension", dim or ("time" if "time" in shared else shared[0]), shared)
    try:
        x, y = xr.align(x, y, join="outer")
    except ValueError as error:
        raise InputError(f"x and y cannot be paired: {error}") from None
    x, y = (z.chunk({dim: -1}) if z.chunks else z for z in (x, y))
    return x, y, dim


def grid_coordinate(name: str, values: Any) -> np.ndarray:
    """Return a number or a list in [0, 1] as the values of a new dimension."""
    grid = unit_array(name, float_array(name, values))
    if grid.ndim > 1 or not grid.size:
        raise InputError(f"{name} must be a number or a list of numbers")
    return np.atleast_1d(grid)
