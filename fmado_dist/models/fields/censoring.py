"""What a field states, and is given, in order to be fitted to days above a threshold."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints

Likelihood: TypeAlias = Literal["full", "pairwise"]
LIKELIHOODS: tuple[Likelihood, ...] = get_args(Likelihood)


@dataclass(frozen=True, kw_only=True)
class DailyFit:
    """How a field is fitted to exceedances."""

    likelihood: Likelihood  # unless the user chooses
    uses_places: bool = True
    most_sites_in_full: int | None = None
    # One distance cannot tell more than one parameter, so these are then held.
    held_at_one_distance: Mapping[str, float] = field(default_factory=dict)


class AlikeDays(NamedTuple):
    """Days that have the same sites `seen`, and the same ones among those `above`."""

    seen: Bools
    above: Bools
    values: Floats  # (days, seen sites)


class ExtremeDays:
    """The days with an exceedance, with lower values raised to their threshold.

    `values` and `above` are (days, sites), and NaN is missing. Each row of `patterns` marks the
    sites that were seen on `pattern_counts` of the days.
    """

    def __init__(self, pareto: Floats, thresholds: Floats) -> None:
        self.thresholds = thresholds
        self.values = np.maximum(pareto, thresholds)[(pareto > thresholds).any(axis=1)]
        self.above = self.values > thresholds
        seen = ~np.isnan(self.values)
        self.patterns, self.pattern_counts = np.unique(seen, axis=0, return_counts=True)

    @cached_property
    def groups(self) -> list[AlikeDays]:
        """The days, grouped so that each group shares its matrices."""
        states = np.where(np.isnan(self.values), -1, self.above)  # missing, below or above
        kinds, kind_of_day = np.unique(states, axis=0, return_inverse=True)
        groups = []
        for index, kind in enumerate(kinds):
            seen = kind >= 0
            values = self.values[kind_of_day.ravel() == index][:, seen]
            groups.append(AlikeDays(seen, kind[seen] == 1, values))
        return groups


@dataclass(frozen=True, kw_only=True)
class CensoredPairs:
    """Pairs of values (x, y) on the scale −log F, of which `exceeding` are above the threshold.

    `pair` numbers the pair of sites, `one` is the site of x, and `other` that of y. A value
    below its threshold stands at the threshold; where only one is above, it is x.
    """

    exceeding: int
    pair: Ints
    one: Ints
    other: Ints
    x: Floats
    y: Floats
    gap: Floats  # log(x/y)


class LogPartials(NamedTuple):
    """Logarithms of ∂ℓ/∂x, ∂ℓ/∂y and, if both values exceed, of −x·∂²ℓ/∂x∂y."""

    in_x: Floats
    in_y: Floats
    bend: Floats | None


PairPartials: TypeAlias = Callable[[CensoredPairs], LogPartials]
