"""The stretch of time for which each maximum stands."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fmado_dist._checks import Bools
from fmado_dist.data.times.clock import DAY, Clock, has_dates
from fmado_dist.data.times.sampling import (
    MONTH,
    YEAR,
    local_steps,
    main_steps,
    step_name,
    usual_step,
)
from fmado_dist.data.times.seasons import MONTH_NAMES
from fmado_dist.errors import DataWarning, warn

UNNAMED_BLOCK = "block"
# The calendar year, then the usual water year, then any other.
_FIRST_MONTHS = (1, 10, 7, 11, 9, 4, 8, 6, 5, 3, 12, 2)
_YEARS = (1000, 3000)  # whole numbers in this range, labelling time, are years


def block_step(values: xr.DataArray) -> int | None:
    """Return the seconds from one value to the next, or None if there are no dates."""
    if "time" not in values.coords or not has_dates(values["time"].values):
        return None
    clock = Clock.of(values["time"].values)
    distinct = Clock(np.unique(clock.seconds), clock.calendar)  # pooled members share dates
    return YEAR if is_yearly(distinct) else usual_step(distinct.seconds)


def is_yearly(clock: Clock) -> bool:
    """Tell whether these distinct moments are one to a year, or to a water year, at most."""
    one_site = np.ones((clock.seconds.size, 1), dtype=bool)
    return _first_month_that_separates(clock, one_site) is not None


def block_name(values: xr.DataArray) -> str:
    """Return "year", "month", "3 days" and the like; "block" if nothing tells."""
    step = block_step(values)
    if step is not None:
        return step_name(step)
    times = values["time"].values  # 0, 1, 2, ... if there are no labels
    if "block" in values.attrs:
        block = str(values.attrs["block"])
        return UNNAMED_BLOCK if block == "year" and _are_parts_of_years(times) else block
    is_numeric = times.size > 0 and times.dtype.kind in "iuf"
    if is_numeric and np.all((times >= _YEARS[0]) & (times <= _YEARS[1]) & (times % 1 == 0)):
        return "year"
    return UNNAMED_BLOCK


def _are_parts_of_years(times: np.ndarray) -> bool:
    """Tell decimal years such as 1980.04 and 1980.13, several to a year."""
    if times.dtype.kind != "f":
        return False
    distinct = np.unique(times)
    return distinct.size > 1 and bool(np.median(np.diff(distinct)) < 0.6)


def counted(count: int, block: str) -> str:
    """Return "40 years", or "12 blocks of 3 days"."""
    ending = "" if count == 1 else "s"
    if block[0].isdigit():
        return f"{count} block{ending} of {block}"
    return f"{count} {block}{ending}"


def as_maxima(values: xr.DataArray, as_minima: bool = False) -> xr.DataArray:
    """Return values that are taken as maxima, with their block's name in ``attrs["block"]``.

    Annual peaks with their own dates are paired by year. Daily values draw a warning.
    """
    (values,) = paired_by_year([values])
    warn_if_no_maxima(values)
    warn_of_other_extreme(values, as_minima)
    return values.assign_attrs(block=block_name(values))


def warn_of_other_extreme(values: xr.DataArray, as_minima: bool) -> None:
    """Warn if `block_maxima` took minima that are to be fitted as maxima, or the reverse."""
    are_minima = values.attrs.get("extreme") == "minimum"
    if are_minima and not as_minima:
        warn("these are minima, and are fitted as maxima: see the option `minima`", DataWarning)
    elif as_minima and not are_minima and "min_coverage" in values.attrs:
        warn("these are maxima, and are fitted as minima: take minima first", DataWarning)


def warn_if_no_maxima(values: xr.DataArray) -> None:
    """Warn of daily or finer values, and of sites whose blocks are longer than the others'."""
    step = block_step(values)
    if step is None:
        _warn_of_several_rows_a_year(values)
        return
    if step == YEAR:
        return
    if step > DAY:
        _warn_of_other_blocks(values, step)
        return
    kind = "daily values" if step == DAY else f"values for each {step_name(step)}, finer than daily"
    warn(
        f"these are {kind}, and are taken as maxima: take the maxima of years or seasons first",
        DataWarning,
    )


def _warn_of_several_rows_a_year(values: xr.DataArray) -> None:
    times = values["time"].values
    is_pooled = "member" in values.coords
    if values.attrs.get("block") != "year" or is_pooled or times.dtype.kind not in "iuf":
        return
    if _are_parts_of_years(times) or np.unique(times).size < times.size:
        warn(
            "a year has several rows, and each row counts as a block of its own: for periods in "
            "years, take the maximum of each year first",
            DataWarning,
        )


def _seen_by_site(values: xr.DataArray) -> Bools:
    """Return where there are values, as (time, site)."""
    seen = values.notnull().transpose("time", ...).values
    return seen.reshape(len(seen), -1)


def _warn_of_other_blocks(values: xr.DataArray, step: int) -> None:
    if values.chunks or values.ndim != 2:  # a grid's cells share their step
        return
    seconds = Clock.of(values["time"].values).seconds
    longer = []
    for seen in _seen_by_site(values).T:
        if seen.all():
            continue
        own = np.unique(seconds[seen])
        if own.size > 1:
            longer += [other for other in main_steps(local_steps(own)) if other > 1.5 * step]
    if longer:
        warn(
            f"most maxima are of a {step_name(step)}, but some are of a {step_name(max(longer))}, "
            "and cannot be compared with them: take the maxima of years first",
            DataWarning,
        )


def paired_by_year(arrays: Sequence[xr.DataArray]) -> list[xr.DataArray]:
    """Put annual peaks that have their own dates in one row for each year. Pass on all else.

    The `arrays` share their times, and get the same kind of year.
    """
    first = arrays[0]
    if block_step(first) in (None, YEAR):
        return list(arrays)
    clock = Clock.of(first["time"].values)
    if first.chunks and _is_regular(clock):  # not worth reading the values
        return list(arrays)
    seen = np.hstack([_seen_by_site(values) for values in arrays])
    first_month = _first_month_that_separates(clock, seen)
    if first_month is None:
        return list(arrays)
    month = MONTH_NAMES[first_month - 1].capitalize()
    warn(
        f"these are annual peaks with their dates: they are paired by the year from 1 {month}",
        DataWarning,
    )
    return [_by_year(values, clock, first_month) for values in arrays]


def _by_year(values: xr.DataArray, clock: Clock, first_month: int) -> xr.DataArray:
    years, row_of_time = np.unique(clock.years(first_month), return_inverse=True)
    by_time = values.transpose("time", ...)
    peaks = np.full((years.size, *by_time.shape[1:]), np.nan)
    np.fmax.at(peaks, row_of_time, by_time.values)
    coords = {name: coord for name, coord in values.coords.items() if "time" not in coord.dims}
    paired = xr.DataArray(peaks, coords, by_time.dims, values.name, values.attrs)
    paired = paired.assign_coords(time=clock.dates(clock.midnights(years, first_month)))
    return paired.transpose(*values.dims)


def _is_regular(clock: Clock) -> bool:
    gaps = np.diff(np.unique(clock.seconds))
    usual = np.median(gaps)
    return bool(np.mean(np.abs(gaps - usual) <= 0.15 * usual) > 0.6)


def _first_month_that_separates(clock: Clock, seen: Bools) -> int | None:
    """Return the first month of a year in which no site has two values, if there is such a year."""
    span = np.ptp(clock.seconds)
    most_values = seen.sum(axis=0).max(initial=0)
    if span < 11 * MONTH or not 2 <= most_values <= span / YEAR + 2:
        return None
    times, sites = np.nonzero(seen)
    for month in _FIRST_MONTHS:
        site_years = clock.years(month)[times] * seen.shape[1] + sites
        if np.unique(site_years).size == site_years.size:
            return month
    return None
