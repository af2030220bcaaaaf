"""Maximum likelihood fits of the GEV with covariates in time, with the limits of their levels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.fitting.margins.climbing import climb_from_either, profile_limits
from fmado_dist.fitting.margins.gev import (
    FLAGS,
    GUMBEL_LOCATION,
    GUMBEL_SCALE,
    LOWEST_REGULAR_SHAPE,
    Records,
    first_flags,
    has_mass_at_zero,
    lmoment_start,
)
from fmado_dist.fitting.margins.in_time import Design, Likelihood, level_of_blocks

_VALUES_AT_ONCE = 2**14


class TrendFits(NamedTuple):
    """A fit for each row. Coefficients are in the order of `Design.to_coefficients`."""

    coefficients: Floats
    errors: Floats
    loglik: Floats
    flags: Ints
    levels: Floats  # (rows, cases, Gumbel values, 4): the level, its error and its two limits


@dataclass(frozen=True, kw_only=True)
class TrendModel:
    """A `design` with its `matrix` over the record, and the levels that are asked for.

    Each of `cases` is the design's matrix over the blocks whose maximum a level is of.
    """

    design: Design
    matrix: Floats
    cases: list[Floats]
    gumbel: Floats
    drop: float

    def fit(self, values: Floats) -> TrendFits:
        """Fit each row, leaving out NaN."""
        rows, times = values.shape
        size = self.design.size
        flags, uncensored = first_flags(values, fewest=2 * size - 1)
        fits = TrendFits(
            coefficients=np.full((rows, size), np.nan),
            errors=np.full((rows, size), np.nan),
            loglik=np.full(rows, np.nan),
            flags=flags,
            levels=np.full((rows, len(self.cases), self.gumbel.size, 4), np.nan),
        )
        usable = np.flatnonzero(flags == 0)
        at_once = max(16, _VALUES_AT_ONCE // max(times, 1))
        for start in range(0, usable.size, at_once):
            some = usable[start : start + at_once]
            block = self._fit_records(Records.of(values[some]), uncensored[some])
            for of_all, of_block in zip(fits, block, strict=True):
                of_all[some] = of_block
        flags[has_mass_at_zero(values) & (flags == 0)] = FLAGS.index("mass_at_zero")
        return fits

    def _fit_records(self, records: Records, uncensored: Ints) -> TrendFits:
        likelihood = Likelihood(
            design=self.design, matrix=self.matrix, values=records.values, censored=records.censored
        )
        point, curves, converged = climb_from_either(
            likelihood, *starts(self.design, self.matrix, records.values)
        )
        # A covariate that hardly varies over a row's own record leaves its slope unknown.
        converged &= np.linalg.eigvalsh(curves.information)[:, 0] > 1e-6
        point[~converged] = np.nan
        is_regular = np.min(point @ self.matrix[2].T, axis=1) >= LOWEST_REGULAR_SHAPE
        flags = np.where(is_regular, 0, FLAGS.index("shape_below_half"))
        flags[~converged] = FLAGS.index("no_maximum")
        covariance = np.full(curves.information.shape, np.nan)
        covariance[is_regular] = np.linalg.inv(curves.information[is_regular])

        coefficients, errors = self._in_units(records, point, covariance)
        counts = np.sum(~np.isnan(records.values), axis=1)
        drop = self.drop * small_sample_factor(counts, self.design.size)
        levels = self._levels(likelihood, point, covariance, is_regular, drop)
        levels *= records.spread[:, None, None, None]
        levels[..., [0, 2, 3]] += records.mean[:, None, None, None]
        loglik = np.where(converged, curves.loglik - uncensored * np.log(records.spread), np.nan)
        return TrendFits(coefficients, errors, loglik, flags, levels)

    def _in_units(self, records: Records, point: Floats, covariance: Floats) -> list[Floats]:
        """Return the coefficients and their errors, in the units of the data and the covariates."""
        to_coefficients = self.design.to_coefficients()
        coefficients = point @ to_coefficients.T
        errors = np.sqrt(np.einsum("ci,sij,cj->sc", to_coefficients, covariance, to_coefficients))
        of_location, of_scale, _ = (own.size for own in self.design.positions)
        in_units = slice(of_location + (0 if self.design.is_log_scale else of_scale))
        coefficients[:, in_units] *= records.spread[:, None]
        errors[:, in_units] *= records.spread[:, None]
        coefficients[:, 0] += records.mean
        if self.design.is_log_scale:
            with np.errstate(over="ignore"):
                scale = records.spread * np.exp(coefficients[:, of_location])
            coefficients[:, of_location] = scale
            errors[:, of_location] *= scale
        return [coefficients, errors]

    def _levels(
        self,
        likelihood: Likelihood,
        point: Floats,
        covariance: Floats,
        is_regular: Bools,
        drop: Floats,
    ) -> Floats:
        levels = np.full((len(point), len(self.cases), self.gumbel.size, 4), np.nan)
        for case, index in np.ndindex(levels.shape[1:3]):

            def level_at(
                _: object, points: Floats, case: int = case, index: int = index
            ) -> tuple[Floats, Floats]:
                return level_of_blocks(self.design, self.cases[case], points, self.gumbel[index])

            level, slopes = level_at(None, point)
            levels[:, case, index, 0] = level
            levels[:, case, index, 1] = np.sqrt(
                np.einsum("si,sij,sj->s", slopes, covariance, slopes)
            )
            rows = np.flatnonzero(is_regular & np.isfinite(level))
            twice = np.repeat(rows, 2)
            if rows.size:
                ends = profile_limits(
                    lambda some, points, twice=twice: likelihood(twice[some], points),  # type: ignore[misc]
                    level_at,
                    point[twice],
                    drop[twice],
                    np.tile([-1.0, 1.0], rows.size),
                )
                levels[rows, case, index, 2:] = ends.reshape(-1, 2)
        return levels


def small_sample_factor(count: Floats | Ints, parameters: Floats | int) -> Floats:
    """Return about how much larger than χ² a likelihood ratio is, as Bartlett's factor does."""
    return count / np.maximum(count - parameters - 1, 1)


def starts(design: Design, matrix: Floats, values: Floats) -> list[Floats]:
    """Fit the location's slopes by least squares, and L-moments or a Gumbel law to the rest."""
    own = design.positions[0]
    columns = matrix[0][:, own]
    seen = np.where(np.isnan(values), 0.0, 1.0)
    products = (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)
    normal = (seen @ products).reshape(-1, own.size, own.size) + 1e-6 * np.eye(own.size)
    slopes = np.linalg.solve(normal, (np.nan_to_num(values) @ columns)[..., None])[:, 1:, 0]
    residuals = values - slopes @ columns[:, 1:].T

    spread = np.maximum(np.nanstd(residuals, axis=1), 1e-6)
    location = np.nanmean(residuals, axis=1) + GUMBEL_LOCATION * spread
    by_moments = np.stack([location, np.log(GUMBEL_SCALE * spread), 0 * spread], axis=1)
    found = []
    for means in (lmoment_start(residuals), by_moments):
        point = np.hstack([np.zeros((len(values), design.size - 3)), means])
        point[:, own[1:]] = slopes
        if not design.is_log_scale:
            point[:, -2] = np.exp(point[:, -2])
        found.append(point)
    return found
