"""Ranks of many samples at once, with ties and missing values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from fmado_dist._backend import compiled_in
from fmado_dist._checks import Bools, Floats, Ints

Denominator: TypeAlias = Literal["n+1", "n"]
DENOMINATORS: tuple[Denominator, ...] = get_args(Denominator)
MAX_SAMPLE_SIZE = 10**8
# Sort keys: missing values go last, and anything beyond LARGE takes the slow path.
LARGE = 2.0**1000
MISSING_KEY = 2.0**1010


@dataclass(frozen=True)
class Ranks:
    """Each row ranked among its own observed values; ties get their average rank.

    Attributes
    ----------
    doubled : ndarray of int32, shape (rows, T)
        Twice the rank, so that ties stay whole. 0 is missing.
    count : ndarray, shape (rows,)
        Observed values in each row.
    is_permutation : bool
        Whether every row is known to be complete and free of ties.
    """

    doubled: Ints
    count: Ints
    is_permutation: bool

    def divisor(self, denominator: str) -> Floats:
        """Return what each row's ranks are divided by."""
        extra = 1 if denominator == "n+1" else 0
        return np.maximum(self.count + extra, 1.0)

    def uniforms(self, denominator: str = "n+1") -> Floats:
        """Return the ranks on the unit scale, NaN where missing."""
        scaled = self.doubled / (2 * self.divisor(denominator)[:, None])
        return np.where(self.doubled > 0, scaled, np.nan)


def rank_rows(values: Floats, missing: Bools | None = None) -> Ranks:
    """Rank each row of `values`, leaving out NaN and whatever `missing` marks."""
    values = np.ascontiguousarray(values)
    size = values.shape[1]
    absent = np.isnan(values)
    if missing is not None:
        absent |= missing

    # Sorting values is four times as fast as argsort, so each carries its column in its
    # last bits. Rows where those bits might have mattered are ranked again, exactly.
    index_bits = (size - 1).bit_length()
    index_mask = (1 << index_bits) - 1
    keys = sort_keys(values, absent, index_mask)
    keys.sort(axis=1)
    doubled, count, doubtful = read_sorted_keys(keys, index_mask)
    if doubtful.any():
        doubled[doubtful] = _exact_ranks(np.where(absent[doubtful], np.nan, values[doubtful]))
        return Ranks(doubled=doubled, count=count, is_permutation=False)
    all_observed = bool((count == size).all())
    return Ranks(doubled=doubled, count=count, is_permutation=all_observed)


@compiled_in("fmado_dist.estimators._compiled")
def sort_keys(values: Floats, absent: Bools, index_mask: int) -> Floats:
    """Return `values` with each one's column written into its last bits."""
    keys = np.clip(values, -LARGE, LARGE)
    if absent.any():
        # The floor is +MISSING_KEY where a value is absent, and −MISSING_KEY elsewhere.
        np.fmax(keys, absent * (2 * MISSING_KEY) - MISSING_KEY, out=keys)
    bits = keys.view(np.int64)
    bits &= ~index_mask
    bits |= np.arange(values.shape[1])
    return keys


@compiled_in("fmado_dist.estimators._compiled")
def read_sorted_keys(keys: Floats, index_mask: int) -> tuple[Ints, Ints, Bools]:
    """Return doubled ranks, counts, and the rows in which two keys share their leading bits."""
    rows, size = keys.shape
    bits = keys.view(np.int64)
    origins = bits & index_mask  # the column that each key came from
    origins += np.arange(rows)[:, None] * size  # the same, counting through all rows
    bits &= ~index_mask
    equals_previous = keys[:, 1:] == keys[:, :-1]

    all_ranks = np.arange(2, 2 * size + 1, 2, dtype=np.int32)
    if keys[:, -1].max() < MISSING_KEY:
        count = np.full(rows, size)
        in_order = np.tile(all_ranks, rows)
    else:
        observed = keys < MISSING_KEY
        equals_previous &= observed[:, 1:]
        count = observed.sum(axis=1)
        in_order = (all_ranks * observed).ravel()

    doubled = np.empty(rows * size, dtype=np.int32)
    doubled[origins.ravel()] = in_order
    doubtful = np.asarray(equals_previous.any(axis=1))
    return doubled.reshape(rows, size), count, doubtful


def _exact_ranks(values: Floats) -> Ints:
    """Return doubled ranks by argsort, giving each run of equal values its average rank."""
    size = values.shape[1]
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    starts_run = np.ones(values.shape, dtype=bool)
    starts_run[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(starts_run)
    lengths = np.diff(starts, append=values.size)
    # A run after k smaller values has the ranks k + 1 to k + length.
    in_order = np.repeat(2 * (starts % size) + lengths + 1, lengths).reshape(values.shape)
    doubled = np.empty(values.shape, dtype=np.int32)
    np.put_along_axis(doubled, order, in_order * ~np.isnan(ordered), axis=1)
    return doubled
