"""The numbers behind the checks of a max-stable fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats
from fmado_dist.analysis.spatial.all_pairs import binned_madogram, extremal_coefficients
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.data.site_arrays import as_sites, checked_for_fitting, site_coords
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.models.geometry import lengths

MAX_CHECKED_SITES = 400
_SIMULATIONS = 200
_GROUP = 6


@dataclass(frozen=True)
class Quantiles:
    """Sorted observed values, and the model's 2.5%, 50% and 97.5% points for each."""

    observed: Floats
    envelope: Floats


@dataclass(frozen=True)
class FitChecks:
    """Observed against fitted dependence. All values are on the Gumbel scale."""

    pairs: Floats  # distance, estimated coefficient, fitted coefficient
    binned: xr.Dataset
    quantiles: dict[str, Quantiles]
    coords: Floats
    fields: dict[str, Floats]
    sites_left_out: int


def check_fit(fit: MaxStableFit, maxima: Any, coords: Any = None) -> FitChecks:
    """Compare `fit` with `maxima`, which may be at sites that it has not seen."""
    everywhere, rng = as_sites(maxima, coords), np.random.default_rng(0)
    sites = everywhere.isel(
        site=np.sort(rng.permutation(everywhere.sizes["site"])[:MAX_CHECKED_SITES])
    ).compute()
    values, field = checked_for_fitting(sites), fit.field
    places = fit.positions(site_coords(sites))
    if fit.trends is not None:
        gumbel = fit.gev(sites).to_gumbel(values.T)
    else:
        gumbel = (
            np.log(values.T)
            if fit.margins == "frechet"
            else -np.log(-np.log(rank_rows(values).uniforms().T))
        )
    gumbel = gumbel[~np.isnan(gumbel).all(axis=1)]

    first, second = np.triu_indices(len(places), 1)
    lags = places[second] - places[first]
    pairs = [
        lengths(lags),
        extremal_coefficients(sites).values[first, second],
        field.coefficient_of_theta(field.pair_theta(lags)),
    ]

    # Nearby sites with long records, and the site whose margin fits worst.
    count = np.sum(~np.isnan(values), axis=1)
    away = lengths(places - np.median(places, axis=0)) + np.where(
        count < np.median(count), np.inf, 0
    )
    group = np.argsort(away, kind="stable")[:_GROUP]
    worst = int(np.abs(np.nanmean(np.clip(gumbel, -9, 20), axis=0) - np.euler_gamma).argmax())
    simulated = np.log(field.sample(places[group], _SIMULATIONS * len(gumbel), rng)).reshape(
        _SIMULATIONS, len(gumbel), -1
    )
    gaps = np.where(np.isnan(gumbel[:, group]), np.nan, 0)
    years = ~np.isnan(gaps).all(axis=1)
    quantiles = {
        f"{name} over {group.size} nearby sites": _quantiles(
            reduce(gumbel[years][:, group], axis=-1), reduce((simulated + gaps)[:, years], axis=-1)
        )
        for name, reduce in (("maximum", np.nanmax), ("mean", np.nanmean), ("minimum", np.nanmin))
    }
    for what, site in (("a central site", group[0]), ("the worst site", worst)):
        seen = gumbel[~np.isnan(gumbel[:, site]), site]
        title = f"margin of {what}, {sites['site'].values[site]}"
        quantiles[title] = _quantiles(seen, rng.gumbel(size=(_SIMULATIONS, seen.size)))

    # Each of the strongest years beside the simulated field of the same rank.
    fields, made = {}, np.log(field.sample(places, len(gumbel), rng))
    for rank, name in ((-1, "strongest"), (len(gumbel) // 2, "median")):
        fields[f"observed, {name} year"] = gumbel[
            np.argsort(np.nanmean(np.clip(gumbel, -9, 20), axis=1))[rank]
        ]
        fields[f"simulated, {name} year"] = made[np.argsort(made.mean(axis=1))[rank]]
    binned = binned_madogram(everywhere, 15, distance=fit.distance)
    left_out = everywhere.sizes["site"] - len(places)
    return FitChecks(np.array(pairs), binned, quantiles, site_coords(sites), fields, left_out)


def _quantiles(observed: Floats, simulated: Floats) -> Quantiles:
    return Quantiles(
        np.sort(observed), np.quantile(np.sort(simulated, axis=1), [0.025, 0.5, 0.975], axis=0)
    )


def hold_out(sites: xr.DataArray, share: float, seed: int = 0) -> tuple[xr.DataArray, xr.DataArray]:
    """Split the sites at random into those to fit and those to check."""
    order = np.random.default_rng(seed).permutation(sites.sizes["site"])
    checked, fitted = np.split(order, [int(share * order.size)])
    return sites.isel(site=np.sort(fitted)), sites.isel(site=np.sort(checked))
