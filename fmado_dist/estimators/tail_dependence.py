"""The coefficients χ and η of two series' joint tail."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.estimators.ranks import rank_rows


def chi_and_eta(x: Floats, y: Floats, levels: Floats) -> Floats:
    """Return χ, its error, η and its error at each level, from complete pairs.

    The errors take the days as independent.
    """
    u, v = rank_rows(np.stack([x, y])).uniforms()
    smaller = np.minimum(u, v)
    results = np.empty((4, levels.size))
    for index, level in enumerate(levels):
        # χ is the share of one series' exceedances that the other has too.
        exceedances = max((np.sum(u > level) + np.sum(v > level)) / 2, 1)
        chi = np.sum(smaller > level) / exceedances
        chi_se = np.sqrt(chi * (1 - chi) / exceedances)

        # η is Hill's estimator on the smaller rank, taken to the Pareto scale.
        threshold = np.quantile(smaller, level)
        log_excesses = np.log((1 - threshold) / (1 - smaller[smaller > threshold]))
        eta = log_excesses.mean() if log_excesses.size else np.nan
        eta_se = eta / np.sqrt(max(log_excesses.size, 1))

        results[:, index] = chi, chi_se, eta, eta_se
    return results
