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
    return int(sums.argmax()), min(1.0, 2 * math.exp(-6 * sums.max() ** 2 / (n**3 + n**2)))


def wald_wolfowitz(values: Floats) -> tuple[float, float]:
    """Return the score of Σ xᵢxᵢ₊₁ around a circle among all orders, and its p-value (1943)."""
    x, n = (values - values.mean()) / values.std(), values.size
    second, fourth = np.sum(x**2), np.sum(x**4)
    mean = -second / (n - 1)
    variance = (
        (second**2 - fourth) / (n - 1) + (second**2 - 2 * fourth) / ((n - 1) * (n - 2)) - mean**2
    )
    # With one value apart from equal others, every order gives the same sum.
    score = (x @ np.roll(x, 1) - mean) / math.sqrt(variance) if variance > 1e-9 else 0.0
    return score, 2 * stats.norm.sf(abs(score))
