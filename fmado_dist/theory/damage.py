"""Damage as a function of a site's value on the Gumbel scale."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError
from fmado_dist.models.gev import shaped

MAX_POWER = 50
FUNCTION_REACH = 150.0  # a user's function is not asked about rarer values than this


@dataclass(frozen=True)
class Damage:
    """D(Y), with Y = location + scale·(exp(shape·g) − 1)/shape; D is a power or a function."""

    location: float
    scale: float
    shape: float
    power: float | Callable[[Floats], Any]

    def __post_init__(self) -> None:
        if callable(power := self.power):
            return
        if not (power and abs(power) <= MAX_POWER):
            raise InputError(f"power = {power:g} must not be 0, nor beyond ±{MAX_POWER}")
        if power * self.shape >= 0.5:
            raise InputError(
                f"power × shape = {power * self.shape:g} is not below 1/2, so the damage has "
                "infinite variance and no correlation"
            )
        if not self._is_frechet and not (power >= 1 and float(power).is_integer()):
            raise InputError(
                f"power = {power:g} must be a positive whole number, since GEV values can be "
                "negative; Fréchet margins take any real power"
            )

    @property
    def _is_frechet(self) -> bool:
        return self.shape > 0 and self.location * self.shape == self.scale

    @property
    def growth(self) -> float:
        """The rate at which log D rises with g in the upper tail."""
        return 0.0 if callable(self.power) else max(self.power * self.shape, 0.0)

    @property
    def log_unit(self) -> float:
        """The logarithm of a typical size, taken out of `value` and `slope` against overflow."""
        return (
            0.0 if callable(self.power) else self.power * math.log(abs(self.location) + self.scale)
        )

    def _log_level(self, g: Floats) -> tuple[Floats, Floats]:
        """Return log|Y| and its sign, even where Y overflows."""
        if self._is_frechet:
            return math.log(self.location) + self.shape * g, np.ones_like(g)
        capped = np.minimum(g, 300 / self.shape) if self.shape > 0 else g
        level = self.location + self.scale * shaped(self.shape, capped)
        return np.log(np.maximum(np.abs(level), 1e-300)) + self.shape * (g - capped), np.sign(level)

    def _call(self, g: Floats) -> Floats:
        assert callable(self.power)
        levels = self.location + self.scale * shaped(self.shape, np.minimum(g, FUNCTION_REACH))
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(self.power(levels), dtype=float), levels.shape)
        if not np.isfinite(values).all():
            raise InputError(
                f"the damage function is not finite at {levels[~np.isfinite(values)][0]:g}"
            )
        return values

    def value(self, g: Floats, log_weight: Floats) -> Floats:
        """Return D·exp(`log_weight`), over the unit."""
        if callable(self.power):
            return self._call(g) * np.exp(log_weight)
        log_level, sign = self._log_level(g)
        return (sign if self.power % 2 else 1) * np.exp(
            self.power * log_level + log_weight - self.log_unit
        )

    def slope(self, g: Floats, log_weight: Floats) -> Floats:
        """Return dD/dg·exp(`log_weight`), over the unit."""
        if callable(self.power):
            near, far = (self._call(g + h) - self._call(g - h) for h in (1e-3, 2e-3))
            return (8 * near - far) / 12e-3 * np.exp(log_weight)
        log_level, sign = self._log_level(g)
        logs = (self.power - 1) * log_level + self.shape * g + log_weight - self.log_unit
        return (1 if self.power % 2 else sign) * self.power * self.scale * np.exp(logs)
