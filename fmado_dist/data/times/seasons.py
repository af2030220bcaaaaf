"""Seasons of the year, and which time stamps fall in each."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Bools, Ints
from fmado_dist.data.times.clock import Clock
from fmado_dist.errors import InputError

MONTH_NAMES = (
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

    @property
    def ends_next_year(self) -> bool:
        return MonthDay(self.last.month, self.last.day or 31) < self.first

    def spans(self, clock: Clock) -> tuple[Ints, Ints]:
        """Return when the season begins and ends, in seconds, in each of `clock.years_around`."""
        years = clock.years_around
        starts = clock.midnights(years, self.first.month, self.first.day)

        last_month, last_day = self.last
        if self.ends_next_year:
            last_month += 12
        if last_day:
            stops = clock.midnights(years, last_month, last_day + 1)
        else:
            stops = clock.midnights(years, last_month + 1)
        return starts, stops

    def contains(self, clock: Clock) -> Bools:
        """Tell which moments are in season."""
        starts, stops = self.spans(clock)
        latest_begun = np.searchsorted(starts, clock.seconds, side="right") - 1
        return clock.seconds < stops[latest_begun]

    def first_day_in(self, year: int) -> str:
        """Return the season's first day in that year, as 1999-10-01."""
        return f"{year:04}-{self.first.month:02}-{self.first.day:02}"


def month_number(word: str) -> int | None:
    """Return 1 to 12 for the first three or more letters of a month's name, in lower case."""
    if len(word) < 3:
        return None
    for number, name in enumerate(MONTH_NAMES, 1):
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


def months_covered(days: Bools) -> str:
    """Return the season of whole months, such as "Jun-Aug", that the marked days of a year fill."""
    month_of_day = np.arange(days.size) * 12 // days.size
    is_covered = np.bincount(month_of_day, days) >= 15
    first_months = np.flatnonzero(is_covered & ~np.roll(is_covered, 1))
    if first_months.size != 1:
        return "Jan-Dec"
    first = first_months[0]
    last = (first + is_covered.sum() - 1) % 12
    return f"{MONTH_NAMES[first][:3]}-{MONTH_NAMES[last][:3]}".title()
