"""Dates of any calendar and year, as whole seconds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cftime
import numpy as np
import xarray as xr

from fmado_dist._checks import Ints
from fmado_dist.errors import InputError

MINUTE = 60
HOUR = 3600
DAY = 86400

_UNITS = "seconds since 1970-01-01"
_YEAR_DAYS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}
_NANOSECOND_REACH = 9_200_000_000  # seconds on either side of 1970: from 1678 to 2261
_MARCH_FIRST = 59  # counted from 0, in a year of 365 days


def has_dates(times: np.ndarray) -> bool:
    """Tell NumPy's and cftime's dates from years, numbers and other labels."""
    if times.dtype.kind == "O" and times.size:
        return isinstance(times.flat[0], cftime.datetime)
    return times.dtype.kind == "M"


@dataclass(frozen=True)
class Clock:
    """Moments as `seconds` since 1970 began in their `calendar`, which is None for NumPy's."""

    seconds: Ints
    calendar: str | None = None

    @classmethod
    def of(cls, times: np.ndarray) -> Clock:
        """Read NumPy's or cftime's dates."""
        if not has_dates(times):
            raise InputError(
                "the times must be dates; years are for values that are maxima already"
            )
        if times.dtype.kind == "M":
            if np.isnat(times).any():
                raise InputError(f"time number {np.isnat(times).argmax() + 1} has no date")
            return cls(times.astype("datetime64[s]").astype(np.int64))
        calendar = times.flat[0].calendar
        seconds = cftime.date2num(times, _UNITS, calendar)
        return cls(np.floor(seconds).astype(np.int64), calendar)

    @classmethod
    def of_values(cls, values: xr.DataArray) -> Clock:
        """Return a moment inside the time that each value covers, which may end at its stamp."""
        clock = cls.of(values["time"].values)
        stamp = values.attrs.get("stamp")
        # Without bounds, a day's or a month's value is dated by its start, whatever its kind.
        gaps = np.diff(np.unique(clock.seconds))
        shortest = gaps.min() if gaps.size else DAY
        # xarray's `resample` keeps the attributes of the finer values, but dates by the start.
        is_resampled = shortest > 1.5 * float(values.attrs.get("interval_seconds", np.inf))
        is_bounded = stamp == "end_of_bounds" and not is_resampled
        if is_bounded or (stamp in ("end", "end_of_bounds") and shortest < DAY):
            return cls(clock.seconds - 1, clock.calendar)
        return clock

    def __getitem__(self, index: np.ndarray) -> Clock:
        return Clock(self.seconds[index], self.calendar)

    def check_is_a_series(self) -> None:
        """Refuse sorted moments that are too few, or that repeat."""
        rule = "the times must be two or more distinct dates"
        if self.seconds.size < 2:
            raise InputError(f"{rule}, but the values have only {self.seconds.size}")
        if repeats := np.count_nonzero(np.diff(self.seconds) <= 0):
            raise InputError(f"{rule}, but {repeats} of the {self.seconds.size} repeat another")

    @property
    def year_days(self) -> float:
        """The mean length of a year."""
        return _YEAR_DAYS.get(self.calendar or "", 365.25)

    @cached_property
    def years_around(self) -> Ints:
        """The years of the moments, with at least one more at each end."""
        ends = np.array([self.seconds.min(), self.seconds.max()]) / (self.year_days * DAY)
        first, last = 1970 + np.floor(ends).astype(int)
        return np.arange(first - 2, last + 3)

    def midnights(self, years: Ints, month: int, day: int = 1) -> Ints:
        """Return when that day begins in each year.

        Month 13 is the next January, and a day past the month's end is the next month's first.
        """
        months = 12 * years + month - 1
        wanted = self.month_starts(months) + (day - 1) * DAY
        return np.minimum(wanted, self.month_starts(months + 1))

    def month_starts(self, months: Ints) -> Ints:
        """Return when each month begins, counting from January of the year 0."""
        if self.calendar is None:
            return (
                (months - 12 * 1970)
                .astype("datetime64[M]")
                .astype("datetime64[s]")
                .astype(np.int64)
            )
        years, month_of_year = np.divmod(months, 12)
        years_too_early = np.maximum(1 - years, 0)  # some calendars have no year 0
        starts = [
            cftime.datetime(year, month + 1, 1, calendar=self.calendar)
            for year, month in zip(years + years_too_early, month_of_year, strict=True)
        ]
        seconds = cftime.date2num(starts, _UNITS, self.calendar).astype(np.int64)
        return seconds - years_too_early * int(self.year_days) * DAY

    def years(self, first_month: int = 1) -> Ints:
        """Return each moment's year, for years that begin with `first_month`."""
        starts = self.midnights(self.years_around, first_month)
        return self.years_around[np.searchsorted(starts, self.seconds, side="right") - 1]

    def months(self) -> Ints:
        """Return each moment's month, counted from January of the year 0."""
        around = np.arange(12 * self.years_around[0], 12 * self.years_around[-1])
        return around[np.searchsorted(self.month_starts(around), self.seconds, side="right") - 1]

    def days_of_year(self) -> Ints:
        """Return each moment's day of the year from 0, with 29 February counted as the 28th."""
        starts = self.midnights(self.years_around, 1)
        year = np.searchsorted(starts, self.seconds, side="right") - 1
        days = (self.seconds - starts[year]) // DAY
        is_leap = np.diff(starts)[year] == 366 * DAY
        return np.where(is_leap & (days >= _MARCH_FIRST), days - 1, days)

    def dates(self, seconds: Ints) -> np.ndarray:
        """Return moments as dates of this calendar."""
        if self.calendar is not None:
            return np.asarray(cftime.num2date(seconds, _UNITS, self.calendar))
        dates = seconds.astype("datetime64[s]")
        if np.all(np.abs(seconds) < _NANOSECOND_REACH):
            return dates.astype("datetime64[ns]")  # as xarray reads them
        return dates
