"""The coefficients χ and η of two series' joint tail."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.estimators.ranks import rank_rows

_STRETCHES = 20


def chi_and_eta(x: Floats, y: Floats, levels: Floats) -> Floats:
    """Return χ, its error, η and its error at each level, from complete pairs in order of time.

    The errors are the jackknife's over 20 stretches, so they include the ranking and any
    clusters of days.
    """
    stretch = np.arange(x.size) * _STRETCHES // x.size
    chi, eta = _estimates(x, y, levels)
    without_one = [_estimates(x[stretch != i], y[stretch != i], levels) for i in range(_STRETCHES)]
    chi_se, eta_se = np.sqrt((_STRETCHES - 1) * np.var(without_one, axis=0))
    return np.array([chi, chi_se, eta, eta_se])


def _estimates(x: Floats, y: Floats, levels: Floats) -> Floats:
    """Return χ and η at each level."""
    u, v = rank_rows(np.stack([x, y])).uniforms()
    smaller = np.sort(np.minimum(u, v))

    def count_above(ordered: Floats, cuts: Floats) -> Ints:
        return ordered.size - np.searchsorted(ordered, cuts, "right")

    # χ is the share of one series' exceedances that the other has too.
    exceedances = (count_above(np.sort(u), levels) + count_above(np.sort(v), levels)) / 2
    chi = count_above(smaller, levels) / np.maximum(exceedances, 1)

    # η is Hill's estimator on the smaller rank, taken to the Pareto scale.
    thresholds = np.quantile(smaller, levels)
    count = count_above(smaller, thresholds)
    sums_from_top = np.append(0, np.cumsum(np.log1p(-smaller[::-1])))
    eta = np.log1p(-thresholds) - sums_from_top[count] / np.where(count > 0, count, np.nan)
    return np.array([chi, eta])
