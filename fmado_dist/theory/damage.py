"""Damage as a function of a site's value on the Gumbel scale."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, Ints, float_array
from fmado_dist.errors import InputError
from fmado_dist.models.gev import GEV, shaped

# The law of the values at a site, or at many if the GEV's parameters are arrays.
Margins: TypeAlias = GEV | Literal["frechet"]
# A smooth function from an array of values to their damages.
DamageFunction: TypeAlias = Callable[[Floats], ArrayLike]
# What turns a value into a damage: an exponent, an array of exponents, or a function.
Power: TypeAlias = ArrayLike | DamageFunction

MAX_POWER = 50
MAX_KINDS = 100_000
FUNCTION_REACH = 150.0  # a user's function is not asked about rarer values than this


@dataclass(frozen=True)
class Damage:
    """D(Y), with Y = location + scale·(exp(shape·g) − 1)/shape; D is a power or a function."""

    location: float
    scale: float
    shape: float
    power: float | DamageFunction

    def __post_init__(self) -> None:
        power = self.power
        if callable(power):
            return
        if not (power and abs(power) <= MAX_POWER):
            raise InputError(f"power = {power:g} must not be 0, nor beyond ±{MAX_POWER}")
        if power * self.shape >= 0.5:
            raise InputError(
                f"power × shape = {power * self.shape:g} is not below 1/2, so the damage has "
                "infinite variance and no correlation"
            )
        is_positive_whole = power >= 1 and float(power).is_integer()
        if not self._is_frechet and not is_positive_whole:
            raise InputError(
                f"power = {power:g} must be a positive whole number, since GEV values can be "
                "negative; Fréchet margins take any real power"
            )

    @property
    def _is_frechet(self) -> bool:
        return self.shape > 0 and self.location * self.shape == self.scale

    @property
    def is_function(self) -> bool:
        """Whether D is a user's function, and not a power."""
        return callable(self.power)

    @property
    def growth(self) -> float:
        """The rate at which log D rises with g in the upper tail."""
        if callable(self.power):
            return 0.0
        return max(self.power * self.shape, 0.0)

    @property
    def steepness(self) -> float:
        """Roughly how fast log D changes with g, up or down. It sets the step of integration."""
        if callable(self.power):
            return 0.0
        return abs(self.power * self.shape) + abs(self.power) / 20

    @property
    def log_unit(self) -> float:
        """The logarithm of a typical size, taken out of `value` and `slope` against overflow."""
        if callable(self.power):
            return 0.0
        return self.power * math.log(abs(self.location) + self.scale)

    def _level(self, g: Floats) -> Floats:
        """Return Y."""
        return self.location + self.scale * shaped(self.shape, g)

    def _log_level(self, g: Floats) -> tuple[Floats, Floats]:
        """Return log|Y| and its sign, even where Y overflows."""
        if self._is_frechet:
            return math.log(self.location) + self.shape * g, np.ones_like(g)
        # Past the cap, log Y is a straight line in g whose slope is the shape.
        capped = np.minimum(g, 300 / self.shape) if self.shape > 0 else g
        level = self._level(capped)
        log_at_cap = np.log(np.maximum(np.abs(level), 1e-300))
        return log_at_cap + self.shape * (g - capped), np.sign(level)

    def _function_at(self, g: Floats) -> Floats:
        """Return the values of the user's function, which must be finite."""
        assert callable(self.power)
        levels = self._level(np.minimum(g, FUNCTION_REACH))
        with np.errstate(all="ignore"):
            returned = np.asarray(self.power(levels), dtype=float)
        values = np.broadcast_to(returned, levels.shape)
        is_finite = np.isfinite(values)
        if not is_finite.all():
            raise InputError(f"the damage function is not finite at {levels[~is_finite][0]:g}")
        return values

    def value(self, g: Floats, log_weight: Floats) -> Floats:
        """Return D·exp(`log_weight`), over the unit."""
        if callable(self.power):
            return self._function_at(g) * np.exp(log_weight)
        log_level, sign_of_level = self._log_level(g)
        log_size = self.power * log_level + log_weight - self.log_unit
        is_even = self.power % 2 == 0
        sign = 1 if is_even else sign_of_level
        return sign * np.exp(log_size)

    def slope(self, g: Floats, log_weight: Floats) -> Floats:
        """Return dD/dg·exp(`log_weight`), over the unit."""
        if callable(self.power):
            # The five-point central difference, with a step of 10⁻³.
            near = self._function_at(g + 1e-3) - self._function_at(g - 1e-3)
            far = self._function_at(g + 2e-3) - self._function_at(g - 2e-3)
            return (8 * near - far) / 12e-3 * np.exp(log_weight)
        log_level, sign_of_level = self._log_level(g)
        log_size = (self.power - 1) * log_level + self.shape * g + log_weight - self.log_unit
        is_even = self.power % 2 == 0
        sign = sign_of_level if is_even else 1
        return sign * self.power * self.scale * np.exp(log_size)


def damages_of(margins: Margins | None, power: Power) -> tuple[list[Damage], Ints]:
    """Return the distinct damages among broadcast margins and powers, and the index of each."""
    if isinstance(margins, str) and margins == "frechet":
        margins = GEV(1, 1, 1)
    if not isinstance(margins, GEV):
        raise InputError(f"margins must be a GEV or 'frechet', not {margins!r:.60}")
    # A function is the same everywhere, so any constant can stand for it.
    exponents = 0.0 if callable(power) else float_array("power", power)
    columns = np.broadcast_arrays(margins.location, margins.scale, margins.shape, exponents)
    table = np.stack(columns, -1)
    distinct, index = np.unique(table.reshape(-1, 4), axis=0, return_inverse=True)
    if len(distinct) > MAX_KINDS:
        raise InputError(f"{len(distinct):,} different margins are past the limit of {MAX_KINDS:,}")
    damages = [
        Damage(location, scale, shape, power if callable(power) else exponent)
        for location, scale, shape, exponent in distinct.tolist()
    ]
    return damages, index.reshape(table.shape[:-1])
