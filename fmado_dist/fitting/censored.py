"""Censored likelihoods of days on the unit Pareto scale, full and pairwise, and their maxima."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.errors import InputError
from fmado_dist.fitting.dependence import Dependence, match_coefficients
from fmado_dist.fitting.margins.gpd import MIN_EXCEEDANCES
from fmado_dist.fitting.newton import minimize_values
from fmado_dist.models.fields.base import Field
from fmado_dist.models.fields.censoring import CensoredPairs, ExtremeDays, Likelihood
from fmado_dist.models.fields.stationary import StationaryField
from fmado_dist.models.geometry import lengths

LogLikelihood: TypeAlias = Callable[[Field], float]

_TERMS_IN_CACHE = 8192


def enough_days(count: int) -> int:
    """Return the number of extreme days, if an estimate can rest on them."""
    if count < MIN_EXCEEDANCES:
        raise InputError(
            f"only {count} days have an exceedance at the given sites and the data that the "
            f"method needs, and {MIN_EXCEEDANCES} are needed: lower threshold_quantile"
        )
    return count


@dataclass(frozen=True, kw_only=True)
class DayCounts:
    """For each pattern of sites seen together, its days and those of them with an exceedance."""

    thresholds: Floats  # (patterns, sites); infinite at a site that was not seen
    days: Ints
    extreme_days: Ints

    @classmethod
    def of(cls, pareto: Floats, thresholds: Floats) -> DayCounts | None:
        """Count the days. Return None if V(u) is not below 1, for it is then no chance."""
        seen = ~np.isnan(pareto)
        has_pair = seen.sum(axis=1) >= 2
        is_extreme = np.sum(pareto[has_pair] > thresholds, axis=1) > 0
        # No site exceeds with the chance (1 − 1/u)^θ, and V(u) is θ/u.
        typical = thresholds.mean()
        quiet_days = np.count_nonzero(~is_extreme)
        if quiet_days <= is_extreme.size * (1 - 1 / typical) ** typical:
            return None
        patterns, pattern_of_day = np.unique(seen[has_pair], axis=0, return_inverse=True)
        return cls(
            thresholds=np.where(patterns, thresholds, np.inf),
            days=np.bincount(pattern_of_day.ravel()),
            extreme_days=np.bincount(pattern_of_day.ravel(), is_extreme).astype(int),
        )

    def loglik(self, field: Field, coords: Floats) -> float:
        """Return the log of Bin(extreme days | days, V(u)), without its constant."""
        chances = field._exponents_where_finite(coords, self.thresholds)
        if chances.max() >= 1:
            return -math.inf
        quiet_days = self.days - self.extreme_days
        return float(self.extreme_days @ np.log(chances) + quiet_days @ np.log1p(-chances))


def full_likelihood(
    pareto: Floats, thresholds: Floats, coords: Floats, counts: DayCounts | None = None
) -> LogLikelihood:
    """Return Σ log(−∂_J V(max(x, u))/V(u)) over the days with an exceedance.

    A day's missing sites are left out of its V. With `counts`, it adds the binomial term for
    the number of such days (Sebille 2016).
    """
    days = ExtremeDays(pareto, thresholds)

    def loglik(field: Field) -> float:
        of_counts = counts.loglik(field, coords) if counts else 0.0
        return field._censored_loglik(coords, days) + of_counts

    return loglik


def pairwise_likelihood(pareto: Floats, thresholds: Floats, coords: Floats) -> LogLikelihood:
    """Return the sum over pairs and days of the log of exp(−V), differentiated where above u.

    After Ledford and Tawn (1996). Terms that no parameter affects are left out.
    """
    first, second = np.triu_indices(len(coords), 1)
    below = (pareto <= thresholds).astype(float)
    quiet_days = (below.T @ below)[first, second]
    parts = _censored_pairs(pareto, thresholds, first, second)

    def loglik(field: Field) -> float:
        partials_of = field._pair_partials(coords, first, second)
        total = 0.0
        for part in parts:
            logs = partials_of(part)
            exponent = part.x * np.exp(logs.in_x) + part.y * np.exp(logs.in_y)
            if part.exceeding == 0:
                total -= quiet_days[part.pair] @ exponent
            elif logs.bend is None:
                total += np.sum(logs.in_x - exponent)
            else:
                log_core = np.logaddexp(logs.in_x + logs.in_y, logs.bend - np.log(part.x))
                total += np.sum(log_core - exponent)
        return total

    return loglik


def _censored_pairs(
    pareto: Floats, thresholds: Floats, first: Ints, second: Ints
) -> list[CensoredPairs]:
    """Sort the days of each pair by how many of its values exceed. Quiet days stand once."""
    above = pareto > thresholds
    below = pareto <= thresholds
    # On the scale −log F, where exp(−V) has exact margins at any threshold.
    x = -np.log1p(-1 / pareto)
    at_threshold = -np.log1p(-1 / thresholds)
    censored = np.where(above, x, at_threshold)

    def table(pair: int, one: int, other: int, days: Bools) -> Floats:
        """Return the rows pair, one, other, x and y, with a column for each of the `days`."""
        rows = np.flatnonzero(days)
        labels = np.tile([[pair], [one], [other]], rows.size)
        return np.vstack([labels, censored[rows, one], censored[rows, other]])

    single = []
    both = []
    for pair, (i, j) in enumerate(zip(first, second, strict=True)):
        single.append(table(pair, i, j, above[:, i] & below[:, j]))
        single.append(table(pair, j, i, above[:, j] & below[:, i]))
        both.append(table(pair, i, j, above[:, i] & above[:, j]))
    every_pair = np.arange(first.size)
    neither = np.stack([every_pair, first, second, at_threshold[first], at_threshold[second]])
    return [
        *_in_parts(0, neither),
        *_in_parts(1, np.hstack(single)),
        *_in_parts(2, np.hstack(both)),
    ]


def _in_parts(exceeding: int, table: Floats) -> list[CensoredPairs]:
    parts = []
    for part in np.array_split(table, table.shape[1] // _TERMS_IN_CACHE + 1, axis=1):
        pair, one, other = part[:3].astype(np.intp)
        x, y = part[3:]
        gap = np.log(x / y)
        parts.append(
            CensoredPairs(exceeding=exceeding, pair=pair, one=one, other=other, x=x, y=y, gap=gap)
        )
    return parts


@dataclass(frozen=True, kw_only=True)
class CensoredFit:
    """The field that maximises a censored likelihood. Its `point` can start another search."""

    field: Field
    params: dict[str, float]
    converged: bool
    on_bound: list[str]
    point: Floats
    days: int  # with values at two sites or more
    exceedances: int  # those of them on which some site exceeds
    lacks_binomial: bool  # the likelihood is the full one, without `DayCounts`


def fit_censored(
    pareto: Floats,
    thresholds: Floats,
    coords: Floats,
    kind: type[Field],
    likelihood: Likelihood | None,
    start: Floats | None = None,
    counts: DayCounts | None = None,
) -> CensoredFit:
    """Fit a field that has a `daily_fit`, by its own likelihood unless one is chosen."""
    rules = kind.daily_fit
    assert rules is not None
    is_full = (likelihood or rules.likelihood) == "full"
    if is_full and rules.most_sites_in_full and len(coords) > rules.most_sites_in_full:
        raise InputError(
            f"the full likelihood of {kind.name} is limited to {rules.most_sites_in_full} sites: "
            "use the pairwise one"
        )
    has_pair = np.sum(~np.isnan(pareto), axis=1) >= 2
    is_extreme = (pareto > thresholds).any(axis=1)
    exceedances = enough_days(int(np.sum(has_pair & is_extreme)))

    first, second = np.triu_indices(len(coords), 1)
    lags = coords[second] - coords[first]
    distances = lengths(lags)
    fixed = kind._with_gauges(coords)
    if np.ptp(distances) <= 1e-9 * distances.max():
        fixed |= rules.held_at_one_distance
    dependence = Dependence(kind, float(np.median(distances)) or 1.0, fixed)

    if is_full:
        loglik = full_likelihood(pareto, thresholds, coords, counts)
    else:
        loglik = pairwise_likelihood(pareto, thresholds, coords)
    cost = dependence.cost_at(lambda field: -loglik(field))
    if start is None and issubclass(kind, StationaryField):
        chi = _shares_exceeding_together(pareto, thresholds)[first, second]
        start = match_coefficients(dependence, lags, 2 - chi)
    # The binomial term rules out dependence so weak that V(u) passes 1.
    if start is None or (is_full and math.isinf(cost(start))):
        start = min(dependence.grid(), key=cost)
    best = minimize_values(cost, start, dependence.low, dependence.high, 1e-3)
    bounds = zip(dependence.names, best.on_bound, strict=True)
    return CensoredFit(
        field=dependence.field(best.point),
        params=dependence.parameters(best.point),
        converged=best.converged,
        on_bound=[name for name, is_on_bound in bounds if is_on_bound],
        point=best.point,
        days=int(has_pair.sum()),
        exceedances=exceedances,
        lacks_binomial=is_full and counts is None,
    )


def _shares_exceeding_together(pareto: Floats, thresholds: Floats) -> Floats:
    """Return χ of each two sites: the share of one's exceedances at which the other exceeds."""
    above = (pareto > thresholds).astype(float)
    seen = (~np.isnan(pareto)).astype(float)
    return above.T @ above / np.maximum(above.T @ seen, 1)
