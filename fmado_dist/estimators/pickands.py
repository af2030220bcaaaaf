"""Rank-based estimators of the Pickands function, and its projection on valid ones."""

from __future__ import annotations

import functools
import warnings

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, unit_array
from fmado_dist.errors import InputError, UndefinedWarning, one_of
from fmado_dist.estimators.madogram import (
    madogram_from_ranks,
    paired_rows,
    row_batches,
    warn_of_empty_samples,
)
from fmado_dist.estimators.ranks import DENOMINATORS, Ranks, rank_rows
from fmado_dist.models.copulas.base import madogram_offset

METHODS = ("cfg", "madogram", "pickands")
CORRECTIONS = ("deheuvels", "hall_tajvidi", "none")
KNOTS = np.arange(101) / 100
END = 1e-9  # closer than this to 0 or 1, A is 1


def check_method(method: str, denominator: str, correction: str = "deheuvels") -> None:
    """Refuse options that do not go together."""
    one_of("method", method, METHODS)
    one_of("denominator", denominator, DENOMINATORS)
    one_of("correction", correction, CORRECTIONS)
    if method == "cfg" and denominator == "n":
        raise InputError('cfg needs denominator "n+1": the top rank over n gives log 0')
    if method != "pickands" and correction != "deheuvels":
        raise InputError('only method "pickands" has a choice of correction')


def estimate_pickands(
    x: ArrayLike,
    y: ArrayLike,
    t: ArrayLike,
    method: str,
    project: bool,
    denominator: str,
    correction: str,
    axis: int,
) -> Floats:
    """Do the work of `fmado_dist.estimate_pickands` on plain arrays."""
    check_method(method, denominator, correction)
    t = unit_array("t", t)
    x, y, batch_shape = paired_rows(x, y, axis)
    grid, position = np.unique(t, return_inverse=True)
    result = np.empty((len(x), grid.size))
    for rows in row_batches(len(x), x.shape[1], KNOTS.size + grid.size):
        ranks = rank_rows(x[rows]), rank_rows(y[rows])
        values = pickands_from_ranks(
            *ranks, KNOTS if project else grid, method, denominator, correction
        )
        result[rows] = (
            [np.interp(grid, KNOTS, projected(row)) for row in values] if project else values
        )
    empty = np.all(np.isnan(x) | np.isnan(y), axis=1)
    warn_of_empty_samples(empty)
    if np.isnan(result[~empty]).any():
        message = "too few complete pairs to solve for A at some t, which give NaN"
        warnings.warn(message, UndefinedWarning, stacklevel=3)
    return result[:, position.ravel()].reshape(batch_shape + t.shape)[()]


def pickands_of_madogram(madogram: Floats, lam: Floats) -> Floats:
    """Solve ν = A/(A + λ(1−λ)) − c(λ) for A; infinite where ν is too large for any A."""
    mean_maximum = madogram + madogram_offset(lam)
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = lam * (1 - lam) * mean_maximum / np.maximum(1 - mean_maximum, 0)
    return np.where((lam < END) | (lam > 1 - END), 1 + 0 * madogram, inverse)


def pickands_from_ranks(
    x: Ranks, y: Ranks, t: Floats, method: str, denominator: str, correction: str = "deheuvels"
) -> Floats:
    """Return estimates of shape (rows, t), for an increasing `t`."""
    if method == "madogram":
        madogram = np.empty((1, len(x.count), t.size))
        if t.size:
            madogram_from_ranks(x, y, t, ("corrected",), denominator, madogram)
        estimate = pickands_of_madogram(madogram[0], t)
    else:
        exponentials = -np.log([x.uniforms(denominator), y.uniforms(denominator)])
        estimate = _from_minima(exponentials, t, method, correction)
    return np.where(np.isfinite(estimate) & (estimate > 0), estimate, np.nan)


def _from_minima(exponentials: Floats, t: Floats, method: str, correction: str) -> Floats:
    complete = ~np.isnan(exponentials).any(axis=0)
    exponentials = np.where(complete, exponentials, 1)
    estimate = np.empty((exponentials.shape[1], t.size))
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = complete / complete.sum(axis=1, keepdims=True)
        if method == "cfg":
            log_x, log_y = np.log(exponentials)
            for index, at in enumerate(t):
                smaller = np.minimum(log_x - np.log1p(-at), log_y - np.log(at))
                estimate[:, index] = np.exp(
                    np.vecdot((1 - at) * log_x + at * log_y - smaller, weight)
                )
            return estimate
        if correction == "hall_tajvidi":
            exponentials = exponentials / np.vecdot(exponentials, weight)[..., None]
        x, y = exponentials
        excess = (np.vecdot(exponentials, weight) - 1) * (correction == "deheuvels")
        for index, at in enumerate(t):
            smaller = x if at == 0 else y if at == 1 else np.minimum(x / (1 - at), y / at)
            estimate[:, index] = 1 / (
                np.vecdot(smaller, weight) - (1 - at) * excess[0] - at * excess[1]
            )
    return estimate


@functools.cache
def _tents() -> Floats:
    """Return 1 − A at the knots, for a unit of spectral mass at each knot."""
    return np.minimum(KNOTS[:, None] * (1 - KNOTS), KNOTS * (1 - KNOTS[:, None]))


def projected(estimate: Floats) -> Floats:
    """Return the nearest valid Pickands function, in least squares over `KNOTS`.

    Valid piecewise-linear functions are spectral masses at the knots that are not negative
    and give each margin a total of 1, so this is a non-negative least-squares problem.
    """
    from scipy.optimize import nnls

    if np.isnan(estimate).any():
        return np.full_like(estimate, np.nan)
    margins, insistence = np.stack([KNOTS, 1 - KNOTS]), 1e4
    system = np.vstack([_tents(), insistence * margins])
    mass = nnls(system, np.append(1 - estimate, [insistence, insistence]), maxiter=10_000)[0]
    mass /= max(1, (margins[:, 1:-1] @ mass[1:-1]).max())  # makes the bounds exact
    return 1 - _tents() @ mass
