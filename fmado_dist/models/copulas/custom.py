"""Copula families made from a user's own Pickands function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fmado_dist._checks import Floats, Interval, whole
from fmado_dist.errors import InputError, unknown
from fmado_dist.models.copulas.base import Copula

_SLOPE_STEP = 2.0**-18
_BEND_STEP = 2.0**-13
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Family:
    """A Pickands function with what its author declared about it; see `family`."""

    pickands: Callable[..., Any]
    name: str
    stream_version: int = 1
    domain: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    derivative: Callable[..., Any] | None = None

    def __call__(self, t: Any, **parameters: float) -> Any:
        return self.pickands(t, **parameters)


def family(
    *,
    name: str | None = None,
    stream_version: int = 1,
    domain: Mapping[str, tuple[float, float]] | None = None,
    derivative: Callable[..., Any] | None = None,
) -> Callable[[Callable[..., Any]], Family]:
    """Declare a function ``A(t, theta, ...)`` as a copula family.

    An undecorated function is a family too, with the defaults below. It must take an
    array of t, be convex, and lie between max(t, 1−t) and 1 (Pickands 1981).

    Parameters
    ----------
    name : str, optional
        Names the family in stores and random streams. Default: the function's name.
    stream_version : int
        Raise it to get new, independent samples.
    domain : dict, optional
        ``(low, high)``, both included, for any of the parameters.
    derivative : callable, optional
        A′, with the same arguments. Default: finite differences.
    """

    def declare(pickands: Callable[..., Any]) -> Family:
        chosen = name or str(getattr(pickands, "__name__", "custom"))
        version = whole("stream_version", stream_version)
        return Family(pickands, chosen, version, domain or {}, derivative)

    return declare


class CustomCopula(Copula):
    """The copula of a `Family`, sampled by inverting ∂C/∂u."""

    def __init__(self, declared: Family, /, **parameters: Any) -> None:
        self._family = declared
        self.name, self.stream_version = declared.name, declared.stream_version
        arguments = list(inspect.signature(declared.pickands).parameters.values())[1:]
        self.domain = {a.name: Interval(*declared.domain.get(a.name, ())) for a in arguments}
        self.defaults = {a.name: a.default for a in arguments if a.default is not a.empty}
        for key in declared.domain.keys() - self.domain.keys():
            raise unknown(f"parameter in the domain of {self.name}", key, self.domain)
        super().__init__(**parameters)
        self._check_shape()

    def _check_shape(self) -> None:
        t = np.linspace(0, 1, 513)
        try:
            with np.errstate(all="ignore"):
                a = self._pickands(t)
        except Exception as error:
            raise InputError(f"{self!r} fails on an array of t: {error!r}") from error
        within = (a >= np.maximum(t, 1 - t) - _ROUNDING) & (a <= 1 + _ROUNDING)
        if not within.all():
            at = int(np.argmin(within))
            raise InputError(
                f"{self!r} is no Pickands function: A({t[at]:g}) = {a[at]:g} is not between "
                "max(t, 1 - t) and 1"
            )
        bends = np.diff(a, 2)
        if bends.min() < -_ROUNDING:
            near = t[1 + bends.argmin()]
            raise InputError(f"{self!r} is no Pickands function: not convex near t = {near:g}")
        if self._family.derivative is not None:
            # A convex function's slope lies between its two neighbouring chords.
            slope, chords = self._slope(t[1:-1]), np.diff(a) / np.diff(t)
            if not np.all((slope >= chords[:-1] - 1e-6) & (slope <= chords[1:] + 1e-6)):
                raise InputError(f"{self!r}: the declared derivative is not the slope of A")

    def _evaluate(self, function: Callable[..., Any], t: Floats) -> Floats:
        values = function(np.ravel(t), **self.parameters)
        return np.broadcast_to(np.asarray(values, dtype=float), t.size).reshape(t.shape)

    def _pickands(self, t: Floats) -> Floats:
        inside = (t > 0) & (t < 1)  # many formulas are 0/0 at the ends, where A is 1
        return np.where(inside, self._evaluate(self._family.pickands, np.where(inside, t, 0.5)), 1)

    def _slope(self, t: Floats) -> Floats:
        if self._family.derivative is not None:
            return self._evaluate(self._family.derivative, np.clip(t, 2.0**-53, 1 - 2.0**-53))
        low, high = np.maximum(t - _SLOPE_STEP, 0), np.minimum(t + _SLOPE_STEP, 1)
        return (self._pickands(high) - self._pickands(low)) / (high - low)

    def _partials(self, log_ratio: Floats) -> tuple[Floats, Floats]:
        return self._partials_at(np.asarray(1 / (1 + np.exp(-log_ratio))))

    def _partials_at(self, t: Floats) -> tuple[Floats, Floats]:
        a, slope = self._pickands(t), self._slope(t)
        # Both lie in [0, 1] for a valid A; differencing can step outside by rounding.
        return np.clip(a - t * slope, 0, 1), np.clip(a + (1 - t) * slope, 0, 1)

    def _bend(self, log_ratio: Floats) -> Floats:
        t = np.asarray(1 / (1 + np.exp(-log_ratio)))
        low, high = np.maximum(t - _BEND_STEP, 0), np.minimum(t + _BEND_STEP, 1)
        curvature = (self._slope(high) - self._slope(low)) / (high - low)
        return t * (1 - t) ** 2 * np.maximum(curvature, 0)

    def _draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        x, level = rng.standard_exponential(n), rng.random(n)
        t = np.full(n, 0.5)
        # Bisection, since P(V ≤ v | U = u) falls with t and jumps at each corner of A.
        for halving in range(2, 53):
            a = self._pickands(t)
            chance = np.exp(x * (1 - a / (1 - t))) * (a - t * self._slope(t))
            t += np.where(chance > level, 2.0**-halving, -(2.0**-halving))
        return x, x * t / (1 - t)
