"""The hierarchical kernel extreme-value process of Reich and Shaby (2012)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from fmado_dist._checks import Floats, Interval
from fmado_dist.errors import InputError
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.fields.base import Field, simulation_sites
from fmado_dist.models.geometry import site_array

_VALUES_AT_ONCE = 2**20


def log_weights(coords: Floats, knots: Floats, tau: float) -> Floats:
    """Return log w_l(s), of shape (sites, knots)."""
    logs = -sum(np.subtract.outer(a, b) ** 2 for a, b in zip(coords.T, knots.T, strict=True)) / (
        2 * tau**2
    )
    return logs - logsumexp(logs, axis=1, keepdims=True)


def log_stable_factor(alpha: Any, angle: Floats) -> Floats:
    """Return (1−α)·log c, c being Kanter's function of a uniform `angle`."""
    x = np.pi * angle
    return (
        alpha * np.log(np.sin(alpha * x))
        + (1 - alpha) * np.log(np.sin((1 - alpha) * x))
        - np.log(np.sin(x))
    )


def log_stable(alpha: float, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Return logarithms of positive stable variables, by Kanter's (1975) representation."""
    angle, exponential = rng.random(shape) + 2.0**-54, rng.standard_exponential(shape)
    if alpha == 1:
        return np.zeros(shape)
    return (log_stable_factor(alpha, angle) - (1 - alpha) * np.log(exponential)) / alpha


def log_mixture(log_effects: Floats, log_kernels: Floats) -> Floats:
    """Return log Σ_l exp(effects[n, l] + kernels[s, l]), of shape (n, s)."""
    top_effect, top_kernel = log_effects.max(axis=1)[:, None], log_kernels.max(axis=1)[:, None]
    sums = np.exp(log_effects - top_effect) @ np.exp(log_kernels - top_kernel).T
    result = np.log(np.maximum(sums, 1e-250)) + top_effect + top_kernel.T
    rows, sites = np.nonzero(sums < 1e-250)  # a small α can underflow the quick way
    step = max(1, _VALUES_AT_ONCE // log_effects.shape[1])
    for start in range(0, rows.size, step):
        row, site = rows[start : start + step], sites[start : start + step]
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
        "tau": Interval(0, open_low=True),
    }

    def __init__(self, knots: ArrayLike | None = None, **parameters: Any) -> None:
        super().__init__(**parameters)
        self.knots = None if knots is None else simulation_sites(site_array(knots, "knots"))

    def log_weights(self, coords: Floats) -> Floats:
        """Return log w_l(s), of shape (sites, knots)."""
        knots = coords if self.knots is None else self.knots
        if knots.shape[1] != coords.shape[1]:
            raise InputError("the knots and the sites must have as many coordinates")
        return log_weights(coords, knots, self.parameters["tau"])

    def _log_sample(self, coords: Floats, n: int, rng: np.random.Generator) -> Floats:
        alpha, kernels = self.parameters["alpha"], self.log_weights(coords)
        fields, step = np.empty((n, len(coords))), max(1, _VALUES_AT_ONCE // max(kernels.shape))
        for start in range(0, n, step):
            part = fields[start : start + step]
            mixture = log_mixture(
                log_stable(alpha, (len(part), kernels.shape[1]), rng), kernels / alpha
            )
            part[:] = alpha * (mixture - np.log(rng.standard_exponential(part.shape)))
        return fields

    def _log_functions(
        self, coords: Floats, anchor: int, n: int, rng: np.random.Generator
    ) -> Floats:
        alpha, kernels = self.parameters["alpha"], self.log_weights(coords)
        at_knot = kernels.T[rng.choice(kernels.shape[1], n, p=np.exp(kernels[anchor]))]
        with np.errstate(divide="ignore"):
            # Gamma(1 − α), from Gamma(2 − α) so that α near 1 cannot underflow.
            biased = np.log(rng.standard_gamma(2 - alpha, n)) - rng.standard_exponential(
                n
            ) / np.float64(1 - alpha)
        logs = (
            at_knot
            - at_knot[:, [anchor]]
            + alpha * (biased[:, None] - np.log(rng.standard_exponential(at_knot.shape)))
        )
        logs[:, anchor] = 0
        return logs

    def _exponent(self, coords: Floats, z: Floats) -> Floats:
        return self.unchecked_exponent(coords, z)

    def unchecked_exponent(self, coords: Floats, z: Floats) -> Floats:
        """Return V of each row of `z`, in which infinity leaves a site out."""
        alpha = self.parameters["alpha"]
        return np.exp(
            alpha * log_mixture(-np.log(z) / alpha, self.log_weights(coords).T / alpha)
        ).sum(axis=1)

    def _pair(self, coords: Floats) -> Copula:
        return _KernelPair(self, coords)


class Logistic(HKEVP):
    """V(z) = (Σ z_i^(−1/α))^α, wherever the sites are (Gumbel 1960)."""

    name = "logistic"
    domain: Mapping[str, Interval] = {"alpha": HKEVP.domain["alpha"]}

    def log_weights(self, coords: Floats) -> Floats:
        return np.zeros((len(coords), 1))


class _KernelPair(Copula):
    """Two sites of an HKEVP: a logistic term for each knot."""

    name = "hkevp_pair"

    def __init__(self, field: HKEVP, coords: Floats) -> None:
        self.parameters, self._field, self._coords = field.parameters, field, coords
        self._log_x, self._log_y = field.log_weights(coords)

    def _shares(self, log_ratio: Floats) -> tuple[Floats, Floats]:
        logit = np.clip(np.asarray(log_ratio)[..., None], -1e100, 1e100) + self._log_y - self._log_x
        logit /= self.parameters["alpha"]
        return -np.logaddexp(0, logit), -np.logaddexp(0, -logit)

    def _partials(self, log_ratio: Floats) -> tuple[Floats, Floats]:
        (share_x, share_y), power = self._shares(log_ratio), 1 - self.parameters["alpha"]
        return np.exp(self._log_x + power * share_x).sum(-1), np.exp(
            self._log_y + power * share_y
        ).sum(-1)

    def _bend(self, log_ratio: Floats) -> Floats:
        (share_x, share_y), alpha = self._shares(log_ratio), self.parameters["alpha"]
        return (1 / alpha - 1) * np.exp(self._log_y + (1 - alpha) * share_y + share_x).sum(-1)

    def _draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        x, y = 1 / self._field.sample(self._coords, n, rng).T
        return x, y
