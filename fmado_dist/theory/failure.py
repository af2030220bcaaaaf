"""Exact chances that some target passes its level on a day when some given site does."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from fmado_dist._checks import Floats
from fmado_dist.models.fields.base import Field
from fmado_dist.models.multivariate import orthant


def _coefficients(field: Field, given: Floats, targets: Floats) -> list[float]:
    return [
        field.extremal_coefficient(sites) for sites in (given, targets, np.vstack([given, targets]))
    ]


def limit_probability(field: Field, given: Floats, targets: Floats) -> float:
    """Return (θ_targets + θ_given − θ_both)/θ_given, the limit at rare levels."""
    of_given, of_targets, of_both = _coefficients(field, given, targets)
    return min(
        max((of_targets + of_given - of_both) / of_given, 0.0), 1.0
    )  # quadrature can err past these


def max_stable_probability(field: Field, given: Floats, targets: Floats, chance: float) -> float:
    """Return the exact value when each site passes its level with `chance`."""
    some_given, some_target, some = -np.expm1(
        np.multiply(_coefficients(field, given, targets), math.log1p(-chance))
    )
    return float((some_given + some_target - some) / some_given)


def elliptical_probability(
    correlation: Floats, df: float, given: list[int], targets: list[int], chance: float
) -> float:
    """Return the exact value for a Gaussian (`df` infinite) or Student vector.

    Each union is split by its first site above the level. Given that one, no probability
    is small, so the result keeps its digits however far out the level is.
    """
    nodes, weights = np.polynomial.laguerre.laggauss(16)
    tails = chance * np.exp(-np.append(0, nodes))
    level, *values = -ndtri(tails) if math.isinf(df) else -stdtrit(df, tails)
    x = np.array(values)[:, None]
    spread = 1.0 if math.isinf(df) else np.sqrt((df + x * x) / (df + 1))

    def nearest_first(site: int, others: list[int]) -> list[int]:
        return sorted(others, key=lambda other: -correlation[site, other])

    def alone(site: int, others: list[int]) -> float:
        near = correlation[site, others]
        rest = correlation[np.ix_(others, others)] - np.outer(near, near)
        return float(weights @ orthant((level - near * x) / spread, rest, df + 1, 4096))

    few, many = sorted((given, targets), key=len)
    both = sum(
        alone(site, few[:i]) - alone(site, few[:i] + nearest_first(site, many))
        for i, site in enumerate(few)
    )
    return both / sum(alone(site, nearest_first(site, given[:i])) for i, site in enumerate(given))
