"""Turning what a study's function returned into arrays of the declared shapes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.layout import Layout
from fmado_dist.engine.spec.study import REPLICATE


class WrongResultError(ValueError):
    """The result is not as the study declared."""


def as_arrays(result: Any, names: list[str], layout: Layout, copy: bool) -> dict[str, Floats]:
    """Return a float array for each of `names`. A variable may be given by label."""
    is_by_name = isinstance(result, Mapping)
    if is_by_name and len(names) == 1 and names[0] not in result:
        labelled_dims = layout.summary_dims(names[0])
        is_by_name = not (labelled_dims and layout.whole_axes[labelled_dims[0]][0] in result)
    if not is_by_name:
        result = {names[0]: result}
    if set(result) != set(names):
        raise WrongResultError(f"returned {list(result)}, not {names}")

    arrays = {}
    for name in names:
        array = result[name]
        shape = layout.block_shapes[name]
        if type(array) is not np.ndarray or array.shape != shape:
            array = _in_order(name, array, layout.dims(name), layout)
        if array.dtype.kind not in "biuf":
            raise WrongResultError(f"returned {name} as {array.dtype}, not real numbers")
        if array.shape != shape:
            raise WrongResultError(
                f"returned {name} with shape {array.shape}, "
                f"but its dims {tuple(layout.dims(name))} need {shape}"
            )
        arrays[name] = array.astype(float, order="C", copy=copy)
    return arrays


def _in_order(name: str, values: Any, dims: list[str], layout: Layout) -> np.ndarray:
    """Stack a dict, or a DataFrame's columns, along the first whole axis among `dims`."""
    dim = next((dim for dim in dims if dim in layout.whole_axes), None)
    labels = layout.whole_axes[dim] if dim else []
    has_columns = len(dims) == 2 and dim == dims[1] and hasattr(values, "columns")
    is_by_label = isinstance(values, Mapping) or (
        has_columns and set(labels) <= set(values.columns)
    )
    if not (dim and is_by_label):
        array = _unmasked(name, values)
        is_one_replicate = layout.block_size == 1 and array.ndim == len(dims) - 1
        if is_one_replicate and REPLICATE in dims:
            return np.expand_dims(array, dims.index(REPLICATE))
        return array
    if absent := [label for label in labels if label not in values]:
        raise WrongResultError(f"returned {name} by {dim}, without {absent[0]!r}")
    others = [other for other in dims if other != dim]
    parts = [_in_order(name, values[label], others, layout) for label in labels]
    shapes = {part.shape for part in parts}
    if len(shapes) > 1 or parts[0].ndim != len(others):
        raise WrongResultError(
            f"returned {name} by {dim} with shapes {sorted(shapes)}, but each needs {others}"
        )
    return np.stack(parts, axis=dims.index(dim))


def _unmasked(name: str, values: Any) -> np.ndarray:
    """Return `values` as a plain array, with NaN where they were masked."""
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values * 1.0, np.nan)  # as floats, which can hold NaN
        return np.asarray(values)
    except (ValueError, TypeError) as error:
        raise WrongResultError(f"returned {name}, which is no array: {error}") from None
