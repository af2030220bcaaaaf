"""Maximum likelihood fits of the GEV at many sites at once.

A point is a row (μ, σ, ξ), and `values` has a row for each site. With g the value on the Gumbel
scale, the log-density of y is log dg/dy − g − exp(−g).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.models.gev import gumbel_with_slopes, shaped, shaped_slope

MIN_VALUES = 5
FLAGS = ("fitted", "too_short", "constant", "no_maximum")

# The Gumbel law with mean 0 and variance 1.
GUMBEL_LOCATION = -0.45
GUMBEL_SCALE = 0.78

_STEP = 1e-5  # of finite differences
_MAX_ITERATIONS = 100
_MAX_HALVINGS = 25
_SITES_AT_ONCE = 1024


class MarginTerms(NamedTuple):
    """What a likelihood needs of GEV margins. Slopes are in (μ, σ, ξ), along a first axis."""

    gumbel: Floats  # g
    jacobian: Floats  # log dg/dy
    slopes: Floats  # of g
    jacobian_slopes: Floats


class SiteFits(NamedTuple):
    """A GEV fit for each site; NaN where its flag, an index into `FLAGS`, is not 0."""

    estimates: Floats  # (sites, 3)
    covariance: Floats  # (sites, 3, 3)
    loglik: Floats
    flags: Ints


def margin_terms(
    values: Floats, location: Floats | float, scale: Floats | float, shape: Floats | float
) -> MarginTerms:
    """Return the Gumbel values g, log dg/dy, and the slopes of both in the three parameters."""
    gumbel, slopes = gumbel_with_slopes(values, location, scale, shape)
    jacobian = -np.log(scale) - shape * gumbel
    jacobian_slopes = -shape * slopes
    jacobian_slopes[1] -= 1 / scale
    jacobian_slopes[2] -= gumbel
    return MarginTerms(gumbel, jacobian, slopes, jacobian_slopes)


def fit_gev_rows(values: Floats) -> SiteFits:
    """Fit each row, leaving out NaN."""
    sites = len(values)
    count = np.sum(~np.isnan(values), axis=1)
    largest = np.fmax.reduce(values, axis=1, initial=-np.inf)
    smallest = np.fmin.reduce(values, axis=1, initial=np.inf)
    flags = np.zeros(sites, dtype=np.int8)
    flags[largest == smallest] = FLAGS.index("constant")
    flags[count < MIN_VALUES] = FLAGS.index("too_short")

    fits = SiteFits(
        estimates=np.full((sites, 3), np.nan),
        covariance=np.full((sites, 3, 3), np.nan),
        loglik=np.full(sites, np.nan),
        flags=flags,
    )
    usable = np.flatnonzero(flags == 0)
    for start in range(0, usable.size, _SITES_AT_ONCE):
        _fit_into(fits, values, count, rows=usable[start : start + _SITES_AT_ONCE])
    return fits


def _fit_into(fits: SiteFits, values: Floats, count: Ints, rows: Ints) -> None:
    """Fill in these `rows` of `fits`."""
    # Standardised, so that the start and the steps need no units.
    mean = np.nanmean(values[rows], axis=1)
    spread = np.nanstd(values[rows], axis=1)
    standard = (values[rows] - mean[:, None]) / spread[:, None]
    start = np.tile([GUMBEL_LOCATION, GUMBEL_SCALE, 0.0], (rows.size, 1))
    point, converged = _climb(standard, start)
    fits.flags[rows[~converged]] = FLAGS.index("no_maximum")

    rows = rows[converged]
    standard = standard[converged]
    point = point[converged]
    mean = mean[converged]
    spread = spread[converged]

    units = np.stack([spread, spread, np.ones(rows.size)], axis=1)
    covariance = np.linalg.inv(_information(standard, point))
    loglik, _ = _loglik(standard, point)
    fits.estimates[rows] = point * units + np.outer(mean, [1, 0, 0])
    fits.covariance[rows] = covariance * units[:, None] * units[..., None]
    fits.loglik[rows] = loglik - count[rows] * np.log(spread)


def _climb(values: Floats, point: Floats) -> tuple[Floats, Bools]:
    """Take damped Newton steps. Return the points, and where they are maxima."""
    active = np.arange(len(values))  # the rows that are still climbing
    converged = np.zeros(len(values), dtype=bool)
    for _ in range(_MAX_ITERATIONS):
        data = values[active]
        here = point[active]
        loglik, gradient = _loglik(data, here)
        step, is_concave = _newton_steps(_information(data, here), gradient)

        done = np.vecdot(step, gradient) < 1e-11
        at_maximum = done & is_concave & np.isfinite(loglik)
        converged[active] = at_maximum
        point[active[at_maximum]] += step[at_maximum]

        # The others move ξ by 1/4 at most, and halve their step until the likelihood rises.
        step /= np.maximum(1, 4 * np.abs(step[:, [2]]))
        trying = np.flatnonzero(~done)
        for _ in range(_MAX_HALVINGS):
            trial_loglik, _ = _loglik(data[trying], here[trying] + step[trying])
            better = trial_loglik > loglik[trying]
            point[active[trying[better]]] += step[trying[better]]
            trying = trying[~better]
            step /= 2
            if not trying.size:
                break
        done[trying] = True  # no step helps these

        active = active[~done]
        if not active.size:
            break
    return point, converged


def _newton_steps(information: Floats, gradient: Floats) -> tuple[Floats, Bools]:
    """Return each row's step, and whether its information is positive definite."""
    curvatures, axes = np.linalg.eigh(information)
    # With absolute curvatures the step goes uphill even at a saddle.
    along_axes = np.einsum("sij,si->sj", axes, gradient) / np.maximum(np.abs(curvatures), 1e-8)
    step = np.einsum("sij,sj->si", axes, along_axes)
    return step, curvatures[:, 0] > 0


def _loglik(values: Floats, point: Floats) -> tuple[Floats, Floats]:
    """Return each row's log-likelihood and its gradient; −inf outside the domain."""
    seen = ~np.isnan(values)
    location, scale, shape = point.T[..., None]
    with np.errstate(all="ignore"):
        # A gap is filled with μ, which is always in the support, and has no weight in the sums.
        terms = margin_terms(np.where(seen, values, location), location, scale, shape)
        tail = np.exp(-terms.gumbel)
        loglik = np.vecdot(terms.jacobian - terms.gumbel - tail, seen)
        gradient = np.vecdot(terms.jacobian_slopes + (tail - 1) * terms.slopes, seen).T
    # Below ξ = −1 the likelihood is unbounded.
    valid = np.isfinite(loglik) & np.isfinite(gradient).all(axis=1) & (point[:, 2] > -1)
    return np.where(valid, loglik, -np.inf), np.where(valid[:, None], gradient, 0)


def _information(values: Floats, point: Floats) -> Floats:
    """Return each row's observed information, by central differences of the gradient."""
    scale = point[:, 1]
    steps = _STEP * np.stack([scale, scale, np.ones(len(point))], axis=1)
    rows = []
    for index, direction in enumerate(np.eye(3)):
        _, gradient_below = _loglik(values, point - steps * direction)
        _, gradient_above = _loglik(values, point + steps * direction)
        rows.append((gradient_below - gradient_above) / (2 * steps[:, [index]]))
    matrix = np.stack(rows, axis=1)
    return (matrix + matrix.swapaxes(1, 2)) / 2


def level_with_slopes(parameters: Floats, gumbel: Floats) -> tuple[Floats, Floats]:
    """Return levels (sites, Gumbel values), and their slopes in (μ, σ, ξ) on a last axis."""
    location, scale, shape = parameters[..., None]
    standard_level = shaped(shape, gumbel)
    in_shape = scale * shaped_slope(shape, gumbel)
    slopes = np.broadcast_arrays(np.ones_like(location), standard_level, in_shape)
    return location + scale * standard_level, np.stack(slopes, axis=-1)
