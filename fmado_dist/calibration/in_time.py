"""Cases with covariates in time, L-moments and attribution."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq

from fmado_dist._checks import Floats
from fmado_dist.analysis.daily.gpd import fit_gpd
from fmado_dist.analysis.margins.attribution import attribute_event
from fmado_dist.analysis.margins.comparison import compare_fits
from fmado_dist.analysis.margins.gev import fit_gev
from fmado_dist.analysis.spatial.max_stable import fit_max_stable
from fmado_dist.calibration.common import (
    PERIOD,
    Case,
    Coverage,
    at_sites,
    between,
    within_errors,
    within_limits,
)
from fmado_dist.calibration.daily import clustered
from fmado_dist.fitting.margins.attribution import AttributionModel
from fmado_dist.models.fields.registry import field
from fmado_dist.models.gev import GEV, shaped

_SERIES = 10  # in one replicate
_SIZE = 0.05
_TAIL_SHAPE = 0.1


def _warming(years: int) -> Floats:
    return np.linspace(0, 1, years) ** 2


def _accepted(simple: xr.Dataset, larger: xr.Dataset, test: str = "p_value") -> float:
    """Return the share of the likelihood-ratio tests that keep the simple model."""
    return between(_SIZE, 1, compare_fits(simple, larger)[test].dropna("site"))


def _trend(shape: float, years: int, rng: np.random.Generator) -> Coverage:
    """Fit a trend in the location, and test one in the scale, which is not there."""
    warming = _warming(years)
    maxima = GEV(30 + 3 * warming, 2, shape).sample(_SERIES, rng).T
    fit_with = partial(fit_gev, maxima, covariates={"g": warming})
    fit = fit_with(margins={"location": ["g"]}, periods=[PERIOD])
    larger = fit_with(margins={"location": ["g"], "log_scale": ["g"]}, periods=[])
    return {
        "slope": within_errors(fit["location_g"], fit["location_g_se"], 3),
        "level": within_limits(fit, GEV(33, 2, shape).return_level(PERIOD)),
        "test": _accepted(fit, larger),
    }


def _months(years: int, rng: np.random.Generator) -> Coverage:
    times = pd.date_range("1980", periods=12 * years, freq="MS")
    wave = np.cos(2 * np.pi * np.arange(1, 13) / 12)
    law = GEV(20 + 4 * wave, 3 + wave, -0.1)
    maxima = xr.DataArray(law.sample(years, rng).ravel(), {"time": times})
    fit = fit_gev(maxima, margins={"location": ["season"], "scale": ["season"]}, periods=[PERIOD])
    level = brentq(lambda z: np.prod(law.cdf(z)) - 1 + 1 / PERIOD, 20, 80)
    return {
        "slope": within_errors(fit["scale_cos1"], fit["scale_cos1_se"], 1),
        "level": within_limits(fit, level),
    }


def _lmoments(years: int, rng: np.random.Generator) -> Coverage:
    law = GEV(30, 2, 0.1)
    maxima = law.sample(years * _SERIES, rng).reshape(years, -1)
    fit = fit_gev(maxima, periods=[PERIOD], method="lmoments")
    return {
        "shape": within_errors(fit["shape"], fit["shape_se"], 0.1),
        "level": within_limits(fit, law.return_level(PERIOD)),
    }


def _attribution(model: AttributionModel, years: int, rng: np.random.Generator) -> Coverage:
    """Attribute what is a 10-year event now: heat, or rain."""

    def law(g: Floats | float) -> GEV:
        if model == "shift":
            return GEV(30 + 2 * g, 2, -0.15)
        return GEV(40 * np.exp(0.15 * g), 12 * np.exp(0.15 * g), 0.1)

    warming = _warming(years)
    value = float(law(1.0).return_level(10))
    maxima = law(warming).sample(1, rng).T
    found = attribute_event(maxima, warming, value=value, now=1, then=0, model=model, seed=rng)
    truth: dict[str, Floats | float] = {
        "probability_ratio": 0.1 / (1 - law(0.0).cdf(value)),
        "intensity_change": value - law(0.0).return_level(10),
        "return_period_now": 10,
    }
    return {
        name: between(found[f"{name}_lower"], found[f"{name}_upper"], truth[name]) for name in truth
    }


def _tail(memory: float, years: int, rng: np.random.Generator) -> Coverage:
    """Fit days whose scale grows, and test a season, which they do not have."""
    times = xr.date_range("1980", periods=365 * years, calendar="noleap", use_cftime=True)
    warming = _warming(years)
    frechet = clustered(1 / rng.standard_exponential((times.size, 1)), memory)
    rarity = -np.log(-np.expm1(-1 / frechet)) - math.log(20)
    scale = np.exp(0.3 * np.repeat(warming, 365))[:, None]
    daily = xr.DataArray(scale * shaped(_TAIL_SHAPE, rarity), {"time": times}, ("time", "site"))
    covariates = {"g": pd.Series(warming, 1980 + np.arange(years))}
    fit_with = partial(fit_gpd, daily, 0, covariates=covariates)
    fit = fit_with(margins={"log_scale": ["g"]}, periods=[PERIOD])
    larger = fit_with(margins={"log_scale": ["g", "season"]})
    of_level = (1 + 364 * (1 - memory)) / -math.log1p(-1 / PERIOD)
    level = math.exp(0.3) * shaped(_TAIL_SHAPE, math.log(of_level / 20))
    return {
        "slope": within_errors(fit["log_scale_g"], fit["log_scale_g_se"], 0.3),
        "level": within_limits(fit, level),
        "test": _accepted(fit, larger),
        "test_of_rate": _accepted(fit, larger, "p_value_of_rate"),
    }


def _field(years: int, rng: np.random.Generator) -> Coverage:
    """Fit 15 sites whose trends differ a little."""
    law = field("brown_resnick", range=1, smooth=1)
    places = rng.uniform(0, 5, (15, 2))
    warming = _warming(years)
    location = rng.normal(25, 3, 15)
    slopes = rng.normal(6, 1, 15)
    values = GEV(location + slopes * warming[:, None], 3, -0.1).from_frechet(
        law.sample(places, years, rng)
    )
    fit = fit_max_stable(
        at_sites(values, places),
        margins="sitewise",
        in_time={"location": ["g"]},
        covariates={"g": warming},
    )
    limits = fit.limits()
    truth = {"range": 1, "smooth": 1, "location_g": slopes.mean()}
    lower, upper = limits["lower"], limits["upper"]
    found = {name: between(lower[name], upper[name], truth[name]) for name in truth}
    found["slope"] = found.pop("location_g")
    levels = GEV(location + slopes, 3, -0.1).return_level(PERIOD)
    return found | {
        "level": within_limits(fit.return_level(PERIOD), levels),
        "misfit": float(bool(fit.misfit)),
    }


CASES: dict[str, Case] = {
    "gev_trend_bounded": partial(_trend, -0.2),
    "gev_trend_heavy": partial(_trend, 0.2),
    "gev_months": _months,
    "gev_lmoments": _lmoments,
    "attribution_shift": partial(_attribution, "shift"),
    "attribution_scale": partial(_attribution, "scale"),
    "gpd_trend": partial(_tail, 0),
    "gpd_trend_clustered": partial(_tail, 0.8),
    "fit_sitewise_trend": _field,
}
