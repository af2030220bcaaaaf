"""The limits of Gaussian and Student maxima: Hüsler-Reiss and t-EV."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from fmado_dist._checks import POSITIVE, Floats, Interval
from fmado_dist.errors import InputError
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.copulas.sampling import by_extremal_functions
from fmado_dist.models.search import Search


class _Elliptical(Copula):
    """A family whose partial derivatives are lower tails of a symmetric law."""

    def _tails(self, log_ratio: Floats, sign: int) -> tuple[Floats, Floats]:
        """Return the two lower tails if `sign` is 1, and the upper ones if it is −1."""
        raise NotImplementedError

    def _partials(self, log_ratio: Floats) -> tuple[Floats, Floats]:
        return self._tails(log_ratio, 1)

    def _shortfalls(self, log_ratio: Floats) -> tuple[Floats, Floats]:
        return self._tails(log_ratio, -1)


class HuslerReiss(_Elliptical):
    """A(t) = (1−t)Φ(θ + log((1−t)/t)/2θ) + tΦ(θ + log(t/(1−t))/2θ).

    After Hüsler and Reiss (1989). θ = 0 is complete dependence.
    """

    name = "husler_reiss"
    domain: Mapping[str, Interval] = {"theta": Interval(0)}
    search: Mapping[str, Search] = {"theta": Search.geometric(0.01, 10)}

    def _tails(self, log_ratio: Floats, sign: int) -> tuple[Floats, Floats]:
        from scipy.special import ndtr  # SciPy is slow to load, and sampling does without it

        theta = self.parameters["theta"]
        if theta == 0:
            return np.heaviside(-sign * log_ratio, 0.5), np.heaviside(sign * log_ratio, 0.5)
        shift = log_ratio / theta / 2
        return ndtr(sign * (theta - shift)), ndtr(sign * (theta + shift))

    def _bend(self, log_ratio: Floats) -> Floats:
        theta = self.parameters["theta"]
        if theta == 0:
            raise InputError("husler_reiss with theta = 0 is complete dependence: no density")
        score = theta + log_ratio / (2 * theta)
        return np.exp(-score * score / 2) / (2 * theta * math.sqrt(2 * math.pi))

    def _draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        theta = self.parameters["theta"]

        def ratio(size: int) -> Floats:
            return np.exp(2 * theta * (rng.standard_normal(size) - theta))

        return by_extremal_functions(n, rng, ratio, ratio)


class StudentEV(_Elliptical):
    """A(t) = t·T(z(t)) + (1−t)·T(z(1−t)), after Demarta and McNeil (2005).

    Here z(w) = √((df+1)/(1−θ²))·((w/(1−w))^(1/df) − θ), and T is Student's distribution
    function with df + 1 degrees of freedom.
    """

    name = "t_ev"
    domain: Mapping[str, Interval] = {
        "theta": Interval(-1, 1, open_low=True, open_high=True),
        "df": POSITIVE,
    }
    search: Mapping[str, Search] = {
        "theta": Search.of_share(lambda share: 0.9999 * np.sin(np.pi * (share - 0.5))),
        "df": Search.geometric(0.1, 100),
    }

    def _values(self) -> tuple[float, float, float]:
        """Return θ, df, and the scale √((1−θ²)/(df+1)) of the Student variable."""
        theta = self.parameters["theta"]
        df = self.parameters["df"]
        scale = math.sqrt((1 - theta) * (1 + theta) / (df + 1))
        return theta, df, scale

    def _score(self, log_ratio: Floats) -> Floats:
        """Return z(t)."""
        theta, df, scale = self._values()
        return (np.expm1(log_ratio / df) + (1 - theta)) / scale

    def _tails(self, log_ratio: Floats, sign: int) -> tuple[Floats, Floats]:
        from scipy.special import stdtr

        degrees = self.parameters["df"] + 1
        in_x = stdtr(degrees, sign * self._score(-log_ratio))
        in_y = stdtr(degrees, sign * self._score(log_ratio))
        return in_x, in_y

    def _bend(self, log_ratio: Floats) -> Floats:
        _, df, scale = self._values()
        score = self._score(log_ratio)
        log_constant = math.lgamma(df / 2 + 1) - math.lgamma((df + 1) / 2)
        log_kernel = -(df / 2 + 1) * np.log1p(score * score / (df + 1))
        spread = df * scale * math.sqrt(math.pi * (df + 1))
        return np.exp(log_constant + log_kernel + log_ratio / df) / spread

    def _draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        theta, df, scale = self._values()

        def ratio(size: int) -> Floats:
            return np.maximum(theta + scale * rng.standard_t(df + 1, size), 0) ** df

        return by_extremal_functions(n, rng, ratio, ratio)
