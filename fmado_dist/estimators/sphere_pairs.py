"""Sums over the pairs of sites on a sphere, by great-circle distance and direction.

They give Pearson's correlation of damages, and the F-madogram. Series have years on their last
axis, and are 0 where a value is missing.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.estimators.f_madogram import coefficient_of_madogram
from fmado_dist.estimators.pooled_correlation import correlation_of_sums, standardised_rows
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.models.geometry import EARTH_RADIUS, lengths, on_sphere

SAME_PLACE = 1e-6  # km
FEWEST_VALUES = 5


class Series(NamedTuple):
    """Whether each value is seen, its standardised damage, and its rank within (0, 1)."""

    seen: Floats
    damage: Floats
    rank: Floats

    @classmethod
    def of(cls, values: Floats, damages: Floats) -> Series:
        """Prepare arrays (sites, years). A site whose damages do not vary counts as missing."""
        standard = standardised_rows(damages)
        seen = ~np.isnan(standard)
        count = np.maximum(seen.sum(axis=1, keepdims=True), 2)
        # Spread out, ranks give independent sites the madogram 1/6 in a short record too.
        ranks = 0.5 + (rank_rows(values).uniforms() - 0.5) * count / (count - 1)
        return cls(seen.astype(float), np.nan_to_num(standard), np.where(seen, ranks, 0))

    def within(self, is_kept: Bools) -> Series:
        """Prepare the rows again, from some of their years."""
        ranks, damages = (np.where(is_kept, one, np.nan) for one in (self.rank, self.damage))
        return Series.of(ranks, damages)

    def at(self, sites: Ints | slice) -> Series:
        return Series(*(one[sites] for one in self))


class PairSums(NamedTuple):
    """Sums over pairs, and all but the first over their common years too."""

    pairs: Floats
    years: Floats
    damages: Floats  # of both sites, like `squares`
    squares: Floats
    products: Floats
    rank_gaps: Floats

    @classmethod
    def of(cls, first: Series, second: Series) -> PairSums:
        """Return those of each pair of rows, standardised and ranked over its common years."""
        common = first.seen * second.seen
        if np.any(first.seen != second.seen):
            is_kept = (common > 0) & (common.sum(axis=-1, keepdims=True) >= FEWEST_VALUES)
            first, second = first.within(is_kept), second.within(is_kept)
        years = np.vecdot(first.seen, second.seen)
        return cls(
            pairs=first.seen.max(axis=-1) * second.seen.max(axis=-1),
            years=years,
            damages=np.vecdot(first.damage, second.seen) + np.vecdot(first.seen, second.damage),
            squares=np.vecdot(first.damage**2, second.seen)
            + np.vecdot(first.seen, second.damage**2),
            products=np.vecdot(first.damage, second.damage),
            rank_gaps=np.vecdot(np.abs(first.rank - second.rank), first.seen * second.seen),
        )

    @property
    def correlation(self) -> Floats:
        """Pearson's, with each pair counted both ways round."""
        sums = [2 * self.years, *[self.damages] * 2, *[self.squares] * 2, 2 * self.products]
        return correlation_of_sums(np.array(sums))

    @property
    def extremal_coefficient(self) -> Floats:
        madogram = self.rank_gaps / np.where(self.years > 0, 2 * self.years, np.nan)
        return coefficient_of_madogram(madogram)


def great_circle(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return the km between unit vectors, and the degrees anticlockwise from east halfway there."""
    step = second - first
    middle = second + first
    distance = 2 * EARTH_RADIUS * np.arctan2(lengths(step), lengths(middle))
    eastwards = middle[..., 0] * step[..., 1] - middle[..., 1] * step[..., 0]
    return distance, np.degrees(np.arctan2(step[..., 2] * lengths(middle), eastwards))


def chord_of(distance: Floats | float) -> Floats:
    """Return the km through the Earth between places so far apart on it."""
    return 2 * EARTH_RADIUS * np.sin(np.minimum(distance / (2 * EARTH_RADIUS), np.pi / 2))


@dataclass(frozen=True)
class Bins:
    """Equal bins up to `reach` km, in `directions` of which the first is centred on east."""

    reach: float
    count: int
    directions: int

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of `totals`: the `PairSums`, then plain pairs and the weighted sum of distances."""
        return len(PairSums._fields) + 2, self.count, self.directions

    def holds(self, distance: Floats) -> np.ndarray:
        return (distance > SAME_PLACE) & (distance <= self.reach)

    def totals(
        self, sums: PairSums, distance: Floats, angle: Floats, weight: Floats | float
    ) -> Floats:
        """Add up the weighted sums of pairs that the bins hold."""
        ring = np.minimum(np.ceil(distance / self.reach * self.count), self.count).astype(int) - 1
        # Pairs along a meridian may lie on an edge, which rounding must not move them across.
        sector = np.floor(angle / 180 * self.directions + 0.5 + 1e-9).astype(int) % self.directions
        index = ring * self.directions + sector
        layers = [*(weight * one for one in sums), sums.pairs, weight * sums.pairs * distance]
        size = self.count * self.directions
        return np.reshape([np.bincount(index, one, size) for one in layers], self.shape)


def totals_at_sites(
    series: Series, vectors: Floats, areas: Floats, anchors: range, bins: Bins
) -> Floats:
    """Return `Bins.totals` of the pairs that begin at one of `anchors`, and end at a later site."""
    tree = KDTree(vectors)
    radius = chord_of(bins.reach) / EARTH_RADIUS * (1 + 1e-9)
    totals = np.zeros(bins.shape)
    for anchor in anchors:
        others = np.array(tree.query_ball_point(vectors[anchor], radius), dtype=int)
        others = others[others > anchor]
        distance, angle = great_circle(vectors[anchor], vectors[others])
        held = bins.holds(distance)
        sums = PairSums.of(series.at(slice(anchor, anchor + 1)), series.at(others[held]))
        totals += bins.totals(
            sums, distance[held], angle[held], areas[anchor] * areas[others[held]]
        )
    return totals


class _Row:
    """A circle of latitude, or part of one, with its series' spectra along it."""

    def __init__(self, series: Series, lat: float) -> None:
        self.lat = lat
        self.columns = len(series.seen)
        self.ranks = series.rank.astype(np.float32)
        self.length = fft.next_fast_len(2 * self.columns - 1, real=True)
        has_data = series.seen.any(axis=1, keepdims=True).astype(float)
        self.is_empty = not has_data.any()
        layers = [has_data, series.seen, series.damage, series.damage**2, series.rank]
        self.spectra = [fft.rfft(layer, self.length, axis=0) for layer in layers]


def totals_on_grid(
    rows: Iterable[Series], lats: Floats, lon_step: float, anchors: int, bins: Bins
) -> Floats:
    """Return `Bins.totals` of the pairs that begin in the first `anchors` of a grid's rows.

    Two rows' pairs at one lag in longitude share a distance and a direction, so they are summed
    at once. Lags run both ways along the whole row, so those round the back of the globe count.
    Pairs are weighted by the areas of their cells. Each site is standardised over all its years.
    """
    totals = np.zeros(bins.shape)
    first_rows: list[_Row] = []
    for series, lat in zip(rows, lats, strict=True):
        second = _Row(series, lat)
        if len(first_rows) < anchors:
            first_rows.append(second)
        for first in first_rows:
            if first.is_empty or second.is_empty:
                continue
            lags = np.arange(1 if first is second else 1 - first.columns, first.columns)
            ends = np.stack([(lags * lon_step) % 360, np.full(lags.size, lat)], axis=1)
            distance, angle = great_circle(on_sphere(np.array([[0, first.lat]])), on_sphere(ends))
            held = bins.holds(distance)
            if held.any():
                weight = np.cos(np.radians(first.lat)) * np.cos(np.radians(lat))
                sums = _sums_at_lags(first, second, lags[held])
                totals += bins.totals(sums, distance[held], angle[held], weight)
    return totals


def _sums_at_lags(first: _Row, second: _Row, lags: Ints) -> PairSums:
    def lagged(one: int, other: int) -> Floats:
        spectrum = np.vecdot(first.spectra[one], second.spectra[other])  # conjugates the first
        return fft.irfft(spectrum, first.length)[lags]

    has_data, seen, damage, square, rank = range(5)
    # |u − v| = u + v − 2·min(u, v), and the minimum is 0 where either is missing.
    lower = np.empty_like(first.ranks)
    minima = np.empty(lags.size)
    for index, lag in enumerate(lags.tolist()):
        left = max(0, -lag)
        count = first.columns - abs(lag)
        here = first.ranks[left : left + count]
        there = second.ranks[left + lag : left + lag + count]
        minima[index] = np.minimum(here, there, out=lower[:count]).sum()
    return PairSums(
        pairs=lagged(has_data, has_data).round(),
        years=lagged(seen, seen).round(),
        damages=lagged(damage, seen) + lagged(seen, damage),
        squares=lagged(square, seen) + lagged(seen, square),
        products=lagged(damage, damage),
        rank_gaps=lagged(rank, seen) + lagged(seen, rank) - 2 * minima,
    )
