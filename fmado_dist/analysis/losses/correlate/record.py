"""Maxima on the sphere, and the dependence that they show without a model."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from scipy.spatial import KDTree

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.data.site_arrays import as_sites, site_coords
from fmado_dist.engine.cluster.graphs import in_waves, placed
from fmado_dist.errors import DataWarning, InputError, warn
from fmado_dist.estimators.sphere_pairs import (
    FEWEST_VALUES,
    Bins,
    PairSums,
    Series,
    chord_of,
    totals_at_sites,
    totals_on_grid,
)
from fmado_dist.models.geometry import EARTH_RADIUS, KM_IN_A_DEGREE, are_degrees, on_sphere
from fmado_dist.theory.damage import DamageFunction

MAX_PAIRS_ON_A_GRID = 2 * 10**10
MAX_PAIRS_OF_SITES = 2 * 10**9
_MOST_PAIRS_WITH_GAPS = 10**7  # on a grid, for each to be taken over its common seasons
_VALUES_IN_A_BAND = 2**19
_SITES_AT_ONCE = 20_000
_MOST_TASKS_OF_SITES = 200


def _damages(values: Floats, power: float | DamageFunction) -> Floats:
    """Return the damages of values (sites, years), with NaN for a series that is too short."""
    values = np.asarray(values, dtype=float)
    is_seen = ~np.isnan(values)
    with np.errstate(all="ignore"):
        damages = np.asarray(power(values), dtype=float) if callable(power) else values**power
    if not np.isfinite(damages[is_seen]).all():
        raise InputError("some damages are not finite: negative values need a whole power")
    is_long = is_seen.sum(axis=1, keepdims=True) >= FEWEST_VALUES
    return np.where(is_seen & is_long, damages, np.nan)


def _series(values: Floats, power: float | DamageFunction) -> Series:
    # Sending a slice to a worker changes its layout, and with it the rounding of sums.
    values = np.ascontiguousarray(values)
    return Series.of(np.asarray(values, dtype=float), _damages(values, power))


@dataclass(frozen=True, kw_only=True)
class Record:
    """Maxima, flattened to sites. A grid with a `lon_step` is flattened row by row."""

    sites: xr.DataArray  # (time, site)
    template: xr.DataArray  # one season, in the shape that was given
    power: float | DamageFunction
    lon_step: float | None

    @classmethod
    def of(cls, maxima: xr.DataArray, power: float | DamageFunction) -> Record:
        is_grid = {"time", "lat", "lon"} == set(maxima.dims)
        if is_grid:
            maxima = maxima.transpose("time", "lat", "lon")
            if not maxima.indexes["lat"].is_monotonic_increasing:
                maxima = maxima.sortby("lat")
        maxima = maxima.drop_vars("coverage", errors="ignore").transpose("time", ...)
        sites = as_sites(maxima)
        if not are_degrees(*site_coords(sites).T):
            raise InputError("correlate needs longitude and latitude in degrees")
        template = (maxima if maxima.ndim == 3 else sites).isel(time=0, drop=True)
        lon_step = _regular_step(maxima["lon"].values) if is_grid else None
        return cls(sites=sites, template=template, power=power, lon_step=lon_step)

    @functools.cached_property
    def coords(self) -> Floats:
        return site_coords(self.sites)

    @functools.cached_property
    def vectors(self) -> Floats:
        """The unit vectors to the sites."""
        return on_sphere(self.coords)

    @functools.cached_property
    def usable(self) -> Ints:
        """The sites whose damages are enough, and vary."""
        is_usable = np.zeros(len(self.coords), dtype=bool)
        has_data = np.zeros_like(is_usable)
        for part in self._parts():
            values = self.values_at(part)
            damages = _damages(values, self.power)
            highest = np.fmax.reduce(damages, axis=1)
            is_usable[part] = highest - np.fmin.reduce(damages, axis=1) > 1e-9 * np.abs(highest)
            has_data[part] = ~np.isnan(values).all(axis=1)
        _check_usable(is_usable, has_data)
        return np.flatnonzero(is_usable)

    @functools.cached_property
    def tree(self) -> KDTree:
        """Of the usable sites, in km."""
        return KDTree(EARTH_RADIUS * self.vectors[self.usable])

    def areas(self, sites: Ints) -> Floats:
        """Return the share that each of these sites has of their area."""
        areas = np.cos(np.radians(self.coords[sites, 1])) if self.lon_step else np.ones(sites.size)
        return areas / areas.sum()

    def values_at(self, sites: Ints | slice) -> Floats:
        """Return the maxima (sites, years)."""
        return self.sites.values[:, sites].T

    def _parts(self) -> list[slice]:
        starts = range(0, len(self.coords), _SITES_AT_ONCE)
        return [slice(start, start + _SITES_AT_ONCE) for start in starts]

    def totals(self, bins: Bins) -> Floats:
        """Return `Bins.totals` of all the pairs, from tasks on Dask."""
        pairs = self._count_of_pairs(bins.reach)
        gaps = self._share_of_gaps()
        is_by_rows = self.lon_step and (not gaps or pairs > _MOST_PAIRS_WITH_GAPS)
        if is_by_rows and gaps > 0.01:
            warn(
                f"{gaps:.0%} of the maxima are missing, and on so large a grid each cell is "
                "standardised over its own seasons, which understates the dependence: keep the "
                "seasons that the cells share",
                DataWarning,
            )
        tasks = self._tasks_of_rows(bins) if is_by_rows else self._tasks_of_sites(bins)
        totals = np.zeros(bins.shape)
        for part in in_waves(tasks, "blocks of pairs"):
            totals += part
        return totals

    def _share_of_gaps(self) -> float:
        """Return the share of the usable sites' values that lack, in seasons that have any."""
        counts = np.array([np.isfinite(season[self.usable]).sum() for season in self.sites.values])
        return float(1 - counts[counts > 0].mean() / self.usable.size)

    def _count_of_pairs(self, reach: float) -> float:
        """Return about how many there are, or refuse too many."""
        some = self.tree.data[:: 1 + self.tree.n // 500]
        partners = self.tree.query_ball_point(some, chord_of(reach), return_length=True)
        pairs = (partners.mean() - 1) * self.tree.n / 2
        limit = MAX_PAIRS_ON_A_GRID if self.lon_step else MAX_PAIRS_OF_SITES
        if pairs > limit:
            raise InputError(
                f"about {pairs / 1e9:,.0f} billion pairs are within {reach:g} km, past the limit "
                f"of {limit / 1e9:g} billion: lower max_distance, or take a smaller box"
            )
        return pairs

    def _tasks_of_rows(self, bins: Bins) -> list[Delayed]:
        lats = self.template["lat"].values.astype(float)
        maps = self.sites.values.reshape(-1, *self.template.shape)
        step = max(1, _VALUES_IN_A_BAND // maps[:, 0].size)
        tasks = []
        for start in range(0, lats.size, step):
            anchors = min(step, lats.size - start)
            farthest = lats[start + anchors - 1] + 1.0001 * bins.reach / KM_IN_A_DEGREE
            band = slice(start, int(np.searchsorted(lats, farthest, side="right")))
            work = functools.partial(
                _band_totals, maps[:, band], lats[band], self.lon_step, anchors, bins, self.power
            )
            tasks.append(dask.delayed(work, pure=False, traverse=False)())
        return tasks

    def _tasks_of_sites(self, bins: Bins) -> list[Delayed]:
        series = _series(self.values_at(self.usable), self.power)
        shared = placed((series, self.vectors[self.usable], self.areas(self.usable)))
        count = self.usable.size
        step = max(256, count // _MOST_TASKS_OF_SITES)
        parts = [range(start, min(start + step, count)) for start in range(0, count, step)]
        works = [functools.partial(_site_totals, anchors=part, bins=bins) for part in parts]
        return [dask.delayed(work, pure=False, traverse=False)(shared) for work in works]

    def maps_from(self, anchors: Ints) -> Floats:
        """Return the correlations and the extremal coefficients, as (2, anchors, sites)."""
        own = _series(self.values_at(anchors), self.power)
        works = [
            functools.partial(_with_anchors, own, self.values_at(part), self.power)
            for part in self._parts()
        ]
        tasks = [dask.delayed(work, pure=False, traverse=False)() for work in works]
        return np.concatenate(list(in_waves(tasks, "blocks of sites")), axis=2)


def _regular_step(lon: Floats) -> float | None:
    """Return the one step between longitudes, which may wrap, or None."""
    steps = (np.diff(lon.astype(float)) + 180) % 360 - 180
    is_regular = steps.size and steps[0] and np.allclose(steps, steps.mean(), rtol=1e-3, atol=0)
    return float(steps.mean()) if is_regular else None


def _check_usable(is_usable: Bools, has_data: Bools) -> None:
    wanted = f"{FEWEST_VALUES} values or more, whose damages vary"
    if is_usable.sum() < 3:
        raise InputError(f"correlate needs 3 sites with {wanted}")
    if count := np.count_nonzero(has_data & ~is_usable):
        warn(f"{count:,} sites lack {wanted}, and are left out", DataWarning)


def _band_totals(
    maps: Floats,
    lats: Floats,
    lon_step: float | None,
    anchors: int,
    bins: Bins,
    power: float | DamageFunction,
) -> Floats:
    assert lon_step is not None
    rows = (_series(np.ascontiguousarray(maps[:, row].T), power) for row in range(lats.size))
    return totals_on_grid(rows, lats, lon_step, anchors, bins)


def _site_totals(shared: tuple[Series, Floats, Floats], *, anchors: range, bins: Bins) -> Floats:
    return totals_at_sites(*shared, anchors, bins)


def _with_anchors(anchors: Series, values: Floats, power: float | DamageFunction) -> Floats:
    others = _series(values, power)
    found = []
    for index in range(len(anchors.seen)):
        sums = PairSums.of(anchors.at(slice(index, index + 1)), others)
        both = [sums.correlation, sums.extremal_coefficient]
        found.append(np.where(sums.years >= FEWEST_VALUES, both, np.nan))
    return np.stack(found, axis=1)
