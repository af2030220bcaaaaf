"""A histogram of bounded size, from which quantiles can be read.

A float's bits, read as a whole number, rise with its value. A bin is the floats that agree but
for their last `shift` bits, and `shift` is the least that leaves at most 2,048 bins in use. That
depends on the values alone, so sketches merge to the same one in any order. It is the collapsing
of UDDSketch (Epicoco and others 2020), on bins that start out as single floats.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Floats, Ints

MOST_BINS = 2048
_MAGNITUDE = 2**63 - 1


def _flip_negatives(bits: Ints) -> Ints:
    """Turn bits into numbers in the order of their floats, or those back into bits."""
    return np.where(bits < 0, bits ^ _MAGNITUDE, bits)


class Bounded(NamedTuple):
    """Estimates, with limits that the true values cannot pass."""

    value: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Sketch:
    shift: int
    bins: Ints  # in rising order
    counts: Ints

    @classmethod
    def of(cls, values: Floats) -> Sketch:
        """Count all `values` but NaN."""
        bits = (values[~np.isnan(values)] + 0.0).view(np.int64)
        return cls._coarsened(0, np.sort(_flip_negatives(bits)), np.ones(bits.size, np.int64))

    @classmethod
    def _coarsened(cls, shift: int, bins: Ints, counts: Ints) -> Sketch:
        """Join equal `bins`, which are sorted, after the least further shift that is enough."""
        # Neighbours come together once the highest bit in which they differ is shifted out.
        differing = (bins[1:] ^ bins[:-1]).view(np.uint64)
        if differing.size >= MOST_BINS:
            first_to_close = np.partition(differing, -MOST_BINS)[-MOST_BINS]
            more = int(first_to_close).bit_length()
            shift += more
            bins = bins >> more
        distinct, starts = np.unique(bins, return_index=True)
        return cls(shift, distinct, np.add.reduceat(counts, starts) if bins.size else counts)

    def merged(self, other: Sketch) -> Sketch:
        shift = max(self.shift, other.shift)
        bins = np.concatenate([one.bins >> (shift - one.shift) for one in (self, other)])
        order = np.argsort(bins, kind="stable")
        counts = np.concatenate([self.counts, other.counts])
        return self._coarsened(shift, bins[order], counts[order])

    def order_statistics(self, ranks: Ints) -> Bounded:
        """Return the values with these ranks, counted from 0, as if each bin were filled evenly."""
        ends = np.cumsum(self.counts)
        index = np.searchsorted(ends, ranks, side="right")
        first = self.bins[index] << self.shift
        lower = _flip_negatives(first).view(np.float64)
        upper = _flip_negatives(first + ((1 << self.shift) - 1)).view(np.float64)
        # The bits beyond an infinity are NaN, which was not counted.
        lower = np.where(np.isnan(lower), -np.inf, lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
        share = 1 - (ends[index] - ranks - 0.5) / self.counts[index]
        return Bounded(between(lower, upper, share), lower, upper)

    def to_json(self) -> list[object]:
        gaps = np.diff(self.bins, prepend=0)
        return [self.shift, gaps.tolist(), self.counts.tolist()]

    @classmethod
    def from_json(cls, fields: list[object]) -> Sketch:
        shift, gaps, counts = fields
        assert isinstance(shift, int)
        return cls(shift, np.cumsum(np.array(gaps, np.int64)), np.array(counts, np.int64))


def between(low: Floats, high: Floats, share: Floats) -> Floats:
    """Interpolate, where an end may be infinite."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where((low == high) | (share == 0), low, (1 - share) * low + share * high)
