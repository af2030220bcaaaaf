"""Trends in each site's mean and spread, pooled between sites, and values with them taken out.

A value is m(t) + d(t)·e, with the mean m and log d linear in covariates. The slopes come from
least squares, which needs no law for e, and are drawn towards their mean over the sites by as much
as they differ by noise alone.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError
from fmado_dist.fitting.margins.pooled import PooledMargins


class Slopes(NamedTuple):
    """Of orthonormal covariates, at each site."""

    values: Floats  # (sites, columns)
    influence: Floats  # what each year adds: (sites, columns, years)
    pooling: Floats  # the variance that pooling adds: (sites, columns)
    ahead: Floats  # the covariates that are asked for, less each site's mean: (sites, columns)

    @property
    def influence_ahead(self) -> Floats:
        """What each year adds to the change from a site's mean covariates to those asked for."""
        return np.einsum("sc,scy->sy", self.ahead, self.influence)

    @property
    def pooling_ahead(self) -> Floats:
        return np.vecdot(self.ahead**2, self.pooling)


@dataclass(frozen=True, kw_only=True)
class Detrended:
    """The `values` (sites, years) as they would be under the covariates that are asked for."""

    values: Floats
    mean: Floats  # of each site, there
    of_mean: Slopes
    of_spread: Slopes

    def with_errors(self, pooled: PooledMargins) -> PooledMargins:
        """Add the errors of the slopes to those of margins that were fitted to `values`."""
        # A change in the spread stretches the law about its mean.
        by_spread = np.zeros(pooled.point.shape)
        by_spread[:, 0] = pooled.point[:, 0] - self.mean
        by_spread[:, 1] = 1
        added = by_spread[..., None] * self.of_spread.influence_ahead[:, None]
        added[:, 0] += self.of_mean.influence_ahead
        influence = pooled.influence + added
        covariance = pooled.covariance - pooled.influence @ pooled.influence.swapaxes(1, 2)
        covariance += influence @ influence.swapaxes(1, 2)
        covariance[:, 0, 0] += self.of_mean.pooling_ahead
        stretches = by_spread[:, None] * by_spread[..., None]
        covariance += self.of_spread.pooling_ahead[:, None, None] * stretches
        return dataclasses.replace(pooled, influence=influence, covariance=covariance)


def detrend(values: Floats, columns: list[Floats], at: list[Floats]) -> Detrended:
    """Take out trends in the mean and in the spread, whose `columns` (years, any) move to `at`."""
    of_mean, fitted = _slopes(values, columns[0], at[0])
    mean = np.nanmean(values, axis=1)
    residuals = values - mean[:, None] - fitted
    size = np.nanmean(np.abs(residuals), axis=1, keepdims=True)
    relative = np.abs(residuals) / np.where(size > 0, size, 1)
    of_spread, log_spread = _slopes(relative, columns[1], at[1])
    # That is the first step of a regression with a log link, and one more is enough.
    corrected = relative * np.exp(-log_spread)
    corrected = corrected / np.maximum(np.nanmean(corrected, axis=1, keepdims=True), 1e-12)
    of_spread, log_spread = _slopes(corrected + log_spread, columns[1], at[1])

    mean_ahead = mean + np.vecdot(of_mean.values, of_mean.ahead)
    stretch = np.exp(np.vecdot(of_spread.values, of_spread.ahead)[:, None] - log_spread)
    moved = mean_ahead[:, None] + residuals * stretch
    return Detrended(values=moved, mean=mean_ahead, of_mean=of_mean, of_spread=of_spread)


def _slopes(values: Floats, columns: Floats, at: Floats) -> tuple[Slopes, Floats]:
    """Return the pooled slopes, and the trend about each site's mean."""
    sites, years = values.shape
    size = columns.shape[1]
    seen = np.where(np.isnan(values), 0.0, 1.0)
    count = seen.sum(axis=1)
    middle = seen @ columns / count[:, None]
    centred = (columns - middle[:, None]) * seen[..., None]
    if not size:
        none = np.zeros((sites, 0))
        return Slopes(none, np.zeros((sites, 0, years)), none, none), np.zeros(values.shape)

    normal = centred.swapaxes(1, 2) @ centred
    is_known = (np.linalg.eigvalsh(normal)[:, 0] > 0.01) & (count > size + 3)
    if not is_known.any():
        raise InputError("no site has enough years for these covariates")
    inverse = np.zeros(normal.shape)
    inverse[is_known] = np.linalg.inv(normal[is_known])
    weights = inverse @ centred.swapaxes(1, 2)
    deviations = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    own = np.vecdot(weights, deviations[:, None])
    leverage = np.einsum("syc,scy->sy", centred, weights) + 1 / count[:, None]
    residuals = deviations - np.vecdot(centred, own[:, None])
    influence = weights * (residuals / np.maximum(1 - leverage, 0.2))[:, None]

    # Weights follow the records' lengths, since a site's own residuals say little of its noise.
    precision = 1 / np.where(is_known[:, None], np.einsum("scc->sc", inverse), np.inf)
    shares = precision / precision.sum(axis=0)
    common = np.sum(shares * own, axis=0)
    of_common = np.einsum("sc,scy->cy", shares, influence)
    noise = np.square(influence - of_common).sum(axis=2)
    between = np.maximum(np.sum(shares * ((own - common) ** 2 - noise), axis=0), 0)
    typical_noise = np.sum(shares * precision * noise, axis=0)
    kept = between * precision / np.maximum(between * precision + typical_noise, 1e-300)
    slopes = Slopes(
        values=common + kept * (own - common),
        influence=of_common + kept[..., None] * (influence - of_common),
        pooling=(1 - kept) ** 2 * between,
        ahead=at - middle,
    )
    return slopes, np.vecdot(columns - middle[:, None], slopes.values[:, None])
