"""Covariance and correlation of powers, or other damages, of two sites' values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import brentq

from fmado_dist._checks import Floats, Interval, real
from fmado_dist.errors import InputError
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.theory.damage import Damage, Margins, Power, damages_of
from fmado_dist.theory.field_covariances import over_theta
from fmado_dist.theory.hoeffding import Hoeffding, mean_and_variance

# One for both sites of a pair, or a tuple or list with one for each.
PairMargins: TypeAlias = Margins | Sequence[Margins]
PairPower: TypeAlias = Power | Sequence[Power]

# The logarithms of the distances between which a level is looked for.
_NEAREST = -300
_FARTHEST = 150


class PairMoments(NamedTuple):
    """The correlation of two damages, and the product of their standard deviations."""

    correlation: Floats
    sd_product: Floats

    @property
    def covariance(self) -> Floats:
        return self.correlation * self.sd_product


def _for_each_site(given: Any, name: str) -> tuple[Any, Any]:
    if not isinstance(given, tuple | list):
        return given, given
    if len(given) != 2:
        raise InputError(f"{name} is one value or a pair; use a NumPy array to vectorise over many")
    return given[0], given[1]


def moments_of_pairs(
    model: Copula | GaussianField,
    margins: PairMargins | None,
    power: PairPower,
    lags: Floats | None,
) -> PairMoments:
    """Return the moments for broadcast margins, powers and lags. A copula takes no lags."""
    first_margins, second_margins = _for_each_site(margins, "margins")
    first_power, second_power = _for_each_site(power, "power")
    first_damages, first_index = damages_of(first_margins, first_power)
    second_damages, second_index = damages_of(second_margins, second_power)
    theta = np.zeros(()) if isinstance(model, Copula) or lags is None else model.pair_theta(lags)

    # Pairs with the same two damages are of one kind, and share their integration.
    kinds = first_index * len(second_damages) + second_index
    shape = np.broadcast_shapes(kinds.shape, theta.shape)
    correlation = np.empty(shape)
    sd_product = np.empty(shape)
    for kind in np.unique(kinds):
        first = first_damages[kind // len(second_damages)]
        second = second_damages[kind % len(second_damages)]
        here = np.broadcast_to(kinds == kind, shape)
        thetas = np.broadcast_to(theta, shape)[here]
        correlation[here], sd_product[here] = _moments_of_kind(model, first, second, thetas)
    return PairMoments(correlation=correlation[()], sd_product=sd_product[()])


def _moments_of_kind(
    model: Copula | GaussianField, first: Damage, second: Damage, thetas: Floats
) -> PairMoments:
    """Return the moments of two damages under a copula, or at each of a field's `thetas`."""
    _, first_variance = mean_and_variance(first)
    _, second_variance = mean_and_variance(second)
    scale = np.sqrt([[first_variance * second_variance]])
    if isinstance(model, Copula):
        hoeffding = Hoeffding([first], [second], model)
        matrices = hoeffding.covariance(model) / scale
    else:
        hoeffding = Hoeffding([first], [second])
        curve = over_theta(model, hoeffding, scale, thetas)
        matrices = curve(thetas)
    unit = np.exp(first.log_unit + second.log_unit)
    return PairMoments(correlation=matrices[..., 0, 0], sd_product=scale.item() * unit)


def distance_at_level(
    field: GaussianField,
    margins: PairMargins | None,
    power: PairPower,
    level: float,
    direction: Floats,
) -> float:
    """Return how far along the unit vector `direction` the correlation falls to `level`."""
    level = real("level", level, Interval(1e-9, 1, open_high=True))

    def excess(log_distance: float) -> float:
        with np.errstate(over="ignore"):
            lag = math.exp(log_distance) * direction
            correlation = moments_of_pairs(field, margins, power, lag).correlation
        if np.ndim(correlation):
            raise InputError("the distance at a level needs single margins and powers")
        return float(correlation) - level

    near = excess(_NEAREST)
    far = excess(_FARTHEST)
    if far >= 0 or near <= 0:
        raise InputError(
            f"there is no such distance: under {field.name} the correlation falls from "
            f"{near + level:.2f} only to {far + level:.2f}, which leaves out {level:g}"
        )
    log_distance = brentq(excess, _NEAREST, _FARTHEST, xtol=1e-10, maxiter=200)
    return math.exp(log_distance)


def correlation_area(field: GaussianField, damage: Damage) -> float | None:
    """Return the integral of the correlation over the plane, if the variogram is a power."""
    if field.variogram_power is None:
        return None
    # The lags with θ below x fill an ellipse whose area is a power of x.
    angles = np.linspace(0, np.pi, 2000, endpoint=False)
    power = 4 / field.variogram_power
    directions = np.stack([np.cos(angles), np.sin(angles)], 1)
    unit_area = np.pi * np.mean(field.pair_theta(directions) ** -power)

    # That area is unit_area·x^power, so the integral over the plane becomes one over log x.
    step = 0.1 / max(1, math.sqrt(power / 8))
    log_thetas = np.arange(-30 / power, math.log(38), step)
    hoeffding = Hoeffding([damage], [damage])
    copulas = map(field.pair_copula, np.exp(log_thetas))
    covariances = [hoeffding.covariance(copula).item() for copula in copulas]
    integral = unit_area * power * step * (np.exp(power * log_thetas) @ covariances)
    _, variance = mean_and_variance(damage)
    return float(integral / variance)
