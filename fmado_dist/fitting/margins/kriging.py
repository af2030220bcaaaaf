"""Kriging with an exponential or Matérn covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from fmado_dist._checks import Floats


def exponential_correlation(distances: Floats, reach: float) -> Floats:
    """Return exp(−h/range), with `reach` as the range."""
    return np.exp(-distances / reach)


# The Matérn correlation is exp(−h/range) times a polynomial in h/range, highest power first.
MATERN_FACTORS = {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}


@dataclass(frozen=True, kw_only=True)
class Covariance:
    """The `sill` times a Matérn correlation, and the `nugget` besides at the distance 0."""

    range: float
    sill: float = 1.0
    nugget: float = 0.0
    smooth: float = 0.5  # which is the exponential

    def at(self, distances: Floats) -> Floats:
        """Return the covariance of places so far apart."""
        covariance = self.sill * exponential_correlation(distances, self.range)
        if self.smooth != 0.5:
            covariance *= np.polyval(MATERN_FACTORS[self.smooth], distances / self.range)
        if self.nugget:
            covariance += self.nugget * (distances == 0)
        return covariance


def krige(
    places: Floats,
    values: Floats,
    targets: Floats,
    covariance: Covariance,
    designs: tuple[Floats, Floats] | None = None,
    joint: bool = False,
) -> tuple[Floats, Floats]:
    """Return the predictions at `targets`, and their variances.

    Without the `designs` of the places and the targets the mean is 0 (simple kriging); with
    them it is linear and unknown (universal). `joint` gives the whole covariance.
    """
    # Whitened by the Cholesky factor, the places are uncorrelated.
    factor = np.linalg.cholesky(covariance.at(cdist(places, places)))
    across = solve_triangular(factor, covariance.at(cdist(places, targets)), lower=True)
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
        among_targets = covariance.at(cdist(targets, targets))
        return mean, among_targets - across.T @ across + trend_error.T @ trend_error
    total = covariance.sill + covariance.nugget
    variance = total - np.square(across).sum(axis=0) + np.square(trend_error).sum(axis=0)
    return mean, np.maximum(variance, 0)
