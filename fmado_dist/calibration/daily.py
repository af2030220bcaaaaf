"""Cases on daily values: tails, their dependence, and the failure probability."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.analysis.daily.failure import FailureMethod, failure_probability
from fmado_dist.analysis.daily.failure_map import failure_map
from fmado_dist.analysis.daily.gpd import fit_gpd
from fmado_dist.analysis.daily.thresholds import tail_dependence
from fmado_dist.calibration.common import (
    PERIOD,
    Case,
    Coverage,
    at_sites,
    between,
    within_errors,
    within_limits,
)
from fmado_dist.models.fields.base import Field
from fmado_dist.models.fields.registry import field
from fmado_dist.models.gev import shaped
from fmado_dist.theory.failure import limit_probability

_DAYS = 365
_SEASON = 91  # the days of a year, for the failure probability
_SHAPE = 0.1
_PLACES = np.array([[0, 0], [1, 0.2], [0.3, 1.4]])
_HKEVP = field("hkevp", alpha=0.5, tau=1.2, knots=_PLACES)


def clustered(frechet: Floats, memory: float) -> Floats:
    """Return X_t = max(φX_{t−1}, (1 − φ)Z_t), which is unit Fréchet with the index 1 − φ."""
    if not memory:
        return frechet
    logs = np.log(frechet)
    logs[1:] += math.log(1 - memory)
    decay = np.arange(len(logs))[:, None] * math.log(memory)
    return np.exp(np.maximum.accumulate(logs - decay) + decay)


def _as_pareto(frechet: Floats | float) -> Floats:
    return shaped(_SHAPE, -np.log(-np.expm1(-1 / frechet)))


def _tail(memory: float, step: float, years: int, rng: np.random.Generator) -> Coverage:
    daily = _as_pareto(clustered(1 / rng.standard_exponential((years * _DAYS, 3)), memory))
    if step:
        daily = step * np.round(daily / step)
    fit = fit_gpd(daily, threshold_quantile=0.95, periods=[PERIOD], days_per_year=_DAYS)
    level = _as_pareto((1 + (_DAYS - 1) * (1 - memory)) / -math.log1p(-1 / PERIOD))
    return {
        "scale": within_errors(fit["scale"], fit["scale_se"], 1 + _SHAPE * fit["threshold"]),
        "shape": within_errors(fit["shape"], fit["shape_se"], _SHAPE),
        "level": within_limits(fit, level),
    }


def _chi_and_eta(years: int, rng: np.random.Generator) -> Coverage:
    """Check both at the level 0.95, on days that come in clusters of two."""
    law = field("logistic", alpha=0.5)
    theta = law.extremal_coefficient(_PLACES[:2])
    x, y = clustered(law.sample(_PLACES[:2], years * _SEASON, rng), 0.5).T
    found = tail_dependence(x, y, 0.95)

    # The smaller rank passes 1 − exp(−e) with this chance, and η is e's mean excess.
    e = np.linspace(0.01, 16, 16_000)
    passing = 2 * np.exp(-e) + np.expm1(theta * np.log1p(-np.exp(-e)))
    eta = passing[passing < 0.05].sum() * (e[1] - e[0]) / 0.05
    chi = (1 - 2 * 0.95 + 0.95**theta) / 0.05
    return {
        "chi": within_errors(found["chi"], found["chi_se"], chi),
        "eta": within_errors(found["eta"], found["eta_se"], eta),
    }


def _failure(
    law: Field, method: FailureMethod, resamples: int, years: int, rng: np.random.Generator
) -> Coverage:
    daily = at_sites(np.log(law.sample(_PLACES, years * _SEASON, rng)), _PLACES)
    found = failure_probability(
        daily, [1], [0], method, days_per_year=_SEASON, bootstrap=resamples, seed=rng
    )
    truth = limit_probability(law, _PLACES[:1], _PLACES[1:2])
    return {"probability": between(found.lower or 0, found.upper or 0, truth)}


def _map(years: int, rng: np.random.Generator) -> Coverage:
    daily = at_sites(np.log(_HKEVP.sample(_PLACES, years * _SEASON, rng)), _PLACES)
    target = np.array([[0.5, 0.5]])
    found = failure_map(daily, target, [0], draws=200, seed=rng)
    return {"probability": within_limits(found, limit_probability(_HKEVP, _PLACES[:1], target))}


def _logistic(alpha: float) -> Field:
    return field("logistic", alpha=alpha)


CASES: dict[str, Case] = {
    "gpd": partial(_tail, 0, 0),
    "gpd_clustered": partial(_tail, 0.8, 0),
    "gpd_rounded": partial(_tail, 0, 0.5),
    "tail_dependence": _chi_and_eta,
    "empirical_0.3": partial(_failure, _logistic(0.3), "empirical", 20),
    "empirical_0.5": partial(_failure, _logistic(0.5), "empirical", 20),
    "empirical_0.7": partial(_failure, _logistic(0.7), "empirical", 20),
    "logistic_0.3": partial(_failure, _logistic(0.3), "logistic", 10),
    "logistic_0.7": partial(_failure, _logistic(0.7), "logistic", 10),
    "conditional_0.5": partial(_failure, _logistic(0.5), "conditional", 10),
    "hkevp": partial(_failure, _HKEVP, "hkevp", 10),
    "brown_resnick": partial(
        _failure, field("brown_resnick", range=1, smooth=1), "brown_resnick", 10
    ),
    "extremal_t": partial(_failure, field("extremal_t", range=3, smooth=1, df=3), "extremal_t", 10),
    "failure_map": _map,
}
