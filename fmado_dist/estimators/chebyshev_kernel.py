"""Sums for the λ-madogram from running sums at Chebyshev nodes. Best for many values of λ.

For one point, S − R = Û^λ − V̂^(1−λ) is entire in λ and changes sign once: the point
*crosses* at λ* = log V̂/(log Û + log V̂). The values of S − R at some 20 nodes fix it to rounding
error, so Σ|S − R| at any λ is read off a signed sum of node values. Node values, unlike Chebyshev
coefficients, can be rescaled exactly when rows divide their ranks by different counts.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from fmado_dist._backend import compiled_in
from fmado_dist._checks import Floats, Ints
from fmado_dist.estimators.table_kernel import aligned, rank_powers

_LOOKUP_BINS = 8192
_MAX_LOOKUP_STEPS = 6


@dataclass(frozen=True)
class Lookup:
    """A `searchsorted` on [0, 1] that starts from a table, which is ten times as fast."""

    edges: Floats  # ends with infinity
    start: Ints  # for each of many equal bins, how many edges lie below it
    steps: int  # the most edges in one bin

    @classmethod
    def of(cls, edges: Floats) -> Lookup:
        bin_starts = np.arange(_LOOKUP_BINS + 2) / _LOOKUP_BINS
        below = np.searchsorted(edges, bin_starts)
        steps = int(np.diff(below).max())
        return cls(edges=np.append(edges, np.inf), start=below[:-1], steps=steps)

    def count_below(self, values: Floats) -> Ints:
        """Return how many edges lie below each value."""
        if self.steps > _MAX_LOOKUP_STEPS:
            return np.searchsorted(self.edges, values)
        count = self.start.take((values * _LOOKUP_BINS).astype(np.intp))
        for _ in range(self.steps):
            count += self.edges.take(count) < values
        return count


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Carries values at the Chebyshev nodes to an increasing grid of λ."""

    lam: Floats
    nodes: Floats
    matrix: Floats  # (λ, node)
    lookup: Lookup

    @functools.cached_property
    def padded_matrix(self) -> Floats:
        """`matrix` with rows of zeros up to a multiple of 8, which compiled code takes at once."""
        return aligned(np.pad(self.matrix, [(0, -self.lam.size % 8), (0, 0)]))


def node_count(log_divisor: float, weight: float = 1) -> int:
    """Return how many nodes give a sum of `weight`·λ·exp(−aλ) to 10⁻¹³, for a up to `log_divisor`.

    The error falls so fast with a that all the ranks add under three times that of the lowest.
    """
    a = max(log_divisor, 1)
    for count in range(16, 64, 4):
        of_power = 3 * math.exp(-a / 2) * (a / 4) ** count / math.factorial(count)
        if of_power * (1 + count / a) * min(1, 3 * weight) < 1e-13:
            break
    return count


@functools.lru_cache(maxsize=8)
def _interpolation(lam_bytes: bytes, count: int) -> Interpolation:
    """Interpolate from `count` nodes. The grid comes as bytes, which a cache can hash."""
    lam = np.frombuffer(lam_bytes).copy()
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)  # on [−1, 1]
    values_to_coefficients = np.linalg.inv(chebvander(nodes, count - 1))
    matrix = chebvander(2 * lam - 1, count - 1) @ values_to_coefficients
    return Interpolation(
        lam=lam,
        nodes=(1 + nodes) / 2,
        matrix=np.ascontiguousarray(matrix),
        lookup=Lookup.of(lam),
    )


def chebyshev_sums(
    first: Ints,
    second: Ints,
    log_ranks: Floats,
    log_divisors: Floats,
    weight: Floats,
    lam: Floats,
    distance: Floats,
    margin_rows: int,
) -> Floats:
    """Do what `table_sums` does, in about (T + L)·20 operations a row."""
    largest_log = max(log_ranks.max(), log_divisors.max())
    grid = _interpolation(lam.tobytes(), node_count(largest_log, weight.max()))
    exponents = np.stack([grid.nodes, 1 - grid.nodes])  # of x, and of y
    powers = rank_powers(log_ranks, grid.nodes)
    # (r/n)^λ = r^λ·n^−λ: all rows share the powers, and each has its own scale at each node.
    scales = np.exp(-log_divisors[:, :, None] * exponents[:, None]) * weight[:, None]
    totals = signed_sums(
        first, second, log_ranks, log_divisors, weight, powers, scales, grid, distance
    )
    margins_at_nodes = (totals[:, :margin_rows] * exponents[:, None] / 2).sum(axis=0)
    return margins_at_nodes @ grid.matrix.T


@compiled_in("fmado_dist.estimators._compiled")
def signed_sums(
    first: Ints,
    second: Ints,
    log_ranks: Floats,
    log_divisors: Floats,
    weight: Floats,
    powers: Floats,
    scales: Floats,
    grid: Interpolation,
    distance: Floats,
) -> Floats:
    """Fill `distance`, and return the weighted sums of S and of R at the nodes.

    NumPy is slow at one running sum for each λ, so it keeps one for each panel of several,
    and evaluates a point directly inside the one panel where its sign changes.
    """
    rows, points = first.shape
    fastest_width = round(4 * math.sqrt(grid.lam.size / points))
    panels = _panels(grid, max(1, min(grid.lam.size, fastest_width)))
    pairs = _complete_pairs(first, second, log_ranks, log_divisors, panels)

    s, r = _sums_by_panel(pairs, powers, panels.count, rows)
    s *= scales[0]
    r *= scales[1]
    totals = np.stack([s.sum(axis=0), r.sum(axis=0)])

    # ½Σ|S − R| is half of Σ(S − R) over all pairs, plus Σ(R − S) over those that have crossed.
    signed = np.subtract(r, s, out=r)
    signed[0] += (totals[0] - totals[1]) / 2
    for panel in range(1, panels.count):  # several times as fast as cumsum over a leading axis
        signed[panel] += signed[panel - 1]
    result = signed[: panels.count] @ panels.matrices  # (panel, row, place in the panel)

    _mend_before_crossings(result, pairs, panels, weight)
    distance[:] = result.transpose(1, 0, 2).reshape(rows, -1)[:, : grid.lam.size]
    return totals


@dataclass(frozen=True, eq=False)
class _Panels:
    """A grid of λ, cut into runs of equal length."""

    count: int
    lam: Floats  # (place in the panel, panel)
    matrices: Floats  # (panel, node, place in the panel)
    lookup: Lookup  # among the last λ of each panel


@functools.lru_cache(maxsize=8)
def _panels(grid: Interpolation, width: int) -> _Panels:
    """Cut the grid into runs of `width` values, repeating the last to fill the final run."""
    count = math.ceil(grid.lam.size / width)
    index = np.minimum(np.arange(count * width), grid.lam.size - 1)
    lam = grid.lam[index].reshape(count, width)
    matrices = grid.matrix[index].reshape(count, width, -1).transpose(0, 2, 1)
    return _Panels(
        count=count,
        lam=np.ascontiguousarray(lam.T),
        matrices=np.ascontiguousarray(matrices),
        lookup=Lookup.of(lam[:, -1]),
    )


class _Pairs(NamedTuple):
    """The complete pairs of all rows, end to end."""

    first: Ints
    second: Ints
    log_u: Floats
    log_v: Floats
    panel: Ints  # in which S − R changes sign; one past the last if that is beyond the grid
    bucket: Ints  # one number for the panel and the row


def _complete_pairs(
    first: Ints, second: Ints, log_ranks: Floats, log_divisors: Floats, panels: _Panels
) -> _Pairs:
    """List the complete pairs, and find the panel in which each crosses."""
    rows, points = first.shape
    row = np.repeat(np.arange(rows), points)
    first = first.ravel()
    second = second.ravel()
    if not first.all():
        complete = np.flatnonzero(first > 0)
        row = row.take(complete)
        first = first.take(complete)
        second = second.take(complete)
    log_u = np.minimum(log_ranks.take(first) - log_divisors[0].take(row), 0)
    log_v = np.minimum(log_ranks.take(second) - log_divisors[1].take(row), 0)
    panel = panels.lookup.count_below(log_v / (log_u + log_v - 1e-300))
    bucket = panel * rows + row
    return _Pairs(first=first, second=second, log_u=log_u, log_v=log_v, panel=panel, bucket=bucket)


def _sums_by_panel(
    pairs: _Pairs, powers: Floats, panel_count: int, rows: int
) -> tuple[Floats, Floats]:
    """Sum each margin's powers over the pairs of each bucket, giving (panel, row, node)."""
    from scipy.sparse import coo_array

    ones = np.ones(pairs.bucket.size)

    def sums(positions: Ints, table: Floats) -> Floats:
        shape = ((panel_count + 1) * rows, len(table))
        ranks_in_bucket = coo_array((ones, (pairs.bucket, positions)), shape=shape)
        return (ranks_in_bucket @ table).reshape(panel_count + 1, rows, -1)

    powers_x, powers_y = powers
    return sums(pairs.first, powers_x), sums(pairs.second, powers_y)


def _mend_before_crossings(result: Floats, pairs: _Pairs, panels: _Panels, weight: Floats) -> None:
    """Add S − R where a pair was counted as crossed for its whole panel, but S is still above R.

    By the last λ of its panel a pair has crossed, so that place needs nothing.
    """
    rows = weight.size
    buckets = (panels.count + 1) * rows
    for place, lam in enumerate(panels.lam[:-1]):
        exponent = lam.take(pairs.panel, mode="clip")
        excess = np.exp(exponent * pairs.log_u)
        excess -= np.exp((1 - exponent) * pairs.log_v)
        np.maximum(excess, 0, out=excess)
        sums = np.bincount(pairs.bucket, weights=excess, minlength=buckets)
        result[:, :, place] += sums.reshape(-1, rows)[: panels.count] * weight
