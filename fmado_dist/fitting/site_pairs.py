"""The pairs of sites that a pairwise likelihood sums over."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fmado_dist._checks import Floats, Ints
from fmado_dist.errors import InputError
from fmado_dist.models.geometry import lengths

MAX_PAIRS = 5_000_000
PAIRS_PER_SITE = 8  # past that limit
_FEWEST_CHOSEN = 100_000
_FARTHEST_CHOSEN = 0.5  # of the diagonal of the sites' box


@dataclass(frozen=True)
class Pairs:
    """Pairs of sites, and the lags between them. `choice` is empty if none was passed over."""

    first: Ints
    second: Ints
    lags: Floats
    choice: str = ""

    @classmethod
    def within(
        cls, places: Floats, max_distance: float | None, max_pairs: int = MAX_PAIRS
    ) -> Pairs:
        """Return the pairs at most `max_distance` apart, in order; past `max_pairs`, some."""
        tree = KDTree(places)
        reach = math.inf if max_distance is None else max_distance * (1 + 1e-12)
        count = (int(tree.count_neighbors(tree, reach)) - len(places)) // 2
        if not count:
            raise InputError(f"no two sites are within max_distance = {reach:g}")
        per_site = max(PAIRS_PER_SITE, min(max_pairs, _FEWEST_CHOSEN) // len(places))
        is_chosen = count > max(max_pairs, per_site * len(places))
        if is_chosen:
            found = _near_and_far(places, reach, per_site)
        else:
            found = tree.query_pairs(reach, output_type="ndarray")
        order = np.lexsort((found[:, 1], found[:, 0]))
        first, second = found[order].T
        lags = places[second] - places[first]
        if not is_chosen:
            return cls(first, second, lags)
        distances = lengths(lags)
        choice = (
            f"{len(lags):,} of the {count:,} pairs were chosen, at distances from "
            f"{distances.min():.3g} to {distances.max():.3g} evenly on a log scale"
        )
        return cls(first, second, lags, choice)

    def __len__(self) -> int:
        return len(self.lags)

    def __getitem__(self, index: slice | Ints) -> Pairs:
        return Pairs(self.first[index], self.second[index], self.lags[index])

    def median_distance(self) -> float:
        """Return the length that makes a search free of units."""
        return float(np.median(lengths(self.lags)))

    def thinned(self, count: int) -> Pairs:
        """Return at most `count` of the pairs, the same ones each time."""
        chosen = np.random.default_rng(0).permutation(len(self))[:count]
        return self[np.sort(chosen)]

    def renumbered(self) -> tuple[Ints, Pairs]:
        """Return the sites that are in some pair, and the pairs as positions among those."""
        sites, positions = np.unique([self.first, self.second], return_inverse=True)
        first, second = positions.reshape(2, -1)
        return sites, Pairs(first, second, self.lags)


def _near_and_far(places: Floats, reach: float, per_site: int) -> Ints:
    """Give each site about `per_site` partners, one in each band of log distance."""
    by_place = np.lexsort(places.T)  # so that the order of the sites changes nothing
    places = places[by_place]
    count = len(places)
    tree = KDTree(places)
    rng = np.random.default_rng(0)
    nearest = np.maximum(tree.query(places, [2])[0][:, 0], 1e-9 * np.ptp(places))
    farthest = min(reach, _FARTHEST_CHOSEN * lengths(np.ptp(places, axis=0)))

    found = []
    for band in range(per_site):
        wanted = nearest * (farthest / nearest) ** ((band + rng.random(count)) / per_site)
        # Heading for another site keeps to where the sites are, on a plane or on a sphere.
        headings = places[(np.arange(count) + rng.integers(1, count, count)) % count] - places
        targets = places + headings * (wanted / np.maximum(lengths(headings), 1e-300))[:, None]
        miss, partner = tree.query(targets)
        is_good = (miss < 0.75 * wanted) & (lengths(places[partner] - places) <= reach)
        is_good &= partner != np.arange(count)
        found.append(np.stack([by_place[is_good], by_place[partner[is_good]]], axis=1))
    ends = np.sort(np.concatenate(found), axis=1)
    return np.stack(np.divmod(np.unique(ends @ [count, 1]), count), axis=1)
