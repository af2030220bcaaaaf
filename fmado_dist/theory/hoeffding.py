"""Covariances of damages under an extreme-value copula, by Hoeffding's identity.

With e_i = exp(−g_i), s = e₁ + e₂ and t = e₂/s,

    Cov = ∬ exp(−s)·expm1(s(1 − A(t)))·D₁′(g₁)·D₂′(g₂) dg₁ dg₂.

It is integrated over d = g₁ − g₂ and r = log s. Unlike the binomial expansion of Koch (2024),
nothing cancels, and ξ = 0 is no special case.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError, MisfitWarning, warn
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.copulas.quadrature import fitted_edges, gauss_rule
from fmado_dist.theory.damage import FUNCTION_REACH, Damage

# The panels in d. They crowd towards 0, where A bends sharply under strong dependence.
_HALF_EDGES = np.concatenate([[0], 3.0 ** np.arange(-12, 1), [2, 4, 7, 11, 17, 26, 38, 54, 76]])
_EDGES = np.concatenate([-_HALF_EDGES[:0:-1], _HALF_EDGES])


def radial_rule(damages: Sequence[Damage]) -> tuple[Floats, Floats]:
    """Return nodes and weights in r, stretching as far into the upper tail as it matters.

    It is the trapezoid rule in u, with r = u − exp(−u − even_to). The nodes are evenly spaced
    down to about r = −even_to, and then ever further apart until they pass r = −reach.
    """
    steepest = max(damage.steepness for damage in damages)
    growth = max(damage.growth for damage in damages)
    reach = (40 + 80 * steepest) / (1 - 2 * growth)
    if any(damage.is_function for damage in damages):
        step = 0.04
        even_to = 14
        reach = max(FUNCTION_REACH, reach)
    else:
        step = 0.2 / max(1, steepest / 4)
        even_to = 3
    u = np.arange(6.4, -even_to - math.log(reach) - step, -step)
    stretch = np.exp(-u - even_to)
    return u - stretch, step * (1 + stretch)


def _difference_rule(copula: Copula | None) -> tuple[Floats, Floats]:
    """Return nodes and weights in d, with more of them where `copula` bends."""
    edges = _EDGES
    if copula is not None:
        t = fitted_edges(copula.pickands)[1:-1]
        edges = np.union1d(edges, np.log(t / (1 - t)))
    d, weights = gauss_rule(edges[:-1], edges[1:])
    return d.ravel(), weights.ravel()


def mean_and_variance(damage: Damage) -> tuple[float, float]:
    """Return E D and Var D, over the damage's unit and its square."""
    r, weights = radial_rule([damage])
    g = -r
    log_density = r - np.exp(r)
    mean = float(damage.value(g, log_density) @ weights)
    # The root of the density goes inside the square, which would overflow without it.
    deviations = damage.value(g, log_density / 2) - mean * np.exp(log_density / 2)
    terms = np.square(deviations) * weights
    variance = float(terms.sum())
    if damage.is_function:
        if not variance > 1e-24 * mean**2:
            raise InputError("the damage function is constant over the values that occur")
        from_far_tail = terms[g > 0.8 * FUNCTION_REACH].sum()
        if from_far_tail > 1e-8 * variance:
            raise InputError(
                "the damage function grows so fast that its variance is infinite, or nearly"
            )
    return mean, variance


class Hoeffding:
    """The covariances between each of the `first` damages and each of the `second`.

    They are over the damages' units. `copula` is given if it may bend away from t = ½.
    """

    def __init__(
        self, first: Sequence[Damage], second: Sequence[Damage], copula: Copula | None = None
    ) -> None:
        damages = [*first, *second]
        d, d_weights = _difference_rule(copula)
        r, r_weights = radial_rule(damages)
        self._d = d
        self._s = np.maximum(np.exp(r), 1e-100)
        self._weights = np.outer(d_weights, r_weights / self._s)

        first_slopes = _weighted_slopes(first, d, r)
        if copula is None and list(first) == list(second):
            second_slopes = first_slopes[:, ::-1]  # the nodes in d are symmetric about 0
        else:
            second_slopes = _weighted_slopes(second, -d, r)
        self._first_slopes = first_slopes.reshape(len(first), -1)
        self._second_slopes = second_slopes.reshape(len(second), -1)

        functions = {damage for damage in damages if damage.is_function}
        if any(map(is_rough, functions)):
            warn(
                "the damage function has a corner or a jump, so its covariances are not accurate: "
                "smooth it",
                MisfitWarning,
            )

    def covariance(self, copula: Copula) -> Floats:
        """Return a row for each of the first damages, and a column for each of the second."""
        gap = copula.gap_below_one(self._d)
        kernel = np.expm1(np.outer(gap, self._s)) * self._weights
        return (self._first_slopes * kernel.ravel()) @ self._second_slopes.T


def _weighted_slopes(damages: Sequence[Damage], d: Floats, r: Floats) -> Floats:
    """Return D′(g₁)·√exp(r − s), along (damage, d, r). With −d it is the same for g₂."""
    g = np.logaddexp(0, d)[:, None] - r
    # Each side takes half of exp(r − s), which keeps it finite.
    log_weight = (r - np.exp(r)) / 2
    return np.array([damage.slope(g, log_weight) for damage in damages])


def is_rough(damage: Damage) -> bool:
    """Tell whether the slope fails to integrate back to the function: ∫D′·F(1−F) = ∫D·(2F−1) dF."""
    r, weights = radial_rule([damage])
    g = -r
    below = np.exp(-np.exp(r))
    above = -np.expm1(-np.exp(r))
    log_density = r - np.exp(r)
    by_slope = (damage.slope(g, np.zeros_like(r)) * below * above) @ weights
    by_value = (damage.value(g, log_density) * (2 * below - 1)) @ weights
    _, variance = mean_and_variance(damage)
    return bool(abs(by_slope - by_value) > 1e-5 * math.sqrt(variance))
