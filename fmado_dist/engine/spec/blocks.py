"""A cell's blocks, with an exception in one of them kept as data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.recipe import CellKernel, KernelError, RaisedError

# A cell is given up if, from its first block on, failures get this far ahead of successes.
_HOPELESS_LEAD = 10
_SAFE_LEAD = 3
_LONGEST_TRIAL = 60


class Drawn(NamedTuple):
    """One block. If it raised, its values are NaN."""

    values: dict[str, Floats]
    error: RaisedError | None


def replicates_named(block: int, size: int) -> str:
    first = block * size
    return f"replicate {first}" if size == 1 else f"replicates {first} to {first + size - 1}"


def block_advice(size: int) -> str:
    return "" if size == 1 else f"; all {size} of a block fail together, unless block_size = 1"


class Blocks:
    """Draws the blocks of one cell, and gives it up if it mostly fails.

    That verdict comes from the cell's first blocks, so it is the same in every chunk.
    """

    def __init__(self, kernel: CellKernel) -> None:
        self.kernel = kernel
        self._errors: dict[int, RaisedError | None] = {}
        self._lead = 0
        self._is_cleared = False

    def judge(self, index: int, error: RaisedError | None) -> None:
        """Note how a block went, and raise if that leads to giving up the cell."""
        if self._is_cleared:
            return
        self._lead += 1 if error else -1
        if index < _LONGEST_TRIAL:
            self._errors[index] = error
        if self._lead > 0:
            self._put_on_trial()

    def attempt(self, index: int, salt: int = 0) -> Drawn:
        """Draw a block. Only a result of the wrong form raises."""
        try:
            return Drawn(self.kernel.block(index, salt), None)
        except RaisedError as error:
            layout = self.kernel.layout
            blank = {name: np.full(layout.block_shapes[name], np.nan) for name in layout.outputs}
            return Drawn(blank, error)

    def _put_on_trial(self) -> None:
        failed: dict[int, RaisedError] = {}
        for index in range(_LONGEST_TRIAL):
            error = self._errors[index] if index in self._errors else self.attempt(index).error
            if error:
                failed[index] = error
            lead = 2 * len(failed) - (index + 1)
            if lead <= -_SAFE_LEAD:
                break
            if lead >= _HOPELESS_LEAD:
                raise self._giving_up(failed, tried=index + 1)
        self._is_cleared = True

    def _giving_up(self, failed: dict[int, RaisedError], tried: int) -> KernelError:
        size = self.kernel.layout.block_size
        index, first = next(iter(failed.items()))
        units = "replicates" if size == 1 else "blocks"
        advice = block_advice(size) if len(failed) < tried else ""
        error = self.kernel.failure(
            f"{first.message} ({first.place}), first in {replicates_named(index, size)}; "
            f"{len(failed)} of its first {tried} {units} failed{advice}"
        )
        error.__cause__ = first.__cause__
        return error
