"""Site-wise margins at any place: a site's own, or else kriged from the sites."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.fitting.margins.kriging import Covariance, krige
from fmado_dist.fitting.margins.variogram import Known, fit_covariance, left_out_errors, some_sites

_SAME_PLACE = 0.01  # of the usual distance between neighbouring sites
_MOST_SITES_AT_ONCE = 1000
_MOST_TARGETS_AT_ONCE = 5000
_NEIGHBOURS = 32
_VAGUEST = 0.3  # the variance of a location over the squared scale, with about 4 values


class MarginsAt(NamedTuple):
    """Points (μ, log σ, ξ) at some targets, with their covariances."""

    point: Floats
    covariance: Floats
    is_kriged: Bools


class _Surfaces(NamedTuple):
    """The covariance of each of the three parameters, and the correlation of their errors."""

    covariances: list[Covariance]
    correlation: Floats


@dataclass(frozen=True, kw_only=True)
class BetweenSites:
    """The sites' margins, and the `covariates` (sites, columns) of their mean."""

    places: Floats
    point: Floats
    covariance: Floats
    covariates: Floats

    @property
    def degrees(self) -> int:
        """Of freedom of the kriging variance."""
        return len(self._sure.places) - 1 - self.covariates.shape[1]

    @functools.cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.places)

    @functools.cached_property
    def _sure(self) -> BetweenSites:
        """The sites to krige from. One with very few values would spoil its surroundings."""
        is_sure = self.covariance[:, 0, 0] < _VAGUEST * np.exp(2 * self.point[:, 1])
        covariates = self.covariates[is_sure]
        too_few = is_sure.sum() < max(3, len(is_sure) / 2, covariates.shape[1] + 3)
        if is_sure.all() or too_few or not np.ptp(covariates, axis=0).all():
            return self
        return BetweenSites(
            places=self.places[is_sure],
            point=self.point[is_sure],
            covariance=self.covariance[is_sure],
            covariates=covariates,
        )

    def at(self, targets: Floats, covariates: Floats) -> MarginsAt:
        """Return the margins at `targets`, which have these `covariates`."""
        spacing = np.median(self._tree.query(self.places, 2)[0][:, 1])
        distance, nearest = self._tree.query(targets)
        is_kriged = distance > _SAME_PLACE * spacing
        point = self.point[nearest]
        covariance = self.covariance[nearest]
        sure = self._sure
        for rows, sites in sure._tiles(targets, np.flatnonzero(is_kriged)):
            point[rows], covariance[rows] = sure._kriged(sites, targets[rows], covariates[rows])
        return MarginsAt(point, covariance, is_kriged)

    def _design(self, covariates: Floats) -> Floats:
        standard = (covariates - self.covariates.mean(axis=0)) / self.covariates.std(axis=0)
        return np.column_stack([np.ones(len(covariates)), standard])

    @functools.cached_property
    def _surfaces(self) -> _Surfaces:
        some = some_sites(self.places)
        places = self.places[some]
        design = self._design(self.covariates[some])
        covariances = []
        errors = []
        for values in (self.point - self.point.mean(axis=0))[some].T:
            covariances.append(fit_covariance(places, values, design, Known(), [0.5]))
            errors.append(left_out_errors(places, values, design, covariances[-1]))
        products = np.inner(errors, errors) + 1e-9 * np.eye(3)
        sizes = np.sqrt(np.diag(products))
        return _Surfaces(covariances, products / np.outer(sizes, sizes))

    def _tiles(self, targets: Floats, rows: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Yield groups of `rows`, each with the sites to krige it from: all, or those nearby."""
        if not rows.size:
            return
        if rows.size <= _MOST_TARGETS_AT_ONCE:
            sites = np.arange(len(self.places))
            if sites.size > _MOST_SITES_AT_ONCE:
                sites = np.unique(self._tree.query(targets[rows], _NEIGHBOURS)[1])
            if sites.size <= _MOST_SITES_AT_ONCE:
                yield rows, sites
                return
        widest = np.ptp(targets[rows], axis=0).argmax()
        for half in np.array_split(rows[np.argsort(targets[rows, widest])], 2):
            yield from self._tiles(targets, half)

    def _kriged(self, sites: Ints, targets: Floats, covariates: Floats) -> tuple[Floats, Floats]:
        """Return points and covariances: that of kriging, plus that of a site's own estimate."""
        # A covariate that does not vary among nearby sites tells nothing there.
        varies = np.append(True, np.ptp(self.covariates[sites], axis=0) > 0)
        designs = (
            self._design(self.covariates[sites])[:, varies],
            self._design(covariates)[:, varies],
        )
        point = np.empty((len(targets), 3))
        deviation = np.empty_like(point)
        for index, covariance in enumerate(self._surfaces.covariances):
            values = self.point[sites, index]
            point[:, index], variance = krige(
                self.places[sites], values, targets, covariance, designs
            )
            deviation[:, index] = np.sqrt(variance)
        of_kriging = deviation[:, None] * self._surfaces.correlation * deviation[..., None]
        return point, of_kriging + self._of_estimates(point)

    def _of_estimates(self, point: Floats) -> Floats:
        """Return the mean covariance of the better half of the sites, at these points' scales."""

        def squared_units(at: Floats) -> Floats:
            units = np.exp(at[:, [1]] * [1, 0, 0])
            return units[:, None] * units[..., None]

        standard = self.covariance / squared_units(self.point)
        is_better = standard[:, 0, 0] <= np.median(standard[:, 0, 0])
        return standard[is_better].mean(axis=0) * squared_units(point)
