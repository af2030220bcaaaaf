"""The covariance of values at sites, fitted by restricted maximum likelihood."""

from __future__ import annotations

import dataclasses
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist, pdist

from fmado_dist._checks import Floats, Ints
from fmado_dist.fitting.margins.kriging import Covariance
from fmado_dist.fitting.newton import minimize_values

MOST_SITES_FITTED = 500
_BINS = 12
# The search is over log(range/median distance) and log(nugget/sill).
_LOW = np.array([-7.0, -14.0])
_HIGH = np.array([3.0, 5.0])
_STARTS = ((-2.5, -1, 1), (-4, -1))


@dataclass(frozen=True, kw_only=True)
class Known:
    """The parts of a `Covariance` that are not to be fitted."""

    range: float | None = None
    sill: float | None = None
    nugget: float | None = None


class Variogram(NamedTuple):
    """Half the mean squared difference of the pairs in each bin of distance."""

    distance: Floats
    semivariance: Floats
    pairs: Ints

    def bins_far_from(self, model: Covariance) -> tuple[int, int]:
        """Count the bins that are off the model by a factor of 2, and those with 30 pairs."""
        modelled = model.sill + model.nugget - model.at(self.distance)
        is_off = (self.semivariance > 2 * modelled) | (2 * self.semivariance < modelled)
        is_judged = (self.pairs >= 30) & (modelled > 1e-100)
        return int(np.sum(is_off & is_judged)), int(is_judged.sum())


def some_sites(places: Floats) -> Ints:
    """Return at most 500 sites: half of them at random, and a near neighbour for each."""
    if len(places) <= MOST_SITES_FITTED:
        return np.arange(len(places))
    by_place = np.lexsort(places.T)  # so that the order of the sites changes nothing
    drawn = np.random.default_rng(0).choice(by_place, MOST_SITES_FITTED // 2, replace=False)
    distances = cdist(places[drawn], places[by_place])
    distances[distances == 0] = np.inf
    return np.union1d(drawn, by_place[distances.argmin(axis=1)])


def fit_covariance(
    places: Floats, values: Floats, design: Floats, known: Known, smooths: list[float]
) -> Covariance:
    """Fit the covariance of `values` about a mean that is linear in `design`.

    It is the best over the `smooths`, by the restricted likelihood (Patterson and Thompson 1971).
    """
    # Where the likelihood is flat, rounding moves the optimum: so fix the order of the sums.
    order = np.lexsort(places.T)
    distances = cdist(places[order], places[order])
    search = _Search(distances, values[order], design[order], known)
    fits = [search.best(smooth) for smooth in smooths]
    _, best = min(fits, key=lambda fit: fit[0])
    return best


class _Search:
    """The restricted likelihood, over the range and the ratio of the nugget to the sill."""

    def __init__(self, distances: Floats, values: Floats, design: Floats, known: Known) -> None:
        self._distances = distances
        self._columns = np.column_stack([design, values])
        self._known = known
        self._length = float(np.median(distances[distances > 0]))
        has_ratio = known.nugget == 0 or None not in (known.nugget, known.sill)
        self._is_free = np.array([known.range is None, not has_ratio])

    def best(self, smooth: float) -> tuple[float, Covariance]:
        """Return the lowest cost, and the covariance that has it."""

        def cost(free: Floats) -> float:
            return self._evaluate(free, smooth)[0]

        starts = itertools.product(*itertools.compress(_STARTS, self._is_free))
        start = min((np.array(point, dtype=float) for point in starts), key=cost)
        found = minimize_values(cost, start, _LOW[self._is_free], _HIGH[self._is_free], 1e-2)
        return self._evaluate(found.point, smooth)

    def _evaluate(self, free: Floats, smooth: float) -> tuple[float, Covariance]:
        """Return minus the log-likelihood at the best sill, and that covariance."""
        known = self._known
        point = np.zeros(2)
        point[self._is_free] = free
        ratio = math.exp(point[1]) if self._is_free[1] else (known.nugget or 0) / (known.sill or 1)
        reach = known.range or self._length * math.exp(point[0])
        unit = Covariance(range=reach, nugget=ratio, smooth=smooth)
        try:
            factor = np.linalg.cholesky(unit.at(self._distances))
        except np.linalg.LinAlgError:  # too smooth to do without a nugget
            return math.inf, unit

        white = solve_triangular(factor, self._columns, lower=True, check_finite=False)
        *of_design, residual = np.abs(np.diag(np.linalg.qr(white, mode="r")))
        degrees = len(white) - len(of_design)
        squares = max(residual**2, 1e-200)  # values may follow their trend exactly
        if known.sill is None and known.nugget:
            sill = known.nugget / ratio
        else:
            sill = known.sill or squares / degrees
        log_roots = np.log(np.diag(factor)).sum() + np.log(of_design).sum()
        cost = log_roots + (degrees * math.log(sill) + squares / sill) / 2
        return cost, dataclasses.replace(unit, sill=sill, nugget=sill * ratio)


def left_out_errors(
    places: Floats, values: Floats, design: Floats, covariance: Covariance
) -> Floats:
    """Return the standardised error of kriging each site from the others (Dubrule 1983)."""
    total = covariance.sill + covariance.nugget
    precision = np.linalg.inv(covariance.at(cdist(places, places)) / total)
    weighted = precision @ design
    precision -= weighted @ np.linalg.pinv(design.T @ weighted) @ weighted.T
    return precision @ values / np.sqrt(total * np.maximum(np.diag(precision), 1e-12))


def binned_variogram(places: Floats, values: Floats, design: Floats) -> Variogram:
    """Return Matheron's (1962) estimate from the residuals, over the nearer 70% of the pairs."""
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    distances = pdist(places)
    halves = pdist(residuals[:, None], "sqeuclidean") / 2
    reach = np.quantile(distances, 0.7, method="higher")
    is_near = distances <= reach
    in_bin = np.minimum(_BINS * distances[is_near] / reach, _BINS - 1).astype(int)
    pairs = np.bincount(in_bin)
    used = pairs > 0
    return Variogram(
        distance=np.bincount(in_bin, distances[is_near])[used] / pairs[used],
        semivariance=np.bincount(in_bin, halves[is_near])[used] / pairs[used],
        pairs=pairs[used],
    )
