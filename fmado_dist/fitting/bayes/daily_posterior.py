"""The posterior of the HKEVP's dependence, from days above a threshold."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.fitting.censored import DayCounts, fit_censored, full_likelihood
from fmado_dist.models.fields.hkevp import HKEVP
from fmado_dist.models.geometry import lengths

_WARM_UP = 300
_ACCEPTANCE = 0.44  # the best rate for steps in one dimension


def kernel_posterior(
    pareto: Floats,
    thresholds: Floats,
    coords: Floats,
    draws: int,
    rng: np.random.Generator,
    counts: DayCounts | None = None,
) -> Floats:
    """Sample the HKEVP's (α, τ) by Metropolis, from the full censored likelihood.

    α is uniform, and τ over twice the largest distance is Beta(2, 5).
    """
    loglik = full_likelihood(pareto, thresholds, coords, counts)
    reach = 2 * lengths(coords[:, None] - coords).max()

    def log_posterior(point: Floats) -> float:
        alpha, share = point
        if not (0.01 < alpha < 1 and 1e-6 < share < 1):
            return -math.inf
        field = HKEVP(coords, alpha=alpha, tau=share * reach)
        return loglik(field) + math.log(share) + 4 * math.log1p(-share)

    best = fit_censored(pareto, thresholds, coords, HKEVP, "full", counts=counts).params
    start = np.array([best["alpha"], np.clip(best["tau"] / reach, 0.01, 0.9)])
    return _metropolis(log_posterior, start, draws, rng) * [1, reach]


def _metropolis(
    log_density: Callable[[Floats], float], point: Floats, draws: int, rng: np.random.Generator
) -> Floats:
    """Move one coordinate at a time, tuning each one's step during the warm-up."""
    current = log_density(point)
    steps = np.full(point.size, 0.02)
    kept = np.empty((draws, point.size))
    for sweep in range(_WARM_UP + draws):
        for index, unit in enumerate(np.eye(point.size)):
            proposal = point + steps * unit * rng.standard_normal()
            proposed = log_density(proposal)
            is_accepted = proposed - current > -rng.standard_exponential()
            if is_accepted:
                point = proposal
                current = proposed
            if sweep < _WARM_UP:
                surplus = float(is_accepted) - _ACCEPTANCE
                steps[index] *= math.exp(surplus * 2 / math.sqrt(sweep + 4))
        if sweep >= _WARM_UP:
            kept[sweep - _WARM_UP] = point
    return kept
