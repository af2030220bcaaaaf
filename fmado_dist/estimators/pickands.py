"""Rank-based estimators of the Pickands function, and its projection on valid ones."""

from __future__ import annotations

import functools
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._checks import Bools, Floats, unit_array
from fmado_dist.errors import InputError, UndefinedWarning, one_of, warn
from fmado_dist.estimators.madogram import (
    madogram_from_ranks,
    paired_rows,
    row_batches,
    warn_of_empty_samples,
)
from fmado_dist.estimators.ranks import DENOMINATORS, Ranks, rank_rows
from fmado_dist.models.copulas.base import madogram_offset

PickandsMethod: TypeAlias = Literal["cfg", "madogram", "pickands"]
METHODS: tuple[PickandsMethod, ...] = get_args(PickandsMethod)
Correction: TypeAlias = Literal["deheuvels", "hall_tajvidi", "none"]
CORRECTIONS: tuple[Correction, ...] = get_args(Correction)

KNOTS = np.arange(101) / 100
_END = 1e-9
_CONSTRAINT_WEIGHT = 1e4  # in least squares, makes an equation hold almost exactly


def is_at_end(t: Floats) -> Bools:
    """Tell where `t` is so close to 0 or 1 that A is 1."""
    return (t < _END) | (t > 1 - _END)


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
    rows, size = x.shape
    result = np.empty((rows, grid.size))
    at = KNOTS if project else grid
    for batch in row_batches(rows, size, KNOTS.size + grid.size):
        x_ranks = rank_rows(x[batch])
        y_ranks = rank_rows(y[batch])
        estimates = pickands_from_ranks(x_ranks, y_ranks, at, method, denominator, correction)
        if project:
            result[batch] = [np.interp(grid, KNOTS, projected(row)) for row in estimates]
        else:
            result[batch] = estimates

    empty = np.all(np.isnan(x) | np.isnan(y), axis=1)
    warn_of_empty_samples(empty)
    if np.isnan(result[~empty]).any():
        message = "too few complete pairs to solve for A at some t, which give NaN"
        warn(message, UndefinedWarning)
    as_given = result[:, position.ravel()].reshape(batch_shape + t.shape)
    return as_given[()]  # a number, if there are no axes


def pickands_of_madogram(madogram: Floats, lam: Floats) -> Floats:
    """Solve ν = A/(A + λ(1−λ)) − c(λ) for A; infinite where ν is too large for any A."""
    mean_maximum = madogram + madogram_offset(lam)
    with np.errstate(divide="ignore", invalid="ignore"):
        solution = lam * (1 - lam) * mean_maximum / np.maximum(1 - mean_maximum, 0)
    one_or_nan = 1 + 0 * madogram
    return np.where(is_at_end(lam), one_or_nan, solution)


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
    """Estimate A from −log Û and −log V̂, of shape (2, rows, T), over the complete pairs."""
    complete = ~np.isnan(exponentials).any(axis=0)
    exponentials = np.where(complete, exponentials, 1)  # any number will do: its weight is 0
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = complete / complete.sum(axis=1, keepdims=True)
        if method == "cfg":
            return _cfg_estimate(exponentials, weight, t)
        if correction == "hall_tajvidi":  # gives each margin a mean of 1
            exponentials = exponentials / np.vecdot(exponentials, weight)[..., None]
        return _pickands_estimate(exponentials, weight, t, correction)


def _cfg_estimate(exponentials: Floats, weight: Floats, t: Floats) -> Floats:
    """Return A from log A = mean[(1−t)·log x + t·log y − log min(x/(1−t), y/t)]."""
    log_x, log_y = np.log(exponentials)
    estimate = np.empty((len(weight), t.size))
    for index, at in enumerate(t):
        log_smaller = np.minimum(log_x - np.log1p(-at), log_y - np.log(at))
        log_estimate = np.vecdot((1 - at) * log_x + at * log_y - log_smaller, weight)
        estimate[:, index] = np.exp(log_estimate)
    return estimate


def _pickands_estimate(exponentials: Floats, weight: Floats, t: Floats, correction: str) -> Floats:
    """Return A from 1/A = mean min(x/(1−t), y/t), less Deheuvels' correction if it is asked for."""
    x, y = exponentials
    excess = np.vecdot(exponentials, weight) - 1
    if correction != "deheuvels":
        excess *= 0  # a margin without a mean still gives NaN
    excess_x, excess_y = excess
    estimate = np.empty((len(weight), t.size))
    for index, at in enumerate(t):
        if at == 0:
            smaller = x
        elif at == 1:
            smaller = y
        else:
            smaller = np.minimum(x / (1 - at), y / at)
        reciprocal = np.vecdot(smaller, weight) - (1 - at) * excess_x - at * excess_y
        estimate[:, index] = 1 / reciprocal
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
    margins = np.stack([KNOTS, 1 - KNOTS])
    system = np.vstack([_tents(), _CONSTRAINT_WEIGHT * margins])
    target = np.append(1 - estimate, [_CONSTRAINT_WEIGHT, _CONSTRAINT_WEIGHT])
    mass, _ = nnls(system, target, maxiter=10_000)
    # The totals hold only nearly. Keeping them to 1 inside (0, 1) makes the bounds on A exact.
    inner_totals = margins[:, 1:-1] @ mass[1:-1]
    mass /= max(1, inner_totals.max())
    return 1 - _tents() @ mass
