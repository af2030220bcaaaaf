"""Reading which days and sites a failure probability is about, and checking their dependence."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, Ints, real, whole
from fmado_dist.analysis.daily.thresholds import (
    QUANTILES,
    daily_sites,
    tail_dependence,
)
from fmado_dist.data.seasons import Season, dates_of
from fmado_dist.data.site_arrays import (
    refuse_coincident,
    site_coords,
)
from fmado_dist.data.tables.cells import folded
from fmado_dist.errors import InputError, MisfitWarning, one_of, unknown
from fmado_dist.estimators.clusters_in_time import DECLUSTERINGS
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.failure import Question
from fmado_dist.fitting.gpd import MIN_EXCEEDANCES
from fmado_dist.models.geometry import centre, positions, site_array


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


def find_given(sites: xr.DataArray, given: Any) -> list[int]:
    """Return the positions of the given sites."""
    found, elsewhere = find_sites(sites, given, "given")
    if elsewhere:
        raise InputError("the given sites must be gauged: name them")
    return found


def all_places(sites: xr.DataArray, extra: Any, distance: str) -> Floats:
    """Return the positions of the gauges, then of the `extra` (lon, lat)."""
    refuse_coincident(sites)
    coords = site_coords(sites)
    return positions(
        np.vstack([coords, site_array(extra, "the targets")]) if len(extra) else coords,
        centre(coords, distance),
    )


def day_settings(quantile: float, declustering: str | None, run: int | None) -> dict[str, Any]:
    """Return the checked settings that pick the extreme days."""
    if (declustering is None) != (run is None):
        raise InputError("declustering and run go together")
    return {
        "quantile": real("threshold_quantile", quantile, QUANTILES),
        "declustering": declustering and one_of("declustering", declustering, DECLUSTERINGS),
        "run": whole("run", 1 if run is None else run, 1, 1000),
    }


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


def check_dependence(values: Floats, question: Question, method: str) -> float:
    """Return η between the two sides, and warn if `method` then overstates the risk."""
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
            MisfitWarning,
            stacklevel=3,
        )
    return eta
