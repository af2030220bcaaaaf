"""Finding a table's time column, and reading years and dates from it."""

from __future__ import annotations

import datetime
import re
import unicodedata
import warnings
from typing import NamedTuple

import numpy as np

from fmado_dist.data.seasons import MONTHS
from fmado_dist.data.tables.cells import Table, as_text, folded
from fmado_dist.errors import DataWarning, InputError

DATE_NAMES = ("date", "datetime", "timestamp", "valid time", "time", "datum", "fecha", "yyyymmdd")
YEAR_NAMES = (
    "year",
    "years",
    "yr",
    "yyyy",
    "water year",
    "année",
    "annee",
    "jahr",
    "jaar",
    "año",
    "anno",
)
TIME_NAMES = (
    *DATE_NAMES,
    *YEAR_NAMES,
    "season",
    "winter",
    "period",
    "month",
    "week",
    "day",
    "index",
)

_CLOCK = re.compile(
    r"(.*?)(?:[t ,]+(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?"
    r" ?([ap]m)? ?(z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?)?"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")


class _Date(NamedTuple):
    year: int
    first: int  # the month, unless `undecided`
    second: int
    undecided: bool
    clock: datetime.timedelta
    offset: datetime.timedelta


def _split_date(text: str) -> _Date | None:
    match = _CLOCK.fullmatch(text)
    if match is None:
        return None
    day, hour, minute, second, half, zone = match.groups()
    hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    if hours > 24 or int(minute or 0) > 59 or int(second or 0) > 60:
        return None
    clock = datetime.timedelta(hours=hours, minutes=int(minute or 0), seconds=int(second or 0))
    digits = re.sub(r"\D", "", zone or "").ljust(4, "0")
    offset = datetime.timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    times = clock, -offset if zone and zone[0] == "-" else offset
    day = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", _WEEKDAY.sub("", day))
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", day))
    words, numbers = [p for p in parts if p.isalpha()], [p for p in parts if not p.isalpha()]
    if words:
        months = [i for i, name in enumerate(MONTHS.split(), 1) if name.startswith(words[0])]
        numbers.sort(key=len, reverse=True)
        if len(words) > 1 or len(words[0]) < 3 or not months or len(numbers) > 2:
            return None
        numbers.insert(1, str(months[0]))
    if len(numbers) in (2, 3) and len(numbers[0]) == 4:
        year, month, date = map(int, [*numbers, "1"][:3])
        return _Date(year, month, date, False, *times)
    if len(numbers) == 3 and len(numbers[2]) == 4:
        return _Date(int(numbers[2]), int(numbers[0]), int(numbers[1]), True, *times)
    return None


def _texts(table: Table, column: int) -> list[str]:
    tidy = {
        cell: unicodedata.normalize("NFKC", as_text(cell)).casefold()
        for cell in set(table.columns[column])
    }
    return [tidy[cell] for cell in table.columns[column]]


def _whole_numbers(texts: list[str]) -> list[int | None]:
    """Read 1971, 1971.0, 1,971 and the season 1971/72; a date like 19710101 is none of them."""
    found: dict[str, int | None] = dict.fromkeys(texts)
    for text in found:
        plain = re.sub(r"^([12])[ ,.'](\d{3})$", r"\1\2", text)
        if match := re.fullmatch(r"(-?\d{1,7})([.,]0*)?", plain, re.ASCII):
            found[text] = int(match[1])
        elif match := re.fullmatch(r"(\d{4})[-/–](\d\d|\d{4})", text, re.ASCII):
            follows = str(int(match[1]) + 1).endswith(match[2])
            found[text] = int(match[1]) if follows else None
    return [found[text] for text in texts]


def looks_like_time(table: Table, column: int) -> bool:
    """Tell dates, or years, by their values."""
    texts = _texts(table, column)
    years = _whole_numbers(texts)
    if all(year is not None and 1600 <= year <= 2300 for year in years):
        distinct = np.unique(np.array(years))
        return distinct.size > 1 and bool(np.median(np.diff(distinct)) == 1)
    is_decimal = re.compile(r"[-+]?\d*[.,]\d*").fullmatch
    dates = [None if is_decimal(text) else _split_date(text) for text in texts[:50]]
    return all(date and 1600 <= date.year <= 2300 and max(date[1:3]) <= 31 for date in dates)


def time_columns(
    table: Table, chosen: str | None, others: list[int]
) -> tuple[list[int], list[int]]:
    """Return the columns that give the time, and all that are about time and so are no site.

    `others` are columns known to be something else.
    """
    free = [index for index in range(len(table.header)) if index not in others]
    named = [index for index in table.named(TIME_NAMES) if index in free]
    hinted = re.compile(r"\b(year|date|time|season)\b").search
    named += [
        index
        for index in free
        if index not in named
        and hinted(folded(table.header[index]))
        and looks_like_time(table, index)
    ]
    if chosen is not None:
        return [table.find(chosen)], [table.find(chosen), *named]
    year, month, day = (table.named(names)[:1] for names in (YEAR_NAMES, ["month"], ["day"]))
    date, clock = table.named(["date"])[:1], table.named(["time"])[:1]
    if date and clock and ":" in as_text(table.columns[clock[0]][0]):
        return date + clock, named
    if year and month and not table.named(DATE_NAMES):
        return year + month + day, named
    if named:
        return named[:1], named
    guessed = [index for index in free if looks_like_time(table, index)]
    if len(guessed) > 1:
        headings = [table.header[index] for index in guessed]
        raise InputError(
            f"{table.name}: {headings} all look like times; choose with the `time` option"
        )
    if guessed and table.header[guessed[0]]:
        warnings.warn(
            f"{table.name}: column {table.header[guessed[0]]!r} is taken as the time",
            DataWarning,
            stacklevel=2,
        )
    guessed = guessed or [index for index in free[:1] if not table.header[index]]
    return guessed, guessed


def read_times(table: Table, columns: list[int], dayfirst: bool | None) -> np.ndarray:
    """Return whole numbers (years, weeks) or dates. With no column, rows count from 1."""
    if not columns:
        return np.arange(1, len(table.numbers) + 1)
    texts, column = _texts(table, columns[0]), columns[0]
    if len(columns) > 1:
        pieces = zip(*(_texts(table, index) for index in columns), strict=True)
        texts = [" ".join(re.sub(r"\.0+$", "", piece) for piece in row) for row in pieces]
    numbers = _whole_numbers(texts)
    if None not in numbers:
        if table.named(DATE_NAMES)[:1] == [column] and 10_000 < min(numbers) < 80_000:  # type: ignore[type-var, operator]
            raise table.error(
                0, column, f"{texts[0]} looks like a spreadsheet's day number: format it as a date"
            )
        return np.array(numbers)
    if 2 * numbers.count(None) <= len(numbers):
        row = numbers.index(None)
        raise table.error(row, column, f"{table.columns[column][row]!r:.60} is not a year")
    return _read_dates(table, column, texts, dayfirst)


def _read_dates(table: Table, column: int, texts: list[str], dayfirst: bool | None) -> np.ndarray:
    def error(text: str, cause: str) -> InputError:
        return table.error(texts.index(text), column, f"{text!r:.60} {cause}")

    dates: dict[str, _Date] = {}
    for text in dict.fromkeys(texts):
        if (date := _split_date(text)) is None:
            raise error(text, "is not a date with a four-digit year, such as 1999-12-26")
        dates[text] = date
    undecided = {
        text: date for text, date in dates.items() if date.undecided and date.first != date.second
    }
    if undecided and dayfirst is None:
        day_leads = next((text for text, date in undecided.items() if date.first > 12), None)
        month_leads = next((text for text, date in undecided.items() if date.second > 12), None)
        if day_leads and month_leads:
            raise error(month_leads, f"has the month first, but {day_leads!r} has the day first")
        if not (day_leads or month_leads):
            raise error(
                next(iter(undecided)), "may have the day or the month first: set `dayfirst`"
            )
        dayfirst = bool(day_leads)
    # A daily table keeps its local dates; only times of day are moved to UTC.
    has_clock = any(date.clock for date in dates.values())
    stamps = {}
    for text, date in dates.items():
        month, day = (date.second, date.first) if date.undecided and dayfirst else date[1:3]
        try:
            moment = datetime.datetime(date.year, month, day) + date.clock - date.offset * has_clock
        except (ValueError, OverflowError):
            raise error(text, "is not a day of the calendar") from None
        stamps[text] = np.datetime64(moment, "s")
    return np.array([stamps[text] for text in texts])
