"""The conditional model of Heffernan and Tawn (2004), for two series on exponential margins."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from fmado_dist._checks import Floats

_QUANTILES = 500


def conditional_probability(
    x: Floats, y: Floats, level: float
) -> tuple[float, dict[str, float], bool]:
    """Fit Y = aX + X^b·Z to these large X, and return P(Y > level | X > level)."""
    logs = np.log(x)

    def residuals(point: Floats) -> Floats:
        return (y - point[0] * x) * np.exp(-point[1] * logs)

    def cost(point: Floats) -> float:  # a normal likelihood, with Z's mean and spread profiled out
        return float(np.log(residuals(point).var() + 1e-300) / 2 + point[1] * logs.mean())

    fits = [
        minimize(cost, [a, 0.2], method="L-BFGS-B", jac="3-point", bounds=[(0, 1), (-3, 0.999)])
        for a in (0.2, 0.9)
    ]
    best = min(fits, key=lambda fit: fit.fun)
    a, b = best.x.tolist()
    # Even quantiles of X above the level do the work of simulating it, without the noise.
    beyond = level - np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    too_small = np.searchsorted(
        np.sort(residuals(best.x)), (level - a * beyond) / beyond**b, "right"
    )
    converged = np.abs(np.clip(best.x - best.jac, [0, -3], [1, 0.999]) - best.x).max() < 1e-3
    return float(1 - too_small.mean() / x.size), {"a": a, "b": b}, bool(converged)
