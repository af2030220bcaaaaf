"""The ways to fit the GEV to a block of series, each giving its variables by name."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.analysis.margins.sitewise import warn_of_flags
from fmado_dist.errors import InputError, UndefinedWarning, warn_from_task
from fmado_dist.fitting.margins import lmoments
from fmado_dist.fitting.margins.gev import (
    FLAGS,
    first_flags,
    fit_gev_rows,
    has_mass_at_zero,
    level_with_slopes,
)
from fmado_dist.fitting.margins.likelihood import gev_terms
from fmado_dist.fitting.margins.trend_fits import TrendModel
from fmado_dist.models.gev import shaped

PER_PERIOD = ("return_level", "return_level_se", "lower", "upper")
_FAULTS = {
    **dict.fromkeys(["too_short", "constant", "no_maximum"], "no GEV fit"),
    "shape_below_half": "a shape below −1/2, where no errors hold and levels are too low",
    "mass_at_zero": "a mass at zero, so the GEV describes the positive values alone",
    "beyond_the_law": "values that are impossible under the fitted law, whose levels are too low",
}
_ROWS_FOR_LMOMENTS = 2048
_ONE_DEVIATION = NormalDist().cdf(1)


@dataclass(frozen=True)
class _Found:
    """Arrays with a row for each series."""

    coefficients: Floats
    errors: Floats
    loglik: Floats
    flags: np.ndarray
    levels: Floats  # (rows, cases, periods, 4), in the order of `PER_PERIOD`


@dataclass(frozen=True, kw_only=True)
class BlockFit:
    """Fits values with time on their last axis, and returns the variables of `outputs`."""

    __name__ = "fit_gev"  # of Dask's tasks, which cannot take a dash from the repr

    names: list[str]  # of the coefficients
    gumbel: Floats
    confidence: float
    model: TrendModel | None = None
    case_shape: tuple[int, ...] = ()
    by_lmoments: bool = False
    minima: bool = False

    @property
    def outputs(self) -> dict[str, type]:
        """The variables, with the type of each."""
        errors = [f"{name}_se" for name in self.names]
        per_site: dict[str, type] = dict.fromkeys([*self.names, *errors, "loglik"], float)
        return per_site | {"flag": np.int8} | dict.fromkeys(PER_PERIOD, float)

    def __call__(self, values: Floats) -> tuple[np.ndarray, ...]:
        if np.isinf(values).any():
            raise InputError("the maxima hold an infinite value")
        site_shape = values.shape[:-1]
        rows = values.astype(float).reshape(math.prod(site_shape), -1)
        if self.minima:
            rows = -rows
        found = self._fit(rows)
        level, error, lower, upper = np.moveaxis(found.levels, -1, 0)
        # A quantile within the mass at zero is 0.
        least = np.where(has_mass_at_zero(rows), 0, -np.inf)[:, None, None]
        level, lower, upper = np.maximum([level, lower, upper], least)
        coefficients = found.coefficients
        if self.minima:
            level, lower, upper = -level, -upper, -lower
            coefficients = coefficients * [
                -1 if one.startswith("location") else 1 for one in self.names
            ]
        per_site = (*coefficients.T, *found.errors.T, found.loglik, found.flags)
        level_shape = (*site_shape, *self.case_shape, self.gumbel.size)
        return (
            *(column.reshape(site_shape) for column in per_site),
            *(column.reshape(level_shape) for column in (level, error, lower, upper)),
        )

    def _fit(self, rows: Floats) -> _Found:
        faults = _FAULTS
        if self.model is not None:
            found = _Found(*self.model.fit(rows))
            _warn_of_lacking_levels(found)
        elif self.by_lmoments:
            found = self._by_lmoments(rows)
            faults = _FAULTS | {"mass_at_zero": "a mass at zero, which L-moments cannot fit"}
        else:
            found = self._by_likelihood(rows)
        if self.minima:
            faults = {flag: text.replace("too low", "too high") for flag, text in faults.items()}
        warn_of_flags(found.flags, FLAGS, faults)
        return found

    def _by_likelihood(self, rows: Floats) -> _Found:
        fits = fit_gev_rows(rows, self.gumbel, drop_for(self.confidence))
        level, slopes = level_with_slopes(fits.estimates.T, self.gumbel)
        error = np.sqrt(np.einsum("spi,sij,spj->sp", slopes, fits.covariance, slopes))
        levels = np.concatenate([level[..., None], error[..., None], fits.limits], axis=-1)
        errors = np.sqrt(np.einsum("sii->si", fits.covariance))
        return _Found(fits.estimates, errors, fits.loglik, fits.flags, levels[:, None])

    def _by_lmoments(self, rows: Floats) -> _Found:
        flags, _ = first_flags(rows)
        flags[has_mass_at_zero(rows) & (flags == 0)] = FLAGS.index("mass_at_zero")
        estimates, errors = np.full((2, len(rows), 3), np.nan)
        estimates[flags == 0] = lmoments.lmoment_estimates(rows[flags == 0])
        flags[(flags == 0) & np.isnan(estimates).any(axis=1)] = FLAGS.index("no_maximum")
        levels = np.full((len(rows), 1, self.gumbel.size, 4), np.nan)
        levels[:, 0, :, 0] = level_with_slopes(estimates.T, self.gumbel)[0]

        counts = np.where(flags == 0, np.sum(~np.isnan(rows), axis=1), 0)
        tails = [(1 - self.confidence) / 2, (1 + self.confidence) / 2]
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for some in np.array_split(alike, 1 + alike.size // _ROWS_FOR_LMOMENTS):
                location, scale, shape = laws = lmoments.plausible_laws(rows[some])
                errors[some] = _half_width(laws).T
                for index, gumbel in enumerate(self.gumbel):
                    plausible = location + scale * shaped(shape, gumbel)
                    levels[some, 0, index, 1] = _half_width(plausible)
                    levels[some, 0, index, 2:] = np.quantile(plausible, tails, axis=-1).T

        point = np.column_stack([estimates[:, 0], np.log(estimates[:, 1]), estimates[:, 2]])
        loglik = gev_terms(rows, point, np.zeros(rows.shape, dtype=bool)).value.sum(axis=1)
        is_beyond = (flags == 0) & ~np.isfinite(loglik)
        flags[is_beyond] = FLAGS.index("beyond_the_law")
        return _Found(estimates, errors, np.where(is_beyond, -np.inf, loglik), flags, levels)


def drop_for(confidence: float) -> float:
    """Return how far a profile log-likelihood falls at the limits."""
    return NormalDist().inv_cdf((1 + confidence) / 2) ** 2 / 2


def _half_width(draws: Floats) -> Floats:
    """Return a standard deviation that the far tails do not sway."""
    low, high = np.quantile(draws, [1 - _ONE_DEVIATION, _ONE_DEVIATION], axis=-1)
    return (high - low) / 2


def _warn_of_lacking_levels(found: _Found) -> None:
    lacks = np.isnan(found.levels[..., 0]).any(axis=(1, 2)) & ~np.isnan(found.loglik)
    if count := np.count_nonzero(lacks):
        warn_from_task(
            f"at {count:,} of the sites, the trend makes the scale negative where levels are "
            "asked for, so those are NaN: give the covariates to log_scale",
            UndefinedWarning,
        )
