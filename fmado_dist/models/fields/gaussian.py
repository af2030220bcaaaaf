"""The max-stable fields built on Gaussian processes."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, kve, ndtr, stdtr

from fmado_dist._checks import Floats, Interval, float_array, whole
from fmado_dist.errors import InputError, one_of
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.copulas.registry import copula
from fmado_dist.models.fields.base import MAX_SET_SITES, Field
from fmado_dist.models.fields.extremal_functions import SpectralFunctions
from fmado_dist.models.geometry import lengths
from fmado_dist.models.multivariate import orthant

CORRELATIONS = ("exponential", "matern")
_POSITIVE = Interval(0, open_low=True)
_SMOOTH = Interval(0, 2, open_low=True)


class GaussianField(Field):
    """A field whose pairs are Hüsler-Reiss (`df` infinite) or t-EV."""

    df = math.inf
    is_isotropic = True

    def dependence(self, lags: Floats) -> Floats:
        """Return the semivariogram γ, or the correlation ρ, of distinct sites at these lags."""
        raise NotImplementedError

    def pair_theta(self, lags: Floats) -> Floats:
        """Return the θ of each pair's copula."""
        dependence = self.dependence(lags)
        return np.sqrt(dependence / 2) if math.isinf(self.df) else dependence

    def pair_copula(self, theta: float) -> Copula:
        """Return the copula of a pair with this `pair_theta`."""
        if math.isinf(self.df):
            return copula("husler_reiss", theta=min(theta, 1e100))
        return (
            copula("t_ev", theta=theta, df=self.df)
            if theta < 1
            else copula("husler_reiss", theta=0)
        )

    def lags_of(self, distance: ArrayLike) -> Floats:
        """Return lags of these lengths, which only an isotropic field can use."""
        distance = float_array("distance", distance)
        if not self.is_isotropic:
            raise InputError(f"this {self.name} field is not isotropic: use its pair(s1, s2)")
        if not np.all((distance >= 0) & np.isfinite(distance)):
            raise InputError("a distance must be finite and at least 0")
        return np.stack([distance, np.zeros_like(distance)], axis=-1)

    def coefficient_of_theta(self, theta: Floats) -> Floats:
        if math.isinf(self.df):
            return 2 * ndtr(theta)
        return 2 * stdtr(self.df + 1, np.sqrt((self.df + 1) * (1 - theta) / (1 + theta)))

    def pair_coefficient(self, distance: ArrayLike) -> Floats:
        """Return the extremal coefficient of two sites at each `distance`.

        It is 2Φ(√(γ/2)), or 2T(√((df+1)(1−ρ)/(1+ρ))) with T Student with df + 1.
        """
        return self.coefficient_of_theta(self.pair_theta(self.lags_of(distance)))[()]

    def matrix(self, coords: Floats) -> Floats:
        """Return `dependence` between all the sites."""
        parts = np.array_split(coords, -(-len(coords) // 256))
        matrix = np.vstack([self.dependence(part[:, None] - coords) for part in parts])
        np.fill_diagonal(matrix, 0 if math.isinf(self.df) else 1)
        return matrix

    def spectral(self, coords: Floats) -> SpectralFunctions:
        settings = tuple(self.parameters.items())
        return _spectral(self.name, settings, coords.tobytes(), coords.shape[1])

    def _twins(self, coords: Floats) -> tuple[Floats, np.ndarray]:
        """Return the distinct places, and each site's; a nugget keeps all sites distinct."""
        if self.parameters.get("nugget"):
            return coords, np.arange(len(coords))
        places, place_of = np.unique(coords, axis=0, return_inverse=True)
        return places, place_of.ravel()

    def _pair(self, coords: Floats) -> Copula:
        return self.pair_copula(float(self.pair_theta(coords[1] - coords[0])))

    def _log_sample(self, coords: Floats, n: int, rng: np.random.Generator) -> Floats:
        places, place_of = self._twins(coords)
        return self.spectral(places).log_fields(n, rng)[:, place_of]

    def _log_functions(
        self, coords: Floats, anchor: int, n: int, rng: np.random.Generator
    ) -> Floats:
        places, place_of = self._twins(coords)
        return self.spectral(places).draw(place_of[anchor], n, rng)[:, place_of]

    def _exponent(self, coords: Floats, z: Floats) -> Floats:
        places, place_of = self._twins(coords)
        z = np.stack([z[:, place_of == i].min(axis=1) for i in range(len(places))], axis=1)
        if len(places) == 2:
            total = (1 / z).sum(axis=1)
            return total * self._pair(places).pickands(np.minimum(1 / z[:, 1] / total, 1))
        whole("the number of sites", len(places), 1, MAX_SET_SITES)
        matrix = self.matrix(places)
        return sum(anchored_chance(matrix, self.df, k, z) / z[:, k] for k in range(len(places)))  # type: ignore[return-value]


def anchored_chance(
    matrix: Floats, df: float, anchor: int, z: Floats, points: int = 8192
) -> Floats:
    """Return the chance that a function which is z at `anchor` stays under z elsewhere."""
    closeness = -matrix[anchor] if math.isinf(df) else matrix[anchor]
    # The nearest first, as they matter most; rounding keeps equal distances in one order.
    rest = np.argsort(-closeness.astype(np.float32), kind="stable")
    rest = rest[rest != anchor]
    near, among, ratio = (
        matrix[anchor, rest],
        matrix[np.ix_(rest, rest)],
        z[:, rest] / z[:, anchor, None],
    )
    if math.isinf(df):
        return orthant(np.log(ratio) + near, near[:, None] + near - among, points=points)
    return orthant(
        ratio ** (1 / df) - near, (among - np.outer(near, near)) / (df + 1), df + 1, points
    )


@functools.lru_cache(maxsize=2)
def _spectral(
    name: str, settings: tuple[Any, ...], coords: bytes, columns: int
) -> SpectralFunctions:
    kinds = {kind.name: kind for kind in (BrownResnick, Smith, ExtremalT, Schlather)}
    field = kinds[name](**dict(settings))
    return SpectralFunctions.of(field.matrix(np.frombuffer(coords).reshape(-1, columns)), field.df)


class BrownResnick(GaussianField):
    """γ(h) = (‖h‖/range)^smooth, after Kabluchko, Schlather and de Haan (2009).

    With anisotropy, the range holds along `angle` (degrees anticlockwise from the first
    axis), and is `ratio` times as long across it.
    """

    name = "brown_resnick"
    domain: Mapping[str, Interval] = {
        "range": _POSITIVE,
        "smooth": _SMOOTH,
        "ratio": _POSITIVE,
        "angle": Interval(),
    }
    defaults: Mapping[str, float] = {"ratio": 1.0, "angle": 0.0}

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self.is_isotropic = self.parameters["ratio"] == 1

    def dependence(self, lags: Floats) -> Floats:
        reach, smooth, ratio, angle = self.parameters.values()
        if not self.is_isotropic:
            cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
            lags = lags[..., :2] @ np.array([[cos, -sin / ratio], [sin, cos / ratio]])
        return (lengths(lags) / reach) ** smooth


class Smith(GaussianField):
    """γ(h) = h′Σ⁻¹h/2, for storms with the Gaussian profile of covariance Σ (Smith 1990)."""

    name = "smith"
    domain: Mapping[str, Interval] = {"cov11": _POSITIVE, "cov12": Interval(), "cov22": _POSITIVE}
    defaults: Mapping[str, float] = {"cov12": 0.0}

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        first, between, second = self.parameters.values()
        if between * between >= first * second:
            raise InputError(
                f"smith: cov12 = {between:g} is outside its domain cov12² < cov11·cov22"
            )
        self.is_isotropic = first == second and between == 0

    def dependence(self, lags: Floats) -> Floats:
        first, between, second = self.parameters.values()
        x, across = lags[..., 0], lags[..., 1] - between / first * lags[..., 0]
        return (x * x / first + across * across / (second - between * between / first)) / 2


class ExtremalT(GaussianField):
    """ρ(h) = (1 − nugget)·exp(−(‖h‖/range)^smooth), or Whittle-Matérn (Opitz 2013)."""

    name = "extremal_t"
    domain: Mapping[str, Interval] = {
        "range": _POSITIVE,
        "smooth": _SMOOTH,
        "df": _POSITIVE,
        "nugget": Interval(0, 1),
    }
    defaults: Mapping[str, float] = {"nugget": 0.0}

    def __init__(self, correlation: str = "exponential", **parameters: Any) -> None:
        if one_of("correlation", correlation, CORRELATIONS) == "matern":
            self.domain = {**self.domain, "smooth": Interval(0, 20, open_low=True)}
        super().__init__(**parameters)
        self.parameters |= {"correlation": correlation} if correlation == "matern" else {}
        self.df = self.parameters.get("df", 1.0)

    def dependence(self, lags: Floats) -> Floats:
        given = self.parameters
        x, smooth = lengths(lags) / given["range"], given["smooth"]
        if "correlation" not in given:
            return (1 - given["nugget"]) * np.exp(-(x**smooth))
        safe = np.clip(x, 1e-12, 1e4)
        logs = (1 - smooth) * math.log(2) - gammaln(smooth) + smooth * np.log(safe) - safe
        return (1 - given["nugget"]) * np.where(
            x > 0, np.minimum(np.exp(logs) * kve(smooth, safe), 1), 1
        )


class Schlather(ExtremalT):
    """The extremal-t field with df = 1 (Schlather 2002)."""

    name = "schlather"
    domain: Mapping[str, Interval] = {k: v for k, v in ExtremalT.domain.items() if k != "df"}
