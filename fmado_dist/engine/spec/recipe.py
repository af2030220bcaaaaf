"""A study with its fixed settings: everything needed to compute any one cell."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec import streams
from fmado_dist.engine.spec.axes import Axis, Entry, Label, TableAxis
from fmado_dist.engine.spec.layout import Layout
from fmado_dist.engine.spec.study import Cell, Study
from fmado_dist.errors import RunError

Point: TypeAlias = dict[str, Label | Entry]  # a place in the grid; its models are not yet built

_CANARY_KEY = 0


class KernelError(RunError):
    """A study's own function failed in one cell."""


def describe(point: Mapping[str, Any]) -> str:
    """Name a cell for a person."""
    return ", ".join(f"{dim}={getattr(value, 'label', value)}" for dim, value in point.items())


def _unmasked(values: Any) -> np.ndarray:
    """Return `values` as a plain array, with NaN where they were masked."""
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values * 1.0, np.nan)  # as floats, which can hold NaN
    return np.asarray(values)


@dataclass(frozen=True)
class Recipe:
    """Turns points of the grid into cells, and cells into numbers."""

    study: Study
    layout: Layout

    @cached_property
    def _fixed(self) -> dict[str, Any]:
        """The options and the whole axes, which are the same in every cell."""
        arrays = {name: np.array(values) for name, values in self.layout.whole_axes.items()}
        for array in arrays.values():
            array.flags.writeable = False  # all cells share it
        return {**self.layout.options, **arrays}

    def cell(self, point: Point) -> Cell:
        """Return what the study's functions receive at `point`."""
        cell = {**self._fixed, **point}
        for axis in self.study.axes:
            if isinstance(axis, TableAxis):
                entry = cell[axis.name]
                swept = {axis.sweep: cell[axis.sweep]} if axis.sweep else {}
                cell[axis.name] = axis.build(entry.source, **entry.parameters, **swept)
        return cell

    def __getstate__(self) -> dict[str, Any]:
        return {"study": self.study, "layout": self.layout}  # without the cached `_fixed`


def _law(study: Study, cell: Cell) -> dict[str, Any]:
    """Return the values that select a cell's random stream.

    A model appears as the list of its name, its stream version and its parameters.
    """
    law: dict[str, Any] = {}
    for axis in study.axes:
        value = cell[axis.name]
        if isinstance(axis, TableAxis) and not axis.shares_samples:
            law[axis.name] = [value.name, value.stream_version, value.parameters]
        elif isinstance(axis, Axis) and not (axis.whole or axis.shares_samples):
            law[axis.name] = value
    return law


class CellKernel:
    """The study's functions at one point, with their results checked."""

    def __init__(self, recipe: Recipe, point: Point) -> None:
        self._study = recipe.study
        self._layout = recipe.layout
        self._point = point
        self._cell = self._guarded(recipe.cell, point)
        self._law = _law(self._study, self._cell)
        self._key = streams.stream_key(self._layout.seed, self._study.stream_version, self._law)

    def _guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call `function`, and name the cell and the line if it raises."""
        try:
            return function(*arguments)
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{frame.filename.rpartition('/')[2]}, line {frame.lineno}"
            raise self.failure(f"{type(error).__name__}: {error} ({where})") from error

    def failure(self, cause: str) -> KernelError:
        """Return an error that names this cell."""
        return KernelError(f"cell ({describe(self._point)}): {cause}")

    @cached_property
    def digest(self) -> int:
        """A fingerprint of the sampler: its stream versions and a few of its draws."""
        rng = streams.block_generator(_CANARY_KEY, 0)
        if self._study.canary:
            draws = self._guarded(self._study.canary, self._cell, rng)
        else:
            draws = streams.numpy_canary(rng)
        models = [value for value in self._law.values() if isinstance(value, list)]
        versions = [version for _name, version, _parameters in models]
        return streams.canary_digest([self._study.stream_version, *versions, *np.ravel(draws)])

    def block(self, index: int, salt: int = 0) -> dict[str, Floats]:
        """Simulate one whole block of replicates."""
        assert self._study.simulate is not None
        rng = streams.block_generator(self._key, index, salt)
        result = self._guarded(self._study.simulate, self._cell, rng, self._layout.block_size)
        return self._checked(result, list(self._layout.outputs), "simulate")

    def trial(self, count: int) -> None:
        """Simulate less than a block, only to time it."""
        assert self._study.simulate is not None
        self._guarded(
            self._study.simulate, self._cell, streams.block_generator(self._key, 0), count
        )

    def exact(self) -> dict[str, Floats]:
        """Compute the exact values."""
        assert self._study.exact is not None
        result = self._guarded(self._study.exact, self._cell)
        return self._checked(result, list(self._layout.exact), "exact")

    def _checked(self, result: Any, names: list[str], function: str) -> dict[str, Floats]:
        """Return what `function` gave as float arrays, if they are as the study declared."""
        if not isinstance(result, Mapping):
            result = {names[0]: result}
        if set(result) != set(names):
            raise self.failure(f"{function} returned {list(result)}, not {names}")
        arrays = {name: self._guarded(_unmasked, result[name]) for name in names}
        for name, array in arrays.items():
            shape = self._layout.shape(name, self._layout.block_size)
            if array.dtype.kind not in "biuf":
                raise self.failure(f"{function} returned {name} as {array.dtype}, not real numbers")
            if array.shape != shape:
                raise self.failure(
                    f"{function} returned {name} with shape {array.shape}, "
                    f"but its dims {tuple(self._layout.dims(name))} need {shape}"
                )
        return {name: array.astype(float, order="C", copy=False) for name, array in arrays.items()}
