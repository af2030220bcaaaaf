"""Estimators of the chance that an extreme at some sites is also one at others.

One counts days, one regresses one side on the other, and each of the rest fits a field.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.errors import InputError
from fmado_dist.estimators.clusters_in_time import Declustering, cluster_peaks, peak_ratio
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.censored import DayCounts, enough_days, fit_censored
from fmado_dist.fitting.conditional import conditional_probability
from fmado_dist.fitting.margins.gpd import MIN_EXCEEDANCES, unit_pareto
from fmado_dist.models.fields.censoring import Likelihood
from fmado_dist.models.fields.registry import FIELDS
from fmado_dist.theory.failure import limit_probability

_DAILY_FITS = {name: kind.daily_fit for name, kind in FIELDS.items() if kind.daily_fit}

METHODS = ("empirical", *_DAILY_FITS, "conditional")
NEED_DATA_AT_TARGETS = ("empirical", "conditional")
SPATIAL_METHODS = tuple(name for name, rules in _DAILY_FITS.items() if rules.uses_places)


@dataclass(frozen=True, kw_only=True)
class Question:
    """Sites are positions in `places`, whose first rows are the gauged ones, named by `names`."""

    names: list[str]
    places: Floats
    given: list[int]
    targets: list[int]
    quantile: float
    daily_chance: float
    declustering: Declustering | None = None
    run: int = 1
    likelihood: Likelihood | None = None

    @property
    def is_gauged(self) -> bool:
        """Whether every target has data."""
        return max(self.targets) < len(self.names)

    def sites_for(self, method: str) -> list[int]:
        """Return the columns that `method` learns from."""
        if method in SPATIAL_METHODS or not self.is_gauged:
            return list(range(len(self.names)))
        return sorted({*self.given, *self.targets})

    def extreme_count(self, days: int) -> int:
        """Return how many of so many days lie above the threshold's quantile."""
        return int(days * (1 - self.quantile) + 1e-9)


@dataclass(frozen=True, kw_only=True)
class Answer:
    """An estimate, with what it rests on. A fitted field's `optimum` can start another search."""

    probability: float
    days: int
    exceedances: int
    params: dict[str, float] = field(default_factory=dict)
    converged: bool = True
    on_bound: list[str] = field(default_factory=list)
    optimum: Floats | None = None
    lacks_binomial: bool = False


class ParetoDays(NamedTuple):
    """Days on the unit Pareto scale. Declustering thins the `values`, but not the `counts`."""

    values: Floats
    thresholds: Floats
    counts: DayCounts | None


def estimate_failure(
    values: Floats, days: Ints, question: Question, method: str, start: Floats | None = None
) -> Answer:
    """Estimate from `values`, of shape (days, gauged sites)."""
    columns = question.sites_for(method)
    if method not in NEED_DATA_AT_TARGETS:
        return _by_field(values, days, question, method, start)
    complete = ~np.isnan(values[:, columns]).any(axis=1)
    complete_days = int(complete.sum())
    enough_days(question.extreme_count(complete_days))
    if method == "empirical":
        return _by_counting(values[complete], days[complete], question, columns)
    return _by_regression(values, days, question, columns, complete_days)


def pareto_days(values: Floats, days: Ints, question: Question, columns: list[int]) -> ParetoDays:
    """Return the kept days of `columns` on the unit Pareto scale."""
    names = [question.names[column] for column in columns]
    pareto, thresholds = unit_pareto(values[:, columns], question.quantile, names)
    kept = _declustered(pareto / thresholds, days, question)
    return ParetoDays(pareto[kept], thresholds, DayCounts.of(pareto, thresholds))


def _declustered(ratios: Floats, days: Ints, question: Question) -> Bools:
    """Return the days to keep: those with no exceedance, and the peak of each cluster."""
    if question.declustering is None:
        return np.ones(len(ratios), dtype=bool)
    ratio = peak_ratio(ratios)
    keep = ~(ratio > 1)
    keep[cluster_peaks(ratio, days, question.run, question.declustering)] = True
    return keep


def _by_counting(values: Floats, days: Ints, question: Question, columns: list[int]) -> Answer:
    """Count the days that are among the largest at both a given site and a target."""
    top = question.extreme_count(len(values))
    ranks = rank_rows(values[:, columns].T).doubled.T / 2
    ratios = (top + 0.75) / (len(values) + 1 - ranks)  # above 1 for the `top` highest ranks
    has_few = (ratios > 1).sum(axis=0) < min(top, MIN_EXCEEDANCES) / 2
    if has_few.any():
        name = question.names[columns[has_few.argmax()]]
        raise InputError(f"{name} is nearly constant, so it has no largest days")
    above = ratios[_declustered(ratios, days, question)] > 1
    at_given = above[:, np.isin(columns, question.given)].any(axis=1)
    at_target = above[:, np.isin(columns, question.targets)].any(axis=1)
    count = enough_days(int(at_given.sum()))
    probability = float(np.sum(at_given & at_target) / count)
    return Answer(probability=probability, days=len(values), exceedances=count)


def _by_regression(
    values: Floats, days: Ints, question: Question, columns: list[int], complete_days: int
) -> Answer:
    """Regress the targets' largest value on that of the given sites, where the latter is large."""
    pareto = pareto_days(values, days, question, columns).values
    x = np.log(pareto[:, np.isin(columns, question.given)].max(axis=1))
    y = np.log(pareto[:, np.isin(columns, question.targets)].max(axis=1))
    if question.daily_chance >= 1 - question.quantile:
        raise InputError("the return level lies below the threshold: raise return_period")
    passing = int(np.sum(x > -math.log(1 - question.quantile)))
    with_both = int(np.sum(~np.isnan(x + y)))
    # The maximum over several sites passes the threshold more often than one site does.
    count = enough_days(min(passing, question.extreme_count(complete_days), with_both))
    largest_first = np.argsort(-np.where(np.isnan(y), np.nan, x), kind="stable")
    large = largest_first[:count]
    level = -math.log(question.daily_chance)
    probability, params, converged = conditional_probability(x[large], y[large], level)
    return Answer(
        probability=probability,
        days=complete_days,
        exceedances=count,
        params=params,
        converged=converged,
    )


def _by_field(
    values: Floats, days: Ints, question: Question, model: str, start: Floats | None
) -> Answer:
    """Fit a field to the exceedances, and take its limit at rare levels."""
    columns = question.sites_for(model)
    places = question.places
    pareto, thresholds, counts = pareto_days(values, days, question, columns)
    fit = fit_censored(
        pareto, thresholds, places[columns], FIELDS[model], question.likelihood, start, counts
    )
    return Answer(
        probability=limit_probability(fit.field, places[question.given], places[question.targets]),
        days=fit.days,
        exceedances=fit.exceedances,
        params=fit.params,
        converged=fit.converged,
        on_bound=fit.on_bound,
        optimum=fit.point,
        lacks_binomial=fit.lacks_binomial,
    )
