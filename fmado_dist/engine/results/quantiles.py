"""A cell's quantiles: exact from its replicates, or bounded from its sketches."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.study import REPLICATE
from fmado_dist.engine.store.chunks.sketch import Bounded, Sketch, between
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.errors import InputError

MAX_SORTED_VALUES = 250_000_000
_Z = 1.96


class _Sorted(NamedTuple):
    """The replicates of one value, but for NaN."""

    size: int
    at: Callable[[Ints], Bounded]


def check_quantiles(ledger: Ledger) -> None:
    if not (ledger.layout.kept_outputs or ledger.layout.is_sketched):
        raise InputError(
            f"{ledger.storage.name} has neither replicates nor sketches: for quantiles, run the "
            'experiment into a new store with keep = "all" or with `quantiles`'
        )


def cell_quantiles(ledger: Ledger, position: Position, name: str, levels: list[float]) -> Floats:
    """Return an output's quantiles, their Monte Carlo errors and the most that a sketch adds.

    The three lie along the first axis, and the `levels` along the last.
    """
    read = _from_replicates if ledger.layout.kept_outputs else _from_sketches
    shape = (*ledger.layout.summary_shape(name), 3, len(levels))
    if not ledger.counts.get(position):
        found = np.full(shape, np.nan)
    else:
        found = np.reshape(
            [_quantiles(one, np.array(levels)) for one in read(ledger, position, name)], shape
        )
    return np.moveaxis(found, -2, 0)


def _from_replicates(ledger: Ledger, position: Position, name: str) -> Iterator[_Sorted]:
    layout = ledger.layout
    chunks = ledger.counts[position]
    columns = layout.columns[name]
    if sum(chunks.values()) * (columns.stop - columns.start) > MAX_SORTED_VALUES:
        raise InputError(
            f"a cell has over {MAX_SORTED_VALUES:,} values of {name}, too many to sort: "
            'use keep = "summary" with `quantiles`'
        )
    axis = layout.dims(name).index(REPLICATE)
    parts = [
        ledger.reader.values(name, position, chunk)[layout.along_replicates(name, 0, count)]
        for chunk, count in chunks.items()
    ]
    values = np.moveaxis(np.concatenate(parts, axis), axis, -1)
    for replicates in values.reshape(-1, values.shape[-1]):
        ordered = np.sort(replicates[~np.isnan(replicates)])
        yield _Sorted(ordered.size, functools.partial(_exactly, ordered))


def _exactly(ordered: Floats, ranks: Ints) -> Bounded:
    return Bounded(ordered[ranks], ordered[ranks], ordered[ranks])


def _from_sketches(ledger: Ledger, position: Position, name: str) -> Iterator[_Sorted]:
    merged: list[Sketch] = []
    for chunk in ledger.counts[position]:
        sketches = ledger.reader.record(position, chunk).notes.sketches[ledger.layout.columns[name]]
        merged = list(map(Sketch.merged, merged, sketches)) if merged else sketches
    return (_Sorted(int(sketch.counts.sum()), sketch.order_statistics) for sketch in merged)


def _quantiles(values: _Sorted, levels: Floats) -> Floats:
    """The error is the width of the binomial interval for a quantile, over 2·1.96."""
    if values.size == 0:
        return np.full((3, levels.size), np.nan)
    last = values.size - 1
    reach = _Z * np.sqrt(values.size * levels * (1 - levels))
    places = levels * last + np.array([[0], [-1], [1]]) * reach
    has_interval = (places[1] >= 0) & (places[2] <= last)
    whole, share = np.divmod(np.clip(places, 0, last), 1)
    ranks = whole.astype(np.int64)
    before = values.at(ranks)
    after = values.at(np.minimum(ranks + 1, last))
    middle, below, above = between(before.value, after.value, share)
    lowest = between(before.lower, after.lower, share)[0]
    highest = between(before.upper, after.upper, share)[0]
    with np.errstate(invalid="ignore"):  # a quantile may be infinite
        error = np.where(has_interval, (above - below) / (2 * _Z), np.nan)
        bound = np.where(lowest == highest, 0, np.maximum(highest - middle, middle - lowest))
    return np.array([middle, error, bound])
