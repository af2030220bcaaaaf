"""The HKEVP's failure probability over a map of targets."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from fmado_dist._checks import whole
from fmado_dist.analysis.daily.failure_question import (
    all_places,
    check_dependence,
    day_settings,
    find_given,
    in_season,
)
from fmado_dist.analysis.daily.thresholds import (
    site_names,
)
from fmado_dist.data.site_arrays import (
    as_targets,
    checked_for_fitting,
)
from fmado_dist.fitting import failure
from fmado_dist.fitting.failure import Question
from fmado_dist.models.fields.hkevp import log_mixture, log_weights

MAX_MAP_TERMS = 2_000_000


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
    given_at = find_given(sites, given)
    places = all_places(sites, np.stack([columns["lon"], columns["lat"]], axis=1), distance)
    question = Question(
        site_names(sites),
        places,
        given_at,
        [count],
        daily_chance=0,
        **day_settings(threshold_quantile, declustering, run),
    )
    pareto, thresholds = failure.pareto_days(values, days, question, list(range(count)))
    posterior = failure.kernel_posterior(
        pareto, thresholds, places[:count], draws, np.random.default_rng(whole("seed", seed))
    )
    check_dependence(values, question, "hkevp")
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
