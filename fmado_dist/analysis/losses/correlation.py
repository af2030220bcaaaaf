"""The correlation of losses at two places, from a model or a fit."""

from __future__ import annotations

import dataclasses
import math
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, Interval, float_array, real
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.errors import InputError
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.theory.power_correlation import distance_at_level, moments_of_pairs


def stationary_field(model: Any) -> GaussianField:
    """Return the field of a fit, or `model` itself if its pairs depend on their lag alone."""
    field = model.field if isinstance(model, MaxStableFit) else model
    if not isinstance(field, GaussianField):
        raise InputError(
            f"{model!r:.60} is not a stationary field: pass its pair(s1, s2), and no distance"
        )
    return field


def _lags(field: GaussianField, distance: ArrayLike, direction: float | None) -> Floats:
    if direction is None:
        return field.lags_of(distance)
    distance, angle = float_array("distance", distance), math.radians(real("direction", direction))
    if not np.isfinite(distance).all():
        raise InputError("a distance must be finite")
    return distance[..., None] * np.array([math.cos(angle), math.sin(angle)])


def _moments(
    model: Any, margins: Any, power: Any, distance: Any, direction: float | None
) -> tuple[Floats, Floats]:
    if isinstance(model, Copula) != (distance is None):
        raise InputError("a field needs a distance, and a copula takes none")
    if margins is None and isinstance(model, MaxStableFit):
        margins = model.gev()
    if isinstance(model, Copula):
        return moments_of_pairs(model, margins, power, None)
    field = stationary_field(model)
    return moments_of_pairs(field, margins, power, _lags(field, distance, direction))


def power_correlation(
    model: Any,
    margins: Any = None,
    power: Any = 10,
    distance: ArrayLike | None = None,
    *,
    direction: float | None = None,
) -> Floats:
    """Return Corr(X₁^β₁, X₂^β₂) for two sites of a max-stable field.

    Parameters
    ----------
    model : field, fit or copula
    margins : GEV or "frechet", or a pair of them
        A fit brings its own. Arrays of parameters broadcast with `power` and `distance`.
    power : number, array or callable, or a pair of them
        Positive and whole, or any real other than 0 for Fréchet margins; power × shape must
        be below ½. A callable is any smooth damage function of an array of values.
    distance : array_like
        Not for a copula. Past 200 values, they are interpolated to 10⁻¹⁰.
    direction : float, optional
        Degrees anticlockwise from the first axis, for a field that is not isotropic.

    Notes
    -----
    The problem is Koch's (2024). With g the values on the Gumbel scale, e_i = exp(−g_i) and
    f_i the damages as functions of g_i, Hoeffding's identity gives::

        Cov = ∬ exp(−e₁−e₂)·expm1((e₁+e₂)(1 − A(e₂/(e₁+e₂))))·f₁′(g₁)·f₂′(g₂) dg₁ dg₂
    """
    return _moments(model, margins, power, distance, direction)[0]


def power_covariance(
    model: Any,
    margins: Any = None,
    power: Any = 10,
    distance: ArrayLike | None = None,
    *,
    direction: float | None = None,
) -> Floats:
    """Return Cov(X₁^β₁, X₂^β₂); see `power_correlation`."""
    correlation, product = _moments(model, margins, power, distance, direction)
    return correlation * product


def correlation_distance(
    model: Any,
    margins: Any = None,
    power: Any = 10,
    level: float = 0.1,
    *,
    direction: float | None = None,
) -> float:
    """Return the distance at which `power_correlation` falls to `level`.

    Raises
    ------
    InputError
        If there is none. The correlations of Schlather and extremal-t fields never reach 0.
    """
    field = stationary_field(model)
    margins = model.gev() if margins is None and isinstance(model, MaxStableFit) else margins
    return distance_at_level(field, margins, power, level, _lags(field, 1.0, direction))


def correlation_interval(
    fit: MaxStableFit,
    distance: ArrayLike,
    power: Any = 10,
    *,
    level: float = 0.95,
    direction: float | None = None,
) -> xr.Dataset:
    """Return a fit's `power_correlation` with its delta-method error and interval.

    The fit must have constant margins. The interval is formed on the logit scale, so it
    stays between 0 and 1.

    Returns
    -------
    xarray.Dataset
        ``correlation``, ``stderr``, ``lower`` and ``upper`` along ``distance``.
    """
    if not isinstance(fit, MaxStableFit) or fit.trends is None or any(fit.trends.values()):
        raise InputError('an interval needs a fit with margins="constant"')
    z = NormalDist().inv_cdf((1 + real("level", level, Interval(0.5, 0.999))) / 2)
    distances = np.atleast_1d(float_array("distance", distance))

    def at(changes: dict[str, float]) -> Floats:
        return power_correlation(
            dataclasses.replace(fit, params=fit.params | changes),
            None,
            power,
            distances,
            direction=direction,
        )

    value, slopes = at({}), np.zeros((len(fit.params), distances.size))
    for row, (name, estimate) in zip(slopes, fit.params.items(), strict=True):
        if (step := 1e-4 * fit.stderr[name]) > 0:
            row[:] = (value - at({name: estimate - step})) / step  # downwards, away from βξ = ½
    stderr = np.sqrt(np.maximum(np.einsum("id,ij,jd->d", slopes, fit.covariance, slopes), 0))
    stderr[value > 1 - 1e-9] = 0  # one place is fully correlated with itself, whatever the fit
    inner = np.clip(value, 1e-12, 1 - 1e-12)
    factor = np.exp(np.minimum(z * stderr / (inner * (1 - inner)), 100))
    lower, upper = (inner * by / (1 - inner + inner * by) for by in (1 / factor, factor))
    columns = {"correlation": value, "stderr": stderr, "lower": lower, "upper": upper}
    return xr.Dataset(
        {k: ("distance", v) for k, v in columns.items()},
        {"distance": distances},
        {"distance": fit.distance, "level": level},
    )
