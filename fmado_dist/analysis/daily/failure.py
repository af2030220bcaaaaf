"""The chance that an extreme at some places is also one at others."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from fmado_dist._checks import Floats, Interval, real, whole
from fmado_dist.analysis.daily.failure_bootstrap import resampled_probabilities
from fmado_dist.analysis.daily.failure_question import (
    all_places,
    check_dependence,
    day_settings,
    find_given,
    find_sites,
    in_season,
)
from fmado_dist.analysis.daily.thresholds import (
    days_in_year,
    site_names,
)
from fmado_dist.data.site_arrays import (
    checked_for_fitting,
)
from fmado_dist.errors import ConvergenceWarning, InputError, MisfitWarning, one_of
from fmado_dist.fitting import failure
from fmado_dist.fitting.failure import METHODS, NEED_DATA_AT_TARGETS, SPATIAL_METHODS, Question
from fmado_dist.models.fields.base import MAX_SET_SITES
from fmado_dist.models.geometry import DISTANCES, lengths, site_array

_MIN_RESAMPLES = 10


@dataclass(frozen=True)
class FailureEstimate:
    """The result of `failure_probability`.

    Attributes
    ----------
    probability : float
    lower, upper : float or None
        The bootstrap interval, if one was asked for.
    method : str
    params : dict
        The fitted model's.
    converged : bool
    on_bound : list of str
    n_days, n_exceedances : int
        The days with the data that the method needs, and those that it took as extreme.
    days_per_year : float
    eta : float
        The residual dependence index between the two sides; see `tail_dependence`.
    distance : str
    """

    probability: float
    lower: float | None
    upper: float | None
    method: str
    params: dict[str, float]
    converged: bool
    on_bound: list[str]
    n_days: int
    n_exceedances: int
    days_per_year: float
    eta: float
    distance: str


def failure_probability(
    daily: Any,
    targets: Any,
    given: Any,
    method: str = "empirical",
    threshold_quantile: float = 0.9,
    return_period: float = 100,
    *,
    season: str | None = None,
    declustering: str | None = None,
    run: int | None = None,
    likelihood: str | None = None,
    distance: str = "euclidean",
    days_per_year: float | None = None,
    bootstrap: int = 0,
    level: float = 0.95,
    seed: int = 0,
) -> FailureEstimate:
    """Estimate the chance that some target passes its return level on a day when a given site does.

    Parameters
    ----------
    daily : DataArray, DataFrame or array
        (time, site). NaN is missing.
    targets, given : list
        Names of sites. A target may be an ungauged ``(lon, lat)``, except for "empirical"
        and "conditional".
    method : {"empirical", "logistic", "hkevp", "brown_resnick", "extremal_t", "conditional"}
        The three spatial models learn from all the sites, and need their coordinates.
    threshold_quantile : float
    return_period : float
        In years. Only "conditional" depends on it; the others give the limit at rare levels.
    season : str, optional
        Use only these days, such as "Sep-Nov".
    declustering : {"runs", "blocks"}, optional
        With `run` days; see `decluster`.
    likelihood : {"full", "pairwise"}, optional
        Default: full for "logistic" and "hkevp", pairwise for the other two models.
    distance : {"euclidean", "km"}
    days_per_year : float, optional
        Default: from the dates.
    bootstrap : int
        Resample blocks of about 30 days this many times, for an interval at `level`.
    seed : int

    Returns
    -------
    FailureEstimate

    Notes
    -----
    The limit is (θ_targets + θ_given − θ_both)/θ_given, with θ the extremal coefficient of a
    set, counted or from a model (Sebille 2016). It overstates the risk if the extremes are
    asymptotically independent, and a warning says when they look so.
    """
    (sites, days), method = in_season(daily, season), one_of("method", method, METHODS)
    given_at = find_given(sites, given)
    targets_at, ungauged = find_sites(sites, targets, "target")
    if ungauged:
        site_array(ungauged, "the targets")
    one_of("distance", distance, DISTANCES)
    if whole("bootstrap", bootstrap, 0, 100_000):
        whole("bootstrap", bootstrap, _MIN_RESAMPLES, 100_000)
    if ungauged and method in NEED_DATA_AT_TARGETS:
        raise InputError(
            f"{method} needs data at the target {tuple(ungauged[0])}: use "
            f"{', '.join(SPATIAL_METHODS)} or logistic"
        )
    for both in set(given_at) & set(targets_at):
        raise InputError(
            f"{site_names(sites)[both]} is both given and a target, which makes the answer 1 on "
            f"its days"
        )
    count = sites.sizes["site"]
    whole(
        "the number of sites",
        len(given_at) + len(targets_at) + len(ungauged),
        2,
        MAX_SET_SITES if method in SPATIAL_METHODS else 10**6,
    )
    is_spatial = method in SPATIAL_METHODS
    if is_spatial:
        whole("the number of sites in the table", count, 2, MAX_SET_SITES)
    per_year = (
        days_in_year(sites, days_per_year)
        if method == "conditional" or days_per_year or sites["time"].dtype.kind == "M"
        else math.nan
    )
    question = Question(
        names=site_names(sites),
        places=all_places(sites, ungauged, distance)
        if is_spatial
        else site_array(np.arange(count + len(ungauged))),
        given=given_at,
        targets=[*targets_at, *range(count, count + len(ungauged))],
        daily_chance=1 / (per_year * real("return_period", return_period, Interval(1))),
        likelihood=likelihood and one_of("likelihood", likelihood, ("full", "pairwise")),
        **day_settings(threshold_quantile, declustering, run),
    )
    if method == "hkevp":
        _warn_of_far_targets(question.places[:count], question.places[count:])
    used = sites.isel(site=question.sites_for(method))
    values = np.full(sites.shape, np.nan)
    values[:, question.sites_for(method)] = checked_for_fitting(used).T
    answer = failure.estimate_failure(values, days, question, method)
    if not answer.converged or answer.on_bound:
        problem = (
            f"ends on a bound of {', '.join(answer.on_bound)}"
            if answer.converged
            else "DID NOT CONVERGE"
        )
        warnings.warn(f"the fit of {method}: {problem}", ConvergenceWarning, stacklevel=2)
    eta = check_dependence(values, question, method)
    lower = upper = None
    if bootstrap:
        tails = (1 + real("level", level, Interval(0.5, 0.999)) * np.array([-1, 1])) / 2
        lower, upper = np.quantile(
            resampled_probabilities(
                values, days, question, method, answer.point, bootstrap, whole("seed", seed)
            ),
            tails,
        ).tolist()
    facts = (answer.params, answer.converged, answer.on_bound, answer.days, answer.exceedances)
    return FailureEstimate(
        answer.probability, lower, upper, method, *facts, per_year, eta, distance
    )


def _warn_of_far_targets(gauges: Floats, targets: Floats) -> None:
    between = lengths(gauges[:, None] - gauges) + np.diag(np.full(len(gauges), np.inf))
    if np.any(lengths(targets[:, None] - gauges).min(axis=1) > between.min(axis=1).max()):
        warnings.warn(
            "a target is far from every gauge. The HKEVP's knots are the gauges, so it ties the "
            "target to the nearest however far that is, and overstates the risk",
            MisfitWarning,
            stacklevel=3,
        )
