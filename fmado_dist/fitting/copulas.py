"""Maximum likelihood fits of the copula families to ranks."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from fmado_dist._checks import Floats
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.copulas.registry import copula

_LOWEST_LOG_DENSITY = -700.0  # stands in for an underflow, far from any optimum


def _between(low: float, high: float, share: float) -> float:
    return low * (high / low) ** share


# Each maps the unit cube onto a family's parameters. The asymmetric likelihoods are unbounded
# as θ grows with ψ₁/ψ₂ aimed at one point, which is why θ has an upper limit.
_SEARCHES: dict[str, Callable[..., dict[str, float]]] = {
    "independence": lambda: {},
    "gumbel": lambda a: {"theta": _between(1, 100, a)},
    "galambos": lambda a: {"theta": _between(0.05, 100, a)},
    "mixed": lambda a: {"theta": a},
    "asym_logistic": lambda a, b, c: {"theta": _between(1, 20, a), "psi1": b, "psi2": c},
    "asym_neg_logistic": lambda a, b, c: {
        "theta": _between(0.05, 20, a),
        "psi1": max(b, 1e-6),
        "psi2": max(c, 1e-6),
    },
    "asym_mixed": lambda a, b: {"theta": a * (1.5 - b / 2), "kappa": (b - a) / 2},
    "husler_reiss": lambda a: {"theta": _between(0.01, 10, a)},
    "t_ev": lambda a, b: {"theta": 0.9999 * np.sin(np.pi * (a - 0.5)), "df": _between(0.1, 100, b)},
}


@dataclass(frozen=True)
class CopulaFit:
    """The best member of one family."""

    copula: Copula
    loglik: float
    free_parameters: int
    converged: bool
    on_bound: bool


def fit_family(name: str, u: Floats, v: Floats) -> CopulaFit:
    """Maximise Σ log c(u, v) from the best few of a grid of starts."""
    search = _SEARCHES[name]
    size = search.__code__.co_argcount

    def cost(point: Floats) -> float:
        densities = copula(name, **search(*np.clip(point, 0, 1))).log_density(u, v)
        return -float(np.maximum(densities, _LOWEST_LOG_DENSITY).mean())

    if not size:
        return CopulaFit(copula(name), 0.0, 0, converged=True, on_bound=False)
    starts = sorted(map(np.array, itertools.product((0.1, 0.4, 0.7, 0.95), repeat=size)), key=cost)
    options = {"ftol": 1e-13, "gtol": 1e-7}
    fits = [
        minimize(
            cost, start, method="L-BFGS-B", jac="3-point", bounds=[(0, 1)] * size, options=options
        )
        for start in starts[: 2 * size]
    ]
    best = min(fits, key=lambda fit: fit.fun)
    # The gradient decides; a step that would leave the cube does not count.
    converged = np.abs(np.clip(best.x - best.jac, 0, 1) - best.x).max() < 1e-4
    on_bound = np.minimum(best.x, 1 - best.x).min() < 1e-6
    fitted = copula(name, **search(*best.x))
    return CopulaFit(fitted, -best.fun * u.size, size, bool(converged), bool(on_bound))
