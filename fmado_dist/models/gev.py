"""The generalised extreme-value distribution."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, Seed, float_array, unit_array, whole
from fmado_dist.errors import InputError

GEV_PARAMETERS = ("location", "scale", "shape")


def shaped(shape: Any, gumbel: Any) -> Floats:
    """Return (exp(ξg) − 1)/ξ, which is g at ξ = 0."""
    is_zero = np.abs(shape) < 1e-100
    safe = np.where(is_zero, 1.0, shape)
    with np.errstate(over="ignore"):
        return np.where(is_zero, gumbel, np.expm1(safe * gumbel) / safe)


def unshaped(shape: Any, standard: Any) -> Floats:
    """Return log(1 + ξz)/ξ, the inverse of `shaped`; infinite outside the support."""
    is_zero = np.abs(shape) < 1e-100
    safe = np.where(is_zero, 1.0, shape)
    with np.errstate(divide="ignore"):
        return np.where(is_zero, standard, np.log1p(np.maximum(safe * standard, -1)) / safe)


def shaped_slope(shape: Any, gumbel: Any) -> Floats:
    """Return the derivative of `shaped` in ξ."""
    x = np.asarray(shape * gumbel)
    safe = np.where(np.abs(x) < 1e-3, 1.0, x)
    series = 1 / 2 + x * (1 / 3 + x * (1 / 8 + x / 30))
    return gumbel**2 * np.where(
        np.abs(x) < 1e-3, series, (safe * np.exp(safe) - np.expm1(safe)) / safe**2
    )


def gumbel_with_slopes(
    values: Floats, location: Any, scale: Any, shape: Any
) -> tuple[Floats, Floats]:
    """Return `values` on the Gumbel scale, and its derivatives in the three parameters."""
    standard = (values - location) / scale
    gumbel = unshaped(shape, standard)
    shrink = -np.exp(-shape * gumbel)
    in_shape = shrink * shaped_slope(shape, gumbel)
    return gumbel, np.stack([shrink / scale, shrink * standard / scale, in_shape])


def return_gumbel(period: ArrayLike) -> Floats:
    """Return the Gumbel value that is passed once in `period` blocks."""
    period = float_array("period", period)
    if not np.all((period > 1) & np.isfinite(period)):
        raise InputError(f"a return period must be finite and above 1, not {period}")
    return -np.log(-np.log1p(-1 / period))


class GEV:
    """The law exp(−(1 + ξ(y − μ)/σ)^(−1/ξ)) of von Mises and Jenkinson (1955).

    Parameters
    ----------
    location, scale, shape : array_like
        μ, σ > 0 and ξ; they broadcast. A positive shape is a heavy tail (SciPy's ``c`` is
        minus it), and ``GEV(1, 1, 1)`` is unit Fréchet.
    """

    def __init__(self, location: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> None:
        given = zip(GEV_PARAMETERS, (location, scale, shape), strict=True)
        arrays = [float_array(name, values) for name, values in given]
        self._given = location, scale, shape
        for name, array in zip(GEV_PARAMETERS, arrays, strict=True):
            if not np.isfinite(array).all():
                raise InputError(f"GEV: {name} must be finite")
        if np.any(arrays[1] <= 0):
            raise InputError(f"GEV: scale = {arrays[1].min():g} is outside its domain (0, inf)")
        try:
            self.location, self.scale, self.shape = (a[()] for a in np.broadcast_arrays(*arrays))
        except ValueError as error:
            raise InputError(f"GEV: {error}") from None

    def __repr__(self) -> str:
        return f"GEV(location={self.location}, scale={self.scale}, shape={self.shape})"

    def as_given(self) -> dict[str, ArrayLike]:
        """Return the parameters with any labels that they came with."""
        return dict(zip(GEV_PARAMETERS, self._given, strict=True))

    def to_gumbel(self, y: ArrayLike) -> Floats:
        """Return log(1 + ξ(y − μ)/σ)/ξ, which is standard Gumbel."""
        return unshaped(self.shape, (float_array("y", y) - self.location) / self.scale)[()]

    def from_gumbel(self, g: ArrayLike) -> Floats:
        """Return μ + σ(exp(ξg) − 1)/ξ."""
        return self.location + self.scale * shaped(self.shape, float_array("g", g))

    def to_frechet(self, y: ArrayLike) -> Floats:
        """Return (1 + ξ(y − μ)/σ)^(1/ξ), which is unit Fréchet."""
        return np.exp(self.to_gumbel(y))

    def from_frechet(self, z: ArrayLike) -> Floats:
        """Return μ + σ(z^ξ − 1)/ξ."""
        return self.from_gumbel(np.log(float_array("z", z)))

    def cdf(self, y: ArrayLike) -> Floats:
        """Return P(Y ≤ y)."""
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(-self.to_gumbel(y)))

    def quantile(self, probability: ArrayLike) -> Floats:
        """Return the inverse of `cdf`."""
        with np.errstate(divide="ignore"):
            return self.from_gumbel(-np.log(-np.log(unit_array("probability", probability))))

    def return_level(self, period: ArrayLike) -> Floats:
        """Return the 1 − 1/period quantile."""
        return self.from_gumbel(return_gumbel(period))

    def sample(self, n: int, rng: Seed = None) -> Floats:
        """Draw `n` independent values for each set of parameters."""
        shape = (whole("n", n), *np.shape(self.location))
        return self.from_gumbel(np.random.default_rng(rng).gumbel(size=shape))
