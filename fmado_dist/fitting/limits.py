"""Confidence limits from what each year adds to an estimate.

With few years an error is itself noisy, and an estimate is skewed. So the multiplier is
Student's, and limits are symmetric only on a scale that has no bounds.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import expit, logit, stdtrit

from fmado_dist._checks import Floats, Interval
from fmado_dist.fitting.margins.likelihood import level_at

_ROUNDS = 12


def degrees_of(changes: Floats) -> Floats:
    """Return Satterthwaite's (1946) degrees of freedom of Σ changes², over the last axis."""
    years = changes.shape[-1]
    size = np.abs(changes).max(axis=-1, keepdims=True)
    squares = np.square(changes / np.where(size > 0, size, 1))
    spread = years * squares.var(axis=-1, ddof=1)
    degrees = 2 * squares.sum(axis=-1) ** 2 / np.maximum(spread, 1e-12)
    return np.clip(degrees, 2, years - 1)


def multiplier(degrees: Floats | float, confidence: float) -> Floats:
    """Return the number of errors from an estimate to each of its limits."""
    return stdtrit(degrees, (1 + confidence) / 2)


def limits_within(domain: Interval, estimate: Floats | float, reach: Floats | float) -> Floats:
    """Return estimate ∓ reach, taken on the logit or log scale if `domain` has bounds."""
    signed = np.array([-reach, reach])
    if math.isinf(domain.low):
        return np.minimum(estimate + signed, domain.high)
    above = np.maximum(estimate - domain.low, 1e-300)
    if math.isinf(domain.high):
        return domain.low + above * np.exp(np.clip(signed / above, -300, 300))
    width = domain.high - domain.low
    share = np.clip(above / width, 1e-12, 1 - 1e-12)
    return domain.low + width * expit(logit(share) + signed / (width * share * (1 - share)))


def level_limits(point: Floats, covariance: Floats, gumbel: float, reach: Floats) -> list[Floats]:
    """Return the lowest and highest level on each site's ellipsoid of `reach` errors.

    Points are (μ, log σ, ξ), in which estimates are nearly Gaussian, as a level's are not. This
    is the profile interval of that Gaussian likelihood.
    """
    limits = []
    for side in (-1, 1):
        level, slopes = level_at(point, np.asarray(gumbel))
        for _ in range(_ROUNDS):
            direction = np.einsum("sij,sj->si", covariance, slopes)
            error = np.sqrt(np.maximum(np.vecdot(direction, slopes), 1e-300))
            edge = point + (side * reach / error)[:, None] * direction
            edge[:, 1:] = np.clip(edge[:, 1:], point[:, 1:] - 5, point[:, 1:] + 5)
            reached, slopes = level_at(edge, np.asarray(gumbel))
            level = side * np.maximum(side * level, side * reached)
        limits.append(level)
    return limits
