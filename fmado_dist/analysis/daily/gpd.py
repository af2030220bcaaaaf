"""The generalised Pareto law, fitted site by site to days above a threshold."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import CONFIDENCE, Floats, Interval, Ints, real
from fmado_dist.analysis.daily.thresholds import days_in_year, site_index, site_thresholds
from fmado_dist.analysis.margins.sitewise import (
    by_site,
    flag_attributes,
    site_names,
    warn_of_flags,
)
from fmado_dist.data.maxima.days import as_days, day_numbers
from fmado_dist.data.site_arrays import SiteValues, site_values, with_units
from fmado_dist.data.times.clock import has_dates
from fmado_dist.fitting.margins.gev import LOWEST_REGULAR_SHAPE
from fmado_dist.fitting.margins.gpd import MIN_EXCEEDANCES, NoTailError, Tail, fit_tail
from fmado_dist.fitting.margins.tail_levels import (
    MIN_BLOCKS_WITH_EXCEEDANCES,
    TailErrors,
    tail_levels,
)
from fmado_dist.models.gev import return_gumbel

_FAULTS = {
    "too_few": f"have no fit, with under {MIN_EXCEEDANCES} values above the threshold",
    "no_maximum": "have no fit, since their excesses end too abruptly",
    "shape_below_half": "have a shape below −1/2, where no errors hold",
    "few_clusters": "have no errors, since their exceedances come in very few years",
    "level_below_threshold": "have no levels, since one lies below the threshold",
}
_FLAGS = ("fitted", *_FAULTS)
_PER_SITE = ["threshold", "exceedances", "rate", "scale", "shape", "loglik", "scale_se", "shape_se"]
_PER_PERIOD = ["return_level", "return_level_se", "lower", "upper"]
_FEWEST_YEARS = 10
_STRETCHES = 20  # the blocks of a shorter record


def fit_gpd(
    daily: SiteValues,
    threshold: ArrayLike | None = None,
    *,
    threshold_quantile: float = 0.9,
    periods: ArrayLike | None = None,
    days_per_year: float | None = None,
    rounding: float | None = None,
    clustered: bool = True,
    level: float = 0.95,
) -> xr.Dataset:
    """Fit the generalised Pareto law to each site's excesses, by maximum likelihood.

    Parameters
    ----------
    daily : DataArray, DataFrame or array
        (time, site). NaN is missing.
    threshold : float or array_like, optional
        Default: each site's `threshold_quantile`. It needs 20 values above it. For rounded
        values it is moved to midway between two steps, which keeps the same exceedances.
    periods : array_like, optional
        Return periods, in years.
    days_per_year : float, optional
        The values in a year. Default: from each site's dates, allowing for its step and season.
    rounding : float, optional
        The step to which values are rounded, or 0 to take them as exact. Default: the usual
        gap between a site's exceedances, if half of them or more tie.
    clustered : bool
        Errors allow for dependence between days, by leaving out one year at a time, or one
        twentieth of a record under 10 years. If false they come from the information alone.
    level : float
        The confidence of ``lower`` and ``upper``.

    Returns
    -------
    xarray.Dataset
        ``threshold``, ``exceedances``, ``rate``, ``scale`` and ``shape`` with their ``_se``,
        ``loglik``, ``extremal_index``, ``rounding`` and ``flag``. With `periods`, also
        ``return_level``, its ``_se``, ``lower``, ``upper`` and ``days_per_year``. What a site
        cannot have is NaN, with a warning and a flag; if no site can be fitted, it raises.

    Notes
    -----
    With the rate ζ, the index θ and n days a year, the Y-year level is u + σ((ζ/a)^ξ − 1)/ξ,
    where a = 1 − (1 − 1/Y)^(1/(nθ)) (Coles 2001, section 5.3). Its error includes those of ζ
    and θ, and its limits are those of the profile likelihood, widened to match that error. A
    value x rounded to the step δ has the likelihood F(x + δ/2) − F(x − δ/2).
    """
    sites = as_days(daily)
    values = site_values(sites)
    thresholds = site_thresholds(sites, values, threshold, threshold_quantile)
    request = _Request(
        sites=sites,
        gumbel=None if periods is None else np.atleast_1d(return_gumbel(periods)),
        days_per_year=days_per_year,
        rounding=None if rounding is None else real("rounding", rounding, Interval(0)),
        clustered=clustered,
        confidence=real("level", level, CONFIDENCE),
    )
    rows = []
    refusals = []
    for series, above, name in zip(values, thresholds, site_names(sites), strict=True):
        row = request.blank_row(above, int(np.sum(series > above)))
        try:
            request.fill(row, series, above, name)
        except NoTailError as refusal:
            row["flag"] = _FLAGS.index(refusal.flag)
            refusals.append(refusal)
        rows.append(row)
    if len(refusals) == len(rows):
        raise refusals[0]

    result = by_site(sites, rows)
    result["flag"].attrs = flag_attributes(_FLAGS)
    warn_of_flags(result["flag"].values, _FLAGS, _FAULTS)
    in_units = ["threshold", "scale", "scale_se", "rounding", *_PER_PERIOD]
    result = with_units(
        result, [name for name in in_units if name in result], sites.attrs.get("units")
    )
    return result if periods is None else result.assign_coords(period=np.atleast_1d(periods))


@dataclass(frozen=True, kw_only=True)
class _Request:
    """What is asked for at every site."""

    sites: xr.DataArray
    gumbel: Floats | None  # the levels' values on the Gumbel scale of yearly maxima
    days_per_year: float | None
    rounding: float | None
    clustered: bool
    confidence: float

    def blank_row(self, threshold: float, exceedances: int) -> dict[str, ArrayLike]:
        row: dict[str, ArrayLike] = dict.fromkeys([*_PER_SITE, "extremal_index"], math.nan)
        if self.gumbel is not None:
            row |= dict.fromkeys(_PER_PERIOD, np.full(self.gumbel.size, np.nan))
            row["days_per_year"] = math.nan
        known = {"threshold": threshold, "exceedances": exceedances, "rounding": math.nan}
        return row | known | {"flag": 0}

    def fill(self, row: dict[str, ArrayLike], series: Floats, threshold: float, name: str) -> None:
        """Write into `row` as much as one site's `series` can give."""
        tail = fit_tail(series, threshold, name, self.rounding)
        index = site_index(series, threshold)
        row |= {key: getattr(tail, key) for key in _PER_SITE if not key.endswith("_se")}
        row |= {"extremal_index": index, "rounding": tail.step}

        errors, flag = self._errors(tail, series)
        row["flag"] = _FLAGS.index(flag)
        if errors is not None:
            variances, *_ = errors.along(np.array([[0, tail.scale, 0], [0, 0, 1]]))
            row["scale_se"], row["shape_se"] = np.sqrt(variances)
        if self.gumbel is None:
            return

        per_year = days_in_year(self.sites, ~np.isnan(series), self.days_per_year, name)
        row["days_per_year"] = per_year
        daily_chance = -np.expm1(-np.exp(-self.gumbel) / (per_year * index))
        if np.any(daily_chance > tail.rate):
            raise NoTailError(
                f"a return level of {name} lies below its threshold: use longer periods",
                flag="level_below_threshold",
            )
        row |= tail_levels(tail, errors, np.log(tail.rate / daily_chance), self.confidence)

    def _errors(self, tail: Tail, series: Floats) -> tuple[TailErrors | None, str]:
        """Return the errors, or else the flag that says why there are none."""
        if tail.shape < LOWEST_REGULAR_SHAPE:
            return None, "shape_below_half"
        if not self.clustered:
            return TailErrors.of_independent_days(tail), "fitted"
        seen = np.flatnonzero(~np.isnan(series))
        exceeds = series[seen] > tail.threshold
        block = self._blocks(seen)
        if np.unique(block[exceeds]).size < MIN_BLOCKS_WITH_EXCEEDANCES:
            return None, "few_clusters"
        return TailErrors.of_blocks(tail, exceeds, block), "fitted"

    @functools.cached_property
    def _years(self) -> Ints:
        """The number of each day's year; all 0 if nothing tells."""
        if has_dates(self.sites["time"].values):
            days = day_numbers(self.sites)
            return ((days - days[0]) // 365.25).astype(int)
        rows = np.arange(self.sites.sizes["time"])
        return (rows // (self.days_per_year or math.inf)).astype(int)

    def _blocks(self, seen: Ints) -> Ints:
        """Number the years of the days `seen`, or equal stretches if the years are too few."""
        years = self._years[seen]
        if np.unique(years).size >= _FEWEST_YEARS:
            return years
        return np.arange(seen.size) * _STRETCHES // seen.size
