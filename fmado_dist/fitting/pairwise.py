"""The pairwise likelihood of a max-stable field, and its maximum."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError
from fmado_dist.estimators.f_madogram import coefficient_of_madogram
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.dependence import Dependence, match_coefficients
from fmado_dist.fitting.margins.surfaces import Surfaces
from fmado_dist.fitting.newton import Minimum, approach, minimize
from fmado_dist.fitting.pair_groups import (
    Difference,
    GroupSums,
    Spread,
    group_sums,
    groups_of,
    in_this_process,
)
from fmado_dist.fitting.site_pairs import Pairs
from fmado_dist.fitting.yearly_errors import Evaluation, FirstStep, YearlyErrors, yearly_errors
from fmado_dist.models.fields.stationary import StationaryField

_TERMS_FOR_START = 20_000
_PAIRS_FOR_START = 500
_NEAR_ENOUGH = 1e-6  # log-likelihood left to gain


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
        sites = len(values)
        seen = (~np.isnan(values)).astype(float)
        links = coo_array((np.ones(len(pairs)), (pairs.first, pairs.second)), shape=(sites, sites))
        self.partners = seen * (links @ seen + links.T @ seen)  # how often each value is used

        known = None if surfaces else np.log(np.nan_to_num(values, nan=1.0))
        self._known_jacobian = 0.0 if known is None else -float(np.sum(self.partners * known))
        self._groups = groups_of(pairs, seen, known)
        self._over_groups = spread(self._groups)
        unbounded = np.full(len(surfaces.names) if surfaces else 0, np.inf)
        self.low = np.append(dependence.low, -unbounded)
        self.high = np.append(dependence.high, unbounded)

    def evaluate(self, point: Floats, wants_in_gumbel: bool = True) -> Evaluation:
        """Return the log-likelihood and its slopes."""
        of_field, of_margins = np.split(point, [len(self._dependence.names)])
        no_scores = np.zeros((self._values.shape[1], point.size))
        outside = Evaluation(-math.inf, no_scores, np.zeros(self._values.shape))
        terms = self._surfaces.terms(of_margins) if self._surfaces else None
        if self._surfaces and terms is None:
            return outside
        gumbel = None if terms is None else terms.gumbel
        groups = self._sum_over_groups(of_field, gumbel, wants_in_gumbel or terms is not None)
        if groups is None:
            return outside

        loglik = np.sum([group.loglik for group in groups]) + self._known_jacobian
        scores = np.sum([group.scores for group in groups], axis=0).T
        in_gumbel = np.zeros(self._values.shape)
        for group, sums in zip(self._groups, groups, strict=True):
            if sums.in_gumbel is not None:
                in_gumbel[group.sites] += sums.in_gumbel
        if self._surfaces and terms is not None:
            in_margins = in_gumbel * terms.slopes + self.partners * terms.jacobian_slopes
            scores = np.hstack([scores, self._surfaces.scores(in_margins)])
            loglik += float(np.sum(self.partners * terms.jacobian))
        if not (np.isfinite(loglik) and np.isfinite(scores).all()):
            return outside
        return Evaluation(loglik, scores, in_gumbel)

    def _sum_over_groups(
        self, point: Floats, gumbel: Floats | None, wants_in_gumbel: bool
    ) -> Sequence[GroupSums] | None:
        """Return the sums of each group, or None if there is no field at `point`."""
        field_at = self._dependence.field
        try:
            field = field_at(point)
            differences = [
                Difference(field_at(above), field_at(below), gap)
                for above, below, gap in self._dependence.neighbours(point)
            ]
        except InputError:  # a fixed parameter can rule out some of the box
            return None
        sums = functools.partial(
            group_sums, field=field, differences=differences, wants_in_gumbel=wants_in_gumbel
        )
        own_values = [None if gumbel is None else gumbel[group.sites] for group in self._groups]
        return self._over_groups([functools.partial(sums, gumbel=own) for own in own_values])

    def objective(self, point: Floats) -> tuple[float, Floats]:
        """Return minus the log-likelihood, and its gradient."""
        loglik, scores, _ = self.evaluate(point, wants_in_gumbel=False)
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


def _maximum_with_errors(
    likelihood: PairwiseLikelihood, start: _Start, errors_at: Callable[[Floats], YearlyErrors]
) -> tuple[Minimum, YearlyErrors]:
    """Climb, and work out the errors. Their Hessian shows if cheap steps have reached the top."""
    point = start.point
    if start.hessian is not None:
        box = (likelihood.low, likelihood.high)
        point = approach(likelihood.objective, point, start.hessian, *box, _NEAR_ENOUGH)
        on_bound = (point <= likelihood.low) | (point >= likelihood.high)
        errors = None if on_bound.any() else errors_at(point)
        if errors and errors.left_to_gain < _NEAR_ENOUGH:
            return Minimum(point, -errors.loglik, start.hessian, on_bound, converged=True), errors
    best = likelihood.maximize(point)
    return best, errors_at(best.point)


class _Start(NamedTuple):
    """Where a search begins, and any guess of the Hessian there."""

    point: Floats
    hessian: Floats | None = None


def _default_start(
    values: Floats, pairs: Pairs, dependence: Dependence[StationaryField], surfaces: Surfaces | None
) -> _Start:
    """Fit the madogram and the margins apart, then the likelihood of a few pairs."""
    of_field = _fit_madogram(values, pairs.thinned(_PAIRS_FOR_START), dependence)
    start = np.append(of_field, surfaces.start() if surfaces else [])
    some = pairs.thinned(max(_PAIRS_FOR_START, _TERMS_FOR_START // values.shape[1]))
    if 3 * len(some) > len(pairs):  # all the pairs cost little more
        return _Start(start)
    likelihood = PairwiseLikelihood(values, some, dependence, surfaces, in_this_process)
    rough = likelihood.maximize(start, 1e-2)
    if not rough.converged:
        return _Start(start)
    return _Start(rough.point, rough.hessian * len(pairs) / len(some))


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
    box = (likelihood.low, likelihood.high)
    best, errors = _maximum_with_errors(
        likelihood,
        _default_start(values, pairs, dependence, surfaces),
        lambda point: yearly_errors(likelihood.evaluate, point, box, has_pairs, first_step),
    )

    of_field, of_margins = np.split(best.point, [len(dependence.names)])
    params = dependence.parameters(of_field)
    jacobian = np.eye(best.point.size)  # of the parameters in the point
    jacobian[: of_field.size, : of_field.size] = dependence.jacobian(of_field)
    if surfaces:
        params |= surfaces.parameters(of_margins)
        jacobian[of_field.size :, of_field.size :] = surfaces.jacobian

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
