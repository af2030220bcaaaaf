"""Sums for the λ-madogram from running sums at Chebyshev nodes. Best for many values of λ.

For one point, S − R = Û^λ − V̂^(1−λ) is entire in λ and changes sign once, at
λ* = log V̂/(log Û + log V̂). Its values at some 20 nodes fix it to rounding error, so
Σ|S − R| at any λ is read off a signed sum of node values. Node values, unlike Chebyshev
coefficients, can be rescaled exactly when rows divide their ranks by different counts.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from fmado_dist._backend import compiled_in
from fmado_dist._checks import Floats, Ints
from fmado_dist.estimators.table_kernel import rank_powers

_LOOKUP_BINS = 8192
_MAX_LOOKUP_STEPS = 6


@dataclass(frozen=True)
class Lookup:
    """A `searchsorted` on [0, 1] that starts from a table, which is ten times as fast."""

    edges: Floats  # ends with infinity
    start: Ints
    steps: int

    @classmethod
    def of(cls, edges: Floats) -> Lookup:
        start = np.searchsorted(edges, np.arange(_LOOKUP_BINS + 2) / _LOOKUP_BINS)
        return cls(np.append(edges, np.inf), start[:-1], int(np.diff(start).max()))

    def count_below(self, values: Floats) -> Ints:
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


def node_count(log_divisor: float) -> int:
    """Return how many nodes give λ·exp(−aλ) to 1e-14 for every a up to `log_divisor`."""
    quarter = max(log_divisor, 1) / 4
    for count in range(20, 64, 4):
        if 8 * math.exp(-2 * quarter) * quarter ** (count - 1) / math.factorial(count - 1) < 1e-14:
            break
    return count


@functools.lru_cache(maxsize=8)
def _interpolation(lam_bytes: bytes, count: int) -> Interpolation:
    lam = np.frombuffer(lam_bytes).copy()
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    matrix = chebvander(2 * lam - 1, count - 1) @ np.linalg.inv(chebvander(nodes, count - 1))
    return Interpolation(lam, (1 + nodes) / 2, np.ascontiguousarray(matrix), Lookup.of(lam))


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
    grid = _interpolation(lam.tobytes(), node_count(max(log_ranks.max(), log_divisors.max())))
    exponents = np.stack([grid.nodes, 1 - grid.nodes])
    powers = (rank_powers(log_ranks, exponents[0]), rank_powers(log_ranks, exponents[1]))
    scales = np.exp(-log_divisors[:, :, None] * exponents[:, None]) * weight[:, None]
    totals = signed_sums(
        first, second, log_ranks, log_divisors, weight, powers, scales, grid, distance
    )
    return (totals[:, :margin_rows] * exponents[:, None] / 2).sum(axis=0) @ grid.matrix.T


@functools.lru_cache(maxsize=8)
def _panels(grid: Interpolation, width: int) -> tuple[Floats, Floats, Lookup]:
    """Cut the grid into runs of `width` values, repeating the last to fill the final run."""
    index = np.minimum(np.arange(-(-grid.lam.size // width) * width), grid.lam.size - 1)
    lam = grid.lam[index].reshape(-1, width)
    matrices = grid.matrix[index].reshape(*lam.shape, -1).transpose(0, 2, 1)
    return np.ascontiguousarray(lam.T), np.ascontiguousarray(matrices), Lookup.of(lam[:, -1])


@compiled_in("fmado_dist.estimators._compiled")
def signed_sums(
    first: Ints,
    second: Ints,
    log_ranks: Floats,
    log_divisors: Floats,
    weight: Floats,
    powers: tuple[Floats, Floats],
    scales: Floats,
    grid: Interpolation,
    distance: Floats,
) -> Floats:
    """Fill `distance`, and return the weighted sums of S and of R at the nodes.

    NumPy is slow at one running sum for each λ, so it keeps one for each panel of several,
    and evaluates a point directly inside the one panel where its sign changes.
    """
    from scipy.sparse import coo_array

    rows, points = first.shape
    width = max(1, min(grid.lam.size, round(4 * math.sqrt(grid.lam.size / points))))
    panel_lam, matrices, lookup = _panels(grid, width)
    panels = len(matrices)

    row = np.repeat(np.arange(rows), points)
    first, second = first.ravel(), second.ravel()
    if not first.all():
        complete = np.flatnonzero(first > 0)
        row, first, second = row.take(complete), first.take(complete), second.take(complete)
    log_u = np.minimum(log_ranks.take(first) - log_divisors[0].take(row), 0)
    log_v = np.minimum(log_ranks.take(second) - log_divisors[1].take(row), 0)
    panel = lookup.count_below(log_v / (log_u + log_v - 1e-300))
    bucket = panel * rows + row

    ones, shape = np.ones(row.size), ((panels + 1) * rows, log_ranks.size)
    s, r = (
        (coo_array((ones, (bucket, index)), shape=shape) @ table).reshape(panels + 1, rows, -1)
        for index, table in zip((first, second), powers, strict=True)
    )
    s *= scales[0]
    r *= scales[1]
    totals = np.stack([s.sum(axis=0), r.sum(axis=0)])
    signed = np.subtract(r, s, out=r)
    signed[0] += (totals[0] - totals[1]) / 2
    for index in range(1, panels):  # several times as fast as cumsum over a leading axis
        signed[index] += signed[index - 1]
    result = signed[:panels] @ matrices

    for column, lam in enumerate(panel_lam[:-1]):
        exponent = lam.take(panel, mode="clip")
        excess = np.exp(exponent * log_u)
        excess -= np.exp((1 - exponent) * log_v)
        sums = np.bincount(bucket, np.maximum(excess, 0, out=excess), minlength=shape[0])
        result[:, :, column] += sums.reshape(-1, rows)[:panels] * weight
    distance[:] = result.transpose(1, 0, 2).reshape(rows, -1)[:, : grid.lam.size]
    return totals
