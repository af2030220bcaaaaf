"""The wind study's losses against the record, with a verdict on each comparison."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats
from fmado_dist.analysis.losses.history import WELL_COVERED
from fmado_dist.analysis.losses.wind_correlation import unit_places
from fmado_dist.analysis.losses.wind_result import WindStudy
from fmado_dist.analysis.spatial.verdicts import Verdict
from fmado_dist.data.site_arrays import as_sites, site_coords, site_values

_RECORDS = 4000
_FEWEST_SEASONS = 5
_ENOUGH_WITHIN_TWO = 0.8


@dataclass(frozen=True, kw_only=True)
class AgainstHistory:
    """The sorted losses of the seasons that are well covered, and of simulated records as long."""

    losses: Floats
    envelope: Floats  # the 2.5% and 97.5% points for each
    of_mean: Verdict
    of_largest: Verdict


def against_history(history: xr.Dataset, simulated: Floats) -> AgainstHistory | None:
    """Set the historical losses among the `simulated` ones, if enough seasons are well covered."""
    losses = np.sort(history["loss"].values[history["coverage"].values >= WELL_COVERED])
    if losses.size < _FEWEST_SEASONS:
        return None
    records = np.sort(np.random.default_rng(0).choice(simulated, (_RECORDS, losses.size)), axis=1)
    return AgainstHistory(
        losses=losses,
        envelope=np.quantile(records, [0.025, 0.975], axis=0),
        of_mean=_among(losses.mean(), records.mean(axis=1)),
        of_largest=_among(losses[-1], records[:, -1]),
    )


def _among(observed: float, simulated: Floats) -> Verdict:
    low, high = np.quantile(simulated, [0.025, 0.975])
    if low <= observed <= high:
        return Verdict("within what the model gives for a record as long", True)
    side = "above" if observed > high else "below"
    return Verdict(f"{side} 39 in 40 of the records that the model gives", False)


@dataclass(frozen=True, kw_only=True)
class AgainstSites:
    """Each site's mean damage under the model, and in its own record."""

    modelled: Floats
    recorded: Floats
    verdict: Verdict


def sites_of(study: WindStudy) -> xr.DataArray:
    """Return the maxima (time, site) that were fitted."""
    sites = as_sites(study.maxima)
    return sites.isel(site=sites.notnull().any("time").values)


def against_sites(study: WindStudy) -> AgainstSites:
    """Compare the mean damages."""
    sites = sites_of(study)
    insured = unit_places(site_coords(sites), study.fit.gev(), study.power, study.reference)
    gusts = site_values(sites)
    is_seen = ~np.isnan(gusts)
    damages = insured.losses(np.arange(len(gusts)), np.where(is_seen, gusts, np.nanmin(gusts)))
    recorded = np.average(damages, axis=1, weights=is_seen)
    modelled = insured.moments.mean
    share = np.mean((modelled <= 2 * recorded) & (recorded <= 2 * modelled))
    text = f"at {share:.0%} of the sites, the modelled mean loss is within a factor of two of the "
    text += "record's"
    if recorded.any():
        text += f". Over all sites it is {modelled.sum() / recorded.sum():.2f} times the record's"
    verdict = Verdict(text, bool(share >= _ENOUGH_WITHIN_TWO))
    return AgainstSites(modelled=modelled, recorded=recorded, verdict=verdict)
