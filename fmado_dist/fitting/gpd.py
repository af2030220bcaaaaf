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
    covariance: Floats  # of the scale and the shape
    loglik: float


def count_exceedances(values: Floats, threshold: float, name: str) -> int:
    """Return how many values are above the threshold, if they are enough."""
    count = int(np.sum(values > threshold))
    if count < MIN_EXCEEDANCES:
        raise InputError(
            f"{name} has {count} values above its threshold {threshold:g}, and {MIN_EXCEEDANCES} "
            "are needed: lower the threshold"
        )
    return count


def threshold_at(values: Floats, quantile: float, name: str) -> float:
    """Return the `quantile` of the values, leaving out NaN."""
    if np.isnan(values).all():
        raise InputError(f"{name} has no data")
    return float(np.nanquantile(values, quantile))


def fit_tail(values: Floats, threshold: float, name: str) -> Tail:
    """Fit the excesses by maximum likelihood, leaving out NaN."""
    count = count_exceedances(values, threshold, name)
    excess = values[values > threshold] - threshold
    mean_excess = excess.mean()
    standard = excess / mean_excess

    def objective(point: Floats) -> tuple[float, Floats]:
        # With g as for a GEV at location 0, the log-density is log dg/dy − g.
        log_scale, shape = point
        scale = np.exp(log_scale)
        with np.errstate(all="ignore"):
            terms = margin_terms(standard, 0, scale, shape)
            cost = np.sum(terms.gumbel - terms.jacobian)
            in_scale_and_shape = (terms.slopes - terms.jacobian_slopes)[1:].sum(axis=1)
        if not np.isfinite(cost):
            return np.inf, np.zeros(2)
        return cost, in_scale_and_shape * [scale, 1]

    low = np.array([-30, -0.99])
    high = np.array([30, 10])
    best = minimize(objective, start=np.zeros(2), low=low, high=high, tolerance=1e-7)
    if not best.converged or best.on_bound.any():
        raise InputError(
            f"the excesses of {name} over {threshold:g} have no generalised Pareto fit: they end "
            "too abruptly"
        )
    log_scale, shape = best.point
    scale = mean_excess * np.exp(log_scale)
    return Tail(
        threshold=threshold,
        exceedances=count,
        rate=count / np.sum(~np.isnan(values)),
        scale=scale,
        shape=shape,
        covariance=np.linalg.inv(best.hessian) * np.outer([scale, 1], [scale, 1]),
        loglik=-best.cost - count * np.log(mean_excess),
    )


def unit_pareto(values: Floats, quantile: float, names: list[str]) -> tuple[Floats, Floats]:
    """Return 1/(1 − F) of each column, and its threshold on that scale.

    F is empirical up to the threshold, and generalised Pareto above.
    """
    pareto = 1 / (1 - rank_rows(values.T).uniforms().T)
    thresholds = np.empty(len(names))
    for index, (column, name) in enumerate(zip(values.T, names, strict=True)):
        tail = fit_tail(column, threshold_at(column, quantile, name), name)
        above = column > tail.threshold
        excess = (column[above] - tail.threshold) / tail.scale
        # The floor keeps each exceedance above the threshold after rounding.
        exponential = np.maximum(unshaped(tail.shape, excess), 1e-12)
        pareto[above, index] = np.exp(exponential) / tail.rate
        thresholds[index] = 1 / tail.rate
    return pareto, thresholds
