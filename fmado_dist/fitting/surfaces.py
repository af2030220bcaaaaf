"""GEV margins that are linear in covariates of the sites."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError
from fmado_dist.fitting.gev import margin_terms
from fmado_dist.fitting.newton import minimize
from fmado_dist.models.gev import GEV_PARAMETERS


def coefficient_names(trends: Mapping[str, Sequence[str]]) -> dict[str, tuple[int, str | None]]:
    """Return each coefficient's name, with its GEV parameter's index and its covariate."""
    return {
        f"{parameter}_{covariate}" if covariate else parameter: (index, covariate)
        for index, parameter in enumerate(GEV_PARAMETERS)
        for covariate in (None, *trends.get(parameter, ()))
    }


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
    """The free coefficients as a point with no units, in an orthogonal basis."""

    def __init__(
        self,
        values: Floats,
        trends: Mapping[str, Sequence[str]],
        covariates: Mapping[str, Floats],
        fixed: Mapping[str, float],
    ) -> None:
        self._values, self._seen = values, ~np.isnan(values)  # (sites, years)
        names, full = list(coefficient_names(trends)), design(trends, covariates, len(values))
        self.names = [name for name in names if name not in fixed]
        free = full[..., [name not in fixed for name in names]]
        spread = float(np.sqrt(np.nanmean(np.nanvar(values, axis=1)))) or float(np.nanstd(values))
        if not spread:
            raise InputError("the values are constant: there is nothing to fit")
        self._units = np.array([spread, spread, 0.5])[:, None]
        stacked = (free / self._units[..., None]).reshape(3 * len(values), -1) / np.sqrt(
            len(values)
        )
        norms = np.linalg.norm(stacked, axis=0)
        if not norms.all() or np.linalg.matrix_rank(stacked / norms, 1e-8) < len(self.names):
            raise InputError("the covariates of a trend are constant or collinear over these sites")
        self.jacobian = np.linalg.inv(np.linalg.qr(stacked, mode="r"))
        self._basis = free @ self.jacobian
        self._offset = full @ np.array([fixed.get(name, 0.0) for name in names])

    def parameters(self, point: Floats) -> dict[str, float]:
        return dict(zip(self.names, (self.jacobian @ point).tolist(), strict=True))

    def terms(self, point: Floats) -> tuple[Floats, Floats, Floats, Floats] | None:
        """Return `margin_terms` at all values, or None if one is outside the support."""
        location, scale, shape = (self._offset + self._basis @ point)[..., None]
        if scale.min() <= 0:
            return None
        with np.errstate(all="ignore"):
            terms = margin_terms(
                np.where(self._seen, self._values, location), location, scale, shape
            )
        return terms if np.all(np.abs(terms[0]) < 200) else None

    def scores(self, slopes: Floats) -> Floats:
        """Carry slopes in (μ, σ, ξ), of shape (3, sites, years), to (years, free coefficients)."""
        return np.einsum("ksy,ksc->yc", slopes, self._basis, optimize=True)

    def start(self) -> Floats:
        """Return the fit that takes the sites as independent."""

        def objective(point: Floats) -> tuple[float, Floats]:
            if (terms := self.terms(point)) is None:
                return np.inf, np.zeros(point.size)
            gumbel, jacobian, slopes, jacobian_slopes = terms
            tail = np.exp(-gumbel)
            gradient = self.scores((jacobian_slopes + (tail - 1) * slopes) * self._seen).sum(axis=0)
            return float(np.sum((gumbel + tail - jacobian) * self._seen)), -gradient

        # A Gumbel law by moments, widened until fixed parameters leave every value possible.
        mean, spread = np.nanmean(self._values, axis=1), np.nanstd(self._values)
        basis = (self._basis / self._units[..., None]).reshape(self._offset.size, -1)
        for widening in (0.78, 1.5, 3, 10, 100):
            wanted = np.stack(
                [mean - 0.45 * spread, np.full_like(mean, widening * spread), 0 * mean]
            )
            point = np.linalg.lstsq(basis, ((wanted - self._offset) / self._units).ravel())[0]
            if np.isfinite(objective(point)[0]):
                bound = np.full(point.size, np.inf)
                return minimize(objective, point, -bound, bound, 1e-2).point
        raise InputError("the fixed parameters put some values outside the support of the GEV")
