"""Maximum likelihood fits of the GEV at many sites at once. `values` has a row for each site."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.fitting.margins.climbing import climb_from_either, profile_limits
from fmado_dist.fitting.margins.likelihood import Curves, gev_terms, level_at, summed
from fmado_dist.fitting.margins.lmoments import lmoment_estimates
from fmado_dist.models.gev import gumbel_with_slopes, shaped, shaped_slope

MIN_VALUES = 5
FLAGS = (
    *("fitted", "too_short", "constant", "no_maximum", "shape_below_half", "mass_at_zero"),
    "beyond_the_law",
)
LOWEST_REGULAR_SHAPE = -0.5  # below it the usual errors do not hold (Smith 1985)

# The Gumbel law with mean 0 and variance 1.
GUMBEL_LOCATION = -0.45
GUMBEL_SCALE = 0.78

_SITES_AT_ONCE = 256


class MarginTerms(NamedTuple):
    """What a likelihood needs of GEV margins. Slopes are in (μ, σ, ξ), along a first axis."""

    gumbel: Floats  # g
    jacobian: Floats  # log dg/dy
    slopes: Floats  # of g
    jacobian_slopes: Floats


class SiteFits(NamedTuple):
    """A GEV fit for each site. Its flag is an index into `FLAGS`."""

    estimates: Floats  # (sites, 3), of (μ, σ, ξ)
    covariance: Floats  # (sites, 3, 3)
    loglik: Floats
    flags: Ints
    limits: Floats  # (sites, levels, 2)


def margin_terms(
    values: Floats, location: Floats | float, scale: Floats | float, shape: Floats | float
) -> MarginTerms:
    """Return the Gumbel values g, log dg/dy, and the slopes of both in the three parameters."""
    gumbel, slopes = gumbel_with_slopes(values, location, scale, shape)
    jacobian = -np.log(scale) - shape * gumbel
    jacobian_slopes = -shape * slopes
    jacobian_slopes[1] -= 1 / scale
    jacobian_slopes[2] -= gumbel
    return MarginTerms(gumbel, jacobian, slopes, jacobian_slopes)


def has_mass_at_zero(values: Floats) -> Bools:
    """Tell the rows whose lowest value is 0, more than once."""
    return (np.sum(values == 0, axis=1) > 1) & ~np.any(values < 0, axis=1)


def _censored(values: Floats) -> Bools:
    """Mark each mass at zero, and the lowest positive values beside it, which often tie too."""
    lowest = np.min(values, axis=1, where=values > 0, initial=np.inf, keepdims=True)
    return has_mass_at_zero(values)[:, None] & (values <= lowest)


@dataclass(frozen=True)
class Records:
    """Values standardised site by site, so that starts and steps need no units."""

    values: Floats
    censored: Bools
    mean: Floats
    spread: Floats

    @classmethod
    def of(cls, values: Floats) -> Records:
        """Standardise. A mass at zero is censored at its site's lowest positive value."""
        censored = _censored(values)
        highest = np.max(values, axis=1, where=censored, initial=0, keepdims=True)
        values = np.where(censored, highest, values)
        mean = np.nanmean(values, axis=1)
        spread = np.nanstd(values, axis=1)
        spread[spread == 0] = 1
        return cls((values - mean[:, None]) / spread[:, None], censored, mean, spread)

    def curves(self, rows: Ints, point: Floats) -> Curves:
        """Return the log-likelihoods of these rows, at (μ, log σ, ξ)."""
        return summed(gev_terms(self.values[rows], point, self.censored[rows]), point)


def first_flags(values: Floats, fewest: int = MIN_VALUES) -> tuple[Ints, Ints]:
    """Flag the rows that are too short or constant. Return too their numbers of exact values."""
    count = np.sum(~np.isnan(values), axis=1)
    uncensored = count - _censored(values).sum(axis=1)
    largest = np.fmax.reduce(values, axis=1, initial=-np.inf)
    smallest = np.fmin.reduce(values, axis=1, initial=np.inf)
    flags = np.zeros(len(values), dtype=np.int8)
    flags[uncensored < fewest] = FLAGS.index("too_short")
    flags[(largest == smallest) & (count >= fewest)] = FLAGS.index("constant")
    return flags, uncensored


def lmoment_start(values: Floats) -> Floats:
    """Return (μ, log σ, ξ) from L-moments, with the shape drawn in so that all values fit."""
    with np.errstate(all="ignore"):
        location, scale, shape = lmoment_estimates(values).T
        highest = (np.fmax.reduce(values, axis=1) - location) / scale
        lowest = (np.fmin.reduce(values, axis=1) - location) / scale
        shape = np.clip(shape, np.maximum(-0.9 / highest, -0.6), np.minimum(-0.9 / lowest, 0.6))
        start = np.stack([location, np.log(scale), shape], axis=1)
    gumbel = [GUMBEL_LOCATION, np.log(GUMBEL_SCALE), 0.0]
    return np.where(np.isfinite(start).all(axis=1, keepdims=True), start, gumbel)


def fit_gev_rows(values: Floats, gumbel: Floats | None = None, drop: float = 0) -> SiteFits:
    """Fit each row, leaving out NaN.

    The limits of the levels at the values `gumbel` are where the profile log-likelihood has
    fallen by `drop`.
    """
    gumbel = np.zeros(0) if gumbel is None else gumbel
    sites = len(values)
    flags, uncensored = first_flags(values)
    fits = SiteFits(
        estimates=np.full((sites, 3), np.nan),
        covariance=np.full((sites, 3, 3), np.nan),
        loglik=np.full(sites, np.nan),
        flags=flags,
        limits=np.full((sites, gumbel.size, 2), np.nan),
    )
    usable = np.flatnonzero(flags == 0)
    for start in range(0, usable.size, _SITES_AT_ONCE):
        rows = usable[start : start + _SITES_AT_ONCE]
        block = _fit_records(Records.of(values[rows]), uncensored[rows], gumbel, drop)
        for of_all, of_block in zip(fits, block, strict=True):
            of_all[rows] = of_block
    flags[has_mass_at_zero(values) & (flags == 0)] = FLAGS.index("mass_at_zero")
    return fits


def _fit_records(records: Records, uncensored: Ints, gumbel: Floats, drop: float) -> SiteFits:
    sites = len(records.values)
    gumbel_law = np.tile([GUMBEL_LOCATION, np.log(GUMBEL_SCALE), 0.0], (sites, 1))
    start = lmoment_start(records.values)
    point, curves, converged = climb_from_either(records.curves, start, gumbel_law)
    point[~converged] = np.nan
    is_regular = point[:, 2] >= LOWEST_REGULAR_SHAPE
    flags = np.where(is_regular, 0, FLAGS.index("shape_below_half"))
    flags[~converged] = FLAGS.index("no_maximum")

    location = records.mean + records.spread * point[:, 0]
    scale = records.spread * np.exp(point[:, 1])
    units = np.stack([records.spread, scale, np.ones(sites)], axis=1)
    covariance = np.full((sites, 3, 3), np.nan)
    covariance[is_regular] = np.linalg.inv(curves.information[is_regular])

    limits = np.full((sites, gumbel.size, 2), np.nan)
    limits[is_regular] = _limits(records, np.flatnonzero(is_regular), point, gumbel, drop)
    return SiteFits(
        estimates=np.stack([location, scale, point[:, 2]], axis=1),
        covariance=covariance * units[:, None] * units[..., None],
        loglik=np.where(converged, curves.loglik - uncensored * np.log(records.spread), np.nan),
        flags=flags,
        limits=records.mean[:, None, None] + records.spread[:, None, None] * limits,
    )


def _limits(records: Records, sites: Ints, point: Floats, gumbel: Floats, drop: float) -> Floats:
    """Return the standardised limits (sites, Gumbel values, 2)."""
    limits = np.empty((sites.size, gumbel.size, 2))
    if not sites.size:
        return limits
    twice = np.repeat(sites, 2)
    side = np.tile([-1.0, 1.0], sites.size)
    for index, value in enumerate(gumbel):
        ends = profile_limits(
            lambda rows, points: records.curves(twice[rows], points),
            lambda _, points, value=value: level_at(points, value),  # type: ignore[misc]
            point[twice],
            drop,
            side,
        )
        limits[:, index] = ends.reshape(-1, 2)
    return limits


def level_with_slopes(parameters: Floats, gumbel: Floats) -> tuple[Floats, Floats]:
    """Return levels (sites, Gumbel values), and their slopes in (μ, σ, ξ) on a last axis."""
    location, scale, shape = parameters[..., None]
    standard_level = shaped(shape, gumbel)
    in_shape = scale * shaped_slope(shape, gumbel)
    slopes = np.broadcast_arrays(np.ones_like(location), standard_level, in_shape)
    return location + scale * standard_level, np.stack(slopes, axis=-1)
