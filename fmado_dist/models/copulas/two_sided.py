"""Families with a parameter for each margin: bilogistic, negative bilogistic and Dirichlet.

They are symmetric where α = β. With x = 1 − t and y = t, α belongs to x and β to y.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from fmado_dist._checks import POSITIVE, Floats, Interval
from fmado_dist.models.copulas.base import Copula, log_shares_of
from fmado_dist.models.copulas.sampling import by_extremal_functions
from fmado_dist.models.search import Search

_OPEN_UNIT = Interval(0, 1, open_low=True, open_high=True)
_MOST_NEWTON_STEPS = 100


class _PowerSpectra(Copula):
    """ℓ(x, y) = ∫ max((1−a)·x·s^−a, (1−b)·y·(1−s)^−b) ds, over s in (0, 1).

    (a, b) is `_sign` times (α, β). The two terms cross at s = q.
    """

    swept_parameter = "alpha"
    _sign: int

    def _powers(self) -> tuple[float, float]:
        return self._sign * self.parameters["alpha"], self._sign * self.parameters["beta"]

    def _crossing(self, log_ratio: Floats) -> tuple[Floats, Floats]:
        """Return log q and log(1 − q), by Newton's method in the logit of q.

        The equation is monotone, and bends one way only, so any start converges.
        """
        alpha, beta = self.parameters.values()
        a, b = self._powers()
        is_finite = np.isfinite(log_ratio)
        goal = self._sign * (math.log((1 - a) / (1 - b)) - log_ratio)
        finite_goal = np.where(is_finite, goal, 0)
        logit = finite_goal / np.where(finite_goal > 0, beta, alpha)
        for _ in range(_MOST_NEWTON_STEPS):
            log_q, log_rest = log_shares_of(logit)
            slope = alpha * np.exp(log_rest) + beta * np.exp(log_q)
            step = (alpha * log_q - beta * log_rest - finite_goal) / slope
            logit = logit - step
            if np.all(np.abs(step) <= 1e-9 * (1 + np.abs(logit))):  # the next would be its square
                break
        return log_shares_of(np.where(is_finite, logit, goal))

    def _partials(self, log_ratio: Floats) -> tuple[Floats, Floats]:
        a, b = self._powers()
        log_q, log_rest = self._crossing(log_ratio)
        if self._sign > 0:
            return np.exp((1 - a) * log_q), np.exp((1 - b) * log_rest)
        return -np.expm1((1 - a) * log_q), -np.expm1((1 - b) * log_rest)

    def _bend(self, log_ratio: Floats) -> Floats:
        alpha, beta = self.parameters.values()
        _, b = self._powers()
        log_q, log_rest = self._crossing(log_ratio)
        slope = alpha * np.exp(log_rest) + beta * np.exp(log_q)
        return (1 - b) * np.exp((1 - b) * log_rest + log_q) / slope

    def _draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        def ratio(own: float, other: float, size: int) -> Floats:
            # Weighted by the anchor's term, s^(1 − own) is uniform.
            log_s = -rng.standard_exponential(size) / (1 - own)
            log_rest = np.log(-np.expm1(log_s))
            return (1 - other) / (1 - own) * np.exp(own * log_s - other * log_rest)

        a, b = self._powers()
        return by_extremal_functions(
            n, rng, lambda size: ratio(a, b, size), lambda size: ratio(b, a, size)
        )


class Bilogistic(_PowerSpectra):
    """A = x·q^(1−α) + y·(1−q)^(1−β), where (1−α)·x·(1−q)^β = (1−β)·y·q^α.

    After Joe, Smith and Weissman (1992). α = β is Gumbel's family with θ = 1/α.
    """

    name = "bilogistic"
    domain: Mapping[str, Interval] = {"alpha": _OPEN_UNIT, "beta": _OPEN_UNIT}
    search: Mapping[str, Search] = dict.fromkeys(domain, Search.linear(0.01, 0.999))
    _sign = 1


class NegativeBilogistic(_PowerSpectra):
    """A = 1 − x·q^(1+α) − y·(1−q)^(1+β), where (1+α)·x·q^α = (1+β)·y·(1−q)^β.

    After Coles and Tawn (1994). α = β is Galambos' family with θ = 1/α.
    """

    name = "neg_bilogistic"
    domain: Mapping[str, Interval] = {"alpha": POSITIVE, "beta": POSITIVE}
    search: Mapping[str, Search] = dict.fromkeys(domain, Search.geometric(0.01, 50))
    _sign = -1


class Dirichlet(Copula):
    """A = x·(1 − I_q(α+1, β)) + y·I_q(α, β+1), where q = α·y/(α·y + β·x).

    After Coles and Tawn (1991). I is the regularised incomplete beta function.
    """

    name = "dirichlet"
    domain: Mapping[str, Interval] = {"alpha": POSITIVE, "beta": POSITIVE}
    search: Mapping[str, Search] = dict.fromkeys(domain, Search.geometric(0.01, 1000))
    swept_parameter = "alpha"

    def _log_shares(self, log_ratio: Floats) -> tuple[Floats, Floats]:
        """Return log q and log(1 − q)."""
        alpha, beta = self.parameters.values()
        return log_shares_of(log_ratio + math.log(alpha / beta))

    def _partials(self, log_ratio: Floats) -> tuple[Floats, Floats]:
        from scipy.special import betainc  # SciPy is slow to load, and sampling does without it

        alpha, beta = self.parameters.values()
        log_q, log_rest = self._log_shares(log_ratio)
        return betainc(beta, alpha + 1, np.exp(log_rest)), betainc(alpha, beta + 1, np.exp(log_q))

    def _bend(self, log_ratio: Floats) -> Floats:
        alpha, beta = self.parameters.values()
        log_q, log_rest = self._log_shares(log_ratio)
        log_beta = math.lgamma(alpha) + math.lgamma(beta + 1) - math.lgamma(alpha + beta + 1)
        return np.exp(alpha * log_q + (beta + 1) * log_rest - log_beta)

    def _draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        def ratio(own: float, other: float, size: int) -> Floats:
            # The spectral variables are gamma with mean 1; the anchor's is weighted by its size.
            return rng.gamma(other, 1 / other, size) / rng.gamma(own + 1, 1 / own, size)

        alpha, beta = self.parameters.values()
        return by_extremal_functions(
            n, rng, lambda size: ratio(alpha, beta, size), lambda size: ratio(beta, alpha, size)
        )
