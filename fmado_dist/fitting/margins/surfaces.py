"""GEV margins that are linear in covariates of the sites."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError
from fmado_dist.fitting.margins.gev import GUMBEL_LOCATION, GUMBEL_SCALE, MarginTerms, margin_terms
from fmado_dist.fitting.newton import minimize
from fmado_dist.models.gev import GEV_PARAMETERS


def coefficient_names(trends: Mapping[str, Sequence[str]]) -> dict[str, tuple[int, str | None]]:
    """Return each coefficient's name, with its GEV parameter's index and its covariate."""
    names: dict[str, tuple[int, str | None]] = {}
    for index, parameter in enumerate(GEV_PARAMETERS):
        for covariate in (None, *trends.get(parameter, ())):
            name = f"{parameter}_{covariate}" if covariate else parameter
            names[name] = (index, covariate)
    return names


def design(
    trends: Mapping[str, Sequence[str]], covariates: Mapping[str, Floats], sites: int
) -> Floats:
    """Return the derivatives of (μ, σ, ξ) in the coefficients: shape (3, sites, coefficients)."""
    names = coefficient_names(trends)
    matrix = np.zeros((3, sites, len(names)))
    for column, (index, covariate) in enumerate(names.values()):
        matrix[index, :, column] = 1 if covariate is None else covariates[covariate]
    return matrix


class Surfaces:
    """The free coefficients as a point with no units, in an orthogonal basis.

    The coefficients, in the order of `names`, are ``jacobian @ point``.
    """

    def __init__(
        self,
        values: Floats,
        trends: Mapping[str, Sequence[str]],
        covariates: Mapping[str, Floats],
        fixed: Mapping[str, float],
    ) -> None:
        self._values = values  # (sites, years)
        self._seen = ~np.isnan(values)
        sites = len(values)
        all_names = list(coefficient_names(trends))
        self.names = [name for name in all_names if name not in fixed]
        full_design = design(trends, covariates, sites)
        free_design = full_design[..., [name not in fixed for name in all_names]]

        spread = _typical_spread(values)
        self._units = np.array([spread, spread, 0.5])[:, None]  # a large change of μ, σ and ξ
        stacked = (free_design / self._units[..., None]).reshape(3 * sites, -1) / np.sqrt(sites)
        norms = np.linalg.norm(stacked, axis=0)
        if not norms.all() or np.linalg.matrix_rank(stacked / norms, 1e-8) < len(self.names):
            raise InputError("the covariates of a trend are constant or collinear over these sites")
        self.jacobian = np.linalg.inv(np.linalg.qr(stacked, mode="r"))

        # At the sites, (μ, σ, ξ) is offset + basis @ point.
        self._basis = free_design @ self.jacobian
        self._offset = full_design @ np.array([fixed.get(name, 0.0) for name in all_names])

    def parameters(self, point: Floats) -> dict[str, float]:
        """Return the free coefficients by name."""
        coefficients = self.jacobian @ point
        return dict(zip(self.names, coefficients.tolist(), strict=True))

    def terms(self, point: Floats) -> MarginTerms | None:
        """Return `margin_terms` at all values, or None if one is outside the support."""
        location, scale, shape = (self._offset + self._basis @ point)[..., None]
        if scale.min() <= 0:
            return None
        filled = np.where(self._seen, self._values, location)  # μ is always in the support
        with np.errstate(all="ignore"):
            terms = margin_terms(filled, location, scale, shape)
        return terms if np.all(np.abs(terms.gumbel) < 200) else None

    def scores(self, slopes: Floats) -> Floats:
        """Carry slopes in (μ, σ, ξ), of shape (3, sites, years), to (years, free coefficients)."""
        return np.einsum("ksy,ksc->yc", slopes, self._basis, optimize=True)

    def start(self) -> Floats:
        """Return the fit that takes the sites as independent."""
        # A Gumbel law by moments, widened until fixed parameters leave every value possible.
        mean = np.nanmean(self._values, axis=1)
        spread = np.nanstd(self._values)
        location = mean + GUMBEL_LOCATION * spread
        shape = 0 * mean
        basis = (self._basis / self._units[..., None]).reshape(self._offset.size, -1)
        for widening in (GUMBEL_SCALE, 1.5, 3, 10, 100):
            scale = np.full_like(mean, widening * spread)
            wanted = (np.stack([location, scale, shape]) - self._offset) / self._units
            point = np.linalg.lstsq(basis, wanted.ravel())[0]
            cost, _ = self._independence_cost(point)
            if np.isfinite(cost):
                bound = np.full(point.size, np.inf)
                return minimize(self._independence_cost, point, -bound, bound, tolerance=1e-2).point
        raise InputError("the fixed parameters put some values outside the support of the GEV")

    def _independence_cost(self, point: Floats) -> tuple[float, Floats]:
        """Return minus the log-likelihood of independent sites, and its gradient."""
        terms = self.terms(point)
        if terms is None:
            return np.inf, np.zeros(point.size)
        tail = np.exp(-terms.gumbel)
        cost = np.sum((terms.gumbel + tail - terms.jacobian) * self._seen)
        slopes = (terms.jacobian_slopes + (tail - 1) * terms.slopes) * self._seen
        return float(cost), -self.scores(slopes).sum(axis=0)


def _typical_spread(values: Floats) -> float:
    """Return the spread within sites, or that between them if each is constant."""
    spread = float(np.sqrt(np.nanmean(np.nanvar(values, axis=1))))
    if spread == 0:
        spread = float(np.nanstd(values))
    if spread == 0:
        raise InputError("the values are constant: there is nothing to fit")
    return spread
