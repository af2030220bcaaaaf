"""Numba twins of the NumPy kernels of the same names, which define what they do."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fmado_dist._backend import jit
from fmado_dist._checks import Floats, Ints
from fmado_dist.estimators._vectors import add, load, multiply, store, subtract, total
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
    lookup = grid.lookup
    passed, order = _sort_by_crossing(
        first, second, log_ranks, log_divisors, lookup.edges, lookup.start, lookup.steps
    )
    like = (0,) * grid.nodes.size
    return _running_sums(first, second, order, passed, *powers, scales, grid.matrix, distance, like)


@jit
def _sort_by_crossing(
    first: Ints,
    second: Ints,
    log_ranks: Floats,
    log_divisors: Floats,
    edges: Floats,
    start: Ints,
    steps: int,
) -> tuple[Ints, Ints]:
    """Return how many points have crossed by each λ, and the points in that order."""
    rows, points = first.shape
    bins = start.size - 1
    at: Any = np.uint64  # unsigned indices skip the check for negative ones
    log_u, log_v = np.empty(points), np.empty(points)
    cut = np.empty(points, dtype=np.uint32)
    all_order = np.empty((rows, points), dtype=np.uint32)
    all_passed = np.zeros((rows, edges.size + 1), dtype=np.uint32)
    for row in range(rows):
        order, passed = all_order[row], all_passed[row]
        divisor_x, divisor_y = log_divisors[0, row], log_divisors[1, row]
        for i in range(points):
            log_u[i], log_v[i] = log_ranks[at(first[row, i])], log_ranks[at(second[row, i])]
        crossing = log_u
        for i in range(points):
            u, v = min(log_u[i] - divisor_x, 0.0), min(log_v[i] - divisor_y, 0.0)
            crossing[i] = v / min(u + v, -1e-300)
        for i in range(points):
            below = start[np.uint32(crossing[i] * bins)]
            if steps <= 1:
                below += edges[at(below)] < crossing[i]
            else:
                while edges[at(below)] < crossing[i]:
                    below += 1
            cut[i] = below
            passed[at(below + 1)] += 1
        seen = 0
        for j in range(edges.size):
            seen += passed[j]
            passed[j] = seen
        for i in range(points):
            order[passed[cut[i]]] = i
            passed[cut[i]] += 1
    return all_passed, all_order


@jit
def _running_sums(
    first: Ints,
    second: Ints,
    order: Ints,
    passed: Ints,
    powers_x: Floats,
    powers_y: Floats,
    scales: Floats,
    matrix: Floats,
    distance: Floats,
    like: tuple[int, ...],
) -> Floats:
    rows, points = first.shape
    totals = np.zeros((2, rows, len(like)))
    running, halves = np.zeros((points + 1, len(like))), np.full((1, len(like)), 0.5)
    for row in range(rows):
        scale_x, scale_y = load(scales[0], row, like), load(scales[1], row, like)
        sum_x = sum_y = load(running, 0, like)
        for i in range(points):
            point = order[row, i]
            sum_x = add(sum_x, load(powers_x, first[row, point], like))
            sum_y = add(sum_y, load(powers_y, second[row, point], like))
            store(running, i + 1, subtract(multiply(sum_x, scale_x), multiply(sum_y, scale_y)))
        store(totals[0], row, multiply(sum_x, scale_x))
        store(totals[1], row, multiply(sum_y, scale_y))
        middle = multiply(load(running, points, like), load(halves, 0, like))
        for j in range(len(matrix)):
            signed = subtract(middle, load(running, passed[row, j], like))
            distance[row, j] = total(multiply(signed, load(matrix, j, like)))
    return totals
