"""The pairwise likelihood of a max-stable field, and its maximum."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from fmado_dist._checks import Floats, Ints
from fmado_dist.errors import InputError
from fmado_dist.estimators.f_madogram import coefficient_of_madogram
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.dependence import Dependence
from fmado_dist.fitting.newton import Minimum, central_hessian, minimize
from fmado_dist.fitting.surfaces import Surfaces
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.models.fields.pair_densities import husler_reiss_terms, student_terms
from fmado_dist.models.geometry import lengths

MAX_PAIRS = 5_000_000
_TERMS_IN_CACHE = 2**13
_TERMS_IN_GROUP = 2**19
_TERMS_FOR_START = 20_000


@dataclass(frozen=True)
class Pairs:
    """Pairs of sites, and the lags between them."""

    first: Ints
    second: Ints
    lags: Floats

    @classmethod
    def within(cls, places: Floats, reach: float | None) -> Pairs:
        tree, reach = KDTree(places), math.inf if reach is None else reach * (1 + 1e-12)
        if (count := (int(tree.count_neighbors(tree, reach)) - len(places)) // 2) > MAX_PAIRS:
            raise InputError(
                f"{count:,} pairs are past the limit of {MAX_PAIRS:,}: set max_distance"
            )
        if not count:
            raise InputError(f"no two sites are within max_distance = {reach:g}")
        found = tree.query_pairs(reach, output_type="ndarray")
        first, second = found[np.lexsort(found.T[::-1])].T
        return cls(first, second, places[second] - places[first])

    def __len__(self) -> int:
        return len(self.lags)

    def __getitem__(self, index: Any) -> Pairs:
        return Pairs(self.first[index], self.second[index], self.lags[index])

    def median_distance(self) -> float:
        return float(np.median(lengths(self.lags)))

    def thinned(self, count: int) -> Pairs:
        """Return about `count` of the pairs, the same ones each time."""
        return self[np.sort(np.random.default_rng(0).permutation(len(self))[:count])]


# Takes groups of pairs, and returns a function that applies a function to each.
Spread = Callable[[Sequence[Pairs]], Callable[[Callable[[Pairs], Any]], Sequence[Any]]]


def in_this_process(groups: Sequence[Pairs]) -> Callable[[Callable[[Pairs], Any]], Sequence[Any]]:
    return lambda function: [function(group) for group in groups]


def _group_sums(
    gumbel: Floats,
    seen: Floats | None,
    field: GaussianField,
    neighbours: list[tuple[GaussianField, GaussianField, float]],
    pairs: Pairs,
) -> tuple[float, Floats, Floats]:
    """Return the log-likelihood, yearly scores of the dependence, and slopes in the values."""
    theta, is_gaussian = field.pair_theta(pairs.lags)[:, None], math.isinf(field.df)
    theta = np.clip(theta, 1e-9, 1e4) if is_gaussian else np.minimum(theta, 1 - 1e-13)
    theta_slopes = np.array(
        [
            (above.pair_theta(pairs.lags) - below.pair_theta(pairs.lags)) / gap
            for above, below, gap in neighbours
        ]
    ).reshape(-1, len(pairs))
    df_slopes = [
        0 if is_gaussian else (above.df - below.df) / gap for above, below, gap in neighbours
    ]
    density = husler_reiss_terms if is_gaussian else functools.partial(student_terms, df=field.df)
    tail, step = np.exp(-gumbel), max(1, _TERMS_IN_CACHE // gumbel.shape[1])
    total, scores = 0.0, np.zeros((len(neighbours), gumbel.shape[1]))
    slopes = np.empty((2, len(pairs), gumbel.shape[1]))
    with np.errstate(all="ignore"):
        for start in range(0, len(pairs), step):
            part = slice(start, start + step)
            i, j = pairs.first[part], pairs.second[part]
            terms: Any = density(gumbel[i], gumbel[j], tail[i], tail[j], theta[part])
            if seen is not None:
                both = seen[i] * seen[j]
                terms = [term if term is None else term * both for term in terms]
            value, slopes[0, part], slopes[1, part], in_theta, in_df = terms
            total += value.sum()
            scores += theta_slopes[:, part] @ in_theta
            if any(df_slopes):
                scores += np.outer(df_slopes, in_df.sum(axis=0))
    ends = np.concatenate([pairs.first, pairs.second])
    owner = coo_array(
        (np.ones(ends.size), (ends, np.arange(ends.size))), shape=(len(gumbel), ends.size)
    )
    return total, scores, owner @ slopes.reshape(ends.size, -1)


class PairwiseLikelihood:
    """Sums over years and pairs, skipping a pair in a year where a value is missing.

    `values` has a row for each site. Without `surfaces` they are unit Fréchet.
    """

    def __init__(
        self,
        values: Floats,
        pairs: Pairs,
        dependence: Dependence,
        surfaces: Surfaces | None,
        spread: Spread,
    ) -> None:
        self._values, self._dependence, self._surfaces = values, dependence, surfaces
        seen = (~np.isnan(values)).astype(float)
        self._seen = None if seen.all() else seen
        links = coo_array(
            (np.ones(len(pairs)), (pairs.first, pairs.second)), shape=(len(values),) * 2
        )
        self.partners = seen * (links @ seen + links.T @ seen)  # how often each value is used
        step = max(1, _TERMS_IN_GROUP // values.shape[1])
        self._over_groups = spread(
            [pairs[start : start + step] for start in range(0, len(pairs), step)]
        )
        bound = np.full(len(surfaces.names) if surfaces else 0, np.inf)
        self.low, self.high = np.append(dependence.low, -bound), np.append(dependence.high, bound)

    def with_scores(self, point: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood and each year's score; −inf outside the domain."""
        own, margins = np.split(point, [len(self._dependence.names)])
        outside = -math.inf, np.zeros((self._values.shape[1], point.size))
        if self._surfaces is None:
            gumbel = np.log(np.nan_to_num(self._values, nan=1.0))
            jacobian = -gumbel
        elif terms := self._surfaces.terms(margins):
            gumbel, jacobian, slopes, jacobian_slopes = terms
        else:
            return outside
        build = self._dependence.field
        try:
            neighbours = [
                (build(above), build(below), gap)
                for above, below, gap in self._dependence.neighbours(own)
            ]
            sums = functools.partial(_group_sums, gumbel, self._seen, build(own), neighbours)
        except InputError:  # with cov12 fixed, some of the box is no covariance
            return outside
        total, scores, in_gumbel = (
            np.sum(parts, axis=0) for parts in zip(*self._over_groups(sums), strict=True)
        )
        scores = scores.T
        if self._surfaces is not None:
            margin_scores = self._surfaces.scores(
                in_gumbel * slopes + self.partners * jacobian_slopes
            )
            scores = np.hstack([scores, margin_scores])
        loglik = total + float(np.sum(self.partners * jacobian))
        return (loglik, scores) if np.isfinite(loglik) and np.isfinite(scores).all() else outside

    def objective(self, point: Floats) -> tuple[float, Floats]:
        loglik, scores = self.with_scores(point)
        return -loglik, -scores.sum(axis=0)

    def maximize(self, start: Floats, tolerance: float = 1e-5) -> Minimum:
        return minimize(self.objective, start, self.low, self.high, tolerance)


@dataclass(frozen=True)
class PairwiseFit:
    """The maximum, with the sandwich covariance of the free parameters in their own units."""

    params: dict[str, float]
    covariance: Floats
    loglik: float
    clic: float
    converged: bool
    on_bound: list[str]
    years: int


def default_start(
    values: Floats, pairs: Pairs, dependence: Dependence, surfaces: Surfaces | None
) -> Floats:
    """Fit the madogram and the margins apart, then the likelihood of a few pairs."""
    few, uniforms = pairs.thinned(500), rank_rows(values).uniforms()
    gaps = np.abs(uniforms[few.first] - uniforms[few.second])
    shared = ~np.isnan(gaps).all(axis=1)
    coefficients = np.minimum(coefficient_of_madogram(np.nanmean(gaps[shared], axis=1) / 2), 2)
    own = dependence.match_coefficients(few.lags[shared], coefficients)
    start = np.append(own, surfaces.start() if surfaces else [])
    some = pairs.thinned(max(500, _TERMS_FOR_START // values.shape[1]))
    if 3 * len(some) > len(pairs):
        return start
    rough = PairwiseLikelihood(values, some, dependence, surfaces, in_this_process).maximize(
        start, 1e-2
    )
    return rough.point if rough.converged else start


def fit_pairwise(
    values: Floats,
    pairs: Pairs,
    dependence: Dependence,
    surfaces: Surfaces | None,
    spread: Spread = in_this_process,
    start: Floats | None = None,
) -> PairwiseFit:
    """Maximise, and find the covariance H⁻¹JH⁻¹ and CLIC = −2·loglik + 2·tr(JH⁻¹)."""
    likelihood = PairwiseLikelihood(values, pairs, dependence, surfaces, spread)
    informative = likelihood.partners.any(axis=0)
    if (years := int(informative.sum())) < 3:
        raise InputError(f"a fit needs 3 years with a complete pair, not {years}")
    start = default_start(values, pairs, dependence, surfaces) if start is None else start
    best = likelihood.maximize(start)
    own, margins = np.split(best.point, [len(dependence.names)])
    params = dependence.parameters(own) | (surfaces.parameters(margins) if surfaces else {})

    inner = np.ix_(~best.on_bound, ~best.on_bound)  # a parameter on its bound counts as fixed
    scores = likelihood.with_scores(best.point)[1][informative]
    scores -= scores.mean(axis=0)
    variability, inverse = scores.T @ scores * years / (years - 1), np.zeros_like(best.hessian)
    hessian = central_hessian(likelihood.objective, best, likelihood.low, likelihood.high)
    inverse[inner] = np.linalg.pinv(hessian[inner], hermitian=True)
    jacobian = np.eye(len(params))
    jacobian[: own.size, : own.size] = dependence.jacobian(own)
    jacobian[own.size :, own.size :] = surfaces.jacobian if surfaces else 0
    return PairwiseFit(
        params=params,
        covariance=jacobian @ inverse @ variability @ inverse @ jacobian.T,
        loglik=-best.cost,
        clic=2 * best.cost + 2 * float(np.trace(variability @ inverse)),
        converged=best.converged,
        on_bound=[name for name, bound in zip(params, best.on_bound, strict=True) if bound],
        years=years,
    )
