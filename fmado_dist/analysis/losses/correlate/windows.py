"""Local dependence, from a Brown-Resnick fit to the ranks in each of many windows."""

from __future__ import annotations

import functools

import dask
import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, Ints
from fmado_dist.analysis.losses.correlate.model import distinct
from fmado_dist.analysis.losses.correlate.record import Record
from fmado_dist.engine.cluster.graphs import in_waves
from fmado_dist.errors import ConvergenceWarning, DataWarning, InputError, warn
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.estimators.sphere_pairs import chord_of
from fmado_dist.fitting.dependence import Dependence
from fmado_dist.fitting.pairwise import fit_pairwise
from fmado_dist.fitting.site_pairs import Pairs
from fmado_dist.fitting.yearly_errors import through_ranks
from fmado_dist.models.fields.brown_resnick import BrownResnick
from fmado_dist.models.fields.stationary import StationaryField
from fmado_dist.models.geometry import EARTH_RADIUS, KM_IN_A_DEGREE

MAX_WINDOWS = 1000
FEWEST_SITES = 6
_MOST_SITES = 30
_WINDOWS_IN_A_TASK = 10
_RESULTS = ("local_coefficient", "local_coefficient_se", "local_range", "local_smooth")


def local_dependence(record: Record, radius: float) -> xr.Dataset:
    """Fit windows of this `radius` in km, and give the extremal coefficients at that distance."""
    rng = np.random.default_rng(0)
    middles = []
    works = []
    for middle in _middles(record, radius):
        place = EARTH_RADIUS * record.vectors[middle]
        inside = record.usable[
            record.tree.query_ball_point(place, chord_of(radius), return_sorted=True)
        ]
        if inside.size > _MOST_SITES:
            inside = rng.choice(inside, _MOST_SITES, replace=False, p=record.areas(inside))
        inside = distinct(record, inside)
        if inside.size >= FEWEST_SITES:
            middles.append(middle)
            works.append((record.values_at(inside), EARTH_RADIUS * record.vectors[inside]))
    groups = [
        works[at : at + _WINDOWS_IN_A_TASK] for at in range(0, len(works), _WINDOWS_IN_A_TASK)
    ]
    calls = [functools.partial(_fit_each, group, radius) for group in groups]
    tasks = [dask.delayed(call, pure=False, traverse=False)() for call in calls]
    found = np.concatenate([np.zeros((0, len(_RESULTS))), *in_waves(tasks, "blocks of windows")])
    _warn_of_failures(found, radius)

    lon, lat = record.coords[middles].T
    variables = {name: ("window", one) for name, one in zip(_RESULTS, found.T, strict=True)}
    return xr.Dataset(variables, {"window_lon": ("window", lon), "window_lat": ("window", lat)})


def _middles(record: Record, radius: float) -> Ints:
    """Return a site amid each occupied cell of an equal-area net, `radius` wide or wider."""
    sites = record.usable[:: 1 + record.usable.size // 200_000]
    lon, lat = record.coords[sites].T
    width = radius / KM_IN_A_DEGREE
    while True:
        ring = np.round(lat / width)
        in_ring = np.maximum(np.round(360 / width * np.cos(np.radians(ring * width))), 1)
        column = np.floor(lon % 360 / 360 * in_ring)
        cells, cell_of = np.unique(ring + 1j * column, return_inverse=True)
        if cells.size <= MAX_WINDOWS:
            break
        width *= max(1.03, np.sqrt(cells.size / MAX_WINDOWS))
    sums = np.stack([np.bincount(cell_of, axis) for axis in record.vectors[sites].T], axis=1)
    means = EARTH_RADIUS * sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-12)
    return record.usable[np.unique(record.tree.query(means)[1])]


def _fit_each(windows: list[tuple[Floats, Floats]], radius: float) -> Floats:
    return np.array([_fit(values, places, radius) for values, places in windows])


def _fit(values: Floats, places: Floats, radius: float) -> list[float]:
    """Return `_RESULTS` for maxima (sites, years), or NaN if the fit fails."""
    frechet = -1 / np.log(rank_rows(values.astype(float)).uniforms())
    pairs = Pairs.within(places, None)
    dependence: Dependence[StationaryField] = Dependence(BrownResnick, pairs.median_distance())
    failed = [np.nan] * len(_RESULTS)
    try:
        found = fit_pairwise(frechet, pairs, dependence, None, first_step=through_ranks(frechet))
    except InputError:  # too few common years
        return failed
    if not found.converged:
        return failed

    def coefficient(reach: float, smooth: float) -> float:
        return float(BrownResnick(range=reach, smooth=smooth).pair_coefficient(chord_of(radius)))

    reach, smooth = found.params.values()
    here = coefficient(reach, smooth)
    in_reach = (here - coefficient(reach * (1 - 1e-6), smooth)) / (1e-6 * reach)
    in_smooth = (here - coefficient(reach, smooth - 1e-6)) / 1e-6
    error = float(np.linalg.norm(found.jackknife @ [in_reach, in_smooth]))
    return [here, error, reach, smooth]


def _warn_of_failures(found: Floats, radius: float) -> None:
    if not len(found):
        warn(
            f"no window of radius {radius:g} km has {FEWEST_SITES} sites, so there is no map of "
            "local dependence: widen `window`",
            DataWarning,
        )
    if count := np.count_nonzero(np.isnan(found[:, 0])):
        message = f"the fits in {count:,} of {len(found):,} windows did not converge, and are NaN"
        warn(message, ConvergenceWarning)
