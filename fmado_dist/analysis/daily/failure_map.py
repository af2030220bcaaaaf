"""The HKEVP's failure probability over a map of targets."""

from __future__ import annotations

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, IntOrGenerator, whole, whole_seed
from fmado_dist.analysis.daily.failure_question import (
    SiteNames,
    all_places,
    day_settings,
    eta_with_caution,
    find_given,
    in_season,
)
from fmado_dist.analysis.daily.thresholds import (
    site_names,
)
from fmado_dist.data.site_arrays import SiteValues, checked_for_fitting
from fmado_dist.data.targets import Targets, as_targets
from fmado_dist.estimators.clusters_in_time import Declustering
from fmado_dist.fitting.bayes.daily_posterior import kernel_posterior
from fmado_dist.fitting.failure import Question, pareto_days
from fmado_dist.models.fields.hkevp import log_mixture, log_weights
from fmado_dist.models.geometry import Distance

MAX_MAP_TERMS = 2_000_000
_DRAWS_TO_MAP = 200


def failure_map(
    daily: SiteValues,
    targets: Targets,
    given: SiteNames,
    threshold_quantile: float = 0.9,
    *,
    season: str | None = None,
    declustering: Declustering | None = None,
    run: int | None = None,
    distance: Distance = "euclidean",
    draws: int = 1000,
    seed: IntOrGenerator = 0,
    coords: Targets | None = None,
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
    sites, days = in_season(daily, season, coords)
    values = checked_for_fitting(sites).T
    template, columns = as_targets(targets, ["lon", "lat"])
    gauges = sites.sizes["site"]
    draws = whole("draws", draws, 10, 100_000)
    whole("the number of targets times sites", template.size * gauges, 1, MAX_MAP_TERMS)
    given_at = find_given(sites, given)
    places = all_places(sites, np.stack([columns["lon"], columns["lat"]], axis=1), distance)
    question = Question(
        names=site_names(sites),
        places=places,
        given=given_at,
        targets=[gauges],  # the first target stands for all, none of which is gauged
        daily_chance=0,
        **day_settings(threshold_quantile, declustering, run),
    )

    pareto, thresholds = pareto_days(values, days, question, list(range(gauges)))
    rng = np.random.default_rng(whole_seed(seed))
    posterior = kernel_posterior(pareto, thresholds, places[:gauges], draws, rng)
    eta_with_caution(values, question, "hkevp")

    thinned = posterior[:: max(1, draws // _DRAWS_TO_MAP)]
    maps = [_probabilities(places, gauges, given_at, alpha, tau) for alpha, tau in thinned]
    median, lower, upper = np.quantile(maps, [0.5, 0.025, 0.975], axis=0)
    sd = np.std(maps, axis=0, ddof=1)
    result = xr.Dataset(coords=template.coords, attrs={"distance": distance})
    for name, layer in {"probability": median, "lower": lower, "upper": upper, "sd": sd}.items():
        result[name] = template.dims, layer.reshape(template.shape)
    result["alpha"] = "draw", posterior[:, 0]
    result["tau"] = "draw", posterior[:, 1]
    return result


def _probabilities(
    places: Floats, gauges: int, given: list[int], alpha: float, tau: float
) -> Floats:
    """Return (1 + θ_given − θ_both)/θ_given for each of the `places` after the gauges."""
    kernels = log_weights(places, places[:gauges], tau) / alpha
    (over_given,) = log_mixture(np.zeros((1, len(given))), kernels[given].T)
    theta_given = np.exp(alpha * over_given).sum()
    theta_both = np.exp(alpha * np.logaddexp(over_given, kernels[gauges:])).sum(axis=1)
    return (1 + theta_given - theta_both) / theta_given
