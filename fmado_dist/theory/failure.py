"""Exact chances that some target passes its level on a day when some given site does."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from fmado_dist._checks import Floats
from fmado_dist.models.fields.base import Field
from fmado_dist.models.multivariate import orthant


def _coefficients(field: Field, given: Floats, targets: Floats) -> list[float]:
    """Return the extremal coefficients of the given sites, of the targets, and of both."""
    both = np.vstack([given, targets])
    return [field.extremal_coefficient(sites) for sites in (given, targets, both)]


def limit_probability(field: Field, given: Floats, targets: Floats) -> float:
    """Return (θ_targets + θ_given − θ_both)/θ_given, the limit at rare levels."""
    of_given, of_targets, of_both = _coefficients(field, given, targets)
    probability = (of_targets + of_given - of_both) / of_given
    # The coefficients are integrated numerically, and their errors can take it past 0 or 1.
    return min(max(probability, 0.0), 1.0)


def max_stable_probability(field: Field, given: Floats, targets: Floats, chance: float) -> float:
    """Return the exact value when each site passes its level with `chance`."""
    coefficients = _coefficients(field, given, targets)
    # No site of a set passes its level with probability (1 − chance)^θ.
    log_none_passes = np.multiply(coefficients, math.log1p(-chance))
    some_given, some_target, some_site = -np.expm1(log_none_passes)
    return float((some_given + some_target - some_site) / some_given)


def elliptical_probability(
    correlation: Floats, df: float, given: list[int], targets: list[int], chance: float
) -> float:
    """Return the exact value for a Gaussian (`df` infinite) or Student vector.

    Each union is split by its first site above the level. Given that one, no probability
    is small, so the result keeps its digits however far out the level is.
    """
    # A site's value above the level is integrated over the logarithm of its tail probability.
    nodes, weights = np.polynomial.laguerre.laggauss(16)
    tails = chance * np.exp(-np.append(0, nodes))
    quantiles = -ndtri(tails) if math.isinf(df) else -stdtrit(df, tails)
    level = quantiles[0]
    x = quantiles[1:, None]
    spread = 1.0 if math.isinf(df) else np.sqrt((df + x * x) / (df + 1))

    def nearest_first(site: int, others: list[int]) -> list[int]:
        return sorted(others, key=lambda other: -correlation[site, other])

    def alone(site: int, others: list[int]) -> float:
        """Return the chance that none of `others` passes the level, given that `site` does."""
        with_site = correlation[site, others]
        residual = correlation[np.ix_(others, others)] - np.outer(with_site, with_site)
        limits = (level - with_site * x) / spread
        return float(weights @ orthant(limits, residual, df + 1, 4096))

    # Both sums are probabilities divided by `chance`.
    few, many = sorted((given, targets), key=len)
    some_of_each = sum(
        alone(site, few[:i]) - alone(site, few[:i] + nearest_first(site, many))
        for i, site in enumerate(few)
    )
    some_given = sum(alone(site, nearest_first(site, given[:i])) for i, site in enumerate(given))
    return some_of_each / some_given
