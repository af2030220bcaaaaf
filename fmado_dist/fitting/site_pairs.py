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


@dataclass(frozen=True)
class Pairs:
    """Pairs of sites, and the lags between them."""

    first: Ints
    second: Ints
    lags: Floats

    @classmethod
    def within(cls, places: Floats, max_distance: float | None) -> Pairs:
        """Return the pairs at most `max_distance` apart, in order."""
        tree = KDTree(places)
        reach = math.inf if max_distance is None else max_distance * (1 + 1e-12)
        count = (int(tree.count_neighbors(tree, reach)) - len(places)) // 2
        if count > MAX_PAIRS:
            raise InputError(
                f"{count:,} pairs are past the limit of {MAX_PAIRS:,}: set max_distance"
            )
        if not count:
            raise InputError(f"no two sites are within max_distance = {reach:g}")
        found = tree.query_pairs(reach, output_type="ndarray")
        order = np.lexsort((found[:, 1], found[:, 0]))
        first, second = found[order].T
        return cls(first, second, places[second] - places[first])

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
