"""Cases on yearly maxima: one site, a pair, kriging, and the spatial fits."""

from __future__ import annotations

from functools import cache, partial

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from fmado_dist._checks import Floats
from fmado_dist.analysis.bayes.fit import fit_bayesian
from fmado_dist.analysis.losses.correlation import correlation_interval, power_correlation
from fmado_dist.analysis.losses.laid_out import REFERENCE_GUST
from fmado_dist.analysis.losses.risk import portfolio_risk
from fmado_dist.analysis.margins.gev import fit_gev
from fmado_dist.analysis.margins.kriging import krige
from fmado_dist.analysis.pairs.bands import extremal_coefficient, madogram_bands, pickands_bands
from fmado_dist.analysis.spatial.fit_margins import MarginKind, Trends
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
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
from fmado_dist.errors import InputError
from fmado_dist.models.copulas.registry import copula
from fmado_dist.models.fields.base import Field
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.models.fields.registry import field
from fmado_dist.models.gev import GEV, GEV_PARAMETERS
from fmado_dist.models.hierarchies import BayesianModel

_SIDE = 5  # of the square in which sites fall
_GUSTS = {"location": 25.0, "scale": 3.0, "shape": -0.1}
_STRONG = field("brown_resnick", range=3, smooth=1)
_WEAK = field("brown_resnick", range=1, smooth=1)


def _one_site(shape: float, years: int, rng: np.random.Generator) -> Coverage:
    truth = _GUSTS | {"shape": shape}
    law = GEV(**truth)
    fit = fit_gev(law.sample(years * 20, rng).reshape(years, -1), periods=[PERIOD])
    found = {name: within_errors(fit[name], fit[f"{name}_se"], truth[name]) for name in truth}
    return found | {"level": within_limits(fit, law.return_level(PERIOD))}


def _pair(kind: str, years: int, rng: np.random.Generator) -> Coverage:
    law = copula("gumbel", theta=2)
    x, y = law.sample(years, rng).T
    grid = np.array([0.3, 0.5, 0.7])
    if kind == "extremal_coefficient":
        return {"value": within_limits(extremal_coefficient(x, y), law.extremal_coefficient())}
    if kind == "madogram":
        found, truth = madogram_bands(x, y, grid, seed=rng), law.madogram(grid)
    else:
        found, truth = pickands_bands(x, y, grid, seed=rng), law.pickands(grid)
    in_band = between(found["band_lower"], found["band_upper"], truth)
    return {"value": within_limits(found, truth), "band": float(in_band == 1)}


def _surface(places: Floats, rng: np.random.Generator, nugget: float = 0.1) -> Floats:
    """Draw a Gaussian process of variance 1, with an exponential correlation of range 2."""
    correlation = (1 - nugget) * np.exp(-cdist(places, places) / 2) + nugget * np.eye(len(places))
    return np.linalg.cholesky(correlation) @ rng.standard_normal(len(places))


def _kriging(years: int, rng: np.random.Generator) -> Coverage:
    places = rng.uniform(0, _SIDE, (60, 2))
    values = _surface(places, rng)
    found = krige(values[:40], places[40:], coords=places[:40])
    return {"value": within_errors(found["prediction"], found["variance"] ** 0.5, values[40:])}


def _of_parameters(fit: MaxStableFit, truth: dict[str, float]) -> Coverage:
    limits = fit.limits()
    found = {
        name: between(limits["lower"][name], limits["upper"][name], value)
        for name, value in truth.items()
        if name in fit.params and name not in fit.fixed
    }
    return found | {"misfit": float(bool(fit.misfit))}


def _of_correlation(fit: MaxStableFit, law: Field, margins: GEV) -> Coverage:
    assert isinstance(law, GaussianField)
    truth = power_correlation(law, margins, power=2, distance=2)
    return {"correlation": within_limits(correlation_interval(fit, 2, power=2), truth)}


def _linear(
    law: Field, margins: MarginKind | Trends, years: int, rng: np.random.Generator
) -> Coverage:
    """Fit 15 sites whose margins are the same, or have a trend if the fit does."""
    places = rng.uniform(0, _SIDE, (15, 2))
    values = law.sample(places, years, rng)
    slope = 0 if isinstance(margins, str) else 1
    gev = GEV(_GUSTS["location"] + slope * places[:, 0], _GUSTS["scale"], _GUSTS["shape"])
    maxima = at_sites(values if margins == "frechet" else gev.from_frechet(values), places)
    fit = fit_max_stable(maxima, law.name, margins)
    found = _of_parameters(fit, law.parameters | _GUSTS)
    if fit.trends is not None:
        found["level"] = within_limits(fit.return_level(PERIOD, maxima), gev.return_level(PERIOD))
    if margins == "constant":
        found |= _of_correlation(fit, law, GEV(**_GUSTS))
    return found


def _varying_margins(places: Floats, rng: np.random.Generator, shape_sd: float) -> GEV:
    location = _GUSTS["location"] + 3 * _surface(places, rng)
    scale = _GUSTS["scale"] * np.exp(0.15 * _surface(places, rng))
    return GEV(location, scale, _GUSTS["shape"] + shape_sd * _surface(places, rng))


def _sitewise(
    law: Field, sites: int, shape_sd: float, years: int, rng: np.random.Generator
) -> Coverage:
    """Fit some sites, and predict at 10 more."""
    places = rng.uniform(0, _SIDE, (sites + 10, 2))
    gev = _varying_margins(places, rng, shape_sd)
    maxima = at_sites(gev.from_frechet(law.sample(places, years, rng)), places)
    fit = fit_max_stable(maxima[:, :sites], law.name, "sitewise")

    log_scale = np.log(gev.scale[:sites]).mean()
    means = (gev.location[:sites].mean(), np.exp(log_scale), gev.shape[:sites].mean())
    average = dict(zip(GEV_PARAMETERS, means, strict=True))
    levels = fit.return_level(PERIOD, maxima)
    truth = gev.return_level(PERIOD)
    return {
        **_of_parameters(fit, law.parameters | average),
        **_of_correlation(fit, law, GEV(**average)),
        "level": within_limits(levels.isel(site=slice(sites)), truth[:sites]),
        "level_between": within_limits(levels.isel(site=slice(sites, None)), truth[sites:]),
    }


def _bayesian(model: BayesianModel, years: int, rng: np.random.Generator) -> Coverage:
    """Fit 10 sites with short chains, and predict at 10 more."""
    places = rng.uniform(0, _SIDE, (20, 2))
    gev = _varying_margins(places, rng, shape_sd=0)
    truth = {"shape": _GUSTS["shape"]}
    if model == "hkevp":
        truth |= {"alpha": 0.5, "tau": 1.5}
    law = field("hkevp", alpha=truth.get("alpha", 1), tau=1.5, knots=places[:10])
    maxima = at_sites(gev.from_frechet(law.sample(places, years, rng)), places)
    fit = fit_bayesian(
        maxima[:, :10], model, chains=2, warm_up=150, draws=200, seed=rng, progress=False
    )
    limits = fit.posterior[list(truth)].quantile([0.025, 0.975])
    found = {name: between(limits[name][0], limits[name][1], truth[name]) for name in truth}
    levels = fit.return_level(PERIOD, maxima, samples=200, seed=rng)
    true_levels = gev.return_level(PERIOD)
    return found | {
        "level": within_limits(levels.isel(site=slice(10)), true_levels[:10]),
        "level_between": within_limits(levels.isel(site=slice(10, None)), true_levels[10:]),
        "misfit": float(bool(fit.misfit)),
    }


def _portfolio(years: int, rng: np.random.Generator) -> Coverage:
    """Check the Monte Carlo errors at one site, where the risk measures are known."""
    gev = GEV(**_GUSTS)
    exposure = at_sites(np.ones((1, 1)), np.zeros((1, 2)))[0]
    assert isinstance(_STRONG, GaussianField)
    risk = portfolio_risk(_STRONG, exposure, gev, reference=1, levels=0.99, seed=rng)
    beyond = 0.99 + 0.01 * (np.arange(100_000) + 0.5) / 100_000
    truth = {
        "value_at_risk": float(gev.quantile(0.99)) ** 10,
        "expected_shortfall": float(np.mean(gev.quantile(beyond) ** 10)),
    }
    return {name: within_errors(risk[name], risk[f"{name}_se"], truth[name]) for name in truth}


_BOOK = xr.DataArray(
    np.random.default_rng(0).lognormal(0, 1, 30),
    at_sites(np.zeros((1, 30)), np.random.default_rng(1).uniform(0, _SIDE, (30, 2))).coords,
    "site",
)


def _fitted_risk(margins: MarginKind, years: int, rng: np.random.Generator) -> Coverage:
    """Fit 15 sites, and check the limits of the risk at those and at 15 places between them."""
    assert isinstance(_STRONG, GaussianField)
    places = np.stack([_BOOK["lon"], _BOOK["lat"]], axis=1)
    gev = _varying_margins(places, rng, shape_sd=0) if margins == "sitewise" else GEV(**_GUSTS)
    maxima = at_sites(gev.from_frechet(_STRONG.sample(places, years, rng)), places)
    fit = fit_max_stable(maxima[:, :15], _STRONG.name, margins, one_shape=margins == "sitewise")
    try:
        risk = portfolio_risk(fit, _BOOK, levels=0.99, replicates=5000, seed=rng)
    except InputError:  # a fitted shape of 0.05 or more leaves the tenth power no variance
        return {}
    losses = (gev.from_frechet(_many_seasons()) / REFERENCE_GUST) ** 10 @ _BOOK.values
    value_at_risk = np.quantile(losses, 0.99)
    truth = {
        "expected_loss": losses.mean(),
        "value_at_risk": value_at_risk,
        "expected_shortfall": losses[losses > value_at_risk].mean(),
    }
    return {
        name: between(risk[f"{name}_lower"], risk[f"{name}_upper"], truth[name]) for name in truth
    }


@cache
def _many_seasons() -> Floats:
    return _STRONG.sample(np.stack([_BOOK["lon"], _BOOK["lat"]], axis=1), 200_000, 0)


CASES: dict[str, Case] = {
    "gev_bounded": partial(_one_site, -0.2),
    "gev_gumbel": partial(_one_site, 0),
    "gev_heavy": partial(_one_site, 0.2),
    "madogram": partial(_pair, "madogram"),
    "pickands": partial(_pair, "pickands"),
    "extremal_coefficient": partial(_pair, "extremal_coefficient"),
    "krige": _kriging,
    "fit_constant": partial(_linear, _STRONG, "constant"),
    "fit_schlather": partial(_linear, field("schlather", range=3, smooth=1), "constant"),
    "fit_trend": partial(_linear, _WEAK, {"location": ["lon"]}),
    "fit_frechet": partial(_linear, _STRONG, "frechet"),
    "fit_ranks": partial(_linear, _STRONG, "ranks"),
    "fit_sitewise": partial(_sitewise, _STRONG, 15, 0),
    "fit_sitewise_shapes": partial(_sitewise, _WEAK, 30, 0.05),
    "bayes_latent": partial(_bayesian, "latent"),
    "bayes_hkevp": partial(_bayesian, "hkevp"),
    "portfolio_risk": _portfolio,
    "risk_constant": partial(_fitted_risk, "constant"),
    "risk_sitewise": partial(_fitted_risk, "sitewise"),
}
