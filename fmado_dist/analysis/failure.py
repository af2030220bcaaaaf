"""The chance that an extreme at some places is also one at others."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, Interval, Ints, real, whole
from fmado_dist.analysis.sites import (
    as_targets,
    checked_for_fitting,
    refuse_coincident,
    site_coords,
)
from fmado_dist.analysis.thresholds import (
    QUANTILES,
    daily_sites,
    days_in_year,
    site_names,
    tail_dependence,
)
from fmado_dist.data.cells import folded
from fmado_dist.data.seasons import Season, dates_of
from fmado_dist.errors import InputError, one_of, unknown
from fmado_dist.estimators.clusters_in_time import DECLUSTERINGS
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting import failure
from fmado_dist.fitting.failure import METHODS, NEED_DATA_AT_TARGETS, SPATIAL_METHODS, Question
from fmado_dist.fitting.gpd import MIN_EXCEEDANCES
from fmado_dist.models.field import MAX_SET_SITES
from fmado_dist.models.geometry import DISTANCES, centre, lengths, positions, site_array
from fmado_dist.models.hkevp import log_mixture, log_weights

MAX_MAP_TERMS = 2_000_000
_BLOCK_DAYS, _MIN_BLOCKS, _MIN_RESAMPLES = 30, 10, 10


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


def in_season(daily: Any, season: str | None) -> tuple[xr.DataArray, Ints]:
    """Return `daily_sites` within `season`."""
    sites, days = daily_sites(daily)
    if season is None:
        return sites, days
    inside = Season.of(season).contains(dates_of(sites["time"].values))
    if not inside.any():
        raise InputError(f"no day is in the season {season}")
    return sites.isel(time=inside), days[inside]


def find_sites(sites: xr.DataArray, wanted: Any, role: str) -> tuple[list[int], list[Any]]:
    """Return the positions of the named sites, and the (lon, lat) among `wanted`."""
    labels = [str(label) for label in sites["site"].values]
    index = {folded(label): position for position, label in enumerate(labels)}
    items = (
        list(wanted)
        if isinstance(wanted, Sequence | np.ndarray) and not isinstance(wanted, str)
        else [wanted]
    )
    for item in items:
        if not np.ndim(item) and folded(str(item)) not in index:
            raise unknown("site", item, labels)
    if not items:
        raise InputError(f"name at least one {role} site")
    return sorted({index[folded(str(item))] for item in items if not np.ndim(item)}), [
        item for item in items if np.ndim(item)
    ]


def _places(sites: xr.DataArray, extra: Any, distance: str) -> Floats:
    refuse_coincident(sites)
    coords = site_coords(sites)
    return positions(
        np.vstack([coords, site_array(extra, "the targets")]) if len(extra) else coords,
        centre(coords, distance),
    )


def _warn_of_far_targets(gauges: Floats, targets: Floats) -> None:
    between = lengths(gauges[:, None] - gauges) + np.diag(np.full(len(gauges), np.inf))
    if np.any(lengths(targets[:, None] - gauges).min(axis=1) > between.min(axis=1).max()):
        warnings.warn(
            "a target is far from every gauge. The HKEVP's knots are the gauges, so it ties the "
            "target to the nearest however far that is, and overstates the risk",
            stacklevel=3,
        )


def _settings(quantile: float, declustering: str | None, run: int | None) -> dict[str, Any]:
    if (declustering is None) != (run is None):
        raise InputError("declustering and run go together")
    return {
        "quantile": real("threshold_quantile", quantile, QUANTILES),
        "declustering": declustering and one_of("declustering", declustering, DECLUSTERINGS),
        "run": whole("run", 1 if run is None else run, 1, 1000),
    }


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
    (given_at, elsewhere), (targets_at, ungauged) = (
        find_sites(sites, given, "given"),
        find_sites(sites, targets, "target"),
    )
    if elsewhere:
        raise InputError("the given sites must be gauged: name them")
    if ungauged:
        site_array(ungauged, "the targets")
    one_of("distance", distance, DISTANCES)
    if bootstrap:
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
        places=_places(sites, ungauged, distance)
        if is_spatial
        else site_array(np.arange(count + len(ungauged))),
        given=given_at,
        targets=[*targets_at, *range(count, count + len(ungauged))],
        daily_chance=1 / (per_year * real("return_period", return_period, Interval(1))),
        likelihood=likelihood and one_of("likelihood", likelihood, ("full", "pairwise")),
        **_settings(threshold_quantile, declustering, run),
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
        warnings.warn(f"the fit of {method}: {problem}", stacklevel=2)
    eta = _check_dependence(values, question, method)
    lower = upper = None
    if whole("bootstrap", bootstrap, 0, 100_000):
        tails = (1 + real("level", level, Interval(0.5, 0.999)) * np.array([-1, 1])) / 2
        lower, upper = np.quantile(
            _resample(values, days, question, method, answer.point, bootstrap, whole("seed", seed)),
            tails,
        ).tolist()
    facts = (answer.params, answer.converged, answer.on_bound, answer.days, answer.exceedances)
    return FailureEstimate(
        answer.probability, lower, upper, method, *facts, per_year, eta, distance
    )


def two_sides(values: Floats, given: list[int], targets: list[int]) -> tuple[Floats, Floats]:
    """Return each day's highest rank among the given sites, and among the gauged targets.

    Without gauged targets, one half of the sites with data stands against the other.
    """
    ranks, others = (
        rank_rows(values.T).uniforms(),
        [site for site in targets if site < values.shape[1]],
    )
    if not others:
        gauged = np.flatnonzero(~np.isnan(values).all(axis=0)).tolist()
        given, others = gauged[::2], gauged[1::2]
    return ranks[given].max(axis=0), ranks[others].max(axis=0)


def _check_dependence(values: Floats, question: Question, method: str) -> float:
    x, y = two_sides(values, question.given, question.targets)
    pairs = np.sum(~np.isnan(x + y))
    if pairs < 2 * MIN_EXCEEDANCES:
        return math.nan
    found = tail_dependence(x, y, min(max(question.quantile, 0.95), 1 - MIN_EXCEEDANCES / pairs))
    eta, error = found["eta"].item(), found["eta_se"].item()
    # At a finite level η falls somewhat short of 1 even for dependent extremes.
    if eta + 1.645 * error < 0.9 and method != "conditional":
        warnings.warn(
            f"the extremes look asymptotically independent (eta = {eta:.2f} ± {error:.2f}), and "
            "then every method but conditional overstates the risk",
            stacklevel=3,
        )
    return eta


def _blocks(values: Floats, days: Ints, question: Question) -> list[Ints]:
    """Cut the rows about every 30 days, but never inside a cluster, which would add a peak."""
    gauged = values[:, ~np.isnan(values).all(axis=0)]
    exceeds = (gauged > np.nanquantile(gauged, question.quantile, axis=0)).any(axis=1)
    rows = np.arange(len(days))
    since = rows - np.maximum.accumulate(np.where(exceeds, rows, -question.run))
    allowed = 1 + np.flatnonzero((since[:-1] >= question.run) | (np.diff(days) > 1))
    first_in_period = np.diff((days[allowed] - days[0]) // _BLOCK_DAYS, prepend=0) > 0
    if (count := first_in_period.sum() + 1) < _MIN_BLOCKS:
        raise InputError(f"the days make {count} blocks, and a bootstrap needs {_MIN_BLOCKS}")
    return np.split(rows, allowed[first_in_period])


def _resample(
    values: Floats,
    days: Ints,
    question: Question,
    method: str,
    start: Floats | None,
    count: int,
    seed: int,
) -> Floats:
    blocks, span = _blocks(values, days, question), days[-1] - days[0] + 2

    def estimates(seeds: list[np.random.SeedSequence]) -> list[float]:
        found = []
        for one in seeds:
            picked = [
                blocks[i]
                for i in np.random.default_rng(one).integers(len(blocks), size=len(blocks))
            ]
            apart = np.concatenate(
                [days[rows] - days[rows[0]] + span * i for i, rows in enumerate(picked)]
            )
            try:
                found.append(
                    failure.estimate_failure(
                        values[np.concatenate(picked)], apart, question, method, start
                    ).probability
                )
            except InputError:  # counted below
                found.append(math.nan)
        return found

    seeds = np.random.SeedSequence(seed).spawn(count)
    results = np.concatenate(
        dask.compute(*(dask.delayed(estimates)(seeds[i : i + 20]) for i in range(0, count, 20)))
    )
    if lost := int(np.isnan(results).sum()):
        if 2 * lost > count:
            raise InputError(
                f"{lost} of {count} resamples cannot be fitted: lower threshold_quantile"
            )
        warnings.warn(
            f"{lost} of {count} resamples could not be fitted, and are left out of the interval",
            stacklevel=3,
        )
    return results[~np.isnan(results)]


def failure_map(
    daily: Any,
    targets: Any,
    given: Any,
    threshold_quantile: float = 0.9,
    *,
    season: str | None = None,
    declustering: str | None = None,
    run: int | None = None,
    distance: str = "euclidean",
    draws: int = 1000,
    seed: int = 0,
) -> xr.Dataset:
    """Return the HKEVP's `failure_probability` at each of many targets, with its posterior.

    (α, τ) is sampled by Metropolis from the full censored likelihood, with α uniform and τ
    over twice the largest distance Beta(2, 5) (Sebille 2016). The likelihood takes days as
    independent, so decluster. Each target counts as a new site, even beside a given one.

    Parameters
    ----------
    targets : Dataset, DataArray or dict
        A grid or sites, with ``lon`` and ``lat``.
    draws : int
        From the posterior. The rest are as in `failure_probability`.

    Returns
    -------
    xarray.Dataset
        The posterior median ``probability``, its ``sd``, the 95% ``lower`` and ``upper``,
        and the draws of ``alpha`` and ``tau``.
    """
    sites, days = in_season(daily, season)
    values, (template, columns) = checked_for_fitting(sites).T, as_targets(targets, ["lon", "lat"])
    count, draws = sites.sizes["site"], whole("draws", draws, 10, 100_000)
    whole("the number of targets times sites", template.size * count, 1, MAX_MAP_TERMS)
    given_at, elsewhere = find_sites(sites, given, "given")
    if elsewhere:
        raise InputError("the given sites must be gauged: name them")
    places = _places(sites, np.stack([columns["lon"], columns["lat"]], axis=1), distance)
    question = Question(
        site_names(sites),
        places,
        given_at,
        [count],
        daily_chance=0,
        **_settings(threshold_quantile, declustering, run),
    )
    pareto, thresholds = failure.pareto_days(values, days, question, list(range(count)))
    posterior = failure.kernel_posterior(
        pareto, thresholds, places[:count], draws, np.random.default_rng(whole("seed", seed))
    )
    _check_dependence(values, question, "hkevp")
    maps = []
    for alpha, tau in posterior[:: max(1, draws // 200)]:
        kernels = log_weights(places, places[:count], tau) / alpha
        (of_given,) = log_mixture(np.zeros((1, len(given_at))), kernels[given_at].T)
        theta, with_target = (
            np.exp(alpha * of_given).sum(),
            np.exp(alpha * np.logaddexp(of_given, kernels[count:])).sum(axis=1),
        )
        maps.append((1 + theta - with_target) / theta)
    layers = [*np.quantile(maps, [0.5, 0.025, 0.975], axis=0), np.std(maps, axis=0, ddof=1)]
    variables = {
        name: (template.dims, layer.reshape(template.shape))
        for name, layer in zip(("probability", "lower", "upper", "sd"), layers, strict=True)
    }
    return xr.Dataset(
        variables | {"alpha": (("draw",), posterior[:, 0]), "tau": (("draw",), posterior[:, 1])},
        template.coords,
        {"distance": distance},
    )
