"""The pairwise likelihood of a max-stable field, and its maximum."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import coo_array

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError
from fmado_dist.estimators.f_madogram import coefficient_of_madogram
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.dependence import Dependence, match_coefficients
from fmado_dist.fitting.margins.surfaces import Surfaces
from fmado_dist.fitting.newton import Minimum, minimize
from fmado_dist.fitting.site_pairs import Pairs
from fmado_dist.fitting.yearly_errors import Evaluation, FirstStep, yearly_errors
from fmado_dist.models.fields.stationary import PairTerms, StationaryField

_TERMS_IN_CACHE = 2**13
_TERMS_IN_GROUP = 2**19
_TERMS_FOR_START = 20_000
_PAIRS_FOR_START = 500


class GroupSums(NamedTuple):
    """What a group of pairs adds to the likelihood."""

    loglik: float
    scores: Floats  # of the field's parameters: (parameters, years)
    in_gumbel: Floats  # slopes in the values on the Gumbel scale: (sites, years)


# Applies a function to each group of pairs, wherever the groups are kept.
OverGroups: TypeAlias = Callable[[Callable[[Pairs], GroupSums]], Sequence[GroupSums]]
# Puts groups of pairs where they will be worked on.
Spread: TypeAlias = Callable[[Sequence[Pairs]], OverGroups]


def in_this_process(groups: Sequence[Pairs]) -> OverGroups:
    """The `Spread` that uses no workers."""
    return lambda function: [function(group) for group in groups]


class _Difference(NamedTuple):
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


def _group_sums(
    gumbel: Floats,
    seen: Floats | None,
    field: StationaryField,
    differences: list[_Difference],
    pairs: Pairs,
) -> GroupSums:
    """Sum the pairs' log densities and slopes, a cache-sized part at a time."""
    sites, years = gumbel.shape
    theta = field.pair_theta(pairs.lags)[:, None]
    theta_slopes = np.array([one.theta_slope(pairs.lags) for one in differences])
    theta_slopes = theta_slopes.reshape(-1, len(pairs))
    shared_slopes = [one.shared_slope() for one in differences]
    tail = np.exp(-gumbel)

    loglik = 0.0
    scores = np.zeros((len(differences), years))
    at_ends = np.empty((2, len(pairs), years))
    step = max(1, _TERMS_IN_CACHE // years)
    with np.errstate(all="ignore"):
        for start in range(0, len(pairs), step):
            part = slice(start, start + step)
            i = pairs.first[part]
            j = pairs.second[part]
            terms = field._pair_terms(gumbel[i], gumbel[j], tail[i], tail[j], theta[part])
            if seen is not None:
                terms = _weighted(terms, seen[i] * seen[j])
            loglik += terms.value.sum()
            at_ends[0, part] = terms.in_first
            at_ends[1, part] = terms.in_second
            scores += theta_slopes[:, part] @ terms.in_theta
            if terms.in_shared is not None and any(shared_slopes):
                scores += np.outer(shared_slopes, terms.in_shared.sum(axis=0))
    return GroupSums(loglik, scores, _sum_by_site(at_ends, pairs, sites))


def _weighted(terms: PairTerms, weights: Floats) -> PairTerms:
    return PairTerms._make(None if term is None else term * weights for term in terms)


def _sum_by_site(at_ends: Floats, pairs: Pairs, sites: int) -> Floats:
    """Add up values (2, pairs, years) at the two ends of the pairs, into (sites, years)."""
    site_of_end = np.concatenate([pairs.first, pairs.second])
    ends = site_of_end.size
    owner = coo_array((np.ones(ends), (site_of_end, np.arange(ends))), shape=(sites, ends))
    return owner @ at_ends.reshape(ends, -1)


class PairwiseLikelihood:
    """Sums over years and pairs, skipping a pair in a year where a value is missing.

    `values` has a row for each site. Without `surfaces` they are unit Fréchet. A point is the
    field's coordinates, then those of the margins.
    """

    def __init__(
        self,
        values: Floats,
        pairs: Pairs,
        dependence: Dependence[StationaryField],
        surfaces: Surfaces | None,
        spread: Spread,
    ) -> None:
        self._values = values
        self._dependence = dependence
        self._surfaces = surfaces
        sites, years = values.shape
        seen = (~np.isnan(values)).astype(float)
        self._seen = None if seen.all() else seen
        links = coo_array((np.ones(len(pairs)), (pairs.first, pairs.second)), shape=(sites, sites))
        self.partners = seen * (links @ seen + links.T @ seen)  # how often each value is used

        step = max(1, _TERMS_IN_GROUP // years)
        groups = [pairs[start : start + step] for start in range(0, len(pairs), step)]
        self._over_groups = spread(groups)
        unbounded = np.full(len(surfaces.names) if surfaces else 0, np.inf)
        self.low = np.append(dependence.low, -unbounded)
        self.high = np.append(dependence.high, unbounded)

    def evaluate(self, point: Floats) -> Evaluation:
        """Return the log-likelihood and its slopes."""
        of_field, of_margins = np.split(point, [len(self._dependence.names)])
        no_scores = np.zeros((self._values.shape[1], point.size))
        outside = Evaluation(-math.inf, no_scores, np.zeros(self._values.shape))
        if self._surfaces is None:
            gumbel = np.log(np.nan_to_num(self._values, nan=1.0))
            jacobian = -gumbel
        elif terms := self._surfaces.terms(of_margins):
            gumbel, jacobian, slopes, jacobian_slopes = terms
        else:
            return outside
        sums = self._sum_over_pairs(gumbel, of_field)
        if sums is None:
            return outside

        scores = sums.scores.T
        if self._surfaces is not None:
            in_margins = sums.in_gumbel * slopes + self.partners * jacobian_slopes
            scores = np.hstack([scores, self._surfaces.scores(in_margins)])
        loglik = sums.loglik + float(np.sum(self.partners * jacobian))
        if not (np.isfinite(loglik) and np.isfinite(scores).all()):
            return outside
        return Evaluation(loglik, scores, sums.in_gumbel)

    def _sum_over_pairs(self, gumbel: Floats, point: Floats) -> GroupSums | None:
        """Return the sums over all groups, or None if there is no field at `point`."""
        field_at = self._dependence.field
        try:
            field = field_at(point)
            differences = [
                _Difference(field_at(above), field_at(below), gap)
                for above, below, gap in self._dependence.neighbours(point)
            ]
        except InputError:  # a fixed parameter can rule out some of the box
            return None
        sums = functools.partial(_group_sums, gumbel, self._seen, field, differences)
        groups = self._over_groups(sums)
        return GroupSums(
            loglik=np.sum([group.loglik for group in groups]),
            scores=np.sum([group.scores for group in groups], axis=0),
            in_gumbel=np.sum([group.in_gumbel for group in groups], axis=0),
        )

    def objective(self, point: Floats) -> tuple[float, Floats]:
        """Return minus the log-likelihood, and its gradient."""
        loglik, scores, _ = self.evaluate(point)
        return -loglik, -scores.sum(axis=0)

    def maximize(self, start: Floats, tolerance: float = 1e-5) -> Minimum:
        """Climb from `start`."""
        return minimize(self.objective, start, self.low, self.high, tolerance)


@dataclass(frozen=True, kw_only=True)
class PairwiseFit:
    """The maximum, with what each year adds to the free parameters in their own units."""

    params: dict[str, float]
    influence: Floats  # (years, parameters)
    jackknife: Floats
    loglik: float
    clic: float
    converged: bool
    on_bound: list[str]
    years: int

    @property
    def covariance(self) -> Floats:
        """The sandwich H⁻¹JH⁻¹, with J the number of years times their scores' variance."""
        return self.influence.T @ self.influence * self.years / (self.years - 1)


def default_start(
    values: Floats, pairs: Pairs, dependence: Dependence[StationaryField], surfaces: Surfaces | None
) -> Floats:
    """Fit the madogram and the margins apart, then the likelihood of a few pairs."""
    of_field = _fit_madogram(values, pairs.thinned(_PAIRS_FOR_START), dependence)
    start = np.append(of_field, surfaces.start() if surfaces else [])
    some = pairs.thinned(max(_PAIRS_FOR_START, _TERMS_FOR_START // values.shape[1]))
    if 3 * len(some) > len(pairs):  # all the pairs cost little more
        return start
    likelihood = PairwiseLikelihood(values, some, dependence, surfaces, in_this_process)
    rough = likelihood.maximize(start, 1e-2)
    return rough.point if rough.converged else start


def _fit_madogram(values: Floats, pairs: Pairs, dependence: Dependence[StationaryField]) -> Floats:
    uniforms = rank_rows(values).uniforms()
    gaps = np.abs(uniforms[pairs.first] - uniforms[pairs.second])
    overlapping = ~np.isnan(gaps).all(axis=1)
    madogram = np.nanmean(gaps[overlapping], axis=1) / 2
    coefficients = np.minimum(coefficient_of_madogram(madogram), 2)
    return match_coefficients(dependence, pairs.lags[overlapping], coefficients)


def fit_pairwise(
    values: Floats,
    pairs: Pairs,
    dependence: Dependence[StationaryField],
    surfaces: Surfaces | None,
    spread: Spread = in_this_process,
    first_step: FirstStep | None = None,
) -> PairwiseFit:
    """Maximise, and find the errors and CLIC = −2·loglik + 2·tr(JH⁻¹)."""
    likelihood = PairwiseLikelihood(values, pairs, dependence, surfaces, spread)
    has_pairs = likelihood.partners.any(axis=0)
    years = int(has_pairs.sum())
    if years < 3:
        raise InputError(f"a fit needs 3 years with a complete pair, not {years}")
    best = likelihood.maximize(default_start(values, pairs, dependence, surfaces))

    of_field, of_margins = np.split(best.point, [len(dependence.names)])
    params = dependence.parameters(of_field)
    jacobian = np.eye(best.point.size)  # of the parameters in the point
    jacobian[: of_field.size, : of_field.size] = dependence.jacobian(of_field)
    if surfaces:
        params |= surfaces.parameters(of_margins)
        jacobian[of_field.size :, of_field.size :] = surfaces.jacobian

    box = (likelihood.low, likelihood.high)
    errors = yearly_errors(likelihood.evaluate, best, box, has_pairs, first_step)
    return PairwiseFit(
        params=params,
        influence=errors.influence @ jacobian.T,
        jackknife=errors.jackknife @ jacobian.T,
        loglik=-best.cost,
        clic=2 * best.cost + 2 * errors.penalty,
        converged=best.converged,
        on_bound=[name for name, bound in zip(params, best.on_bound, strict=True) if bound],
        years=years,
    )
