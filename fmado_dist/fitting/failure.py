"""The six estimators of the chance that an extreme at some sites is also one at others."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.errors import InputError
from fmado_dist.estimators.clusters_in_time import cluster_peaks, peak_ratio
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting import censored
from fmado_dist.fitting.conditional import conditional_probability
from fmado_dist.fitting.dependence import Dependence
from fmado_dist.fitting.gpd import MIN_EXCEEDANCES, unit_pareto
from fmado_dist.fitting.newton import minimize_values
from fmado_dist.models.geometry import lengths
from fmado_dist.theory.failure import limit_probability

METHODS = ("empirical", "logistic", "hkevp", "brown_resnick", "extremal_t", "conditional")
NEED_DATA_AT_TARGETS = ("empirical", "conditional")
SPATIAL_METHODS = ("hkevp", "brown_resnick", "extremal_t")


@dataclass(frozen=True)
class Question:
    """Sites are positions in `places`, whose first rows are the gauged ones, named by `names`."""

    names: list[str]
    places: Floats
    given: list[int]
    targets: list[int]
    quantile: float
    daily_chance: float
    declustering: str | None = None
    run: int = 1
    likelihood: str | None = None

    @property
    def is_gauged(self) -> bool:
        return max(self.targets) < len(self.names)

    def sites_for(self, method: str) -> list[int]:
        """Return the columns that `method` learns from."""
        if method in SPATIAL_METHODS or not self.is_gauged:
            return list(range(len(self.names)))
        return sorted({*self.given, *self.targets})


@dataclass(frozen=True)
class Answer:
    """An estimate, with what it rests on."""

    probability: float
    days: int
    exceedances: int
    params: dict[str, float] = field(default_factory=dict)
    converged: bool = True
    on_bound: list[str] = field(default_factory=list)
    point: Floats | None = None


def declustered(ratios: Floats, days: Ints, question: Question) -> np.ndarray:
    """Return the days to keep: those with no exceedance, and the peak of each cluster."""
    if question.declustering is None:
        return np.ones(len(ratios), dtype=bool)
    ratio = peak_ratio(ratios)
    keep = ~(ratio > 1)
    keep[cluster_peaks(ratio, days, question.run, question.declustering)] = True
    return keep


def pareto_days(
    values: Floats, days: Ints, question: Question, columns: list[int]
) -> tuple[Floats, Floats]:
    """Return the kept days of `columns` on the unit Pareto scale, and their thresholds."""
    pareto, thresholds = unit_pareto(
        values[:, columns], question.quantile, [question.names[c] for c in columns]
    )
    return pareto[declustered(pareto / thresholds, days, question)], thresholds


def _enough(count: int) -> int:
    if count < MIN_EXCEEDANCES:
        raise InputError(
            f"only {count} days have an exceedance at the given sites and the data that the "
            f"method needs, and {MIN_EXCEEDANCES} are needed: lower threshold_quantile"
        )
    return count


def estimate_failure(
    values: Floats, days: Ints, question: Question, method: str, start: Floats | None = None
) -> Answer:
    """Estimate from `values`, of shape (days, gauged sites)."""
    columns = question.sites_for(method)
    if method in NEED_DATA_AT_TARGETS:
        complete = ~np.isnan(values[:, columns]).any(axis=1)
        given, targets = (np.isin(columns, side) for side in (question.given, question.targets))
        _enough(int(complete.sum() * (1 - question.quantile) + 1e-9))
        if method == "empirical":
            return _empirical(
                values[complete][:, columns], days[complete], question, given, targets
            )
        pareto = pareto_days(values, days, question, columns)[0]
        x, y = (np.log(pareto[:, side].max(axis=1)) for side in (given, targets))
        if question.daily_chance >= 1 - question.quantile:
            raise InputError("the return level lies below the threshold: raise return_period")
        # The maximum over several sites passes the threshold more often than one site does.
        count = min(
            int(np.sum(x > -math.log(1 - question.quantile))),
            int(complete.sum() * (1 - question.quantile) + 1e-9),
        )
        large = np.argsort(-np.where(np.isnan(y), np.nan, x), kind="stable")[
            : _enough(min(count, int(np.sum(~np.isnan(x + y)))))
        ]
        probability, params, converged = conditional_probability(
            x[large], y[large], -math.log(question.daily_chance)
        )
        return Answer(probability, int(complete.sum()), large.size, params, converged)

    pareto, thresholds = pareto_days(values, days, question, columns)
    fitted, answer = fit_censored(
        pareto, thresholds, question.places[columns], method, question.likelihood, start
    )
    probability = limit_probability(
        fitted, question.places[question.given], question.places[question.targets]
    )
    return dataclasses.replace(answer, probability=probability)


def _empirical(
    values: Floats, days: Ints, question: Question, given: np.ndarray, targets: np.ndarray
) -> Answer:
    top = int(len(values) * (1 - question.quantile) + 1e-9)
    ranks = rank_rows(values.T).doubled.T / 2
    ratios = (top + 0.75) / (len(values) + 1 - ranks)  # above 1 for ranks above n − k
    for column in np.flatnonzero((ratios > 1).sum(axis=0) < min(top, MIN_EXCEEDANCES) / 2)[:1]:
        name = question.names[question.sites_for("empirical")[column]]
        raise InputError(f"{name} is nearly constant, so it has no largest days")
    above = ratios[declustered(ratios, days, question)] > 1
    hit = above[:, given].any(axis=1)
    count = _enough(int(hit.sum()))
    return Answer(float(np.mean(above[hit][:, targets].any(axis=1))), len(values), count)


def fit_censored(
    pareto: Floats,
    thresholds: Floats,
    coords: Floats,
    model: str,
    likelihood: str | None,
    start: Floats | None = None,
) -> tuple[Any, Answer]:
    """Return the field that maximises the censored likelihood, and the facts of the fit."""
    is_kernel = model in ("logistic", "hkevp")
    is_full = likelihood == "full" or (likelihood is None and is_kernel)
    if is_full and not is_kernel and len(coords) > censored.MAX_FULL_SITES:
        raise InputError(
            f"the full likelihood of {model} is limited to {censored.MAX_FULL_SITES} sites: use "
            f"the pairwise one"
        )
    joint = np.sum(~np.isnan(pareto), axis=1) >= 2
    exceedances = _enough(int(np.sum(joint & (pareto > thresholds).any(axis=1))))
    distances = lengths(coords[:, None] - coords)[np.triu_indices(len(coords), 1)]
    fixed: dict[str, Any] = {"knots": coords} if model == "hkevp" else {}
    # One distance cannot tell more than one parameter.
    fixed |= {} if is_kernel or np.ptp(distances) > 1e-9 * distances.max() else {"smooth": 1.0}
    dependence = Dependence(model, float(np.median(distances)) or 1.0, fixed, (), "exponential")
    loglik = (censored.full_likelihood if is_full else censored.pairwise_likelihood)(
        pareto, thresholds, coords
    )
    cost = dependence.cost_at(lambda candidate: -loglik(candidate))
    if start is None and is_kernel:
        start = min(dependence.grid(), key=cost)
    elif start is None:
        first, second = np.triu_indices(len(coords), 1)
        above, seen = 1.0 * (pareto > thresholds), 1.0 * ~np.isnan(pareto)
        chi = (above.T @ above / np.maximum(above.T @ seen, 1))[first, second]
        start = dependence.match_coefficients(coords[second] - coords[first], 2 - chi)
    best = minimize_values(cost, start, dependence.low, dependence.high, 1e-3)
    on_bound = [name for name, bound in zip(dependence.names, best.on_bound, strict=True) if bound]
    params = dependence.parameters(best.point)
    return dependence.field(best.point), Answer(
        math.nan, int(joint.sum()), exceedances, params, best.converged, on_bound, best.point
    )


def kernel_posterior(
    pareto: Floats, thresholds: Floats, coords: Floats, draws: int, rng: np.random.Generator
) -> Floats:
    """Sample the HKEVP's (α, τ) by Metropolis, from the full censored likelihood.

    α is uniform, and τ over twice the largest distance is Beta(2, 5).
    """
    loglik, reach = (
        censored.full_likelihood(pareto, thresholds, coords),
        2 * lengths(coords[:, None] - coords).max(),
    )
    fitted = fit_censored(pareto, thresholds, coords, "hkevp", "full")[0]

    def log_posterior(point: Floats) -> float:
        alpha, share = point
        if not (0.01 < alpha < 1 and 1e-6 < share < 1):
            return -math.inf
        return (
            loglik(type(fitted)(coords, alpha=alpha, tau=share * reach))
            + math.log(share)
            + 4 * math.log1p(-share)
        )

    point = np.array(
        [fitted.parameters["alpha"], np.clip(fitted.parameters["tau"] / reach, 0.01, 0.9)]
    )
    current, steps, warm_up, kept = (
        log_posterior(point),
        np.full(2, 0.02),
        300,
        np.empty((draws, 2)),
    )
    for sweep in range(-warm_up, draws):
        for index, unit in enumerate(np.eye(2)):
            proposal = point + steps * unit * rng.standard_normal()
            if (
                accepted := (proposed := log_posterior(proposal)) - current
                > -rng.standard_exponential()
            ):
                point, current = proposal, proposed
            if sweep < 0:
                steps[index] *= math.exp((accepted - 0.44) * 2 / math.sqrt(sweep + warm_up + 4))
        kept[max(sweep, 0)] = point * [1, reach]
    return kept
