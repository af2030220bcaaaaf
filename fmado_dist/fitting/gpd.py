"""The generalised Pareto law of excesses, and the unit Pareto scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.gev import margin_terms
from fmado_dist.fitting.newton import minimize
from fmado_dist.models.gev import unshaped

MIN_EXCEEDANCES = 20


@dataclass(frozen=True)
class Tail:
    """P(X > x) = rate·(1 + shape·(x − threshold)/scale)^(−1/shape) above the threshold."""

    threshold: float
    exceedances: int
    rate: float
    scale: float
    shape: float
    covariance: Floats
    loglik: float


def count_exceedances(values: Floats, threshold: float, name: str) -> int:
    """Return how many values are above the threshold, if they are enough."""
    if (count := int(np.sum(values > threshold))) < MIN_EXCEEDANCES:
        raise InputError(
            f"{name} has {count} values above its threshold {threshold:g}, and {MIN_EXCEEDANCES} "
            "are needed: lower the threshold"
        )
    return count


def threshold_at(values: Floats, quantile: float, name: str) -> float:
    if np.isnan(values).all():
        raise InputError(f"{name} has no data")
    return float(np.nanquantile(values, quantile))


def fit_tail(values: Floats, threshold: float, name: str) -> Tail:
    """Fit the excesses by maximum likelihood, leaving out NaN."""
    count = count_exceedances(values, threshold, name)
    excess = values[values > threshold] - threshold
    unit = excess.mean()

    def objective(point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            logs, jacobian, slopes, jacobian_slopes = margin_terms(
                excess / unit, 0, np.exp(point[0]), point[1]
            )
            cost, gradient = np.sum(logs - jacobian), (slopes - jacobian_slopes)[1:].sum(axis=1)
        return (
            (cost, gradient * [np.exp(point[0]), 1]) if np.isfinite(cost) else (np.inf, np.zeros(2))
        )

    best = minimize(objective, np.zeros(2), np.array([-30, -0.99]), np.array([30, 10]), 1e-7)
    if not best.converged or best.on_bound.any():
        raise InputError(
            f"the excesses of {name} over {threshold:g} have no generalised Pareto fit: they end "
            f"too abruptly"
        )
    scale, rate = unit * np.exp(best.point[0]), count / np.sum(~np.isnan(values))
    covariance = np.linalg.inv(best.hessian) * np.outer([scale, 1], [scale, 1])
    return Tail(
        threshold, count, rate, scale, best.point[1], covariance, -best.cost - count * np.log(unit)
    )


def unit_pareto(values: Floats, quantile: float, names: list[str]) -> tuple[Floats, Floats]:
    """Return 1/(1 − F) of each column, and its threshold on that scale.

    F is empirical up to the threshold, and generalised Pareto above.
    """
    pareto, thresholds = 1 / (1 - rank_rows(values.T).uniforms().T), np.empty(len(names))
    for index, (column, name) in enumerate(zip(values.T, names, strict=True)):
        tail = fit_tail(column, threshold_at(column, quantile, name), name)
        above, thresholds[index] = column > tail.threshold, 1 / tail.rate
        excess = (column[above] - tail.threshold) / tail.scale
        pareto[above, index] = np.exp(np.maximum(unshaped(tail.shape, excess), 1e-12)) / tail.rate
    return pareto, thresholds
