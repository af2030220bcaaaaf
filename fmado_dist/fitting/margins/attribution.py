"""The shift and scale models of event attribution (Philip and others 2020), for many rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.fitting.margins.climbing import climb_from_either
from fmado_dist.fitting.margins.gev import GUMBEL_LOCATION, GUMBEL_SCALE, lmoment_start
from fmado_dist.fitting.margins.likelihood import Curves, gev_terms_at, valid
from fmado_dist.models.gev import unshaped

AttributionModel: TypeAlias = Literal["shift", "scale"]

_VALUES_AT_ONCE = 2**14


class Laws(NamedTuple):
    """The GEV where the standardised covariate x is 0, and how it moves with x. NaN if unfitted.

    A shift adds `slope`·x to the values, and a scaling multiplies them by exp(`slope`·x).
    """

    slope: Floats
    location: Floats
    scale: Floats
    shape: Floats
    loglik: Floats

    def at_zero(self, model: AttributionModel, value: Floats, x: float) -> Floats:
        """Return what is as rare at x = 0 as `value` is at `x`."""
        return value - self.slope * x if model == "shift" else value * np.exp(-self.slope * x)

    def chance(self, model: AttributionModel, value: Floats, x: float) -> Floats:
        """Return the chance of passing `value` in one block at `x`."""
        standard = (self.at_zero(model, value, x) - self.location) / self.scale
        with np.errstate(over="ignore"):
            return -np.expm1(-np.exp(-unshaped(self.shape, standard)))


@dataclass(frozen=True)
class _Likelihood:
    """Of `values` (rows, times) with their covariates `x`, at points (slope, μ, log σ, ξ).

    Moved back to x = 0, the values are standardised by each row's `mean` and `spread`. A slope is
    in spreads: for a scaling, at the mean.
    """

    model: AttributionModel
    values: Floats
    x: Floats
    mean: Floats
    spread: Floats

    @property
    def slope_unit(self) -> Floats:
        return self.spread if self.model == "shift" else self.spread / np.abs(self.mean)

    def __call__(self, rows: Ints, point: Floats) -> Curves:
        x = self.x[rows] * self.slope_unit[rows, None]
        values = self.values[rows]
        spread = self.spread[rows, None]
        slope, location, log_scale, shape = point.T[..., None]
        with np.errstate(all="ignore"):
            # Moving the values down is moving the location up, so its derivatives serve.
            if self.model == "shift":
                moved = values - slope * x
                pull = x / spread
                stretch = 0 * x
            else:
                moved = values * np.exp(-slope * x)
                pull = np.nan_to_num(moved) * x / spread
                stretch = np.where(np.isnan(values), 0.0, x)
            standard = (moved - self.mean[rows, None]) / spread
            value, first, second = gev_terms_at(
                standard, location, log_scale, shape, np.zeros(standard.shape, bool)
            )
            in_slope = np.sum(first[0] * pull - stretch, axis=1)
            information = np.empty((len(rows), 4, 4))
            information[:, 1:, 1:] = -second.sum(axis=-1).transpose(2, 0, 1)
            information[:, 0, 1:] = information[:, 1:, 0] = -np.vecdot(second[0], pull).T
            information[:, 0, 0] = -np.vecdot(second[0, 0] * pull - first[0] * stretch, pull)
            curves = Curves(
                loglik=np.sum(value - slope * stretch, axis=1),
                gradient=np.column_stack([in_slope, first.sum(axis=-1).T]),
                information=information,
            )
        return valid(curves, point[:, -1])


def fit_laws(model: AttributionModel, values: Floats, x: Floats) -> Laws:
    """Fit rows of `values` that vary, each with its own row of standardised covariates."""
    at_once = max(16, _VALUES_AT_ONCE // values.shape[1])
    parts = [
        _fit_part(model, values[start : start + at_once], x[start : start + at_once])
        for start in range(0, len(values), at_once)
    ]
    return Laws(*np.concatenate([np.zeros((5, 0)), *parts], axis=1))


def _fit_part(model: AttributionModel, values: Floats, x: Floats) -> Floats:
    mean = np.nanmean(values, axis=1)
    spread = np.nanstd(values, axis=1)
    spread = np.where(spread > 0, spread, np.nan)
    likelihood = _Likelihood(model, values, x, mean, spread)
    standard = (values - mean[:, None]) / spread[:, None]
    point, curves, converged = climb_from_either(likelihood, *_starts(standard, x))
    converged &= np.linalg.eigvalsh(curves.information)[:, 0] > 1e-6
    slope, location, log_scale, shape = point.T
    count = np.sum(~np.isnan(values), axis=1)
    with np.errstate(over="ignore"):
        laws = Laws(
            slope=slope * likelihood.slope_unit,
            location=mean + spread * location,
            scale=spread * np.exp(log_scale),
            shape=shape,
            loglik=curves.loglik - count * np.log(spread),
        )
    return np.where(converged, laws, np.nan)


def _starts(standard: Floats, x: Floats) -> list[Floats]:
    seen: Bools = ~np.isnan(standard)
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    centred = seen * (x - np.sum(seen * x, axis=1, keepdims=True) / count)
    slope = np.vecdot(centred, np.nan_to_num(standard)) / (np.vecdot(centred, centred) + 1e-6)
    by_lmoments = np.column_stack([slope, lmoment_start(standard - slope[:, None] * x)])
    return [by_lmoments, np.tile([0, GUMBEL_LOCATION, np.log(GUMBEL_SCALE), 0], (len(x), 1))]
