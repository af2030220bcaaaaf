"""Years and dates as people write them. The texts here are in lower case."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmado_dist.data.tables.cells import Cell, as_text
from fmado_dist.data.times.seasons import month_number

_GROUPED_YEAR = re.compile(r"^([12])[ ,.'](\d{3})$")  # 1,971 or 1 971
_WHOLE_NUMBER = re.compile(r"(-?\d{1,7})([.,]0*)?", re.ASCII)  # 1971 or 1971.0
_TWO_YEARS = re.compile(r"(\d{4})[-/–](\d\d|\d{4})", re.ASCII)  # 1971/72 or 1971-1972

# Any text, and then perhaps a time of day: "2001-02-03t12:30:15.5+01:00", "3 feb 2001 1:05 pm".
_DAY_AND_CLOCK = re.compile(
    r"(?P<day>.*?)"
    r"(?:[t ,]+(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:\.\d+)?)?"
    r" ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?"
    r")?"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")  # "sat, " or "saturday "
_COMPACT_DATE = re.compile(r"^(\d{4})(\d\d)(\d\d)$")  # 20010203
_COMPACT_MOMENT = re.compile(r"^(\d{8})t?(\d\d):?(\d\d)?(\d\d)?$")  # 2001020312, 200102031230
_COMPACT_MONTH = re.compile(r"^(\d{4})(\d\d)$")  # 200102
_ISO_SHAPE = re.compile(r"0000-00-00([T ]00:00(:00)?)?")
_DIGITS_AS_ZEROS = str.maketrans("123456789", "000000000")
_ORDINAL_ENDING = re.compile(r"(?<=\d)(st|nd|rd|th)\b")  # the end of 3rd or 13th
_NUMBER_OR_WORD = re.compile(r"\d+|[a-z]+")  # each part of 3-feb-2001


class WrittenDate(NamedTuple):
    """The parts of a date, which no calendar has checked yet."""

    year: int
    first: int  # the month, unless `undecided`
    second: int  # the day, unless `undecided`
    undecided: bool  # as in 01/02/2003, where either may be the month
    clock: datetime.timedelta  # since midnight
    utc_offset: datetime.timedelta

    def moment(self, dayfirst: bool, in_utc: bool) -> datetime.datetime:
        """Place it in the standard calendar. Raise ValueError or OverflowError if it is not in."""
        if self.undecided and dayfirst:
            midnight = datetime.datetime(self.year, month=self.second, day=self.first)
        else:
            midnight = datetime.datetime(self.year, month=self.first, day=self.second)
        local = midnight + self.clock
        return local - self.utc_offset if in_utc else local


def whole_number(text: str) -> int | None:
    """Read 1971, 1971.0, 1,971 and the season 1971/72; a date like 19710101 is none of them."""
    ungrouped = _GROUPED_YEAR.sub(r"\1\2", text)
    if match := _WHOLE_NUMBER.fullmatch(ungrouped):
        return int(match[1])
    if match := _TWO_YEARS.fullmatch(text):
        year = int(match[1])
        if str(year + 1).endswith(match[2]):
            return year
    return None


def plain_dates(cells: Sequence[Cell], are_months: bool) -> np.ndarray | None:
    """Read ISO dates all at once, or return None if any is spelled otherwise or does not exist.

    NumPy reads them, because pandas 2 has no years past 2262. `are_months` allows 200102.
    """
    texts = [as_text(cell) for cell in cells]
    if are_months:
        texts = [_COMPACT_MONTH.sub(r"\1-\2-01", text) for text in texts]
    if len(texts[0]) == 8 and texts[0].isdecimal():
        texts = [f"{text[:4]}-{text[4:6]}-{text[6:]}" for text in texts]
    shapes = set("\n".join(texts).translate(_DIGITS_AS_ZEROS).split("\n"))
    if not all(_ISO_SHAPE.fullmatch(shape) for shape in shapes):
        return None
    try:
        return np.array(texts, dtype="datetime64[s]")
    except ValueError:
        return None


def split_date(text: str) -> WrittenDate | None:
    """Return the parts of a date with a four-digit year, or None if `text` is not one."""
    if compact := _COMPACT_MOMENT.fullmatch(text):
        day, hour, minute, seconds = compact.groups("00")
        text = f"{day} {hour}:{minute}:{seconds}"
    match = _DAY_AND_CLOCK.fullmatch(text)
    if match is None:
        return None
    clock = _time_of_day(match)
    if clock is None:
        return None
    numbers = _numbers_of_day(match["day"])
    if len(numbers) in (2, 3) and len(numbers[0]) == 4:
        year, first = numbers[:2]
        second = numbers[2] if len(numbers) == 3 else "1"  # a month is dated by its first day
        undecided = False
    elif len(numbers) == 3 and len(numbers[2]) == 4:
        first, second, year = numbers
        undecided = True
    else:
        return None
    return WrittenDate(
        year=int(year),
        first=int(first),
        second=int(second),
        undecided=undecided,
        clock=clock,
        utc_offset=_utc_offset(match["zone"]),
    )


def _time_of_day(match: re.Match[str]) -> datetime.timedelta | None:
    """Return the time since midnight, or None if no clock shows it."""
    hours = int(match["hour"] or 0)
    minutes = int(match["minute"] or 0)
    seconds = int(match["second"] or 0)
    if match["half"] == "am":
        hours = hours % 12
    elif match["half"] == "pm":
        hours = hours % 12 + 12
    if hours > 24 or minutes > 59 or seconds > 60:  # 24:00 and leap seconds are allowed
        return None
    return datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _utc_offset(zone: str | None) -> datetime.timedelta:
    """Read +01, +0100 or -05:30."""
    if zone is None or zone in ("z", "utc", "gmt"):
        return datetime.timedelta(0)
    sign = zone[0]
    digits = zone[1:].replace(":", "").ljust(4, "0")
    offset = datetime.timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return -offset if sign == "-" else offset


def _numbers_of_day(text: str) -> list[str]:
    """Return the numbers of a date as written, or year first if its month has a name.

    There are none if it has any other word.
    """
    text = _WEEKDAY.sub("", text)
    text = _COMPACT_DATE.sub(r"\1-\2-\3", text)
    text = _ORDINAL_ENDING.sub("", text)
    parts = _NUMBER_OR_WORD.findall(text)
    words = [part for part in parts if part.isalpha()]
    numbers = [part for part in parts if not part.isalpha()]
    if not words:
        return numbers
    month = month_number(words[0])
    if month is None or len(words) > 1 or len(numbers) > 2:
        return []
    numbers.sort(key=len, reverse=True)  # the year, then the day
    numbers.insert(1, str(month))
    return numbers
