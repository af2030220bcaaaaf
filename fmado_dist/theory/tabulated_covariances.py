"""Covariances of insured losses at any two places, for any damage and terms, to about 10⁻⁴.

Each place's loss is a combination of a few functions of its Gumbel value. Only the covariances
among those are worked out, as curves in the pair's θ.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import make_interp_spline

from fmado_dist._checks import Floats, Ints
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.theory.field_covariances import log_separation, theta_at
from fmado_dist.theory.insured import InsuredPlaces

_MOST_FUNCTIONS = 24
_PLACES_FOR_THE_BASIS = 500
_SEPARATIONS = np.linspace(math.log(1e-3), math.log(50), 48)
_VALUES_AT_ONCE = 2**21


class TabulatedCovariances:
    """The covariances of the losses of `insured` under `field`.

    Attributes
    ----------
    coefficients : ndarray, shape (places, functions)
        Of each loss, less its mean, in orthonormal functions. Those of a sum are their sums.
    """

    def __init__(self, field: GaussianField, insured: InsuredPlaces) -> None:
        self._field = field
        grid = insured.grid
        basis = _basis_of(insured)
        self.coefficients = np.concatenate(
            [
                insured.tables(rows, grid.nodes) @ (basis * grid.weights).T
                for rows in insured.in_parts()
            ]
        )
        thetas = theta_at(field, _SEPARATIONS)
        curves = grid.covariances(basis, map(field.pair_copula, thetas))
        # Complete dependence must give the identity, which takes out most of the grid's error.
        sizes, axes = np.linalg.eigh(curves[0])
        correction = (axes / np.sqrt(sizes)) @ axes.T
        curves = correction @ curves @ correction
        # All the curves are in turn combinations of a few.
        few_curves, sizes, matrices = np.linalg.svd(curves.reshape(len(thetas), -1), False)
        kept = sizes > 1e-6 * sizes[0]
        self._curves = make_interp_spline(_SEPARATIONS, (few_curves * sizes)[:, kept], 5)
        self._matrices = matrices[kept]

    def of_pairs(self, first: Floats, second: Floats, lags: Sequence[Floats]) -> Floats:
        """Return the covariances of losses with these rows of coefficients, at each of `lags`."""
        found = np.empty((len(lags), len(first)))
        step = max(1, _VALUES_AT_ONCE // self._matrices.shape[1])
        for start in range(0, len(first), step):
            part = slice(start, start + step)
            products = first[part, :, None] * second[part, None]
            loadings = products.reshape(len(products), -1) @ self._matrices.T
            for row, some_lags in enumerate(lags):
                found[row, part] = np.vecdot(self._curves_at(some_lags[part]), loadings)
        return found

    def correlations_with(self, place: int, others: Ints, lags: Floats) -> Floats:
        """Return the correlations of one place's loss with those of `others`, `lags` away."""
        second = self.coefficients[others]
        first = np.broadcast_to(self.coefficients[place], second.shape)
        sizes = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
        covariances = self.of_pairs(first, second, [lags])[0]
        return np.minimum(covariances / np.where(sizes > 0, sizes, np.nan), 1)

    def _curves_at(self, lags: Floats) -> Floats:
        separation = log_separation(self._field, self._field.pair_theta(lags))
        separation[~lags.any(axis=-1)] = -np.inf  # one place has one gust, even with a nugget
        return self._curves(np.clip(separation, _SEPARATIONS[0], _SEPARATIONS[-1]))


def _basis_of(insured: InsuredPlaces) -> Floats:
    """Return orthonormal tables that span the losses of the places that matter."""
    mean, deviation = insured.moments
    rows = np.flatnonzero(deviation > 1e-9 * deviation.max())
    if rows.size > _PLACES_FOR_THE_BASIS:
        running = np.cumsum(deviation)
        marks = (np.arange(_PLACES_FOR_THE_BASIS) + 0.5) / _PLACES_FOR_THE_BASIS
        rows = np.searchsorted(running, marks * running[-1])
        shares = np.ones(rows.size)
    else:
        shares = np.sqrt(deviation[rows] / deviation.max()) + 0.01
    grid = insured.grid
    centred = insured.tables(rows, grid.nodes) - mean[rows, None]
    tables = centred * (shares / deviation[rows])[:, None]
    mixtures, sizes, _ = np.linalg.svd(tables * np.sqrt(grid.weights), full_matrices=False)
    count = min(np.count_nonzero(sizes > 1e-3 * sizes[0]), _MOST_FUNCTIONS)
    return (mixtures[:, :count] / sizes[:count]).T @ tables
