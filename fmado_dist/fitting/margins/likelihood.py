"""The log-densities of the GEV and the generalised Pareto law, with two exact derivatives.

Derivatives are in (μ, log σ, ξ), along the first axes. With g the value on the Gumbel scale,
the GEV's log-density is −log σ − (1 + ξ)g − exp(−g), and the Pareto law's lacks the last term.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Bools, Floats
from fmado_dist.models.gev import Numbers, shaped, shaped_slope

_SERIES_BELOW = 1e-3  # of |ξ(y − μ)/σ|, where the closed forms cancel


class Terms(NamedTuple):
    """A function at each value, with its first and second derivatives."""

    value: Floats
    first: Floats
    second: Floats


class Curves(NamedTuple):
    """A log-likelihood for each row, which is −inf outside the domain."""

    loglik: Floats  # (rows,)
    gradient: Floats  # (rows, parameters)
    information: Floats  # (rows, parameters, parameters)

    def put(self, rows: np.ndarray, other: Curves, taken: Bools) -> None:
        """Overwrite these `rows` with those of `other`, where `taken`."""
        for own, theirs in zip(self, other, strict=True):
            own[rows[taken]] = theirs[taken]


def gumbel_terms(values: Floats, location: Numbers, log_scale: Numbers, shape: Numbers) -> Terms:
    """Return g = log(1 + ξw)/ξ, with w = (y − μ)/σ. It is NaN outside the support."""
    per_scale = np.exp(-log_scale)
    w = (values - location) * per_scale
    x = shape * w
    shrink = 1 / (1 + x)
    damped = w * shrink

    gumbel = np.log1p(x) / shape
    in_shape = (damped - gumbel) / shape
    twice_in_shape = -(damped * damped + 2 * in_shape) / shape
    is_small = np.abs(x) < _SERIES_BELOW
    if is_small.any():
        x = x[is_small]
        w = w[is_small]
        gumbel[is_small] = w * (1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))))
        in_shape[is_small] = w * w * (-1 / 2 + x * (2 / 3 - x * (3 / 4 - x * 4 / 5)))
        twice_in_shape[is_small] = w * w * w * (2 / 3 - x * (3 / 2 - x * 12 / 5))

    in_location = -per_scale * shrink
    second = np.empty((3, 3, *gumbel.shape))
    second[0, 0] = -shape * in_location * in_location
    second[0, 1] = second[1, 0] = -in_location * shrink
    second[0, 2] = second[2, 0] = -in_location * damped
    second[1, 1] = damped * shrink
    second[1, 2] = second[2, 1] = damped * damped
    second[2, 2] = twice_in_shape
    return Terms(gumbel, np.stack([in_location, -damped, in_shape]), second)


def gev_terms(values: Floats, point: Floats, censored: Bools) -> Terms:
    """Return the log-density of each of `values` (rows, times) at its row of `point`.

    A gap adds 0. Of a `censored` value it is known only that it is no higher.
    """
    location, log_scale, shape = point.T[..., None]
    return gev_terms_at(values, location, log_scale, shape, censored)


def gev_terms_at(
    values: Floats, location: Floats, log_scale: Floats, shape: Floats, censored: Bools
) -> Terms:
    """Do as `gev_terms`, with parameters that may differ from value to value."""
    seen = ~np.isnan(values)
    exact = (seen & ~censored).astype(float)
    with np.errstate(all="ignore"):
        filled = np.where(seen, values, location)  # μ is always in the support
        g, slopes, bends = gumbel_terms(filled, location, log_scale, shape)
        tail = seen * np.exp(-g)
        in_gumbel = tail - exact * (1 + shape)

        first = in_gumbel * slopes
        first[1] -= exact
        first[2] -= exact * g
        second = in_gumbel * bends - (tail * slopes)[:, None] * slopes
        crossed = exact * slopes
        second[2] -= crossed
        second[:, 2] -= crossed
        return Terms(-exact * (log_scale + (1 + shape) * g) - tail, first, second)


def pareto_terms(excess: Floats, point: Floats, step: float) -> Terms:
    """Return the log-density of each excess, at each row (log σ, ξ) of `point`.

    With a `step`, it is the logarithm of the chance of the values that round to it, over the step.
    """
    log_scale, shape = point.T[..., None]
    return pareto_terms_at(excess, log_scale, shape, step)


def pareto_terms_at(excess: Floats, log_scale: Floats, shape: Floats, step: float) -> Terms:
    """Do as `pareto_terms`, with parameters that may differ from value to value."""
    with np.errstate(all="ignore"):
        if step:
            return _rounded_terms(excess, log_scale, shape, step)
        g, slopes, bends = _without_location(excess, log_scale, shape)
        first = -(1 + shape) * slopes
        first[0] -= 1
        first[1] -= g
        second = -(1 + shape) * bends
        second[1] -= slopes
        second[:, 1] -= slopes
        return Terms(-log_scale - (1 + shape) * g, first, second)


def _without_location(excess: Floats, log_scale: Floats, shape: Floats) -> Terms:
    g, slopes, bends = gumbel_terms(excess, 0.0, log_scale, shape)
    return Terms(g, slopes[1:], bends[1:, 1:])


def _rounded_terms(excess: Floats, log_scale: Floats, shape: Floats, step: float) -> Terms:
    """Return log((exp(−g_low) − exp(−g_high))/step), for the two ends of each value's step."""
    low = _without_location(np.maximum(excess - step / 2, 0), log_scale, shape)
    high = _without_location(excess + step / 2, log_scale, shape)
    is_inside = np.isfinite(high.value)  # the highest step may reach past the end of the law
    gap = np.where(is_inside, high.value - low.value, np.inf)
    gap_first = np.where(is_inside, high.first - low.first, 0)
    gap_second = np.where(is_inside, high.second - low.second, 0)
    odds = 1 / np.expm1(gap)
    return Terms(
        value=np.log(-np.expm1(-gap) / step) - low.value,
        first=odds * gap_first - low.first,
        second=odds * (gap_second - (1 + odds) * gap_first[:, None] * gap_first) - low.second,
    )


def summed(terms: Terms, point: Floats) -> Curves:
    """Add up each row's terms. The shape is last in `point`."""
    with np.errstate(invalid="ignore", over="ignore"):
        loglik = terms.value.sum(axis=-1)
        gradient = terms.first.sum(axis=-1).T
        information = -terms.second.sum(axis=-1).transpose(2, 0, 1)
    return valid(Curves(loglik, gradient, information), point[:, -1])


def valid(curves: Curves, lowest_shape: Floats) -> Curves:
    """Mark the rows that are outside the domain. Below ξ = −1 the likelihood is unbounded."""
    is_finite = np.isfinite(curves.loglik) & np.isfinite(curves.information).all(axis=(1, 2))
    is_outside = ~(is_finite & (lowest_shape > -1))
    curves.loglik[is_outside] = -np.inf
    curves.gradient[is_outside] = 0
    curves.information[is_outside] = np.eye(curves.gradient.shape[1])
    return curves


def level_at(point: Floats, gumbel: Floats) -> tuple[Floats, Floats]:
    """Return μ + σ(exp(ξg) − 1)/ξ at (μ, log σ, ξ) on a last axis, and its slopes in them."""
    location, log_scale, shape = np.moveaxis(point, -1, 0)
    scale = np.exp(log_scale)
    rise = scale * shaped(shape, gumbel)
    in_shape = scale * shaped_slope(shape, gumbel)
    return location + rise, np.stack([np.ones_like(rise), rise, in_shape], axis=-1)
