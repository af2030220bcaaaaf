"""Numba twins of the NumPy kernels of the same names, which define what they do."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmado_dist._backend import jit
from fmado_dist._checks import Floats, Ints
from fmado_dist.estimators.chebyshev_kernel import Interpolation
from fmado_dist.estimators.ranks import LARGE, MISSING_KEY


@jit
def sort_keys(values: Floats, absent: NDArray[np.bool_], index_mask: int) -> Floats:
    keys = np.empty(values.shape)
    bits = keys.view(np.int64)
    for row in range(values.shape[0]):
        for i in range(values.shape[1]):
            bounded = min(max(values[row, i], -LARGE), LARGE)
            keys[row, i] = MISSING_KEY if absent[row, i] else bounded
        for i in range(values.shape[1]):
            bits[row, i] = bits[row, i] & ~index_mask | i
    return keys


@jit
def read_sorted_keys(keys: Floats, index_mask: int) -> tuple[Ints, Ints, NDArray[np.bool_]]:
    rows, size = keys.shape
    bits = keys.view(np.int64)
    doubled = np.zeros((rows, size), dtype=np.int32)
    count = np.empty(rows, dtype=np.int64)
    doubtful = np.empty(rows, dtype=np.bool_)
    for row in range(rows):
        observed = 0
        for i in range(size):
            observed += keys[row, i] < MISSING_KEY
        for i in range(observed):
            doubled[row, np.uint64(bits[row, i] & index_mask)] = 2 * i + 2
        for i in range(observed):
            bits[row, i] &= ~index_mask
        equal = 0
        for i in range(observed - 1):
            equal += keys[row, i] == keys[row, i + 1]
        count[row], doubtful[row] = observed, equal > 0
    return doubled, count, doubtful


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
    points = (first, second, log_ranks, log_divisors)
    lookup = (grid.lookup.edges, grid.lookup.start, grid.lookup.steps)
    # A tuple's length is part of its type, so the loops over nodes unroll into vectors.
    return _signed_sums(*points, *powers, scales, grid.matrix, *lookup, distance, (*grid.nodes,))


@functools.partial(jit, fastmath={"reassoc", "contract", "nsz"})
def _signed_sums(
    first: Ints,
    second: Ints,
    log_ranks: Floats,
    log_divisors: Floats,
    powers_x: Floats,
    powers_y: Floats,
    scales: Floats,
    matrix: Floats,
    edges: Floats,
    start: Ints,
    steps: int,
    distance: Floats,
    node_tuple: tuple[float, ...],
) -> Floats:
    rows, points = first.shape
    size, nodes, bins = matrix.shape[0], len(node_tuple), start.size - 1
    at: Any = np.uint64  # unsigned indices skip the check for negative ones
    totals = np.zeros((2, rows, nodes))
    crossing = np.empty(points)
    cut, order = np.empty(points, dtype=np.uint32), np.empty(points, dtype=np.uint32)
    passed = np.empty(size + 2, dtype=np.uint32)
    running = np.zeros((points + 1, nodes))
    sum_x, sum_y, middle = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    for row in range(rows):
        for i in range(points):
            log_u = min(log_ranks[at(first[row, i])] - log_divisors[0, row], 0.0)
            log_v = min(log_ranks[at(second[row, i])] - log_divisors[1, row], 0.0)
            crossing[i] = log_v / min(log_u + log_v, -1e-300)
        # A counting sort by the number of λ below each crossing.
        passed[:] = 0
        for i in range(points):
            below = start[at(crossing[i] * bins)]
            if steps <= 1:
                below += edges[at(below)] < crossing[i]
            else:
                while edges[at(below)] < crossing[i]:
                    below += 1
            cut[i] = below
            passed[at(below + 1)] += 1
        seen = 0
        for j in range(size + 1):
            seen += passed[j]
            passed[j] = seen
        for i in range(points):
            order[passed[cut[i]]] = i
            passed[cut[i]] += 1

        sum_x[:] = 0
        sum_y[:] = 0
        for i in range(points):
            x, y = at(first[row, order[i]]), at(second[row, order[i]])
            for k in range(nodes):
                sum_x[k] += powers_x[x, k]
                sum_y[k] += powers_y[y, k]
                running[i + 1, k] = sum_x[k] * scales[0, row, k] - sum_y[k] * scales[1, row, k]
        for k in range(nodes):
            totals[0, row, k] = sum_x[k] * scales[0, row, k]
            totals[1, row, k] = sum_y[k] * scales[1, row, k]
            middle[k] = running[points, k] / 2
        for j in range(size):
            value = 0.0
            for k in range(nodes):
                value += (middle[k] - running[passed[j], k]) * matrix[j, k]
            distance[row, j] = value
    return totals
