"""The years of a daily record, and a check of fitted tails against their maxima."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, Ints
from fmado_dist.data.maxima.days import day_numbers
from fmado_dist.data.times.clock import has_dates
from fmado_dist.models.gev import shaped

FEWEST_YEARS = 10
FULL_YEAR = 0.9  # of its days
_STRETCHES = 20  # the blocks of a shorter record
_CHECKED_PERIOD = 10


def year_numbers(sites: xr.DataArray, days_per_year: float | None) -> Ints:
    """Return the number of each day's year, from the first day; all 0 if nothing tells."""
    if has_dates(sites["time"].values):
        days = day_numbers(sites)
        return ((days - days[0]) // 365.25).astype(int)
    rows = np.arange(sites.sizes["time"])
    return (rows // (days_per_year or math.inf)).astype(int)


def blocks_of(years: Ints) -> Ints:
    """Return these `years`, or the numbers of equal stretches if they are too few."""
    if np.unique(years).size >= FEWEST_YEARS:
        return years
    return np.arange(years.size) * _STRETCHES // years.size


def reduced_by_block(operation: np.ufunc, values: np.ndarray, block: Ints) -> Floats:
    """Reduce values (sites, days) over each run of days in one block."""
    return operation.reduceat(values, np.flatnonzero(np.diff(block, prepend=-1)), axis=1)


def level_fault(fit: xr.Dataset, values: Floats, years: Ints) -> str:
    """Return a sentence if the 10-year levels of `fit_gpd` are passed plainly too often."""
    per_year = fit["days_per_year"].values
    daily_chance = 1 - (1 - 1 / _CHECKED_PERIOD) ** (1 / (per_year * fit["level_index"].values))
    rise = shaped(fit["shape"].values, np.log(fit["rate"].values / daily_chance))
    levels = fit["threshold"].values + fit["scale"].values * rise

    days = reduced_by_block(np.add, (~np.isnan(values)).astype(int), years)
    counts = (days >= FULL_YEAR * per_year[:, None]) & np.isfinite(levels)[:, None]
    passes = counts & (reduced_by_block(np.fmax, values, years) > levels[:, None])
    expected = counts.sum() / _CHECKED_PERIOD
    # Sites pass together, so the error comes from years.
    surplus = np.sum(passes - counts / _CHECKED_PERIOD, axis=0)
    if passes.sum() <= 1.25 * expected or surplus.sum() <= 2 * np.linalg.norm(surplus):
        return ""
    return (
        f"the levels are too low: the 10-year ones were passed in {passes.sum():,} of the sites' "
        f"years, where {expected:.0f} should be. Raise the threshold, or use fit_gev"
    )
