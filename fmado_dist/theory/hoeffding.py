"""Covariances of damages under an extreme-value copula, by Hoeffding's identity.

With e_i = exp(−g_i), s = e₁ + e₂ and t = e₂/s,

    Cov = ∬ exp(−s)·expm1(s(1 − A(t)))·D₁′(g₁)·D₂′(g₂) dg₁ dg₂.

It is integrated over d = g₁ − g₂ and r = log s. Unlike the binomial expansion of Koch (2024),
nothing cancels, and ξ = 0 is no special case.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import qr, solve_triangular

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError, MisfitWarning
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.copulas.quadrature import fitted_edges, gauss_rule
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.theory.damage import FUNCTION_REACH, Damage

INTERPOLATION_ERROR = 1e-10
_DIRECT_UP_TO = 200
_HALF_EDGES = np.concatenate([[0], 3.0 ** np.arange(-12, 1), [2, 4, 7, 11, 17, 26, 38, 54, 76]])
_EDGES = np.concatenate([-_HALF_EDGES[:0:-1], _HALF_EDGES])


def radial_rule(damages: Sequence[Damage]) -> tuple[Floats, Floats]:
    """Return nodes and weights in r, stretching as far into the upper tail as it matters."""
    has_function = any(callable(damage.power) for damage in damages)
    steepest = max(
        abs(damage.power * damage.shape) + abs(damage.power) / 20
        if not callable(damage.power)
        else 0
        for damage in damages
    )
    step, even_to = (0.04, 14) if has_function else (0.2 / max(1, steepest / 4), 3)
    reach = FUNCTION_REACH if has_function else 0
    reach = max(reach, (40 + 80 * steepest) / (1 - 2 * max(damage.growth for damage in damages)))
    u = np.arange(6.4, -even_to - math.log(reach) - step, -step)
    stretch = np.exp(-u - even_to)
    return u - stretch, step * (1 + stretch)


def mean_and_variance(damage: Damage) -> tuple[float, float]:
    """Return E D and Var D, over the damage's unit and its square."""
    r, weights = radial_rule([damage])
    log_density = r - np.exp(r)
    mean = float(damage.value(-r, log_density) @ weights)
    terms = np.square(damage.value(-r, log_density / 2) - mean * np.exp(log_density / 2)) * weights
    variance = float(terms.sum())
    if callable(damage.power):
        if not variance > 1e-24 * mean**2:
            raise InputError("the damage function is constant over the values that occur")
        if terms[-r > 0.8 * FUNCTION_REACH].sum() > 1e-8 * variance:
            raise InputError(
                "the damage function grows so fast that its variance is infinite, or nearly"
            )
    return mean, variance


class Hoeffding:
    """The covariances between each of the `first` damages and each of the `second`.

    They are over the damages' units. `copula` is given if it may bend away from t = ½.
    """

    def __init__(
        self, first: Sequence[Damage], second: Sequence[Damage], copula: Copula | None = None
    ) -> None:
        edges = _EDGES
        if copula is not None:
            t = fitted_edges(copula.pickands)[1:-1]
            edges = np.union1d(edges, np.log(t / (1 - t)))
        self._d, across = (array.ravel() for array in gauss_rule(edges[:-1], edges[1:]))
        r, along = radial_rule([*first, *second])
        self._s, self._weights = (
            np.maximum(np.exp(r), 1e-100),
            np.outer(across, along / np.maximum(np.exp(r), 1e-100)),
        )

        def slopes(damages: Sequence[Damage], d: Floats) -> Floats:
            # Each side takes half of exp(r − s), which keeps it finite.
            return np.array(
                [
                    damage.slope(np.logaddexp(0, d)[:, None] - r, (r - np.exp(r)) / 2)
                    for damage in damages
                ]
            )

        self._first = slopes(first, self._d)
        is_mirror = copula is None and list(first) == list(second)
        self._second = (self._first[:, ::-1] if is_mirror else slopes(second, -self._d)).reshape(
            len(second), -1
        )
        self._first = self._first.reshape(len(first), -1)
        for damage in {damage for damage in (*first, *second) if callable(damage.power)}:
            _warn_if_rough(damage, r, along)

    def covariance(self, copula: Copula) -> Floats:
        kernel = np.expm1(np.outer(copula.gap_below_one(self._d), self._s)) * self._weights
        return (self._first * kernel.ravel()) @ self._second.T


def _warn_if_rough(damage: Damage, r: Floats, weights: Floats) -> None:
    """Check that the slope integrates back to the function: ∫D′·F(1−F) = ∫D·(2F−1) dF."""
    below = np.exp(-np.exp(r))
    by_slope = damage.slope(-r, np.zeros_like(r)) * below * -np.expm1(-np.exp(r)) @ weights
    by_value = damage.value(-r, r - np.exp(r)) * (2 * below - 1) @ weights
    if abs(by_slope - by_value) > 1e-5 * math.sqrt(mean_and_variance(damage)[1]):
        warnings.warn(
            "the damage function has a corner or a jump, so its covariances are not accurate: "
            "smooth it",
            MisfitWarning,
            stacklevel=2,
        )


def over_theta(
    field: GaussianField, hoeffding: Hoeffding, scale: Floats, span: Floats
) -> Callable[[Floats], Floats]:
    """Return covariances over `scale` as a function of `pair_theta`, for values within `span`.

    Many values are read off a spline, refined until it errs by under `INTERPOLATION_ERROR`.
    """
    is_gaussian = math.isinf(field.df)

    def exact(thetas: Floats) -> Floats:
        return np.array(
            [hoeffding.covariance(field.pair_copula(theta)) / scale for theta in thetas]
        )

    def spread(theta: Floats) -> Floats:
        # Beyond these limits a pair is as good as fully dependent, or independent.
        ratio = theta if is_gaussian else np.sqrt((1 - theta) / (1 + theta))
        return np.log(np.clip(ratio, 1e-12 if is_gaussian else 1e-6, 50))

    def at_spread(x: Floats) -> Floats:
        return exact(np.exp(x) if is_gaussian else -np.tanh(x))

    same_place = 0.0 if is_gaussian else 1.0
    if span.size <= _DIRECT_UP_TO and (distinct := np.unique(span)).size:
        table = exact(distinct)
        return lambda theta: table[np.searchsorted(distinct, theta)]
    ends = spread(span[span != same_place])
    x = np.linspace(ends.min(initial=-1), ends.max(initial=0), 65)
    values = at_spread(x)
    for _ in range(8):
        middles = (x[:-1] + x[1:]) / 2
        found = at_spread(middles)
        error = np.abs(make_interp_spline(x, values, 5)(middles) - found).max()
        where = np.arange(1, x.size)
        x, values = np.insert(x, where, middles), np.insert(values, where, found, axis=0)
        if error < 10 * INTERPOLATION_ERROR:  # halving the step has just gained a factor of 64
            break
    spline, together = make_interp_spline(x, values, 5), exact(np.array([same_place]))[0]

    def interpolated(theta: Floats) -> Floats:
        result = spline(np.clip(spread(theta), x[0], x[-1]))
        result[theta == same_place] = together
        return result

    return interpolated


class SiteCovariances:
    """The correlations of damages between any two of many sites, each with its own margins.

    Each site's damage is a combination of those of a few chosen sites, to 10⁻⁸, so only the
    covariances among those few are integrated.
    """

    def __init__(
        self, field: GaussianField, damages: Sequence[Damage], kind_of_site: np.ndarray
    ) -> None:
        self._field = field
        means, variances = np.array([mean_and_variance(damage) for damage in damages]).T
        units, spreads = np.exp([damage.log_unit for damage in damages]), np.sqrt(variances)
        self.mean, self.deviation = (means * units)[kind_of_site], (spreads * units)[kind_of_site]
        r, weights = radial_rule(damages)
        slopes = (
            np.array([damage.slope(-r, (r - np.exp(r)) / 2) for damage in damages]).T
            * np.sqrt(weights)[:, None]
            / spreads
        )
        triangle, order = qr(slopes, mode="r", pivoting=True)
        rank = int(np.sum(np.abs(np.diag(triangle)) > 1e-8 * abs(triangle[0, 0])))
        self._mix = solve_triangular(triangle[:rank, :rank], triangle[:rank])[
            :, np.argsort(order)
        ].T[kind_of_site]
        self._chosen, self._spreads = [damages[i] for i in order[:rank]], spreads[order[:rank]]

    @cached_property
    def _of_theta(self) -> Callable[[Floats], Floats]:
        span = (
            np.linspace(1e-12, 50, 999)
            if math.isinf(self._field.df)
            else np.linspace(0, 1 - 1e-12, 999)
        )
        return over_theta(
            self._field,
            Hoeffding(self._chosen, self._chosen),
            np.outer(self._spreads, self._spreads),
            span,
        )

    def at_lags(self, lags: Floats, rows: np.ndarray, columns: np.ndarray) -> Floats:
        """Return the correlations of the sites `rows` with the sites `columns`, `lags` apart."""
        among = self._of_theta(self._field.pair_theta(lags))
        return np.einsum("ik,ijkl,jl->ij", self._mix[rows], among, self._mix[columns])

    def block(self, places: Floats, rows: np.ndarray, columns: np.ndarray) -> Floats:
        """Return a block of the correlation matrix."""
        step = max(1, 2**20 // (columns.size * self._mix.shape[1] ** 2))
        parts = np.array_split(rows, -(-rows.size // step))
        block = np.vstack(
            [self.at_lags(places[columns] - places[part, None], part, columns) for part in parts]
        )
        block[rows[:, None] == columns] = 1  # even with a nugget
        return block

    def prepared(self) -> SiteCovariances:
        """Integrate now, so that copies sent to workers need not."""
        self._of_theta  # noqa: B018
        return self
