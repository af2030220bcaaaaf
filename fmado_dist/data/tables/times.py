"""Reading the times from one column, or from several that each have a part."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fmado_dist.data.tables.cells import Column, Table, as_text
from fmado_dist.data.tables.dates import WrittenDate, plain_dates, split_date, whole_number
from fmado_dist.data.times.seasons import month_number
from fmado_dist.errors import DataWarning, InputError, warn

DATE_NAMES = (
    *("date", "datetime", "timestamp", "valid time", "time", "datum", "fecha", "yyyymmdd"),
    *("date time", "date/time", "yyyy-mm-dd", "yyyymmddhh", "yyyymmddhhmm", "yyyymm", "peak dt"),
    *("mess datum", "mess datum beginn", "aaaammjj", "aaaammjjhh", "aaaammjjhhmn", "aaaamm"),
)
PLAUSIBLE_YEARS = range(1600, 2301)
_CLOCK = re.compile(r"(\d\d?)(?::?(\d\d))?(?::(\d\d)(?:\.\d+)?)?(?:\.0+)?")  # 6, 0630, 6:30:15
_YEAR_AND_MONTH = re.compile(r"\d{4}-(0[1-9]|1[0-2])")
_NOT_A_DAY = (
    "is not a day of the calendar. A table must be in the standard calendar; "
    "give a model's 360-day calendar as NetCDF"
)


def lower_texts(cells: Column) -> list[str]:
    """Return a column's distinct cells as text in lower case."""
    return [unicodedata.normalize("NFKC", as_text(cell)).casefold() for cell in cells.distinct]


def read_times(table: Table, columns: list[int], dayfirst: bool | None) -> np.ndarray:
    """Return whole numbers (years, weeks) or dates, from a column or from a date and a clock.

    With no column, rows count from 1.
    """
    if not columns:
        return np.arange(1, len(table.row_numbers) + 1)
    column = columns[0]  # the one that errors name
    cells = table.columns[column]
    if len(columns) > 1:
        cells = _joined(cells, table.columns[columns[1]])
    dates = plain_dates(cells.distinct, table.plain_header[column].endswith(("yymm", "aamm")))
    if dates is not None:
        return dates[cells.codes]

    texts = lower_texts(cells)
    numbers = [whole_number(text) for text in texts]
    is_number = np.array([number is not None for number in numbers])
    if is_number.all():
        found = np.array(numbers)
        is_called_date = table.named(DATE_NAMES)[:1] == [column]
        if (is_called_date or table.plain_header[column] == "month") and found.min() > 99_999:
            return _months_or_numbers(table, column, found)[cells.codes]
        if is_called_date and 10_000 < found.min() < 80_000:
            cause = f"{texts[0]} looks like a spreadsheet's day number: format it as a date"
            raise table.error(0, column, cause)
        return found[cells.codes]
    are_months = all(map(_YEAR_AND_MONTH.fullmatch, texts))  # though 2001-02 alone is a season
    if is_number[cells.codes].mean() >= 0.5 and not are_months:
        row = cells.first_row(numbers.index(None))
        raise table.error(row, column, f"{cells[row]!r:.60} is not a year{_advice(table, row)}")
    return _DateColumn(table, column, cells, texts).read(dayfirst)[cells.codes]


def _months_or_numbers(table: Table, column: int, numbers: np.ndarray) -> np.ndarray:
    """Read 198001 as January 1980, if the numbers can be nothing else."""
    years, months = np.divmod(numbers, 100)
    are_months = np.isin(years, PLAUSIBLE_YEARS).all() and np.isin(months, range(1, 13)).all()
    if are_months and np.ptp(months) > 0:  # 190101, 190201, ... may be firsts of months in 2019
        return (12 * (years - 1970) + months - 1).astype("datetime64[M]").astype("datetime64[s]")
    warn(
        f"{table.name}: times such as {numbers[0]} are taken as numbers, so the step is unknown. "
        "If they are dates, write them as 1999-12-26",
        DataWarning,
    )
    return numbers


def _advice(table: Table, row: int) -> str:
    """Name the option that leaves out a row near either end."""
    if row >= max(1, len(table.row_numbers) - 10):
        return ". If the last rows are not data, leave them out with the `skip_footer` option"
    if row < 10:
        return ". If the row is not data, leave it out with the `skip_after_header` option"
    return ""


def _joined(dates: Column, clocks: Column) -> Column:
    codes, pairs = pd.factorize(dates.codes * len(clocks.distinct) + clocks.codes)
    texts = []
    for pair in pairs.tolist():
        date, clock = divmod(pair, len(clocks.distinct))
        texts.append(f"{as_text(dates.distinct[date])} {as_text(clocks.distinct[clock])}")
    return Column(np.array(texts, dtype=object)[codes])


def dates_from_parts(table: Table, column_of: Mapping[str, int]) -> np.ndarray:
    """Return dates from a "year" and a "month", a "day" or a "day of year"."""
    years = _whole_numbers(table, column_of["year"], range(100, 10_000), "a four-digit year")
    period = (years - 1970).astype("datetime64[Y]")
    if "month" in column_of:
        months = _whole_numbers(table, column_of["month"], range(1, 13), "a month")
        period = period.astype("datetime64[M]") + (months - 1).astype("timedelta64[M]")
    dates = period.astype("datetime64[D]")
    day_column = column_of.get("day", column_of.get("day of year"))
    if day_column is not None:
        days = _whole_numbers(table, day_column, range(1, 367), "a day")
        dates = dates + (days - 1).astype("timedelta64[D]")
        overflows = dates.astype(period.dtype) != period
        if overflows.any():
            row = int(overflows.argmax())
            raise table.error(row, day_column, f"day {days[row]} of {period[row]} {_NOT_A_DAY}")
    return dates.astype("datetime64[s]")


def _whole_numbers(table: Table, column: int, allowed: range, what: str) -> np.ndarray:
    cells = table.columns[column]
    numbers = []
    for position, text in enumerate(lower_texts(cells)):
        number = month_number(text) if what == "a month" and text.isalpha() else whole_number(text)
        if number is None or number not in allowed:
            row = cells.first_row(position)
            raise table.error(row, column, f"{text!r:.60} is not {what}{_advice(table, row)}")
        numbers.append(number)
    return np.array(numbers)[cells.codes]


def times_of_day(table: Table, hour_column: int, minute_column: int | None) -> np.ndarray:
    """Return the time since midnight, from hours (0 to 24), hhmm or hh:mm, and any minutes."""
    cells = table.columns[hour_column]
    texts = lower_texts(cells)
    # Where 0630 is a time, 30 is half past midnight.
    is_hhmm = any(text.isdecimal() and len(text) > 2 for text in texts)
    is_hhmm = is_hhmm or table.plain_header[hour_column] in ("hhmm", "hrmn")
    seconds = []
    for position, text in enumerate(texts):
        match = _CLOCK.fullmatch(text.zfill(4) if is_hhmm and text else text)
        hour, minute, second = map(int, match.groups("0")) if match else (99, 0, 0)
        total = 3600 * hour + 60 * minute + second
        if total > 24 * 3600 or minute > 59 or second > 60:
            cause = f"{text!r:.60} is not a time of day; for dates alone, use the `time` option"
            raise table.error(cells.first_row(position), hour_column, cause)
        seconds.append(total)
    clock = np.array(seconds)[cells.codes]
    if minute_column is not None:
        clock += 60 * _whole_numbers(table, minute_column, range(60), "a minute")
    return clock.astype("timedelta64[s]")


class _DateColumn:
    """Reads a column of dates, each distinct text once."""

    def __init__(self, table: Table, column: int, cells: Column, texts: list[str]) -> None:
        self._cells = cells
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
                raise self._error(text, _NOT_A_DAY) from None
            stamp_of[text] = np.datetime64(moment, "s")
        return np.array([stamp_of[text] for text in self._texts])

    def _split(self) -> dict[str, WrittenDate]:
        dates = {}
        for text in dict.fromkeys(self._texts):
            date = split_date(text)
            if date is None:
                advice = _advice(self._table, self._row_of(text))
                cause = f"is not a date with a four-digit year, such as 1999-12-26{advice}"
                raise self._error(text, cause)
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

    def _row_of(self, text: str) -> int:
        return self._cells.first_row(self._texts.index(text))

    def _error(self, text: str, cause: str) -> InputError:
        return self._table.error(self._row_of(text), self._column, f"{text!r:.60} {cause}")
