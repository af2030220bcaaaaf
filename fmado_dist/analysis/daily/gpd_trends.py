"""One site's row of `fit_gpd`, with covariates in time."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit

from fmado_dist._checks import Bools, Floats
from fmado_dist.analysis.margins.trends import Trends
from fmado_dist.data.covariates import phases_of
from fmado_dist.errors import InputError
from fmado_dist.fitting.margins.gpd import NoTailError, Tail
from fmado_dist.fitting.margins.in_time import Design
from fmado_dist.fitting.margins.tail_levels import TailErrors
from fmado_dist.fitting.margins.tail_trends import TailInTime

WITH_COVARIATES = ("scale", "log_scale")
_PARAMETERS = ("scale", "shape")
_OF_TESTS = ("inflation", "rate_gain", "rate_inflation", "degrees")
_SPANS = 73


@dataclass(frozen=True)
class TrendRequest:
    """The covariates of all the sites."""

    trends: Trends
    sites: xr.DataArray

    @functools.cached_property
    def design(self) -> Design:
        return self.trends.design(_PARAMETERS)

    @functools.cached_property
    def _matrix(self) -> Floats:
        return self.trends.record_matrix(self.design, _PARAMETERS)

    @property
    def _names(self) -> list[str]:
        return self.trends.coefficient_names(_PARAMETERS)

    @property
    def _of_rate(self) -> list[str]:
        return [f"logit_rate_{name}" for name in self.trends.names_of("scale")]

    def blanks(self) -> dict[str, float]:
        """Return the variables that covariates add."""
        slopes = [*self._names[1:-1], *self._of_rate]
        names = [*slopes, *(f"{name}_se" for name in slopes), *_OF_TESTS]
        return dict.fromkeys(names, math.nan)

    def model(self, tail: Tail, series: Floats) -> TailInTime:
        seen = ~np.isnan(series)
        return TailInTime(
            tail=tail, design=self.design, matrix=self._matrix[:, seen], values=series[seen]
        )

    def coefficients(
        self, model: TailInTime, point: Floats, errors: TailErrors | None
    ) -> dict[str, ArrayLike]:
        """Return the coefficients in the data's units, with their errors if there are any."""
        of_law = self.design.to_coefficients()
        count = model.of_rate
        slopes = np.zeros((2 * count + 1, point.size))
        slopes[:count, :count] = of_law[:-1, :-1]
        slopes[count:, count:] = of_law
        unit = model.tail.excesses.mean
        if not self.design.is_log_scale:
            slopes[count:-1] *= unit
        values = slopes @ point
        values[0] = expit(values[0])
        if self.design.is_log_scale:
            with np.errstate(over="ignore"):
                values[count] = unit * np.exp(values[count])
        names = ["rate", *self._of_rate, *self._names]
        found: dict[str, ArrayLike] = dict(zip(names, values, strict=True))
        found["rate_gain"] = model.gain_of_rate(point)
        if errors is None:
            return found
        variances, ratios, degrees = errors.along(slopes)
        deviations = np.sqrt(variances)
        deviations[count] *= values[count] if self.design.is_log_scale else 1
        found |= {f"{name}_se": one for name, one in zip(names[1:], deviations[1:], strict=True)}
        found["inflation"] = ratios[count + 1 : -1].mean()
        found["rate_inflation"] = ratios[1:count].mean()
        return found | {"degrees": degrees}

    def cases(self, seen: Bools, per_year: float) -> list[tuple[Floats, float]]:
        """Return the design over a year for each of `at`, and the days to each of its times."""
        if self.trends.is_by_month:
            raise InputError("the levels of fit_gpd are those of whole years, so take no month")
        phases = np.zeros(1)
        if self.trends.harmonics:
            phases = _usual_phases(phases_of(self.sites)[seen])
        matrices = self.trends.case_matrices(self.design, _PARAMETERS, phases)
        return [(matrix, per_year / phases.size) for matrix in matrices]


def _usual_phases(phases: Floats) -> Floats:
    """Return the middles of the year's spans of five days that are in a site's season."""
    counts = np.bincount(np.floor(phases * _SPANS).astype(int), minlength=_SPANS)
    is_usual = counts >= np.quantile(counts[counts > 0], 0.75) / 2
    return (np.flatnonzero(is_usual) + 0.5) / _SPANS


def refuse_lacking_levels(levels: Floats, name: str) -> None:
    """Raise, once the levels that exist are written, if some do not."""
    if np.isnan(levels[..., 0]).any():
        raise NoTailError(
            f"a return level of {name} lies below its threshold, or its scale is negative there: "
            "use longer periods, or log_scale",
            flag="level_below_threshold",
        )
