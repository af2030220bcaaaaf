"""Numba twins of the NumPy kernels of the same names, which define what they do."""

from __future__ import annotations

from typing import Any

import numpy as np

from fmado_dist._backend import jit
from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.estimators._vectors import add, load, maximum, multiply, store, subtract, total
from fmado_dist.estimators.chebyshev_kernel import Interpolation
from fmado_dist.estimators.ranks import LARGE, MISSING_KEY


@jit
def sort_keys(values: Floats, absent: Bools, index_mask: int) -> Floats:
    rows, size = values.shape
    keys = np.empty(values.shape)
    bits = keys.view(np.int64)
    for row in range(rows):
        for i in range(size):
            bounded = min(max(values[row, i], -LARGE), LARGE)
            keys[row, i] = MISSING_KEY if absent[row, i] else bounded
        for i in range(size):
            bits[row, i] = (bits[row, i] & ~index_mask) | i
    return keys


@jit
def read_sorted_keys(keys: Floats, index_mask: int) -> tuple[Ints, Ints, Bools]:
    rows, size = keys.shape
    bits = keys.view(np.int64)
    doubled = np.zeros((rows, size), dtype=np.int32)
    count = np.empty(rows, dtype=np.int64)
    doubtful = np.empty(rows, dtype=np.bool_)
    for row in range(rows):
        # Counting by adding comparisons keeps these loops free of branches.
        observed = 0
        for i in range(size):
            observed += keys[row, i] < MISSING_KEY
        for i in range(observed):
            column = np.uint64(bits[row, i] & index_mask)
            doubled[row, column] = 2 * i + 2
        for i in range(observed):
            bits[row, i] &= ~index_mask
        equal_neighbours = 0
        for i in range(observed - 1):
            equal_neighbours += keys[row, i] == keys[row, i + 1]
        count[row] = observed
        doubtful[row] = equal_neighbours > 0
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
    passed, order = _sort_by_crossing(
        first=first,
        second=second,
        log_ranks=log_ranks,
        log_divisors=log_divisors,
        edges=grid.lookup.edges,
        start=grid.lookup.start,
        steps=grid.lookup.steps,
    )
    powers_x, powers_y = powers
    return _running_sums(
        first=first,
        second=second,
        order=order,
        passed=passed,
        powers_x=powers_x,
        powers_y=powers_y,
        scales=scales,
        matrix=grid.matrix,
        distance=distance,
        like=(0,) * grid.nodes.size,
    )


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
    """Return how many points have crossed by each λ, and the points in that order.

    A point crosses at the λ where its S − R changes sign. `edges`, `start` and `steps` are
    the parts of the grid's `Lookup`.
    """
    rows, points = first.shape
    bins = start.size - 1
    unsigned: Any = np.uint64  # such indices skip the check for negative ones
    log_rank_x = np.empty(points)
    log_rank_y = np.empty(points)
    lambdas_below = np.empty(points, dtype=np.uint32)
    all_order = np.empty((rows, points), dtype=np.uint32)
    all_passed = np.zeros((rows, edges.size + 1), dtype=np.uint32)
    for row in range(rows):
        order = all_order[row]
        passed = all_passed[row]
        log_divisor_x = log_divisors[0, row]
        log_divisor_y = log_divisors[1, row]

        # Find where each point crosses.
        for i in range(points):
            log_rank_x[i] = log_ranks[unsigned(first[row, i])]
            log_rank_y[i] = log_ranks[unsigned(second[row, i])]
        crossing = log_rank_x  # overwritten, to save an array
        for i in range(points):
            log_u = min(log_rank_x[i] - log_divisor_x, 0.0)
            log_v = min(log_rank_y[i] - log_divisor_y, 0.0)
            crossing[i] = log_v / min(log_u + log_v, -1e-300)

        # Place each crossing on the grid, and count the points between each two λ.
        for i in range(points):
            below = start[np.uint32(crossing[i] * bins)]
            if steps <= 1:
                below += edges[unsigned(below)] < crossing[i]  # one step, without a branch
            else:
                while edges[unsigned(below)] < crossing[i]:
                    below += 1
            lambdas_below[i] = below
            passed[unsigned(below + 1)] += 1

        # A counting sort: `passed` moves from the start of each group of points to its end.
        so_far = 0
        for j in range(edges.size):
            so_far += passed[j]
            passed[j] = so_far
        for i in range(points):
            order[passed[lambdas_below[i]]] = i
            passed[lambdas_below[i]] += 1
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
    """Fill `distance`, and return the weighted sums of S and of R at the nodes.

    Each vector holds one value for each node; the length of `like` tells the compiler how many.
    """
    rows, points = first.shape
    nodes = len(like)
    totals = np.zeros((2, rows, nodes))
    running = np.zeros((points + 1, nodes))  # row i is Σ(S − R) over the first i to cross
    halves = np.full((1, nodes), 0.5)
    for row in range(rows):
        scale_x = load(scales[0], row, like)
        scale_y = load(scales[1], row, like)
        sum_x = sum_y = load(running, 0, like)  # zeros
        for i in range(points):
            point = order[row, i]
            sum_x = add(sum_x, load(powers_x, first[row, point], like))
            sum_y = add(sum_y, load(powers_y, second[row, point], like))
            difference = subtract(multiply(sum_x, scale_x), multiply(sum_y, scale_y))
            store(running, i + 1, difference)
        store(totals[0], row, multiply(sum_x, scale_x))
        store(totals[1], row, multiply(sum_y, scale_y))

        # ½Σ|S − R| is half of Σ(S − R) over all points, less that over those that have crossed.
        half_of_all = multiply(load(running, points, like), load(halves, 0, like))
        for j in range(len(matrix)):
            crossed = load(running, passed[row, j], like)
            at_nodes = subtract(half_of_all, crossed)
            distance[row, j] = total(multiply(at_nodes, load(matrix, j, like)))
    return totals


def sum_of_maxima(positions: Ints, table: Floats, scales: Floats) -> Floats:
    return _sum_of_maxima(positions, table, scales, (0,) * table.shape[-1])


@jit
def _sum_of_maxima(positions: Ints, table: Floats, scales: Floats, like: tuple[int, ...]) -> Floats:
    sites, samples, size = positions.shape
    sums = np.zeros((samples, len(like)))
    zeros = load(sums, 0, like)
    powers = table.reshape(-1, len(like))
    rows = np.empty((size, sites), dtype=np.uint32)
    for sample in range(samples):
        for site in range(sites):
            for time in range(size):
                rows[time, site] = site * table.shape[1] + positions[site, sample, time]
        scale = scales[:, sample].copy()
        so_far = zeros
        for time in range(size):
            top = zeros
            for site in range(sites):
                values = multiply(load(powers, rows[time, site], like), load(scale, site, like))
                top = maximum(top, values)
            so_far = add(so_far, top)
        store(sums, sample, so_far)
    return sums
