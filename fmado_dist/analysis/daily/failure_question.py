"""Reading which days and sites a failure probability is about, and checking their dependence."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypedDict

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, Ints, real, whole
from fmado_dist.analysis.daily.thresholds import (
    QUANTILES,
    tail_dependence,
)
from fmado_dist.data.maxima.days import as_days, day_numbers
from fmado_dist.data.site_arrays import (
    SiteValues,
    position_of_site,
    refuse_coincident,
    site_coords,
)
from fmado_dist.data.targets import Targets, as_targets
from fmado_dist.data.times.clock import Clock
from fmado_dist.data.times.seasons import Season
from fmado_dist.errors import IndependenceWarning, InputError, one_of, warn
from fmado_dist.estimators.clusters_in_time import DECLUSTERINGS, Declustering
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.failure import Question
from fmado_dist.fitting.margins.gpd import MIN_EXCEEDANCES
from fmado_dist.models.geometry import centre, positions, site_array

SiteName: TypeAlias = str | int
SiteNames: TypeAlias = SiteName | Iterable[SiteName]
# Names of gauges, and (lon, lat) of places without one.
NamesOrPoints: TypeAlias = SiteName | Iterable[SiteName | Sequence[float]] | Targets

_ONE_SIDED_95 = 1.645
WITHOUT_BINOMIAL = (
    "some site passes its threshold on most days, so the full likelihood leaves out the number "
    "of such days, and overstates the risk: raise threshold_quantile"
)


class FoundSites(NamedTuple):
    """The positions of named gauges, and the (lon, lat) of other places."""

    gauged: list[int]
    ungauged: list[Sequence[float]]


class DaySettings(TypedDict):
    """What picks the extreme days."""

    quantile: float
    declustering: Declustering | None
    run: int


def in_season(
    daily: SiteValues, season: str | None, coords: Targets | None = None
) -> tuple[xr.DataArray, Ints]:
    """Return the days (time, site) within `season`, and their numbers."""
    sites = as_days(daily, coords)
    days = day_numbers(sites)
    if season is None:
        return sites, days
    inside = Season.of(season).contains(Clock.of_values(sites))
    if not inside.any():
        raise InputError(f"no day is in the season {season}")
    return sites.isel(time=inside), days[inside]


def find_sites(sites: xr.DataArray, wanted: NamesOrPoints, role: str) -> FoundSites:
    """Sort the `wanted` into gauges, found by name, and points."""
    items = _as_list(wanted)
    if not items:
        raise InputError(f"name at least one {role} site")
    gauged = set()
    points = []
    for item in items:
        if np.ndim(item):
            points.append(item)
        else:
            gauged.add(position_of_site(sites, item))
    return FoundSites(sorted(gauged), points)


def _as_list(wanted: NamesOrPoints) -> list[Any]:
    """Return the names and the (lon, lat) in any collection of them, or in a table of places."""
    if isinstance(wanted, pd.DataFrame | xr.Dataset | Mapping):
        _, columns = as_targets(wanted, ["lon", "lat"])
        return list(zip(columns["lon"].tolist(), columns["lat"].tolist(), strict=True))
    if isinstance(wanted, xr.DataArray | pd.Series | pd.Index | np.ndarray):
        return np.atleast_1d(wanted).tolist()
    if isinstance(wanted, Iterable) and not isinstance(wanted, str):
        return [
            item.item() if isinstance(item, xr.DataArray) and not item.ndim else item
            for item in wanted
        ]
    return [wanted]


def find_given(sites: xr.DataArray, given: SiteNames) -> list[int]:
    """Return the positions of the given sites."""
    found = find_sites(sites, given, "given")
    if found.ungauged:
        raise InputError("the given sites must be gauged: name them")
    return found.gauged


def all_places(sites: xr.DataArray, extra: ArrayLike, distance: str) -> Floats:
    """Return the positions of the gauges, then of the `extra` (lon, lat)."""
    refuse_coincident(sites)
    coords = site_coords(sites)
    origin = centre(coords, distance)
    if np.size(extra):
        coords = np.vstack([coords, site_array(extra, "the targets")])
    return positions(coords, origin)


def day_settings(
    quantile: float, declustering: Declustering | None, run: int | None
) -> DaySettings:
    """Return the checked settings that pick the extreme days."""
    if (declustering is None) != (run is None):
        raise InputError("declustering and run go together")
    quantile = real("threshold_quantile", quantile, QUANTILES)
    if declustering is None:
        return DaySettings(quantile=quantile, declustering=None, run=1)
    one_of("declustering", declustering, DECLUSTERINGS)
    return DaySettings(quantile=quantile, declustering=declustering, run=whole("run", run, 1, 1000))


def two_sides(values: Floats, given: list[int], targets: list[int]) -> tuple[Floats, Floats]:
    """Return each day's highest rank among the given sites, and among the gauged targets.

    Without gauged targets, one half of the sites with data stands against the other.
    """
    ranks = rank_rows(values.T).uniforms()
    others = [site for site in targets if site < values.shape[1]]
    if not others:
        gauged = np.flatnonzero(~np.isnan(values).all(axis=0)).tolist()
        given = gauged[::2]
        others = gauged[1::2]
    return ranks[given].max(axis=0), ranks[others].max(axis=0)


def eta_with_caution(values: Floats, question: Question, method: str) -> float:
    """Return η between the two sides, and warn if `method` then overstates the risk."""
    x, y = two_sides(values, question.given, question.targets)
    pairs = np.sum(~np.isnan(x + y))
    if pairs < 2 * MIN_EXCEEDANCES:
        return math.nan
    level = min(max(question.quantile, 0.95), 1 - MIN_EXCEEDANCES / pairs)
    found = tail_dependence(x, y, level)
    eta = found["eta"].item()
    error = found["eta_se"].item()
    # At a finite level η falls somewhat short of 1 even for dependent extremes.
    if eta + _ONE_SIDED_95 * error < 0.9 and method != "conditional":
        warn(
            f"the extremes look asymptotically independent (eta = {eta:.2f} ± {error:.2f}), and "
            "then every method but conditional overstates the risk",
            IndependenceWarning,
        )
    return eta
