"""Gaussian and Student distribution functions in many dimensions, after Genz (1992).

The quasi-random points are fixed, so the results are smooth in their arguments.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from fmado_dist._checks import Floats

_VALUES_AT_ONCE = 2**20


@functools.lru_cache(maxsize=64)
def sobol_points(dimension: int, points: int) -> Floats:
    """Return fixed quasi-random points (dimension, point) inside the unit cube."""
    from scipy.stats import qmc

    return np.ascontiguousarray(qmc.Sobol(dimension, seed=0).random(points).T) + 2.0**-32


@functools.lru_cache(maxsize=64)
def _radii(df: float, dimension: int, points: int) -> Floats:
    return np.sqrt(2 * gammaincinv(df / 2, sobol_points(dimension, points)[-1]) / df)


def _semidefinite_factor(covariance: Floats) -> Floats:
    """Return a Cholesky factor with a zero column wherever a variable adds nothing new."""
    factor = np.zeros_like(covariance)
    for i in range(len(covariance)):
        column = covariance[i:, i] - factor[i:, :i] @ factor[i, :i]
        if column[0] > 1e-10 * covariance[i, i]:
            factor[i:, i] = column / np.sqrt(column[0])
    return factor


def orthant(upper: Floats, covariance: Floats, df: float = np.inf, points: int = 8192) -> Floats:
    """Return P(X ≤ each row of `upper`) for a centred Gaussian, or a Student with `df`."""
    rows, size = upper.shape
    if size == 0:
        return np.ones(rows)
    factor = _semidefinite_factor(covariance)
    uniforms = sobol_points(size, points)
    radius = 1.0 if np.isinf(df) else _radii(df, size, points)
    result = np.empty(rows)
    step = max(1, _VALUES_AT_ONCE // (size * points))
    for start in range(0, rows, step):
        part = slice(start, start + step)
        result[part] = _mean_over_points(upper[part], factor, uniforms, radius)
    return result


def _mean_over_points(
    upper: Floats, factor: Floats, uniforms: Floats, radius: float | Floats
) -> Floats:
    """Multiply each variable's chance of staying under its limit, given those before it.

    A variable that adds nothing new limits the last normal that it depends on, from above or
    from below (Genz and Kwong 2000).
    """
    size, points = uniforms.shape
    chance = np.ones((len(upper), points))
    normals = np.zeros((size, len(upper), points))
    matters = np.abs(factor) > 1e-8 * np.linalg.norm(factor, axis=1, keepdims=True)
    last_normal = np.where(matters, np.arange(size), -1).max(axis=1)
    chance *= (upper[:, last_normal < 0] >= 0).all(axis=1, keepdims=True)  # of constants
    for i in np.flatnonzero(factor.diagonal()):
        low: float | Floats = 0
        high: float | Floats = 1
        for row in np.flatnonzero(last_normal == i):
            room = upper[:, row, None] * radius - np.tensordot(factor[row, :i], normals[:i], 1)
            limit = ndtr(room / factor[row, i])
            if factor[row, i] > 0:
                high = np.minimum(high, limit)
            else:
                low = np.maximum(low, limit)
        inside = np.maximum(high - low, 0)
        chance *= inside
        if i < last_normal.max():
            normals[i] = ndtri(np.clip(low + uniforms[i] * inside, 1e-300, 1 - 1e-16))
    return chance.mean(axis=1)
