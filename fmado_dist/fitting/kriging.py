"""Kriging with the covariance sill·exp(−h/range)."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from fmado_dist._checks import Floats


def exponential_correlation(distances: Floats, reach: float) -> Floats:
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
    factor = np.linalg.cholesky(exponential_correlation(cdist(places, places), reach))
    across, white = (
        solve_triangular(factor, b, lower=True)
        for b in (exponential_correlation(cdist(places, targets), reach), values)
    )
    mean, extra = across.T @ white, np.zeros((0, len(targets)))
    if designs is not None:
        basis, triangle = np.linalg.qr(solve_triangular(factor, designs[0], lower=True))
        extra = solve_triangular(triangle, designs[1].T, trans="T") - basis.T @ across
        mean += extra.T @ (basis.T @ white)
    if joint:
        return mean, exponential_correlation(
            cdist(targets, targets), reach
        ) - across.T @ across + extra.T @ extra
    return mean, np.maximum(1 - np.square(across).sum(axis=0) + np.square(extra).sum(axis=0), 0)
