"""Kriging with the covariance sill·exp(−h/range)."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from fmado_dist._checks import Floats


def exponential_correlation(distances: Floats, reach: float) -> Floats:
    """Return exp(−h/range), with `reach` as the range."""
    return np.exp(-distances / reach)


def krige(
    places: Floats,
    values: Floats,
    targets: Floats,
    reach: float,
    designs: tuple[Floats, Floats] | None = None,
    joint: bool = False,
) -> tuple[Floats, Floats]:
    """Return the predictions at `targets`, and their variances for a sill of 1.

    Without the `designs` of the places and the targets the mean is 0 (simple kriging); with
    them it is linear and unknown (universal). `joint` gives the whole covariance.
    """

    def correlation(first: Floats, second: Floats) -> Floats:
        return exponential_correlation(cdist(first, second), reach)

    # Whitened by the Cholesky factor, the places are uncorrelated.
    factor = np.linalg.cholesky(correlation(places, places))
    across = solve_triangular(factor, correlation(places, targets), lower=True)
    white_values = solve_triangular(factor, values, lower=True)
    mean = across.T @ white_values

    # Estimating a trend adds trend_errorᵀ·trend_error to the covariance.
    trend_error = np.zeros((0, len(targets)))
    if designs is not None:
        place_design, target_design = designs
        white_design = solve_triangular(factor, place_design, lower=True)
        basis, triangle = np.linalg.qr(white_design)
        trend_error = solve_triangular(triangle, target_design.T, trans="T") - basis.T @ across
        mean += trend_error.T @ (basis.T @ white_values)

    if joint:
        covariance = correlation(targets, targets) - across.T @ across + trend_error.T @ trend_error
        return mean, covariance
    variance = 1 - np.square(across).sum(axis=0) + np.square(trend_error).sum(axis=0)
    return mean, np.maximum(variance, 0)
