"""Gathering a chunk's notes, block by block."""

from __future__ import annotations

from collections import Counter

import numpy as np

from fmado_dist._checks import Bools, Floats
from fmado_dist.engine.run.worker.watch import Said
from fmado_dist.engine.spec.layout import Layout
from fmado_dist.engine.spec.recipe import RaisedError
from fmado_dist.engine.spec.study import REPLICATE
from fmado_dist.engine.store.chunks.notes import MOST_TROUBLES, NO_NOTES, Notes, Trouble, grouped
from fmado_dist.engine.store.chunks.sketch import Sketch

_SKETCHED_AT_ONCE = 2**20  # values


def as_rows(layout: Layout, name: str, values: Floats) -> Floats:
    """Return an output with a row for each replicate, and columns in the order of the moments."""
    in_front = np.moveaxis(values, layout.dims(name).index(REPLICATE), 0)
    return in_front.reshape(len(in_front), -1)


def witness_of(block: dict[str, Floats]) -> list[list[float]]:
    """Return, for each output, a sum that any change would move, and the size of its terms."""
    sums = []
    for values in block.values():
        terms = np.where(np.isfinite(values), values, 0).ravel() / values.size
        terms *= 1 + np.sin(np.arange(terms.size)) / 2
        sums.append([float(terms.sum()), float(np.abs(terms).sum())])
    return sums


class Tally:
    """Each method takes the number of the `first` of some new replicates."""

    def __init__(self, layout: Layout, before: Notes) -> None:
        self.witness: list[list[float]] = []
        self._layout = layout
        self._notes = before
        self._troubles: list[Trouble] = []
        self._infinite: Counter[int] = Counter()
        self._unsketched: list[Floats] = []

    def add_messages(
        self, first: int, count: int, error: RaisedError | None, said: set[Said]
    ) -> None:
        if error:
            self._troubles.append(Trouble(first, "error", error.message, error.place, count))
        heard = [Trouble(first, "warning", *warning, count) for warning in sorted(said)]
        self._troubles += {trouble.group: trouble for trouble in reversed(heard)}.values()
        if len(self._troubles) > 50 * MOST_TROUBLES:
            self._troubles = grouped(self._troubles)

    def add_infinities(self, first: int, values: dict[str, Floats]) -> None:
        """An interval may well have an infinite limit, so that is no failure."""
        layout = self._layout
        limits = {name for one in layout.outputs.values() for name in (one.lower, one.upper)}
        is_counted: Bools = np.zeros(1, dtype=bool)
        for name in layout.outputs:
            if name in limits:
                continue
            is_infinite = np.isinf(as_rows(layout, name, values[name]))
            counts = is_infinite.sum(axis=0)
            for column in np.flatnonzero(counts).tolist():
                self._infinite[layout.columns[name].start + column] += int(counts[column])
            rows = np.flatnonzero(is_infinite.any(axis=1) & ~is_counted).tolist()
            if rows:
                message = f"{name} is infinite"
                self._troubles.append(Trouble(first + rows[0], "infinite", message, "", len(rows)))
            is_counted = is_counted | is_infinite.any(axis=1)

    def add_to_sketches(self, values: dict[str, Floats]) -> None:
        rows = np.hstack([as_rows(self._layout, name, values[name]) for name in values])
        self._unsketched.append(rows)
        if len(self._unsketched) * rows.size >= _SKETCHED_AT_ONCE:
            self._fold_sketches()

    def _fold_sketches(self) -> None:
        if self._unsketched:
            columns = np.concatenate(self._unsketched).T
            self._notes = self._notes.then(Notes(sketches=list(map(Sketch.of, columns))))
            self._unsketched = []

    def notes(self) -> Notes:
        self._fold_sketches()
        if not (self._troubles or self.witness) and self._notes is NO_NOTES:
            return NO_NOTES
        new = Notes(self._troubles, infinite=dict(self._infinite), witness=self.witness)
        return self._notes.then(new)
