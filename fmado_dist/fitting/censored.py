"""Censored likelihoods of days on the unit Pareto scale: full, and pairwise."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import gammaln, log_ndtr, logsumexp

from fmado_dist._checks import Floats
from fmado_dist.models.fields.gaussian import GaussianField, anchored_chance
from fmado_dist.models.fields.hkevp import HKEVP, log_mixture
from fmado_dist.models.fields.pair_densities import log_student_cdf, log_student_density
from fmado_dist.models.multivariate import orthant

MAX_FULL_SITES = 15  # for the Gaussian-based fields, each day of which needs an integral
_POINTS = 256
LogLikelihood = Callable[[Any], float]


def kernel_log_derivatives(field: HKEVP, coords: Floats, x: Floats, above: np.ndarray) -> Floats:
    """Return log(−∂_J V(x)) for each row, J being its sites `above`; NaN leaves a site out."""
    alpha, kernels = (
        field.parameters["alpha"],
        field.log_weights(coords) / field.parameters["alpha"],
    )
    count, logs = above.sum(axis=1), np.log(np.where(np.isnan(x), np.inf, x))
    per_knot = above @ kernels + (alpha - count[:, None]) * log_mixture(-logs / alpha, kernels.T)
    factors = np.append(0, np.cumsum(np.log((np.arange(1, x.shape[1]) - alpha) / alpha)))
    return (
        factors[count - 1]
        - (1 / alpha + 1) * np.where(above, logs, 0).sum(axis=1)
        + logsumexp(per_knot, axis=1)
    )


def gaussian_log_derivatives(
    matrix: Floats, df: float, x: Floats, above: np.ndarray, points: int = _POINTS
) -> Floats:
    """Return log(−∂_J V(x)) for rows that share their sites `above`.

    After Wadsworth and Tawn (2014) for Brown-Resnick, and Thibaud and Opitz (2015).
    """
    inside, outside, logs = np.flatnonzero(above), np.flatnonzero(~above), np.log(x)
    count = inside.size
    if math.isinf(df):
        anchor, inside = inside[0], inside[1:]
        near = matrix[anchor]
        covariance, z = near[:, None] + near - matrix, logs - logs[:, [anchor]] + near
    else:
        covariance, z = matrix, np.exp(logs / df)
    known = covariance[np.ix_(inside, inside)]
    solved = np.linalg.solve(
        known, np.hstack([z[:, inside].T, covariance[np.ix_(inside, outside)]])
    )
    weights, square = solved[:, len(x) :], np.vecdot(z[:, inside], solved[:, : len(x)].T)
    upper = z[:, outside] - z[:, inside] @ weights
    rest = covariance[np.ix_(outside, outside)] - covariance[np.ix_(outside, inside)] @ weights
    log_root = np.linalg.slogdet(known)[1] / 2
    if math.isinf(df):
        density = (
            -square / 2
            - log_root
            - inside.size * math.log(2 * math.pi) / 2
            - 2 * logs[:, anchor]
            - logs[:, inside].sum(axis=1)
        )
        chance = orthant(upper, rest, points=points)
    else:
        constant = (
            (1 - count) * math.log(df * math.sqrt(math.pi))
            + gammaln((df + count) / 2)
            - gammaln((df + 1) / 2)
        )
        density = (
            constant
            - log_root
            + (1 / df - 1) * logs[:, inside].sum(axis=1)
            - (df + count) / 2 * np.log(square)
        )
        chance = orthant(upper / np.sqrt(square / (df + count))[:, None], rest, df + count, points)
    return density + np.log(np.maximum(chance, 1e-300))


def full_likelihood(pareto: Floats, thresholds: Floats, coords: Floats) -> LogLikelihood:
    """Return Σ log(−∂_J V(max(x, u))/V(u)) over the days with an exceedance.

    A day's missing sites are left out of its V. There is no binomial term for the number of
    such days, whose chance V(u) can pass 1 with many weakly dependent sites.
    """
    x = np.maximum(pareto, thresholds)[(pareto > thresholds).any(axis=1)]
    above = x > thresholds
    patterns, days = np.unique(~np.isnan(x), axis=0, return_counts=True)
    kinds, kind_of = np.unique(np.where(np.isnan(x), -1, above), axis=0, return_inverse=True)
    groups = [
        (kind >= 0, kind[kind >= 0] == 1, x[kind_of.ravel() == i][:, kind >= 0])
        for i, kind in enumerate(kinds)
    ]

    def loglik(field: Any) -> float:
        if isinstance(field, HKEVP):
            exponents = field.unchecked_exponent(coords, np.where(patterns, thresholds, np.inf))
            return float(
                kernel_log_derivatives(field, coords, x, above).sum() - days @ np.log(exponents)
            )
        matrix, total = field.matrix(coords), 0.0
        try:
            for seen, exceeding, rows in groups:
                total += gaussian_log_derivatives(
                    matrix[np.ix_(seen, seen)], field.df, rows, exceeding
                ).sum()
        except np.linalg.LinAlgError:  # sites that the model ties together completely
            return -math.inf
        for seen, count in zip(patterns, days, strict=True):
            among, u = matrix[np.ix_(seen, seen)], thresholds[None, seen]
            total -= count * math.log(
                sum(anchored_chance(among, field.df, k, u).item() / u[0, k] for k in range(u.size))
            )
        return total

    return loglik


def _gaussian_partials(
    field: GaussianField, theta: Floats, gap: Floats, with_bend: bool
) -> list[Floats]:
    """Return log ℓ₁, log ℓ₂ and the log of `Copula._bend`, at `gap` = log(x/y)."""
    if math.isinf(field.df):
        theta = np.clip(theta, 1e-9, 1e4)
        w, v = theta + gap / (2 * theta), theta - gap / (2 * theta)
        bend = [-v * v / 2 - np.log(2 * math.sqrt(2 * math.pi) * theta)] if with_bend else []
        return [log_ndtr(w), log_ndtr(v), *bend]
    rho, degrees, power = (
        np.minimum(theta, 1 - 1e-13),
        field.df + 1,
        np.clip(gap / field.df, -150, 150),
    )
    scale, up = np.sqrt((1 - rho * rho) / degrees), np.exp(power)
    a, b = (up - rho) / scale, (1 / up - rho) / scale
    bend = [log_student_density(b, degrees) - power - np.log(field.df * scale)] if with_bend else []
    return [log_student_cdf(a, degrees), log_student_cdf(b, degrees), *bend]


def _kernel_partials(alpha: float, log_x: Floats, log_y: Floats, gap: Floats) -> list[Floats]:
    logit = (log_y - log_x - gap[:, None]) / alpha
    share_x, share_y = -np.logaddexp(0, logit), -np.logaddexp(0, -logit)
    in_y = log_y + (1 - alpha) * share_y
    bend = logsumexp(in_y + share_x, axis=1) + math.log(1 / alpha - 1)
    return [logsumexp(log_x + (1 - alpha) * share_x, axis=1), logsumexp(in_y, axis=1), bend]


def pairwise_likelihood(pareto: Floats, thresholds: Floats, coords: Floats) -> LogLikelihood:
    """Return the sum over pairs and days of the log of exp(−V), differentiated where above u.

    After Ledford and Tawn (1996). Terms that no parameter affects are left out.
    """
    above, below = pareto > thresholds, pareto <= thresholds
    # On the scale −log F, where exp(−V) has exact margins at any threshold.
    x, floor = -np.log1p(-1 / pareto), -np.log1p(-1 / thresholds)
    first, second = np.triu_indices(len(coords), 1)
    neither = (1.0 * below.T @ below)[first, second]
    both: list[Floats] = []
    single: list[Floats] = []
    for pair, (i, j) in enumerate(zip(first, second, strict=True)):
        for store, one, other, days in (
            (both, i, j, above[:, j]),
            (single, i, j, below[:, j]),
            (single, j, i, below[:, i]),
        ):
            rows = np.flatnonzero(above[:, one] & days)
            partner = x[rows, other] if store is both else np.full(rows.size, floor[other])
            store.append(
                np.stack([*np.tile([[pair], [one], [other]], rows.size), x[rows, one], partner])
            )
    none = np.stack([np.arange(first.size), first, second, floor[first], floor[second]])
    pieces: list[Any] = [
        (kind, *part[:3].astype(np.intp), part[3], part[4], np.log(part[3] / part[4]))
        for kind, table in enumerate((none, np.hstack(single), np.hstack(both)))
        for part in np.array_split(table, table.shape[1] // 8192 + 1, axis=1)
    ]

    def loglik(field: Any) -> float:
        is_kernel, total = isinstance(field, HKEVP), 0.0
        known = (
            field.log_weights(coords)
            if is_kernel
            else field.pair_theta(coords[second] - coords[first])
        )
        for exceeding, pair, one, other, a, b, gap in pieces:
            if is_kernel:
                logs = _kernel_partials(field.parameters["alpha"], known[one], known[other], gap)
            else:
                logs = _gaussian_partials(field, known[pair], gap, exceeding == 2)
            exponent = a * np.exp(logs[0]) + b * np.exp(logs[1])
            if exceeding == 0:
                total -= neither[pair] @ exponent
            else:
                total += np.sum(
                    (
                        logs[0]
                        if exceeding == 1
                        else np.logaddexp(logs[0] + logs[1], logs[2] - np.log(a))
                    )
                    - exponent
                )
        return total

    return loglik
