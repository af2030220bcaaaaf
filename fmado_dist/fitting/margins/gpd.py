"""The generalised Pareto law of excesses, and the unit Pareto scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.errors import InputError
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.margins.climbing import climb
from fmado_dist.fitting.margins.likelihood import Curves, Terms, pareto_terms, summed
from fmado_dist.models.gev import shaped, unshaped

MIN_EXCEEDANCES = 20
_NEGLIGIBLE_STEP = 0.02  # of the mean excess; it changes the variance by 1 part in 30,000


class NoTailError(InputError):
    """A site whose tail cannot be fitted. `flag` names the reason."""

    def __init__(self, message: str, flag: str = "too_few") -> None:
        super().__init__(message)
        self.flag = flag


@dataclass(frozen=True)
class Excesses:
    """Excesses in their order, and the step to which they are rounded, both over their `mean`."""

    standard: Floats
    step: float
    mean: float

    def terms(self, point: Floats) -> Terms:
        """Return their log-densities at each row (log σ, ξ) of `point`."""
        return pareto_terms(self.standard, point, self.step)

    def curves(self, rows: Ints, point: Floats) -> Curves:
        """Return the log-likelihood at each point. All `rows` have the same data."""
        return summed(self.terms(point), point)


@dataclass(frozen=True)
class Tail:
    """P(X > x) = rate·(1 + shape·(x − threshold)/scale)^(−1/shape) above the threshold."""

    threshold: float
    step: float  # to which the values are rounded, or 0
    exceedances: int
    rate: float
    scale: float
    shape: float
    loglik: float
    excesses: Excesses

    @property
    def point(self) -> Floats:
        """(log σ, ξ) of the standardised excesses."""
        return np.array([np.log(self.scale / self.excesses.mean), self.shape])


def count_exceedances(values: Floats, threshold: float, name: str) -> int:
    """Return how many values are above the threshold, if they are enough."""
    if np.isnan(values).all():
        raise NoTailError(f"{name} has no data")
    count = int(np.sum(values > threshold))
    if count < MIN_EXCEEDANCES:
        raise NoTailError(
            f"{name} has {count} values above its threshold {threshold:g}, and {MIN_EXCEEDANCES} "
            "are needed: lower the threshold"
        )
    return count


def threshold_at(values: Floats, quantile: float, name: str) -> float:
    """Return the `quantile` of the values, leaving out NaN."""
    if np.isnan(values).all():
        raise NoTailError(f"{name} has no data")
    return float(np.nanquantile(values, quantile))


def rounding_step(exceedances: Floats) -> float:
    """Return the usual gap between recorded values if half of them or more tie, and else 0."""
    distinct, counts = np.unique(exceedances, return_counts=True)
    if distinct.size < 2 or 2 * counts[counts > 1].sum() < exceedances.size:
        return 0.0
    # Weighted by the values on both sides, so that a few on a finer step do not count.
    weights = np.minimum(counts[:-1], counts[1:])
    return float(np.quantile(np.diff(distinct), 0.5, weights=weights, method="inverted_cdf"))


def between_steps(values: Floats, threshold: float, step: float) -> float:
    """Return the threshold half a step below the lowest exceedance, with the same exceedances."""
    lowest_above = values[values > threshold].min()
    highest_below = values[values <= threshold].max(initial=-np.inf)
    return float(max(lowest_above - step / 2, (highest_below + lowest_above) / 2))


def _start(excess: Floats) -> Floats:
    """Match two quantiles (Pickands 1975), with a shape of 0 or more so that all values fit."""
    median, quartile = np.quantile(excess, [0.5, 0.75])
    shape = np.log2(max(quartile / median - 1, 1))
    scale = median / shaped(shape, np.log(2))
    return np.array([[np.log(scale), shape]])


def fit_tail(values: Floats, threshold: float, name: str, step: float | None = None) -> Tail:
    """Fit the excesses by maximum likelihood, leaving out NaN.

    `step` is that to which the values are rounded; without one it is found from their ties.
    """
    count = count_exceedances(values, threshold, name)
    above = values[values > threshold]
    if step is None:
        step = rounding_step(above)
    if step:
        threshold = between_steps(values, threshold, step)
    mean = float(above.mean() - threshold)
    is_coarse = step > _NEGLIGIBLE_STEP * mean
    excesses = Excesses((above - threshold) / mean, step / mean if is_coarse else 0.0, mean)

    point, curves, converged = climb(excesses.curves, _start(excesses.standard))
    if not converged.item():
        raise NoTailError(
            f"the excesses of {name} over {threshold:g} have no generalised Pareto fit: they end "
            "too abruptly",
            flag="no_maximum",
        )
    log_scale, shape = point[0]
    return Tail(
        threshold=threshold,
        step=step,
        exceedances=count,
        rate=count / np.sum(~np.isnan(values)),
        scale=mean * np.exp(log_scale),
        shape=shape,
        loglik=curves.loglik.item() - count * np.log(mean),
        excesses=excesses,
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
