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
    for column, level in zip(results.T, levels, strict=True):
        above = max((np.sum(u > level) + np.sum(v > level)) / 2, 1)
        chi, start = np.sum(smaller > level) / above, np.quantile(smaller, level)
        logs = np.log((1 - start) / (1 - smaller[smaller > start]))
        eta = logs.mean() if logs.size else np.nan
        column[:] = chi, np.sqrt(chi * (1 - chi) / above), eta, eta / np.sqrt(max(logs.size, 1))
    return results
