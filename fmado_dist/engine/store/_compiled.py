"""Numba twins of the functions of the same names in `moments`."""

from __future__ import annotations

import functools

import numpy as np

from fmado_dist._backend import jit
from fmado_dist._checks import Floats
from fmado_dist.engine.store.moments import (
    COUNT,
    CUBES,
    FOURTH_POWERS,
    LARGEST,
    MEAN,
    ROWS,
    SMALLEST,
    SQUARES,
    combine,
)

_ROWS_AT_ONCE = 4
_combine = jit(combine)


@jit
def block_moments(values: Floats) -> Floats:
    groups, replicates, size = values.shape
    if replicates % _ROWS_AT_ONCE:
        return _moments_with_gaps(values)
    moments = np.zeros((ROWS, groups * size))
    for group in range(groups):
        if not _moments_in_one_pass(values[group], moments, group * size):
            return _moments_with_gaps(values)
    return moments


@functools.partial(jit, fastmath={"contract"})
def _moments_in_one_pass(values: Floats, moments: Floats, start: int) -> bool:
    """Fill `moments` from the column `start` on. Return False if some value is not finite.

    Powers are summed about the first replicate. That is within √n deviations of the mean, so
    moving them to the mean loses few digits.
    """
    count, size = values.shape
    origin = values[0]
    firsts = moments[MEAN, start : start + size]
    squares = moments[SQUARES, start : start + size]
    cubes = moments[CUBES, start : start + size]
    fourths = moments[FOURTH_POWERS, start : start + size]
    for row in range(0, count, _ROWS_AT_ONCE):
        one, two, three, four = values[row], values[row + 1], values[row + 2], values[row + 3]
        for i in range(size):
            a = one[i] - origin[i]
            b = two[i] - origin[i]
            c = three[i] - origin[i]
            d = four[i] - origin[i]
            aa, bb, cc, dd = a * a, b * b, c * c, d * d
            firsts[i] += (a + b) + (c + d)
            squares[i] += (aa + bb) + (cc + dd)
            cubes[i] = cubes[i] + aa * a + bb * b + cc * c + dd * d
            fourths[i] = fourths[i] + aa * aa + bb * bb + cc * cc + dd * dd
    not_finite = 0
    for i in range(size):
        not_finite += not fourths[i] < np.inf
        shift = firsts[i] / count
        squares[i] -= shift * firsts[i]
        cubes[i] -= shift * (3 * squares[i] + shift * firsts[i])
        fourths[i] -= shift * (4 * cubes[i] + shift * (6 * squares[i] + shift * firsts[i]))
        firsts[i] = origin[i] + shift
    moments[COUNT, start : start + size] = count
    return not_finite == 0


@jit
def _moments_with_gaps(values: Floats) -> Floats:
    groups, replicates, size = values.shape
    moments = np.zeros((ROWS, groups * size))
    for group in range(groups):
        part = slice(group * size, (group + 1) * size)
        count = moments[COUNT, part]
        mean = moments[MEAN, part]
        square = moments[SQUARES, part]
        cube = moments[CUBES, part]
        fourth = moments[FOURTH_POWERS, part]
        for replicate in range(replicates):
            row = values[group, replicate]
            for i in range(size):
                seen = row[i] == row[i]  # false for NaN
                count[i] += 1.0 if seen else 0.0
                mean[i] += row[i] if seen else 0.0
        for i in range(size):
            mean[i] /= max(count[i], 1.0)
        for replicate in range(replicates):
            row = values[group, replicate]
            for i in range(size):
                deviation = row[i] - mean[i] if row[i] == row[i] else 0.0
                squared = deviation * deviation
                square[i] += squared
                cube[i] += squared * deviation
                fourth[i] += squared * squared
    return moments


@jit
def is_ordinary(moments: Floats) -> bool:
    holds = True
    for i in range(moments.shape[1]):
        size = abs(moments[MEAN, i])
        holds &= (size < LARGEST) & ((size >= SMALLEST) | (size == 0))
        holds &= moments[SQUARES, i] < LARGEST**2
    return holds


@jit
def merge(a: Floats, b: Floats) -> Floats:
    out = np.empty(a.shape)
    for i in range(a.shape[1]):
        first = (a[0, i], a[1, i], a[2, i], a[3, i], a[4, i])
        second = (b[0, i], b[1, i], b[2, i], b[3, i], b[4, i])
        out[0, i], out[1, i], out[2, i], out[3, i], out[4, i] = _combine(first, second)
    return out
