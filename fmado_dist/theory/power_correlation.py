"""Covariance and correlation of powers, or other damages, of two sites' values."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from fmado_dist._checks import Floats, Interval, float_array, real
from fmado_dist.errors import InputError
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.models.gev import GEV
from fmado_dist.theory.damage import Damage
from fmado_dist.theory.hoeffding import Hoeffding, mean_and_variance, over_theta

MAX_KINDS = 100_000


def _pair_of(given: Any, name: str) -> tuple[Any, Any]:
    if not isinstance(given, tuple | list):
        return given, given
    if len(given) != 2:
        raise InputError(f"{name} is one value or a pair; use a NumPy array to vectorise over many")
    return given[0], given[1]


def damages_of(margins: Any, power: Any) -> tuple[list[Damage], np.ndarray]:
    """Return the distinct damages among broadcast margins and powers, and the index of each."""
    margins = GEV(1, 1, 1) if isinstance(margins, str) and margins == "frechet" else margins
    if not isinstance(margins, GEV):
        raise InputError(f"margins must be a GEV or 'frechet', not {margins!r:.60}")
    powers = 0.0 if callable(power) else float_array("power", power)
    columns = np.stack(
        np.broadcast_arrays(margins.location, margins.scale, margins.shape, powers), -1
    )
    rows, index = np.unique(columns.reshape(-1, 4), axis=0, return_inverse=True)
    if len(rows) > MAX_KINDS:
        raise InputError(f"{len(rows):,} different margins are past the limit of {MAX_KINDS:,}")
    damages = [Damage(a, b, c, power if callable(power) else d) for a, b, c, d in rows.tolist()]
    return damages, index.reshape(columns.shape[:-1])


def moments_of_pairs(
    model: Copula | GaussianField, margins: Any, power: Any, lags: Floats | None
) -> tuple[Floats, Floats]:
    """Return the correlation, and the product of the two standard deviations."""
    sides = zip(_pair_of(margins, "margins"), _pair_of(power, "power"), strict=True)
    (first, in_first), (second, in_second) = (damages_of(*side) for side in sides)
    theta = np.zeros(()) if isinstance(model, Copula) or lags is None else model.pair_theta(lags)
    kinds = in_first * len(second) + in_second
    shape = np.broadcast_shapes(kinds.shape, theta.shape)
    correlation, product = np.empty(shape), np.empty(shape)
    for kind in np.unique(kinds):
        one, other, here = (
            first[kind // len(second)],
            second[kind % len(second)],
            np.broadcast_to(kinds == kind, shape),
        )
        scale = np.sqrt([[mean_and_variance(one)[1] * mean_and_variance(other)[1]]])
        if isinstance(model, Copula):
            correlation[here] = (Hoeffding([one], [other], model).covariance(model) / scale).item()
        else:
            thetas = np.broadcast_to(theta, shape)[here]
            correlation[here] = over_theta(model, Hoeffding([one], [other]), scale, thetas)(thetas)[
                :, 0, 0
            ]
        product[here] = scale.item() * np.exp(one.log_unit + other.log_unit)
    return correlation[()], product[()]


def distance_at_level(
    field: GaussianField, margins: Any, power: Any, level: float, direction: Floats
) -> float:
    """Return how far along the unit vector `direction` the correlation falls to `level`."""
    level = real("level", level, Interval(1e-9, 1, open_high=True))

    def excess(log_distance: float) -> float:
        with np.errstate(over="ignore"):
            lag = math.exp(log_distance) * direction
            correlation = moments_of_pairs(field, margins, power, lag)[0]
        if np.ndim(correlation):
            raise InputError("the distance at a level needs single margins and powers")
        return float(correlation) - level

    near, far = excess(-300), excess(150)
    if far >= 0 or near <= 0:
        raise InputError(
            f"there is no such distance: under {field.name} the correlation falls from "
            f"{near + level:.2f} only to {far + level:.2f}, which leaves out {level:g}"
        )
    return math.exp(brentq(excess, -300, 150, xtol=1e-10, maxiter=200))


def correlation_area(field: GaussianField, damage: Damage) -> float | None:
    """Return the integral of the correlation over the plane, or None if it does not decay."""
    if not math.isinf(field.df):
        return None
    # The lags with θ below x fill an ellipse whose area is a power of x.
    angles = np.linspace(0, np.pi, 2000, endpoint=False)
    power = 4 / field.parameters.get("smooth", 2)
    unit_area = np.pi * np.mean(
        field.pair_theta(np.stack([np.cos(angles), np.sin(angles)], 1)) ** -power
    )
    step = 0.1 / max(1, math.sqrt(power / 8))
    logs = np.arange(-30 / power, math.log(38), step)
    hoeffding = Hoeffding([damage], [damage])
    covariances = [hoeffding.covariance(field.pair_copula(theta)).item() for theta in np.exp(logs)]
    return float(
        unit_area
        * power
        * step
        * (np.exp(power * logs) @ covariances)
        / mean_and_variance(damage)[1]
    )
