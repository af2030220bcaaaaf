"""Maximum likelihood fits of the GEV at many sites at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.models.gev import gumbel_with_slopes, shaped, shaped_slope

MIN_VALUES = 5
FLAGS = ("fitted", "too_short", "constant", "no_maximum")
_STEP = 1e-5
_SITES_AT_ONCE = 1024


def margin_terms(
    values: Floats, location: Any, scale: Any, shape: Any
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the Gumbel values g, log dg/dy, and the slopes of both in the three parameters."""
    gumbel, slopes = gumbel_with_slopes(values, location, scale, shape)
    jacobian_slopes = -shape * slopes
    jacobian_slopes[1] -= 1 / scale
    jacobian_slopes[2] -= gumbel
    return gumbel, -np.log(scale) - shape * gumbel, slopes, jacobian_slopes


def _loglik(values: Floats, point: Floats) -> tuple[Floats, Floats]:
    """Return each row's log-likelihood and its gradient; −inf outside the domain."""
    seen = ~np.isnan(values)
    location, scale, shape = point.T[..., None]
    with np.errstate(all="ignore"):
        gumbel, jacobian, slopes, jacobian_slopes = margin_terms(
            np.where(seen, values, location), location, scale, shape
        )
        tail = np.exp(-gumbel)
        loglik = np.vecdot(jacobian - gumbel - tail, seen)
        gradient = np.vecdot(jacobian_slopes + (tail - 1) * slopes, seen).T
    # Below ξ = −1 the likelihood is unbounded.
    valid = np.isfinite(loglik) & np.isfinite(gradient).all(axis=1) & (point[:, 2] > -1)
    return np.where(valid, loglik, -np.inf), np.where(valid[:, None], gradient, 0)


def _information(values: Floats, point: Floats) -> Floats:
    steps = _STEP * np.stack([point[:, 1], point[:, 1], np.ones(len(point))], axis=1)
    rows = [
        (_loglik(values, point - steps * unit)[1] - _loglik(values, point + steps * unit)[1])
        / (2 * steps[:, [i]])
        for i, unit in enumerate(np.eye(3))
    ]
    matrix = np.stack(rows, axis=1)
    return (matrix + matrix.swapaxes(1, 2)) / 2


def _climb(values: Floats, point: Floats) -> tuple[Floats, np.ndarray]:
    """Take damped Newton steps. Return the points, and where they are maxima."""
    active, converged = np.arange(len(values)), np.zeros(len(values), dtype=bool)
    for _ in range(100):
        data, here = values[active], point[active]
        loglik, gradient = _loglik(data, here)
        curvatures, axes = np.linalg.eigh(_information(data, here))
        along = np.einsum("sij,si->sj", axes, gradient) / np.maximum(np.abs(curvatures), 1e-8)
        step = np.einsum("sij,sj->si", axes, along)
        done = np.vecdot(step, gradient) < 1e-11
        converged[active] = done & (curvatures[:, 0] > 0) & np.isfinite(loglik)
        point[active[converged[active]]] += step[converged[active]]
        step /= np.maximum(1, 4 * np.abs(step[:, [2]]))
        trying = np.flatnonzero(~done)
        for _ in range(25):
            better = _loglik(data[trying], here[trying] + step[trying])[0] > loglik[trying]
            point[active[trying[better]]] += step[trying[better]]
            trying = trying[~better]
            step /= 2
            if not trying.size:
                break
        done[trying] = True
        if not (active := active[~done]).size:
            break
    return point, converged


def fit_gev_rows(values: Floats) -> tuple[Floats, Floats, Floats, Ints]:
    """Return each row's (μ, σ, ξ), their covariance, its log-likelihood, and its flag."""
    count = np.sum(~np.isnan(values), axis=1)
    is_constant = np.fmax.reduce(values, axis=1, initial=-np.inf) == np.fmin.reduce(
        values, axis=1, initial=np.inf
    )
    flags = np.select([count < MIN_VALUES, is_constant], [1, 2], 0).astype(np.int8)
    estimates, covariance = np.full((len(values), 3), np.nan), np.full((len(values), 3, 3), np.nan)
    loglik, usable = np.full(len(values), np.nan), np.flatnonzero(flags == 0)
    for start in range(0, usable.size, _SITES_AT_ONCE):
        rows = usable[start : start + _SITES_AT_ONCE]
        # Standardised, so that the start (a Gumbel law) and the steps need no units.
        mean, spread = np.nanmean(values[rows], axis=1), np.nanstd(values[rows], axis=1)
        standard = (values[rows] - mean[:, None]) / spread[:, None]
        point, converged = _climb(standard, np.tile([-0.45, 0.78, 0.0], (rows.size, 1)))
        flags[rows[~converged]] = FLAGS.index("no_maximum")
        rows, standard, point, mean, spread = (
            a[converged] for a in (rows, standard, point, mean, spread)
        )
        units = np.stack([spread, spread, np.ones(rows.size)], axis=1)
        estimates[rows] = point * units + np.outer(mean, [1, 0, 0])
        covariance[rows] = (
            np.linalg.inv(_information(standard, point)) * units[:, None] * units[..., None]
        )
        loglik[rows] = _loglik(standard, point)[0] - count[rows] * np.log(spread)
    return estimates, covariance, loglik, flags


def level_with_slopes(parameters: Floats, gumbel: Floats) -> tuple[Floats, Floats]:
    """Return levels (sites, Gumbel values), and their slopes in (μ, σ, ξ) on a last axis."""
    location, scale, shape = parameters[..., None]
    stretch = shaped(shape, gumbel)
    slopes = np.broadcast_arrays(
        np.ones_like(location), stretch, scale * shaped_slope(shape, gumbel)
    )
    return location + scale * stretch, np.stack(slopes, axis=-1)
