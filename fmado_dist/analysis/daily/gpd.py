"""The generalised Pareto law, fitted site by site to days above a threshold."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import CONFIDENCE, Floats, Interval, Ints, real
from fmado_dist.analysis.daily.thresholds import days_in_year, site_index, site_thresholds
from fmado_dist.analysis.daily.yearly_blocks import (
    FEWEST_YEARS,
    FULL_YEAR,
    blocks_of,
    level_fault,
    reduced_by_block,
    year_numbers,
)
from fmado_dist.analysis.margins.records import outlier_fault
from fmado_dist.analysis.margins.sitewise import (
    by_site,
    flag_attributes,
    site_names,
    warn_of_flags,
)
from fmado_dist.data.maxima.days import as_days
from fmado_dist.data.site_arrays import SiteValues, site_values, with_units
from fmado_dist.errors import MisfitWarning, warn
from fmado_dist.fitting.margins.gev import LOWEST_REGULAR_SHAPE
from fmado_dist.fitting.margins.gpd import MIN_EXCEEDANCES, NoTailError, Tail, fit_tail
from fmado_dist.fitting.margins.tail_levels import (
    MIN_BLOCKS_WITH_EXCEEDANCES,
    TailErrors,
    index_for_levels,
    tail_levels,
)
from fmado_dist.models.gev import return_gumbel

_FAULTS = {
    "too_few": f"no fit, with under {MIN_EXCEEDANCES} values above the threshold",
    "no_maximum": "no fit, since the excesses end too abruptly",
    "shape_below_half": "a shape below −1/2, where no errors hold",
    "few_clusters": "no errors, since the exceedances come in very few years or clusters",
    "level_below_threshold": "no level for some period, since it lies below the threshold",
    "capped": "no errors, since many values pile up at the largest, as if the gauge were capped",
}
_FLAGS = ("fitted", *_FAULTS)
_PER_SITE = ["threshold", "exceedances", "rate", "scale", "shape", "loglik", "scale_se", "shape_se"]
_PER_PERIOD = ["return_level", "return_level_se", "lower", "upper"]
_FEWEST_CLUSTERS = 10
_SMALLEST_PILE = 5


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
        ``return_level``, its ``_se``, ``lower``, ``upper``, ``days_per_year`` and ``level_index``.
        What a site cannot have is NaN, with a warning and a flag. If all sites fail, it raises.

    Notes
    -----
    With the rate ζ, the index θ and n days a year, the Y-year level is u + σ((ζ/a)^ξ − 1)/ξ,
    where a = 1 − (1 − 1/Y)^(1/(nθ)) (Coles 2001, section 5.3). θ is the ``level_index``:
    the extremal index, or that of the yearly maxima (Northrop 2015) if 10 or more contradict
    it and `clustered` is true. The error includes those of ζ and θ. The limits are those of
    the profile likelihood, widened to match that error. A value x rounded to the step δ has
    the likelihood F(x + δ/2) − F(x − δ/2). A warning says if the record passes its 10-year
    levels too often.
    """
    sites = as_days(daily)
    if days_per_year is not None:
        days_per_year = real("days_per_year", days_per_year, Interval(1))
    values = site_values(sites)
    thresholds = site_thresholds(sites, values, threshold, threshold_quantile)
    request = _Request(
        sites=sites,
        years=year_numbers(sites, days_per_year),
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
    _warn_of_misfit(result, sites, values, request.years)
    in_units = ["threshold", "scale", "scale_se", "rounding", *_PER_PERIOD]
    result = with_units(
        result, [name for name in in_units if name in result], sites.attrs.get("units")
    )
    return result if periods is None else result.assign_coords(period=np.atleast_1d(periods))


def _warn_of_misfit(fit: xr.Dataset, sites: xr.DataArray, values: Floats, years: Ints) -> None:
    maxima = reduced_by_block(np.fmax, values, blocks_of(years))
    if fault := outlier_fault(sites, maxima, when=False):
        warn(fault, MisfitWarning)
    if "level_index" in fit and (fault := level_fault(fit, values, years)):
        warn(fault, MisfitWarning)


def _is_capped(tail: Tail) -> bool:
    """Tell a largest value that is far more common than the three below it."""
    _, counts = np.unique(tail.excesses.standard, return_counts=True)
    return bool(counts[-1] >= max(_SMALLEST_PILE, 2 * counts[-4:-1].max(initial=0)))


@dataclass(frozen=True, kw_only=True)
class _Request:
    """What is asked for at every site."""

    sites: xr.DataArray
    years: Ints
    gumbel: Floats | None  # the levels' values on the Gumbel scale of yearly maxima
    days_per_year: float | None
    rounding: float | None
    clustered: bool
    confidence: float

    def blank_row(self, threshold: float, exceedances: int) -> dict[str, ArrayLike]:
        row: dict[str, ArrayLike] = dict.fromkeys([*_PER_SITE, "extremal_index"], math.nan)
        if self.gumbel is not None:
            row |= dict.fromkeys(_PER_PERIOD, np.full(self.gumbel.size, np.nan))
            row |= {"days_per_year": math.nan, "level_index": math.nan}
        known = {"threshold": threshold, "exceedances": exceedances, "rounding": math.nan}
        return row | known | {"flag": 0}

    def fill(self, row: dict[str, ArrayLike], series: Floats, threshold: float, name: str) -> None:
        """Write into `row` as much as one site's `series` can give."""
        tail = fit_tail(series, threshold, name, self.rounding)
        index = site_index(series, threshold)
        row |= {key: getattr(tail, key) for key in _PER_SITE if not key.endswith("_se")}
        row |= {"extremal_index": index, "rounding": tail.step}

        errors, flag = self._errors(tail, series, index)
        row["flag"] = _FLAGS.index(flag)
        if errors is not None:
            variances, *_ = errors.along(np.array([[0, tail.scale, 0], [0, 0, 1]]))
            row["scale_se"], row["shape_se"] = np.sqrt(variances)
        if self.gumbel is not None:
            self._fill_levels(row, series, tail, errors, name)

    def _fill_levels(
        self,
        row: dict[str, ArrayLike],
        series: Floats,
        tail: Tail,
        errors: TailErrors | None,
        name: str,
    ) -> None:
        assert self.gumbel is not None
        seen = ~np.isnan(series)
        per_year = days_in_year(self.sites, seen, self.days_per_year, name)
        index = of_days = site_index(series, tail.threshold)
        starts = np.flatnonzero(np.diff(self.years[seen])) + 1
        years = [one for one in np.split(series[seen], starts) if one.size >= FULL_YEAR * per_year]
        if self.clustered and len(years) >= FEWEST_YEARS:
            index = index_for_levels(tail, series[seen], years, of_days)
        if errors is not None and index != of_days:
            errors = errors.with_index_from(len(years))
        row |= {"days_per_year": per_year, "level_index": index}

        daily_chance = -np.expm1(-np.exp(-self.gumbel) / (per_year * index))
        is_above = daily_chance <= tail.rate
        rarity = np.log(tail.rate / daily_chance[is_above])
        for key, found in tail_levels(tail, errors, rarity, self.confidence).items():
            row[key] = column = np.full(is_above.size, np.nan)
            column[is_above] = found
        if not is_above.all():
            raise NoTailError(
                f"a return level of {name} lies below its threshold: use longer periods",
                flag="level_below_threshold",
            )

    def _errors(self, tail: Tail, series: Floats, index: float) -> tuple[TailErrors | None, str]:
        """Return the errors, or else the flag that says why there are none."""
        if tail.shape < LOWEST_REGULAR_SHAPE:
            return None, "shape_below_half"
        if _is_capped(tail):
            return None, "capped"
        if not self.clustered:
            return TailErrors.of_independent_days(tail), "fitted"
        seen = np.flatnonzero(~np.isnan(series))
        exceeds = series[seen] > tail.threshold
        block = blocks_of(self.years[seen])
        has_few_blocks = np.unique(block[exceeds]).size < MIN_BLOCKS_WITH_EXCEEDANCES
        if has_few_blocks or index * tail.exceedances < _FEWEST_CLUSTERS:
            return None, "few_clusters"
        return TailErrors.of_blocks(tail, exceeds, block), "fitted"
