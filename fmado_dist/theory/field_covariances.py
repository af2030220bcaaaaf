"""Covariances of damages at many pairs of a field's sites, from few integrals.

A pair's copula depends on its lag only through `pair_theta`, so the covariance is a function
of that one number, which can be tabulated or interpolated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import qr, solve_triangular

from fmado_dist._checks import Floats, Ints
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.theory.damage import Damage
from fmado_dist.theory.hoeffding import Hoeffding, mean_and_variance, radial_rule

# A function from an array of numbers to a matrix of covariances for each.
Curve: TypeAlias = Callable[[Floats], Floats]

INTERPOLATION_ERROR = 1e-10
_DIRECT_UP_TO = 200
_SPLINE_DEGREE = 5
_MAX_HALVINGS = 8
_VALUES_AT_ONCE = 2**20


def over_theta(field: GaussianField, hoeffding: Hoeffding, scale: Floats, span: Floats) -> Curve:
    """Return covariances over `scale` as a function of `pair_theta`, for values within `span`.

    Many values are read off a spline, refined until it errs by under `INTERPOLATION_ERROR`.
    """

    def exact(thetas: Floats) -> Floats:
        copulas = map(field.pair_copula, thetas)
        return np.array([hoeffding.covariance(copula) / scale for copula in copulas])

    if 0 < span.size <= _DIRECT_UP_TO:
        distinct = np.unique(span)
        table = exact(distinct)
        return lambda theta: table[np.searchsorted(distinct, theta)]
    return _interpolated(field, exact, span)


def log_separation(field: GaussianField, theta: Floats) -> Floats:
    """Return θ on a scale that rises with distance, and on which the covariance is smooth."""
    # Beyond the limits a pair is as good as fully dependent, or independent.
    if math.isinf(field.df):
        return np.log(np.clip(theta, 1e-12, 50))
    separation = np.sqrt((1 - theta) / (1 + theta))
    return np.log(np.clip(separation, 1e-6, 50))


def theta_at(field: GaussianField, logs: Floats) -> Floats:
    """Return the inverse of `log_separation`."""
    if math.isinf(field.df):
        return np.exp(logs)
    return -np.tanh(logs)


def _interpolated(field: GaussianField, exact: Curve, span: Floats) -> Curve:
    """Return a spline that can stand for `exact` over the values of θ in `span`."""
    # Two sites at one place are at −∞ on the spline's scale, so they get their exact value.
    same_place = 0.0 if math.isinf(field.df) else 1.0
    at_same_place = exact(np.array([same_place]))[0]

    needed = log_separation(field, span[span != same_place])
    low = needed.min(initial=-1)
    high = needed.max(initial=0)
    spline = _refined_spline(lambda x: exact(theta_at(field, x)), low, high)

    def interpolated(theta: Floats) -> Floats:
        result = spline(np.clip(log_separation(field, theta), low, high))
        result[theta == same_place] = at_same_place
        return result

    return interpolated


def _refined_spline(function: Curve, low: float, high: float) -> Curve:
    """Interpolate `function`, halving the step until the error is small enough."""
    x = np.linspace(low, high, 65)
    values = function(x)
    for _ in range(_MAX_HALVINGS):
        middles = (x[:-1] + x[1:]) / 2
        at_middles = function(middles)
        spline = make_interp_spline(x, values, _SPLINE_DEGREE)
        error = np.abs(spline(middles) - at_middles).max()
        between = np.arange(1, x.size)
        x = np.insert(x, between, middles)
        values = np.insert(values, between, at_middles, axis=0)
        # That error is from before the middles were added, which divides it by about 64.
        if error < 10 * INTERPOLATION_ERROR:
            break
    return make_interp_spline(x, values, _SPLINE_DEGREE)


def _basis_among(damages: Sequence[Damage], deviations: Floats) -> tuple[Ints, Floats]:
    """Choose a few damages of which all, once standardised, are linear combinations.

    Return their positions, and a row of coefficients for each of the `damages`.
    """
    r, weights = radial_rule(damages)
    half_log_density = (r - np.exp(r)) / 2
    slopes = np.array([damage.slope(-r, half_log_density) for damage in damages]).T
    slopes = slopes * np.sqrt(weights)[:, None] / deviations

    # Pivoting takes next the damage that those before it explain least.
    triangle, order = qr(slopes, mode="r", pivoting=True)
    unexplained = np.abs(np.diag(triangle))
    rank = int(np.sum(unexplained > 1e-8 * unexplained[0]))
    coefficients = solve_triangular(triangle[:rank, :rank], triangle[:rank])
    return order[:rank], coefficients[:, np.argsort(order)].T


class SiteCovariances:
    """The correlations of damages between any two of many sites, each with its own margins.

    Each site's damage is a combination of those of a few chosen sites, to 10⁻⁸, so only the
    covariances among those few are integrated.

    `kind_of_site` gives each site's position in `damages`.

    Attributes
    ----------
    mean, deviation : ndarray
        The mean and the standard deviation of the damage at each site.
    """

    def __init__(self, field: GaussianField, damages: Sequence[Damage], kind_of_site: Ints) -> None:
        self._field = field
        means, variances = np.array([mean_and_variance(damage) for damage in damages]).T
        deviations = np.sqrt(variances)
        units = np.exp([damage.log_unit for damage in damages])
        self.mean = (means * units)[kind_of_site]
        self.deviation = (deviations * units)[kind_of_site]

        chosen, coefficients = _basis_among(damages, deviations)
        self._chosen = [damages[index] for index in chosen]
        self._chosen_deviations = deviations[chosen]
        self._coefficients = coefficients[kind_of_site]
        self._curve: Curve | None = None

    def integrate(self) -> Curve:
        """Return the correlations among the chosen damages, as a function of `pair_theta`.

        It is computed once. Call it before copies go to workers, so that they need not.
        """
        if self._curve is None:
            if math.isinf(self._field.df):
                every_theta = np.linspace(1e-12, 50, 999)
            else:
                every_theta = np.linspace(0, 1 - 1e-12, 999)
            hoeffding = Hoeffding(self._chosen, self._chosen)
            scale = np.outer(self._chosen_deviations, self._chosen_deviations)
            self._curve = over_theta(self._field, hoeffding, scale, every_theta)
        return self._curve

    def at_lags(self, lags: Floats, rows: Ints, columns: Ints) -> Floats:
        """Return the correlations of the sites `rows` with the sites `columns`, `lags` apart."""
        curve = self.integrate()
        among_chosen = curve(self._field.pair_theta(lags))
        of_rows = self._coefficients[rows]
        of_columns = self._coefficients[columns]
        return np.einsum("ik,ijkl,jl->ij", of_rows, among_chosen, of_columns)

    def block(self, places: Floats, rows: Ints, columns: Ints) -> Floats:
        """Return a block of the correlation matrix."""
        values_in_a_row = columns.size * len(self._chosen) ** 2
        rows_at_once = max(1, _VALUES_AT_ONCE // values_in_a_row)
        parts = np.array_split(rows, math.ceil(rows.size / rows_at_once))

        def stripe(part: Ints) -> Floats:
            lags = places[columns] - places[part, None]
            return self.at_lags(lags, part, columns)

        block = np.vstack([stripe(part) for part in parts])
        block[rows[:, None] == columns] = 1  # even with a nugget
        return block
