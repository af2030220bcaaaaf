"""The hierarchical kernel extreme-value process of Reich and Shaby (2012)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from fmado_dist._checks import POSITIVE, Bools, Floats, Interval, Ints
from fmado_dist.errors import InputError
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.fields.base import Field, simulation_sites
from fmado_dist.models.fields.censoring import (
    CensoredPairs,
    DailyFit,
    ExtremeDays,
    LogPartials,
    PairPartials,
)
from fmado_dist.models.geometry import site_array
from fmado_dist.models.search import Search

_VALUES_AT_ONCE = 2**20
_UNDERFLOW = 1e-250
_LOG_NEGLIGIBLE = -45  # of a knot's weight


def log_weights(coords: Floats, knots: Floats, tau: float) -> Floats:
    """Return log w_l(s), of shape (sites, knots)."""
    squares = (np.subtract.outer(a, b) ** 2 for a, b in zip(coords.T, knots.T, strict=True))
    logs = -sum(squares) / (2 * tau**2)
    return logs - logsumexp(logs, axis=1, keepdims=True)


def _log_sine(x: Floats) -> Floats:
    """Return log sin x, for x in (0, π). NumPy's tangent is many times as fast as its sine."""
    tangent = np.tan(x / 2)
    return np.log(2 * tangent / (1 + tangent * tangent))


def log_stable_factor(alpha: float | Floats, angle: Floats) -> Floats:
    """Return (1−α)·log c, c being Kanter's function of a uniform `angle`."""
    x = np.pi * angle
    return alpha * _log_sine(alpha * x) + (1 - alpha) * _log_sine((1 - alpha) * x) - _log_sine(x)


def log_stable(alpha: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Return logarithms of positive stable variables, by Kanter's (1975) representation."""
    angle = rng.random(shape) + 2.0**-54
    exponential = rng.standard_exponential(shape)
    if alpha == 1:
        return np.zeros(shape)
    return (log_stable_factor(alpha, angle) - (1 - alpha) * np.log(exponential)) / alpha


def log_mixture(log_effects: Floats, log_kernels: Floats) -> Floats:
    """Return log Σ_l exp(effects[n, l] + kernels[s, l]), of shape (n, s)."""
    if log_effects.shape[1] == 1:
        return (log_effects.T + log_kernels).T  # with the long axis innermost
    top_effect = log_effects.max(axis=1)[:, None]
    top_kernel = log_kernels.max(axis=1)[:, None]
    sums = np.exp(log_effects - top_effect) @ np.exp(log_kernels - top_kernel).T
    result = np.log(np.maximum(sums, _UNDERFLOW)) + top_effect + top_kernel.T
    rows, sites = np.nonzero(sums < _UNDERFLOW)  # a small α can underflow the quick way
    step = max(1, _VALUES_AT_ONCE // log_effects.shape[1])
    for start in range(0, rows.size, step):
        row = rows[start : start + step]
        site = sites[start : start + step]
        result[row, site] = logsumexp(log_effects[row] + log_kernels[site], axis=1)
    return result


class HKEVP(Field):
    """Z(s) = (Σ_l A_l·w_l(s)^(1/α) / E(s))^α, with A positive stable and E exponential.

    The weights w_l(s) ∝ exp(−‖s − knot_l‖²/2τ²) sum to 1. Without `knots`, each call puts
    them at its own sites.
    """

    name = "hkevp"
    domain: Mapping[str, Interval] = {
        "alpha": Interval(0, 1, open_low=True),
        "tau": POSITIVE,
    }
    search: Mapping[str, Search] = {
        "alpha": Search(0.02, 0.999, (0.2, 0.5, 0.8)),
        "tau": Search(-4, 4, (-1.5, -0.5, 0.5), to_value=math.exp, length_power=1),
    }
    daily_fit = DailyFit(likelihood="full")

    def __init__(self, knots: ArrayLike | None = None, **parameters: float) -> None:
        super().__init__(**parameters)
        self.knots = None if knots is None else simulation_sites(site_array(knots, "knots"))

    @classmethod
    def _with_gauges(cls, coords: Floats) -> dict[str, Any]:
        return {"knots": coords}

    def log_weights(self, coords: Floats) -> Floats:
        """Return log w_l(s), of shape (sites, knots)."""
        knots = coords if self.knots is None else self.knots
        if knots.shape[1] != coords.shape[1]:
            raise InputError("the knots and the sites must have as many coordinates")
        return log_weights(coords, knots, self.parameters["tau"])

    def _log_sample(self, coords: Floats, n: int, rng: np.random.Generator) -> Floats:
        alpha = self.parameters["alpha"]
        kernels = self.log_weights(coords) / alpha
        fields = np.empty((n, len(coords)))
        step = max(1, _VALUES_AT_ONCE // max(kernels.shape))
        for start in range(0, n, step):
            part = fields[start : start + step]
            effects = log_stable(alpha, (len(part), kernels.shape[1]), rng)
            mixture = log_mixture(effects, kernels)
            part[:] = alpha * (mixture - np.log(rng.standard_exponential(part.shape)))
        return fields

    def _log_functions(
        self, coords: Floats, anchor: int, n: int, rng: np.random.Generator
    ) -> Floats:
        alpha = self.parameters["alpha"]
        weights = self.log_weights(coords)
        knot = rng.choice(weights.shape[1], n, p=np.exp(weights[anchor]))
        at_knot = weights.T[knot]
        with np.errstate(divide="ignore"):
            # Gamma(1 − α), from Gamma(2 − α) so that α near 1 cannot underflow.
            anchor_noise = np.log(rng.standard_gamma(2 - alpha, n))
            anchor_noise -= rng.standard_exponential(n) / np.float64(1 - alpha)
        noise = np.log(rng.standard_exponential(at_knot.shape))
        logs = at_knot - at_knot[:, [anchor]] + alpha * (anchor_noise[:, None] - noise)
        logs[:, anchor] = 0
        return logs

    def _exponent(self, coords: Floats, z: Floats) -> Floats:
        return self.unchecked_exponent(coords, z)

    def unchecked_exponent(self, coords: Floats, z: Floats) -> Floats:
        """Return V of each row of `z`, in which infinity leaves a site out."""
        alpha = self.parameters["alpha"]
        at_knots = log_mixture(-np.log(z) / alpha, self.log_weights(coords).T / alpha)
        return np.exp(alpha * at_knots).sum(axis=1)

    def _check_for_slopes(self, coords: Floats) -> None:
        """They are known at any sites."""

    def _tail_slopes(self, coords: Floats, x: Floats) -> Floats:
        alpha = self.parameters["alpha"]
        kernels = self.log_weights(coords) / alpha
        logs = np.log(x)
        at_knots = log_mixture(logs / alpha, kernels.T)
        return np.exp(log_mixture((alpha - 1) * at_knots, kernels) + (1 / alpha - 1) * logs)

    def _tail(self, coords: Floats, x: Floats) -> Floats:
        return self.unchecked_exponent(coords, 1 / x)

    def _tied_to(self, coords: Floats) -> HKEVP:
        return self if self.knots is not None else type(self)(coords, **self.parameters)

    def _pair(self, coords: Floats) -> Copula:
        return _KernelPair(self, coords)

    def _log_derivatives(self, coords: Floats, x: Floats, above: Bools) -> Floats:
        """Return log(−∂_J V(x)) for each row, J being its sites `above`; NaN leaves a site out."""
        alpha = self.parameters["alpha"]
        kernels = self.log_weights(coords) / alpha
        count = above.sum(axis=1)
        logs = np.log(np.where(np.isnan(x), np.inf, x))
        totals = log_mixture(-logs / alpha, kernels.T)
        per_knot = above @ kernels + (alpha - count[:, None]) * totals
        # Each derivative after the first brings a factor (i − α)/α.
        factors = (np.arange(1, x.shape[1]) - alpha) / alpha
        log_products = np.append(0, np.cumsum(np.log(factors)))
        own_powers = (1 / alpha + 1) * np.where(above, logs, 0).sum(axis=1)
        return log_products[count - 1] - own_powers + logsumexp(per_knot, axis=1)

    def _censored_loglik(self, coords: Floats, days: ExtremeDays) -> float:
        derivatives = self._log_derivatives(coords, days.values, days.above)
        thresholds = np.where(days.patterns, days.thresholds, np.inf)
        exponents = self.unchecked_exponent(coords, thresholds)
        return float(derivatives.sum() - days.pattern_counts @ np.log(exponents))

    def _exponents_where_finite(self, coords: Floats, z: Floats) -> Floats:
        return self.unchecked_exponent(coords, z)

    def _pair_partials(self, coords: Floats, first: Ints, second: Ints) -> PairPartials:
        alpha = self.parameters["alpha"]
        weights = self.log_weights(coords)

        def partials(pairs: CensoredPairs) -> LogPartials:
            weights_x = weights[pairs.one]
            weights_y = weights[pairs.other]
            share_x, share_y = _log_shares((weights_y - weights_x - pairs.gap[:, None]) / alpha)
            in_x = weights_x + (1 - alpha) * share_x
            in_y = weights_y + (1 - alpha) * share_y
            bend = None
            if pairs.exceeding == 2:
                bend = logsumexp(in_y + share_x, axis=1) + math.log(1 / alpha - 1)
            return LogPartials(logsumexp(in_x, axis=1), logsumexp(in_y, axis=1), bend)

        return partials


class Logistic(HKEVP):
    """V(z) = (Σ z_i^(−1/α))^α, wherever the sites are (Gumbel 1960)."""

    name = "logistic"
    domain: Mapping[str, Interval] = {"alpha": HKEVP.domain["alpha"]}
    search: Mapping[str, Search] = {"alpha": HKEVP.search["alpha"]}
    daily_fit = DailyFit(likelihood="full", uses_places=False)
    _is_exchangeable = True

    @classmethod
    def _with_gauges(cls, coords: Floats) -> dict[str, Any]:
        return {}

    def log_weights(self, coords: Floats) -> Floats:
        """Return the log weight 0 of a single knot."""
        return np.zeros((len(coords), 1))

    def _tail(self, coords: Floats, x: Floats) -> Floats:
        alpha = self.parameters["alpha"]
        by_site = np.ascontiguousarray(x.T)  # sums along a short last axis are slow
        largest = by_site.max(axis=0)
        return largest * ((by_site / largest) ** (1 / alpha)).sum(axis=0) ** alpha


def _log_shares(logit: Floats) -> tuple[Floats, Floats]:
    """Return the logarithms of x's and y's shares of each knot's term, from y's logit."""
    return -np.logaddexp(0, logit), -np.logaddexp(0, -logit)


class _KernelPair(Copula):
    """Two sites of an HKEVP: a logistic term for each knot."""

    name = "hkevp_pair"

    def __init__(self, field: HKEVP, coords: Floats) -> None:
        self.parameters = field.parameters
        self._field = field
        self._coords = coords
        self._weights_x, self._weights_y = field.log_weights(coords)

    def _shares(self, log_ratio: Floats) -> tuple[Floats, Floats]:
        finite = np.clip(np.asarray(log_ratio)[..., None], -1e100, 1e100)
        logit = finite + self._weights_y - self._weights_x
        logit /= self.parameters["alpha"]
        return _log_shares(logit)

    def _partials(self, log_ratio: Floats) -> tuple[Floats, Floats]:
        share_x, share_y = self._shares(log_ratio)
        power = 1 - self.parameters["alpha"]
        in_x = np.exp(self._weights_x + power * share_x).sum(-1)
        in_y = np.exp(self._weights_y + power * share_y).sum(-1)
        return in_x, in_y

    def _pickands(self, t: Floats) -> Floats:
        alpha = self.parameters["alpha"]
        counts = np.maximum(self._weights_x, self._weights_y) > _LOG_NEGLIGIBLE
        x = np.multiply.outer(1 - t, np.exp(self._weights_x[counts]))
        y = np.multiply.outer(t, np.exp(self._weights_y[counts]))
        larger = np.maximum(x, y)
        ratio = np.minimum(x, y) / np.maximum(larger, _UNDERFLOW)
        return (larger * (1 + ratio ** (1 / alpha)) ** alpha).sum(axis=-1)

    def _bend(self, log_ratio: Floats) -> Floats:
        share_x, share_y = self._shares(log_ratio)
        alpha = self.parameters["alpha"]
        return (1 / alpha - 1) * np.exp(self._weights_y + (1 - alpha) * share_y + share_x).sum(-1)

    def _draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        x, y = 1 / self._field.sample(self._coords, n, rng).T
        return x, y
