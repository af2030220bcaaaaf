"""Recognising sites that lie on a regular grid, with or without holes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.models.factors import scattered

_OFF_THE_GRID = 1e-3  # of a step, which allows for coordinates in single precision
_LONGEST_SIDE = 2**15


@dataclass(frozen=True)
class Lattice:
    """The `cells` (sites, 2) that the sites occupy in a rectangle with these `steps`."""

    cells: Ints
    steps: Floats

    @classmethod
    def of(cls, coords: Floats) -> Lattice | None:
        """Return the grid of distinct sites in a plane, or None if there is none."""
        if coords.shape[1] != 2:
            return None
        first = _regular_axis(coords[:, 0])
        second = _regular_axis(coords[:, 1])
        if first is None or second is None:
            return None
        cells = np.stack([first[0], second[0]], axis=1)
        if len(np.unique(cells @ [_LONGEST_SIDE + 1, 1])) < len(cells):
            return None
        return cls(cells, np.array([first[1], second[1]]))

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.cells.max(axis=0) + 1
        return int(rows), int(columns)

    def lags(self, first: Ints, second: Ints) -> Floats:
        """Return the lags (first, second, 2) of so many steps along the two axes."""
        return np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1) * self.steps

    def coarse_to_fine(self) -> Ints:
        """Return an order of the sites in which earlier ones soon surround each new one."""
        first, second = self.cells.T
        either = first | second | 2 * _LONGEST_SIDE
        spacing = either & -either  # of the coarsest subgrid that has the cell
        is_on_an_edge = (first & second & spacing) == 0
        return np.lexsort((scattered(len(self.cells)), is_on_an_edge, -spacing))


def _regular_axis(values: Floats) -> tuple[Ints, float] | None:
    """Return how many steps each value is from the lowest, and the step."""
    distinct = np.unique(values)
    span = distinct[-1] - distinct[0]
    if not span:
        return np.zeros(values.size, dtype=int), 1.0
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 1e-9 * span]  # the others are rounding
    steps = np.round(gaps / gaps.min()).sum()
    if steps > _LONGEST_SIDE:
        return None
    step = span / steps
    position = (values - distinct[0]) / step
    nearest = np.round(position)
    if np.abs(position - nearest).max() > _OFF_THE_GRID:
        return None
    return nearest.astype(int), float(step)
