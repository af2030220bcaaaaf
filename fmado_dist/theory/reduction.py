"""A large portfolio, reduced to a few centres at which the field is simulated.

Each place keeps its margin and terms, but takes the Gumbel value of its centre. So the reduced
loss L̂ has the exact mean, and is a sum of one function for each centre.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fmado_dist._checks import Floats, Ints
from fmado_dist.models.geometry import lengths
from fmado_dist.theory.insured import InsuredPlaces
from fmado_dist.theory.tabulated_covariances import TabulatedCovariances

CENTRES_TRIED = (250, 500, 1000)
GOOD_ERROR = 0.03
_LLOYD_ROUNDS = 4
_ALL_PAIRS_UP_TO = 1500  # places
_SAMPLED_PAIRS = {"in one cluster": 200_000, "in two": 800_000}
_PAIRS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Reduction:
    """The `centres`, which are some of the places, and the centre of each place."""

    centres: Floats
    centre_of: Ints
    is_exact: bool

    @classmethod
    def of(cls, insured: InsuredPlaces, count: int) -> Reduction:
        """Cluster the places into at most `count`, more finely where losses vary more."""
        spots, spot_of = np.unique(insured.places, axis=0, return_inverse=True)
        spot_of = spot_of.ravel()
        if len(spots) <= count:
            return cls(spots, spot_of, is_exact=True)
        weights = np.bincount(spot_of, insured.moments.deviation)
        weights = weights / weights.max() + 1e-12
        means = _halved(spots, weights, count)
        for _ in range(_LLOYD_ROUNDS):
            nearest = np.unique(KDTree(means).query(spots)[1], return_inverse=True)[1]
            totals = [np.bincount(nearest, weights * axis) for axis in spots.T]
            means = np.stack(totals, axis=1) / np.bincount(nearest, weights)[:, None]
        centres = spots[np.unique(KDTree(spots).query(means)[1])]
        return cls(centres, KDTree(centres).query(spots)[1][spot_of], is_exact=False)

    def members(self) -> Iterator[tuple[int, Ints]]:
        """Yield each centre with its places."""
        order = np.argsort(self.centre_of, kind="stable")
        ends = np.cumsum(np.bincount(self.centre_of))
        yield from enumerate(np.split(order, ends[:-1]))

    def tables(self, insured: InsuredPlaces, nodes: Floats | None = None) -> Floats:
        """Return each centre's loss at these Gumbel values, or else at the nodes of the grid."""
        nodes = insured.grid.nodes if nodes is None else nodes
        tables = np.zeros((len(self.centres), nodes.size))
        for centre, members in self.members():
            for rows in insured.in_parts(members):
                tables[centre] += insured.tables(rows, nodes).sum(axis=0)
        return tables


def _halved(spots: Floats, weights: Floats, count: int) -> Floats:
    """Split the worst cluster until there are `count`, and return their weighted means."""

    def described(rows: Ints) -> tuple[float, int, Floats, Floats, Ints]:
        mean = np.average(spots[rows], axis=0, weights=weights[rows])
        spread = np.average((spots[rows] - mean) ** 2, axis=0, weights=weights[rows])
        # Its squared error grows with its weight squared, and about in step with its size.
        badness = weights[rows].sum() ** 2 * math.sqrt(spread.sum()) if rows.size > 1 else -1
        return -badness, int(rows[0]), mean, spread, rows

    clusters = [described(np.arange(len(spots)))]
    while len(clusters) < count:
        _, _, mean, spread, rows = heapq.heappop(clusters)
        axis = spread.argmax()
        order = np.argsort(spots[rows, axis], kind="stable")
        below = np.clip(np.searchsorted(spots[rows[order], axis], mean[axis]), 1, rows.size - 1)
        for half in np.split(rows[order], [below]):
            heapq.heappush(clusters, described(half))
    return np.array([mean for _, _, mean, _, _ in clusters])


class ReducedMoments(NamedTuple):
    """The variances of the loss L and of the reduced loss L̂, and E(L − L̂)²."""

    variance: float
    reduced_variance: float
    squared_error: float

    @property
    def error(self) -> float:
        """The root mean square of L − L̂, over the standard deviation of L."""
        return math.sqrt(self.squared_error / self.variance)

    @property
    def sd_ratio(self) -> float:
        """The standard deviation of L̂ over that of L."""
        return math.sqrt(self.reduced_variance / self.variance)


def reduce(
    insured: InsuredPlaces, covariances: TabulatedCovariances, count: int | None = None
) -> tuple[Reduction, ReducedMoments]:
    """Reduce to `count` centres, or else to the fewest of `CENTRES_TRIED` with a `GOOD_ERROR`."""
    for centres in [count] if count else CENTRES_TRIED:
        reduction = Reduction.of(insured, centres)
        moments = moments_of(reduction, insured, covariances)
        if moments.error <= GOOD_ERROR:
            break
    return reduction, moments


def moments_of(
    reduction: Reduction, insured: InsuredPlaces, covariances: TabulatedCovariances
) -> ReducedMoments:
    """Sum over all pairs of centres, and add what pairs of places change."""
    of_places = covariances.coefficients
    centres = reduction.centres
    of_centres = np.zeros((len(centres), of_places.shape[1]))
    np.add.at(of_centres, reduction.centre_of, of_places)
    # What the few functions miss of each place's variance is small, and counts as independent.
    reduced = np.sum(insured.moments.deviation**2) - np.sum(of_places**2)
    for i, j, times in _in_parts(*_all_pairs(len(centres))):
        lags = centres[j] - centres[i]
        reduced += covariances.of_pairs(of_centres[i], of_centres[j], [lags])[0] @ times
    if reduction.is_exact:
        return ReducedMoments(reduced, reduced, 0.0)

    places = insured.places
    moved = centres[reduction.centre_of]
    change = squared_error = 0.0
    for i, j, times in _in_parts(*_pairs_of_places(reduction, lengths(of_places))):
        ends = [(places, places), (places, moved), (moved, places), (moved, moved)]
        lags_of_ends = [second[j] - first[i] for first, second in ends]
        sums = covariances.of_pairs(of_places[i], of_places[j], lags_of_ends) @ times
        unmoved, second_moved, first_moved, both_moved = sums
        change += unmoved - both_moved
        squared_error += unmoved - second_moved - first_moved + both_moved
    return ReducedMoments(reduced + change, reduced, max(squared_error, 0.0))


def _all_pairs(count: int) -> tuple[Ints, Ints, Floats]:
    """Return the pairs of a symmetric double sum, and how many times each counts."""
    first, second = np.triu_indices(count)
    return first, second, np.where(first == second, 1.0, 2.0)


def _pairs_of_places(reduction: Reduction, sizes: Floats) -> tuple[Ints, Ints, Floats]:
    """Do as `_all_pairs`; past a size, by a sample in which large losses are likelier."""
    count = sizes.size
    if count <= _ALL_PAIRS_UP_TO:
        return _all_pairs(count)
    rng = np.random.default_rng(0)
    centre_of = reduction.centre_of
    chance = sizes / sizes.sum()
    of_cluster = np.bincount(centre_of, chance)

    draws = _SAMPLED_PAIRS["in two"]
    far_i, far_j = rng.choice(count, (2, draws), p=chance)
    far_times = (centre_of[far_i] != centre_of[far_j]) / (chance[far_i] * chance[far_j] * draws)

    draws = _SAMPLED_PAIRS["in one cluster"]
    near_i = rng.choice(count, draws, p=chance)
    cluster = centre_of[near_i]
    by_cluster = np.argsort(centre_of, kind="stable")
    marks = np.cumsum(of_cluster)[cluster] - of_cluster[cluster] * rng.uniform(1e-9, 1, draws)
    found = np.searchsorted(np.cumsum(chance[by_cluster]), marks)
    near_j = by_cluster[np.minimum(found, count - 1)]
    counts = (near_i != near_j) & (chance[near_j] > 0)
    products = np.where(counts, chance[near_i] * chance[near_j], np.inf)
    near_times = of_cluster[cluster] / (products * draws)

    each = np.arange(count)
    return (
        np.concatenate([each, near_i, far_i]),
        np.concatenate([each, near_j, far_j]),
        np.concatenate([np.ones(count), near_times, far_times]),
    )


def _in_parts(first: Ints, second: Ints, times: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
    for start in range(0, times.size, _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        yield first[part], second[part], times[part]
