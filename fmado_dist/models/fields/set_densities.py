"""The exponent V of a Gaussian-based field at a set of sites, and its derivatives.

`matrix` is the sites' semivariogram if `df` is infinite, and their correlation otherwise.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.models.fields.censoring import ExtremeDays
from fmado_dist.models.multivariate import orthant

_POINTS_FOR_V = 8192
_POINTS_FOR_SLOPES = 2048
_POINTS_FOR_EACH_DAY = 256


def exponent(matrix: Floats, df: float, z: Floats) -> Floats:
    """Return V of each row of `z`, as a sum over the site at which a function is highest."""
    total = np.zeros(len(z))
    for anchor in range(len(matrix)):
        total += _anchored_chance(matrix, df, anchor, z, _POINTS_FOR_V) / z[:, anchor]
    return total


def tail_slopes(matrix: Floats, df: float, x: Floats) -> Floats:
    """Return ∂ℓ/∂x_j for each row of `x`, with ℓ(x) = V(1/x)."""
    anchors = range(len(matrix))
    with np.errstate(over="ignore"):  # an infinite limit is no limit
        chances = [_anchored_chance(matrix, df, j, 1 / x, _POINTS_FOR_SLOPES) for j in anchors]
    return np.stack(chances, axis=1)


def _anchored_chance(matrix: Floats, df: float, anchor: int, z: Floats, points: int) -> Floats:
    """Return the chance that a function which is z at `anchor` stays under z elsewhere."""
    closeness = -matrix[anchor] if math.isinf(df) else matrix[anchor]
    # The nearest first, as they matter most; rounding keeps equal distances in one order.
    rest = np.argsort(-closeness.astype(np.float32), kind="stable")
    rest = rest[rest != anchor]
    to_anchor = matrix[anchor, rest]
    among = matrix[np.ix_(rest, rest)]
    ratio = z[:, rest] / z[:, anchor, None]
    if math.isinf(df):
        covariance = to_anchor[:, None] + to_anchor - among
        return orthant(np.log(ratio) + to_anchor, covariance, points=points)
    dispersion = (among - np.outer(to_anchor, to_anchor)) / (df + 1)
    return orthant(ratio ** (1 / df) - to_anchor, dispersion, df + 1, points)


def censored_loglik(matrix: Floats, df: float, days: ExtremeDays) -> float:
    """Return Σ log(−∂_J V(x)/V(u)) over the days, J being a day's sites above the thresholds u."""
    total = 0.0
    for seen, above, values in days.groups:
        try:
            total += log_derivatives(matrix[np.ix_(seen, seen)], df, values, above).sum()
        except np.linalg.LinAlgError:  # sites that the model ties together completely
            return -math.inf
    for seen, count in zip(days.patterns, days.pattern_counts, strict=True):
        at_thresholds = exponent(matrix[np.ix_(seen, seen)], df, days.thresholds[None, seen])
        total -= count * math.log(at_thresholds.item())
    return total


def log_derivatives(
    matrix: Floats, df: float, x: Floats, above: Bools, points: int = _POINTS_FOR_EACH_DAY
) -> Floats:
    """Return log(−∂_J V(x)) for rows that share their sites `above`.

    It is a density at those sites, times the chance that the others are lower given them.
    """
    parts = storm_parts(matrix, df, np.log(x), np.flatnonzero(above), np.flatnonzero(~above))
    chance = orthant(parts.upper, parts.covariance, parts.degrees, points)
    return parts.log_density + np.log(np.maximum(chance, 1e-300))


class StormParts(NamedTuple):
    """A function's density at the sites inside a set, and its law at those outside.

    There it is lower than x if a centred Gaussian or Student vector is below `upper`.
    """

    log_density: Floats
    upper: Floats
    covariance: Floats
    degrees: float
    scale: Floats  # a unit of that vector, in log x or in x^(1/df)


def storm_parts(matrix: Floats, df: float, logs: Floats, inside: Ints, outside: Ints) -> StormParts:
    """Return the parts of −∂_J V(x) for each row of log x, J being the sites `inside`."""
    if math.isinf(df):
        return _brown_resnick_parts(matrix, logs, inside, outside)
    return _extremal_t_parts(matrix, df, logs, inside, outside)


def _brown_resnick_parts(matrix: Floats, logs: Floats, inside: Ints, outside: Ints) -> StormParts:
    """After Wadsworth and Tawn (2014): Gaussian increments from the first site above."""
    anchor = inside[0]
    others = inside[1:]
    to_anchor = matrix[anchor]
    covariance = to_anchor[:, None] + to_anchor - matrix
    increments = logs - logs[:, [anchor]] + to_anchor
    given = _condition(covariance, increments, others, outside)
    log_density = (
        -given.square / 2
        - given.log_root
        - others.size * math.log(2 * math.pi) / 2
        - 2 * logs[:, anchor]
        - logs[:, others].sum(axis=1)
    )
    return StormParts(log_density, given.upper, given.covariance, math.inf, np.ones(len(logs)))


def _extremal_t_parts(
    matrix: Floats, df: float, logs: Floats, inside: Ints, outside: Ints
) -> StormParts:
    """After Thibaud and Opitz (2015)."""
    count = inside.size
    given = _condition(matrix, np.exp(logs / df), inside, outside)
    constant = (
        (1 - count) * math.log(df * math.sqrt(math.pi))
        + gammaln((df + count) / 2)
        - gammaln((df + 1) / 2)
    )
    log_density = (
        constant
        - given.log_root
        + (1 / df - 1) * logs[:, inside].sum(axis=1)
        - (df + count) / 2 * np.log(given.square)
    )
    scale = np.sqrt(given.square / (df + count))
    upper = given.upper / scale[:, None]
    return StormParts(log_density, upper, given.covariance, df + count, scale)


class _Conditioned(NamedTuple):
    """A Gaussian vector z, known at some sites and bounded at the rest."""

    square: Floats  # z′Σ⁻¹z of the known part
    log_root: float  # log √det Σ of the known part
    upper: Floats  # the bounds, less their conditional mean
    covariance: Floats  # of the rest, given the known part


def _condition(covariance: Floats, z: Floats, known: Ints, rest: Ints) -> _Conditioned:
    among_known = covariance[np.ix_(known, known)]
    right_sides = np.hstack([z[:, known].T, covariance[np.ix_(known, rest)]])
    solved_values, weights = np.split(np.linalg.solve(among_known, right_sides), [len(z)], axis=1)
    return _Conditioned(
        square=np.vecdot(z[:, known], solved_values.T),
        log_root=np.linalg.slogdet(among_known)[1] / 2,
        upper=z[:, rest] - z[:, known] @ weights,
        covariance=covariance[np.ix_(rest, rest)] - covariance[np.ix_(rest, known)] @ weights,
    )
