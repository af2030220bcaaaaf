"""Seasons of the year, and which time stamps fall in each."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Bools
from fmado_dist.errors import InputError

DAY = np.timedelta64(1, "D")
_YEAR = np.timedelta64(1, "Y")
_MONTH_NAMES = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_INITIALS = "jfmamjjasond" * 2  # twice, for seasons that pass the new year

_BETWEEN_ENDS = re.compile(r"\s*(?:-|–| to )\s*")  # in "oct-mar", "oct – mar" or "oct to mar"
# "oct", "15 oct" or "oct. 15"
_NAMED_MONTH = re.compile(r"(?P<day_before>\d*) ?(?P<month>[a-z]{3,})\.? ?(?P<day_after>\d*)")


class MonthDay(NamedTuple):
    month: int
    day: int  # 0 stands for the whole month


@dataclass(frozen=True)
class Season:
    """From one day of the year to another, both included."""

    first: MonthDay
    last: MonthDay

    @classmethod
    def of(cls, text: str) -> Season:
        """Read "Oct-Mar", "15 Oct-14 Mar", "10-3", "Jul" or "DJF"."""
        plain = str(text).strip().casefold()
        ends = [_month_and_day(part) for part in _BETWEEN_ENDS.split(plain)]
        first = ends[0]
        last = ends[-1]
        if len(ends) <= 2 and first is not None and last is not None:
            return cls(first=MonthDay(first.month, first.day or 1), last=last)
        if 2 <= len(plain) <= 12 and plain in _INITIALS:
            start = _INITIALS.index(plain)
            end = (start + len(plain) - 1) % 12
            return cls(first=MonthDay(start + 1, 1), last=MonthDay(end + 1, 0))
        raise InputError(f"{text!r} is not a season, such as Oct-Mar, DJF, Jul or 15 Oct-14 Mar")

    def spans(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first day, and the day after the last, of the seasons around `times`."""
        first_year, last_year = times[[0, -1]].astype("datetime64[Y]")
        years = np.arange(first_year - _YEAR, last_year + _YEAR)
        starts = _day_in_each(years, self.first.month, self.first.day)

        last_month, last_day = self.last
        ends_next_year = MonthDay(last_month, last_day or 31) < self.first
        if ends_next_year:
            last_month += 12
        if last_day:
            stops = _day_in_each(years, last_month, last_day + 1)
        else:
            stops = _day_in_each(years, last_month + 1, 1)
        return starts, stops

    def contains(self, times: np.ndarray) -> Bools:
        """Tell which of the increasing `times` are in season."""
        starts, stops = self.spans(times)
        latest_begun = np.searchsorted(starts, times, side="right") - 1
        return times < stops[latest_begun]


def _day_in_each(years: np.ndarray, month: int, day: int) -> np.ndarray:
    """Return that day of each year. A month or a day past the end runs on into the next."""
    months = years.astype("datetime64[M]") + np.timedelta64(month - 1, "M")
    return months.astype("datetime64[D]") + (day - 1) * DAY


def month_number(word: str) -> int | None:
    """Return 1 to 12 for the first three or more letters of a month's name, in lower case."""
    if len(word) < 3:
        return None
    for number, name in enumerate(_MONTH_NAMES, 1):
        if name.startswith(word):
            return number
    return None


def _month_and_day(text: str) -> MonthDay | None:
    """Read one end of a season, or return None if `text` is not one."""
    if text.isdecimal():
        return MonthDay(int(text), 0) if 1 <= int(text) <= 12 else None
    match = _NAMED_MONTH.fullmatch(text)
    if match is None:
        return None
    month = month_number(match["month"])
    digits = match["day_before"] + match["day_after"]
    day = int(digits) if digits else 0
    if month is None or day > _MONTH_LENGTHS[month - 1]:
        return None
    return MonthDay(month, day)


def dates_of(times: np.ndarray) -> np.ndarray:
    """Return `times` if they are increasing dates, of which there are at least two."""
    if times.dtype.kind != "M":
        raise InputError("the times must be dates; years are for values that are maxima already")
    if times.size < 2 or not np.all(np.diff(times) > np.timedelta64(0, "s")):
        raise InputError("the times must be two or more distinct dates")
    return times


def time_step(times: np.ndarray) -> np.timedelta64:
    """Return the shortest gap between stamps that is common, and so no accident."""
    gaps, counts = np.unique(np.diff(times), return_counts=True)
    is_common = counts >= min(0.05 * counts.sum(), counts.max())
    return gaps[np.argmax(is_common)]


def is_daily_or_finer(times: np.ndarray) -> bool:
    """Tell a series of days or hours from one of maxima."""
    return times.dtype.kind == "M" and times.size > 1 and bool(time_step(times) <= DAY)
