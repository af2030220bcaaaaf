"""Tests of a series of maxima for a trend, a break and serial dependence."""

from __future__ import annotations

import math

import numpy as np
from scipy import stats

from fmado_dist._checks import Floats


def mann_kendall(values: Floats) -> tuple[float, float]:
    """Return Kendall's τ against time, and its two-sided p-value."""
    result = stats.kendalltau(np.arange(values.size), values)
    return result.statistic, result.pvalue


def pettitt(values: Floats) -> tuple[int, float]:
    """Return the last position before the likeliest break, and Pettitt's (1979) p-value."""
    n = values.size
    sums = np.abs(np.cumsum(2 * stats.rankdata(values) - n - 1))
    p_value = min(1.0, 2 * math.exp(-6 * sums.max() ** 2 / (n**3 + n**2)))
    return int(sums.argmax()), p_value


def wald_wolfowitz(values: Floats) -> tuple[float, float]:
    """Return Wald and Wolfowitz's (1943) score of serial dependence, and its p-value.

    The score standardises Σ xᵢxᵢ₊₁, taken around a circle, over all orders of the values.
    """
    n = values.size
    x = (values - values.mean()) / values.std()
    s2 = np.sum(x**2)
    s4 = np.sum(x**4)
    mean = -s2 / (n - 1)
    mean_square = (s2**2 - s4) / (n - 1) + (s2**2 - 2 * s4) / ((n - 1) * (n - 2))
    variance = mean_square - mean**2
    serial_sum = x @ np.roll(x, 1)
    # With one value apart from equal others, every order gives the same sum.
    score = (serial_sum - mean) / math.sqrt(variance) if variance > 1e-9 else 0.0
    return score, 2 * stats.norm.sf(abs(score))
