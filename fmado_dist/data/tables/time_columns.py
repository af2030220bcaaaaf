"""Finding the columns that give a table's times, and reading them."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from fmado_dist.data.tables.cells import Table, as_text, folded
from fmado_dist.data.tables.dates import WrittenDate, split_date, whole_number
from fmado_dist.errors import DataWarning, InputError, warn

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
_PERIOD_NAMES = ("season", "winter", "period", "month", "week", "day", "index")
TIME_NAMES = (*DATE_NAMES, *YEAR_NAMES, *_PERIOD_NAMES)

_PLAUSIBLE_YEARS = range(1600, 2301)
_TIME_WORD = re.compile(r"\b(year|date|time|season)\b")  # in "obs date" or "hydrological year"
_DECIMAL_NUMBER = re.compile(r"[-+]?\d*[.,]\d*")  # 2001.5, which is not May 2001
_ZERO_FRACTION = re.compile(r"\.0+$")  # the end of 2001.0


class TimeColumns(NamedTuple):
    used: list[int]  # read together: one, or such as year, month and day; there may be none
    unused: list[int]  # the others that are named like times


def find_time_columns(table: Table, chosen: str | None, others: list[int]) -> TimeColumns:
    """Take the `chosen` column, or else go by the headings, or else by the values.

    `others` are columns known to be something else.
    """
    free = [column for column in range(len(table.header)) if column not in others]
    named = _named_like_times(table, free)
    if chosen is not None:
        used = [table.find(chosen)]
    else:
        used = _time_in_parts(table) or named[:1] or _guess_from_values(table, free)
    return TimeColumns(used=used, unused=sorted(set(named) - set(used)))


def _named_like_times(table: Table, free: list[int]) -> list[int]:
    """Return the columns with a usual heading, then those with a hint of one and fitting values."""
    named = [column for column in table.named(TIME_NAMES) if column in free]
    for column in free:
        has_hint = _TIME_WORD.search(folded(table.header[column]))
        if column not in named and has_hint and _looks_like_time(table, column):
            named.append(column)
    return named


def _time_in_parts(table: Table) -> list[int]:
    """Return the columns of a date and a time of day, or of a year, a month and any day."""
    date = table.named(["date"])[:1]
    clock = table.named(["time"])[:1]
    if date and clock:
        first_cell = table.columns[clock[0]][0]
        if ":" in as_text(first_cell):
            return date + clock
    year = table.named(YEAR_NAMES)[:1]
    month = table.named(["month"])[:1]
    day = table.named(["day"])[:1]
    if year and month and not table.named(DATE_NAMES):
        return year + month + day
    return []


def _guess_from_values(table: Table, free: list[int]) -> list[int]:
    """Return the one column that looks like times, or else a first column with no heading."""
    guessed = [column for column in free if _looks_like_time(table, column)]
    headings = [table.header[column] for column in guessed]
    if len(guessed) > 1:
        raise InputError(
            f"{table.name}: {headings} all look like times; choose with the `time` option"
        )
    if guessed:
        if headings[0]:
            warn(f"{table.name}: column {headings[0]!r} is taken as the time", DataWarning)
        return guessed
    if free and not table.header[free[0]]:
        return [free[0]]
    return []


def _looks_like_time(table: Table, column: int) -> bool:
    """Tell dates, or years that mostly follow one another, by their values."""
    texts = _texts(table, column)
    years = _whole_numbers(texts)
    if all(year is not None and year in _PLAUSIBLE_YEARS for year in years):
        gaps = np.diff(np.unique(np.array(years)))
        return gaps.size > 0 and bool(np.median(gaps) == 1)
    return all(_is_plausible_date(text) for text in texts[:50])


def _is_plausible_date(text: str) -> bool:
    if _DECIMAL_NUMBER.fullmatch(text):
        return False
    date = split_date(text)
    if date is None:
        return False
    return date.year in _PLAUSIBLE_YEARS and max(date.first, date.second) <= 31


def _texts(table: Table, column: int) -> list[str]:
    """Return a column's cells as text in lower case."""
    cells = table.columns[column]
    text_of = {cell: unicodedata.normalize("NFKC", as_text(cell)).casefold() for cell in set(cells)}
    return [text_of[cell] for cell in cells]


def _whole_numbers(texts: list[str]) -> list[int | None]:
    number_of = {text: whole_number(text) for text in set(texts)}
    return [number_of[text] for text in texts]


def read_times(table: Table, columns: list[int], dayfirst: bool | None) -> np.ndarray:
    """Return whole numbers (years, weeks) or dates. With no column, rows count from 1."""
    if not columns:
        return np.arange(1, len(table.row_numbers) + 1)
    column = columns[0]  # the one that errors name
    texts = _joined_texts(table, columns)
    numbers = _whole_numbers(texts)
    found = [number for number in numbers if number is not None]
    if len(found) == len(texts):
        is_called_date = table.named(DATE_NAMES)[:1] == [column]
        if is_called_date and 10_000 < min(found) < 80_000:
            cause = f"{texts[0]} looks like a spreadsheet's day number: format it as a date"
            raise table.error(0, column, cause)
        return np.array(found)
    if 2 * len(found) >= len(texts):
        row = numbers.index(None)
        raise table.error(row, column, f"{table.columns[column][row]!r:.60} is not a year")
    return _DateColumn(table, column, texts).read(dayfirst)


def _joined_texts(table: Table, columns: list[int]) -> list[str]:
    """Return one text for each row, such as "2001 2 3" from a year, a month and a day."""
    parts = [_texts(table, column) for column in columns]
    if len(parts) == 1:
        return parts[0]
    rows = zip(*parts, strict=True)
    return [" ".join(_ZERO_FRACTION.sub("", part) for part in row) for row in rows]


class _DateColumn:
    """Reads a column of dates, each distinct text once."""

    def __init__(self, table: Table, column: int, texts: list[str]) -> None:
        self._table = table
        self._column = column
        self._texts = texts

    def read(self, dayfirst: bool | None) -> np.ndarray:
        dates = self._split()
        if dayfirst is None:
            dayfirst = self._day_comes_first(dates)
        # A daily table keeps its local dates; only times of day are moved to UTC.
        has_clock = any(date.clock for date in dates.values())
        stamp_of = {}
        for text, date in dates.items():
            try:
                moment = date.moment(dayfirst, in_utc=has_clock)
            except (ValueError, OverflowError):
                raise self._error(text, "is not a day of the calendar") from None
            stamp_of[text] = np.datetime64(moment, "s")
        return np.array([stamp_of[text] for text in self._texts])

    def _split(self) -> dict[str, WrittenDate]:
        dates = {}
        for text in dict.fromkeys(self._texts):
            date = split_date(text)
            if date is None:
                raise self._error(text, "is not a date with a four-digit year, such as 1999-12-26")
            dates[text] = date
        return dates

    def _day_comes_first(self, dates: dict[str, WrittenDate]) -> bool:
        """Tell the order from a number above 12, which cannot be a month."""
        in_doubt = [
            text for text, date in dates.items() if date.undecided and date.first != date.second
        ]
        if not in_doubt:
            return False  # either order gives the same dates
        day_first = [text for text in in_doubt if dates[text].first > 12]
        month_first = [text for text in in_doubt if dates[text].second > 12]
        if day_first and month_first:
            cause = f"has the month first, but {day_first[0]!r} has the day first"
            raise self._error(month_first[0], cause)
        if not day_first and not month_first:
            raise self._error(in_doubt[0], "may have the day or the month first: set `dayfirst`")
        return bool(day_first)

    def _error(self, text: str, cause: str) -> InputError:
        row = self._texts.index(text)
        return self._table.error(row, self._column, f"{text!r:.60} {cause}")
