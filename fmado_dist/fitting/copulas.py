"""Fits of a copula family to ranks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError
from fmado_dist.estimators.pickands import estimate_pickands
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.copulas.custom import Family

_LOWEST_LOG_DENSITY = -700.0  # stands in for an underflow, far from any optimum
_WORST_COST = -_LOWEST_LOG_DENSITY
_SPIKE_WIDTH = 0.3  # in log(t/(1 − t))
_BEND_OF_NEAR_TIES = 1.8  # the slope of A rises by 2 under complete dependence
_FEWEST_IN_SPIKE = 20
_COMPARED_T = np.arange(1, 100) / 100


@dataclass(frozen=True, kw_only=True)
class CopulaFit:
    """The best member of one family. `loglik` is NaN if the family has no density."""

    copula: Copula
    loglik: float
    free_parameters: int
    converged: bool
    on_bound: bool
    is_degenerate: bool


def fit_family(family: Family | type[Copula], u: Floats, v: Floats) -> CopulaFit:
    """Maximise Σ log c(u, v); or, without a density, come nearest to the estimate of A."""
    has_density = family.has_density
    misfit = _mean_negative_loglik(u, v) if has_density else _distance_from_pickands(u, v)
    space = _Space(family)

    def cost(point: Floats) -> float:
        try:
            return misfit(space.member(point))
        except InputError:  # a user's parameters may limit one another
            return _WORST_COST

    if space.size:
        best = _best_of_starts(cost, space)
        point = best.x
        # The gradient decides; a step that would leave the box does not count.
        step = np.clip(point - best.jac, space.low, space.high) - point
        tolerance = max(1e-4, space.step or 0)  # wide differences give a rougher gradient
        converged = bool(np.abs(step).max() < tolerance)
    else:
        point = np.zeros(0)
        converged = True
    fitted = space.member(point)
    room = np.minimum(point - space.low, space.high - point)
    on_bound = bool(np.any(room < 1e-6))
    return CopulaFit(
        copula=fitted,
        loglik=0.0 - misfit(fitted) * u.size if has_density else math.nan,
        free_parameters=space.size,
        converged=converged,
        on_bound=on_bound,
        is_degenerate=has_density and _is_degenerate(fitted, on_bound, u.size),
    )


def _is_degenerate(copula: Copula, on_bound: bool, pairs: int) -> bool:
    """Tell a density that is a spike along one curve, and is on a bound or rests on few pairs.

    Its A bends almost at one point. So does that of complete dependence, which is no fault.
    """
    log_ratios = np.arange(-8, 8, _SPIKE_WIDTH / 10)
    t = 1 / (1 + np.exp(-log_ratios))
    slopes = np.diff(copula.pickands(t)) / np.diff(t)
    bend = slopes[-1] - slopes[0]
    sharpest = np.max(slopes[10:] - slopes[:-10])
    is_spike = 1e-3 < bend < _BEND_OF_NEAR_TIES and sharpest > 0.8 * bend
    return bool(is_spike and (on_bound or pairs * bend / 2 < _FEWEST_IN_SPIKE))


class _Space:
    """A family's free parameters as a point in a box."""

    def __init__(self, family: Family | type[Copula]) -> None:
        self._family = family
        self._searches = family.search
        self.size = len(self._searches)
        self.low = np.array([search.low for search in self._searches.values()], dtype=float)
        self.high = np.array([search.high for search in self._searches.values()], dtype=float)
        self.step = family.search_step

    def starts(self) -> list[Floats]:
        each = [search.starts for search in self._searches.values()]
        return [np.array(start) for start in itertools.product(*each)]

    def member(self, point: Floats) -> Copula:
        inside = np.clip(point, self.low, self.high)
        found = {
            name: search.to_value(x)
            for (name, search), x in zip(self._searches.items(), inside, strict=True)
        }
        return self._family._member(**self._family._from_search(found, {}))


def _mean_negative_loglik(u: Floats, v: Floats) -> Callable[[Copula], float]:
    def misfit(copula: Copula) -> float:
        densities = copula.log_density(u, v)
        return -float(np.maximum(densities, _LOWEST_LOG_DENSITY).mean())

    return misfit


def _distance_from_pickands(u: Floats, v: Floats) -> Callable[[Copula], float]:
    estimate = estimate_pickands(u, v, _COMPARED_T, "cfg", False, "n+1", "deheuvels", 0)

    def misfit(copula: Copula) -> float:
        return float(np.square(copula.pickands(_COMPARED_T) - estimate).sum())

    return misfit


def _best_of_starts(cost: Callable[[Floats], float], space: _Space) -> OptimizeResult:
    """Search from the best two starts for each parameter, since there may be several optima."""
    starts = sorted(space.starts(), key=cost)[: 2 * space.size]
    bounds = list(zip(space.low, space.high, strict=True))
    options = {"ftol": 1e-13, "gtol": 1e-7, "finite_diff_rel_step": space.step}
    fits = [
        minimize(cost, start, method="L-BFGS-B", jac="3-point", bounds=bounds, options=options)
        for start in starts
    ]
    return min(fits, key=lambda fit: fit.fun)
