"""The conditional model of Heffernan and Tawn (2004), for two series on exponential margins."""

from __future__ import annotations

import numpy as np
from scipy.optimize import Bounds, minimize

from fmado_dist._checks import Floats

# Points are (a, b).
_LOW = (0, -3)
_HIGH = (1, 0.999)
_STARTS = ((0.2, 0.2), (0.9, 0.2))

_QUANTILES = 500


def conditional_probability(
    x: Floats, y: Floats, level: float
) -> tuple[float, dict[str, float], bool]:
    """Fit Y = aX + X^b·Z to these large X.

    Return P(Y > level | X > level), the parameters, and whether the search converged.
    """
    log_x = np.log(x)

    def residuals(point: Floats) -> Floats:
        a, b = point
        return (y - a * x) * np.exp(-b * log_x)

    def cost(point: Floats) -> float:
        """Return minus a normal log-likelihood, with Z's mean and spread profiled out."""
        _, b = point
        log_spread = np.log(residuals(point).var() + 1e-300) / 2
        return float(log_spread + b * log_x.mean())

    bounds = Bounds(_LOW, _HIGH)
    fits = [
        minimize(cost, start, method="L-BFGS-B", jac="3-point", bounds=bounds) for start in _STARTS
    ]
    best = min(fits, key=lambda fit: fit.fun)
    a, b = best.x.tolist()
    projected_gradient = np.clip(best.x - best.jac, _LOW, _HIGH) - best.x
    converged = bool(np.abs(projected_gradient).max() < 1e-3)

    # Even quantiles of X above the level do the work of simulating it, without the noise.
    x_beyond = level - np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    z_needed = (level - a * x_beyond) / x_beyond**b
    too_small = np.searchsorted(np.sort(residuals(best.x)), z_needed, "right")
    probability = float(1 - too_small.mean() / x.size)
    return probability, {"a": a, "b": b}, converged
