"""What a group of pairs adds to a pairwise likelihood, at a cost that follows its own size."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import coo_array

from fmado_dist._checks import Floats, Ints
from fmado_dist.fitting.site_pairs import Pairs
from fmado_dist.models.fields.stationary import PairTerms, StationaryField

_TERMS_IN_CACHE = 2**14
_TERMS_IN_GROUP = 2**20
_TERMS_OF_LARGE_FIT = 2**19


class Difference(NamedTuple):
    """Two fields that differ by `gap` in one coordinate of the search."""

    above: StationaryField
    below: StationaryField
    gap: float

    def theta_slope(self, lags: Floats) -> Floats:
        return (self.above.pair_theta(lags) - self.below.pair_theta(lags)) / self.gap

    def shared_slope(self) -> float:
        name = self.above.shared_parameter
        if name is None or name not in self.above.parameters:
            return 0.0
        return (self.above.parameters[name] - self.below.parameters[name]) / self.gap


class GroupSums(NamedTuple):
    """What a group of pairs adds to the likelihood."""

    loglik: float
    scores: Floats  # of the field's parameters: (parameters, years)
    in_gumbel: Floats | None  # slopes in the values on the Gumbel scale: (sites, years)


@dataclass(frozen=True, kw_only=True)
class Group:
    """Some pairs, numbered among their own `sites`, with what is fixed of those sites' values."""

    sites: Ints
    pairs: Pairs
    seen: Floats | None  # None if no value is missing
    gumbel: Floats | None  # None if the margins are part of the search
    is_of_large_fit: bool


# Applies the k-th function to the k-th group, wherever the groups are kept.
OverGroups: TypeAlias = Callable[[Sequence[Callable[[Group], GroupSums]]], Sequence[GroupSums]]
# Puts groups where they will be worked on.
Spread: TypeAlias = Callable[[Sequence[Group]], OverGroups]


def in_this_process(groups: Sequence[Group]) -> OverGroups:
    """The `Spread` that uses no workers."""
    return lambda functions: [
        function(group) for function, group in zip(functions, groups, strict=True)
    ]


def groups_of(pairs: Pairs, seen: Floats, gumbel: Floats | None) -> list[Group]:
    """Divide the pairs among tasks. `seen` is 1 where a value (sites, years) is not missing."""
    step = max(1, _TERMS_IN_GROUP // seen.shape[1])
    is_large = len(pairs) * seen.shape[1] >= _TERMS_OF_LARGE_FIT
    groups = []
    for start in range(0, len(pairs), step):
        sites, own_pairs = pairs[start : start + step].renumbered()
        own_seen = None if seen[sites].all() else seen[sites]
        own_gumbel = None if gumbel is None else gumbel[sites]
        groups.append(
            Group(
                sites=sites,
                pairs=own_pairs,
                seen=own_seen,
                gumbel=own_gumbel,
                is_of_large_fit=is_large,
            )
        )
    return groups


def group_sums(
    group: Group,
    *,
    field: StationaryField,
    differences: list[Difference],
    gumbel: Floats | None,
    wants_in_gumbel: bool,
) -> GroupSums:
    """Sum the pairs' log densities and slopes, a cache-sized part at a time."""
    gumbel = group.gumbel if gumbel is None else gumbel
    assert gumbel is not None
    pairs = group.pairs
    sites, years = gumbel.shape
    theta = field.pair_theta(pairs.lags)[:, None]
    theta_slopes = np.array([one.theta_slope(pairs.lags) for one in differences])
    theta_slopes = theta_slopes.reshape(-1, len(pairs))
    shared_slopes = [one.shared_slope() for one in differences]
    tail = np.exp(-gumbel)
    pair_terms = field._many_pair_terms if group.is_of_large_fit else field._pair_terms

    all_ends = np.stack([pairs.first, pairs.second])
    loglik = 0.0
    scores = np.zeros((len(differences), years))
    at_ends = np.empty((2, len(pairs), years)) if wants_in_gumbel else None
    step = max(1, _TERMS_IN_CACHE // years)
    with np.errstate(all="ignore"):
        for start in range(0, len(pairs), step):
            part = slice(start, start + step)
            ends = all_ends[:, part]
            g1, g2 = gumbel.take(ends, axis=0)
            x, y = tail.take(ends, axis=0)
            terms = pair_terms(g1, g2, x, y, theta[part])
            if group.seen is not None:
                terms = _weighted(terms, group.seen.take(ends, axis=0).prod(axis=0))
            loglik += terms.value.sum()
            if at_ends is not None:
                at_ends[0, part] = terms.in_first
                at_ends[1, part] = terms.in_second
            scores += theta_slopes[:, part] @ terms.in_theta
            if terms.in_shared is not None and any(shared_slopes):
                scores += np.outer(shared_slopes, terms.in_shared.sum(axis=0))
    in_gumbel = None if at_ends is None else _sum_by_site(at_ends, pairs, sites)
    return GroupSums(loglik, scores, in_gumbel)


def _weighted(terms: PairTerms, weights: Floats) -> PairTerms:
    return PairTerms._make(None if term is None else term * weights for term in terms)


def _sum_by_site(at_ends: Floats, pairs: Pairs, sites: int) -> Floats:
    """Add up values (2, pairs, years) at the two ends of the pairs, into (sites, years)."""
    site_of_end = np.concatenate([pairs.first, pairs.second])
    ends = site_of_end.size
    owner = coo_array((np.ones(ends), (site_of_end, np.arange(ends))), shape=(sites, ends))
    return owner @ at_ends.reshape(ends, -1)
