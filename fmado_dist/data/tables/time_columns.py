"""Finding the columns that give a table's times."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmado_dist.data.tables.cells import Table, as_text, folded
from fmado_dist.data.tables.dates import split_date, whole_number
from fmado_dist.data.tables.times import (
    DATE_NAMES,
    PLAUSIBLE_YEARS,
    dates_from_parts,
    lower_texts,
    read_times,
    times_of_day,
)
from fmado_dist.errors import DataWarning, InputError, warn

_WATER_YEAR_NAMES = ("water year", "wateryear", "water.year", "water yr", "hydrological year")
_CALENDAR_YEAR_NAMES = ("year", "years", "yr", "yyyy", "yy")
_OTHER_YEAR_NAMES = ("année", "annee", "jahr", "jaar", "año", "anno", "ano")
YEAR_NAMES = (*_CALENDAR_YEAR_NAMES, *_WATER_YEAR_NAMES, *_OTHER_YEAR_NAMES)
_PERIOD_NAMES = ("season", "winter", "period", "month", "week", "day", "index")
_HOUR_NAMES = ("hour", "hh", "hhmm", "hh:mm", "hrmn", "heure", "stunde", "uur", "hora")
TIME_NAMES = (*DATE_NAMES, *YEAR_NAMES, *_PERIOD_NAMES)

# Some of these are times only beside a year, since "mm" is a unit too, and "dd" a direction.
_MONTH_NAMES = ("month", "mon", "mo", "monat", "mois", "maand", "mes", "mese")
_DAY_NAMES = ("day", "dy", "da", "dd", "tag", "jour", "dag", "día", "dia", "giorno")
_DAY_OF_YEAR_NAMES = ("doy", "day of year", "dayofyear", "yday")
_MINUTE_NAMES = ("minute", "minutes", "mn", "mi")
_NEVER_SITES = ("hour", "hh", *_DAY_OF_YEAR_NAMES)
_BLOCK = re.compile(r"(month|week|day|hour)s?( no\.?| number| index)?")

_TIME_WORD = re.compile(r"\b(year|wy|date|time|season)\b")  # in "obs date" or "hydrological year"
_YEAR_WORD = re.compile(r"\b(year|wy)\b")
_DECIMAL_NUMBER = re.compile(r"[-+]?\d*[.,]\d*")  # 2001.5, which is not May 2001


class TimeColumns(NamedTuple):
    times: np.ndarray  # one for each row
    used: list[int]  # read together: one, or such as year, month and day; there may be none
    unused: list[int]  # the others that are named like times
    block: str  # what whole numbers count, such as "week"; empty for dates, years and the unknown


def find_times(
    table: Table, chosen: str | None, others: list[int], sites: np.ndarray, dayfirst: bool | None
) -> TimeColumns:
    """Read the `chosen` column, or else go by the headings, or else by the values.

    `others` are columns known to be something else, and `sites` has a number for each row's site.
    """
    free = [column for column in range(len(table.header)) if column not in others]
    named = _named_like_times(table, free)
    parts = _date_parts(table)
    if chosen is not None:
        used = [table.find(chosen)]
    else:
        used = _year_of_peaks(table, named, parts, sites) or _date_and_clock(table)
    if parts and not used and not _has_dates(table, named):
        used = list(parts.values())
        times = dates_from_parts(table, parts)
        _warn_of_water_years(table, parts["year"])
    else:
        used = used or _main_column(table, named) or _guess_from_values(table, free)
        times = read_times(table, used, dayfirst)

    clock = _clock_columns(table, used, sites, times)
    if clock and (chosen is None or _repeat(sites, times)):
        minutes = clock[1] if len(clock) > 1 else None
        if _is_needed(table, clock[0], sites, times):
            times = times + times_of_day(table, clock[0], minutes)
            used = used + clock
    spare = {*named, *parts.values(), *clock, *table.named(_NEVER_SITES)}
    return TimeColumns(times, used, sorted(spare - set(used)), _block(table, used, times))


def _warn_of_water_years(table: Table, year_column: int) -> None:
    """Countries start the water year in different months, and name it by either end."""
    if year_column in table.named(_WATER_YEAR_NAMES):
        warn(
            f"{table.name}: {table.header[year_column]!r} is read as the calendar year, which puts "
            "some months a year off. Add a column of dates or of calendar years",
            DataWarning,
        )


def _named_like_times(table: Table, free: list[int]) -> list[int]:
    """Return the columns with a usual heading, then those with a hint of one and fitting values."""
    named = [column for column in table.named(TIME_NAMES) if column in free]
    for column in free:
        has_hint = _TIME_WORD.search(folded(table.header[column]))
        if has_hint and column not in named and looks_like_time(table, column):
            named.append(column)
    return named


def _is_dates(table: Table, column: int) -> bool:
    return _is_plausible_date(as_text(table.columns[column][0]).casefold())


def _has_dates(table: Table, named: list[int]) -> bool:
    return any(_is_dates(table, column) for column in named)


def _main_column(table: Table, named: list[int]) -> list[int]:
    """Return the first of the columns named like times, but dates rather than their years."""
    dated = [column for column in named if _is_dates(table, column)]
    counts = [0] if _BLOCK.fullmatch(table.plain_header[0]) else []
    return dated[:1] or named[:1] or counts


def _year_of_peaks(
    table: Table, named: list[int], parts: dict[str, int], sites: np.ndarray
) -> list[int]:
    """Return the column of years, if the table has dates too but one row for each site and year."""
    if not parts and not _has_dates(table, named):
        return []
    hinted = [column for column in named if _YEAR_WORD.search(table.plain_header[column])]
    for column in table.named([*_WATER_YEAR_NAMES, *YEAR_NAMES, "season", "winter"]) + hinted:
        cells = table.columns[column]
        is_part_of_date = column == parts.get("year") and not _has_dates(table, named)
        if is_part_of_date and column not in table.named(_WATER_YEAR_NAMES):
            continue
        are_years = all((whole_number(text) or 0) >= 100 for text in lower_texts(cells))
        if are_years and len(cells.distinct) > 1 and not _repeat(sites, cells.codes):
            return [column]
    return []


def _repeat(sites: np.ndarray, times: np.ndarray) -> bool:
    """Tell whether any site has a time twice."""
    codes, distinct = pd.factorize(times)
    return pd.unique(sites * distinct.size + codes).size < codes.size


def _date_and_clock(table: Table) -> list[int]:
    """Return the columns of a date and of a time of day that has a colon."""
    date = table.named(["date"])[:1]
    clock = table.named(["time"])[:1]
    if date and clock and ":" in as_text(table.columns[clock[0]][0]):
        return date + clock
    return []


def _date_parts(table: Table) -> dict[str, int]:
    """Return the columns of a year, a month and any day, or of a year and a day of the year."""
    year = table.named([*_CALENDAR_YEAR_NAMES, *_OTHER_YEAR_NAMES, "water year"])
    day = table.named(_DAY_NAMES)
    month = table.named([*_MONTH_NAMES, "mm"] if day else _MONTH_NAMES)
    # Mo may be a site.
    month = [
        column
        for column in month
        if table.plain_header[column] == "month" or _has_only(table, column, range(1, 13))
    ]
    if year and month:
        return dict(zip(("year", "month", "day"), year[:1] + month[:1] + day[:1], strict=False))
    day_of_year = table.named(_DAY_OF_YEAR_NAMES)
    if year and day_of_year:
        return {"year": year[0], "day of year": day_of_year[0]}
    return {}


def _clock_columns(
    table: Table, used: list[int], sites: np.ndarray, times: np.ndarray
) -> list[int]:
    """Return the columns of hours and of any minutes, if the times are whole days."""
    names = [*_HOUR_NAMES, "time"]
    if table.named(["hr", "h"]) and _repeat(sites, times):  # else HR is Croatia, and H a height
        names += ["hr", "h"]
    hours = [column for column in table.named(names) if column not in used]
    if not hours or times.dtype.kind != "M":
        return []
    cells = table.columns[hours[0]]
    if as_text(cells[0]) == "--:--" or (times != times.astype("datetime64[D]")).any():
        return []
    # "min" and "mm" are minutes only right after the hours.
    beside = hours[0] + 1
    is_last = beside == len(table.header) - 1
    is_named_so = beside in table.named(["min", "mm"]) and beside not in used and not is_last
    if is_named_so and _has_only(table, beside, range(60)):
        return [hours[0], beside]
    return hours[:1] + table.named(_MINUTE_NAMES)[:1]


def _has_only(table: Table, column: int, allowed: range) -> bool:
    numbers = [whole_number(text) for text in lower_texts(table.columns[column])]
    return all(number is not None and number in allowed for number in numbers)


def _is_needed(table: Table, hour_column: int, sites: np.ndarray, dates: np.ndarray) -> bool:
    """Tell the hour of a reading from the hour at which a day's one maximum came."""
    if _repeat(sites, dates):
        return True
    hours = table.columns[hour_column]
    is_short = len(hours) < 10 and "" not in hours.distinct
    return table.plain_header[hour_column] != "time" and is_short


def _block(table: Table, used: list[int], times: np.ndarray) -> str:
    if not used or times.dtype.kind == "M":
        return ""
    match = _BLOCK.fullmatch(table.plain_header[used[0]])
    return match[1] if match else ""


def _guess_from_values(table: Table, free: list[int]) -> list[int]:
    """Return the one column that looks like times, or else a first column with no heading."""
    guessed = [column for column in free if looks_like_time(table, column)]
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


def looks_like_time(table: Table, column: int, in_sequence: bool = True) -> bool:
    """Tell dates, or years that (if `in_sequence`) mostly follow one another, by their values."""
    cells = table.columns[column]
    if (whole_number(as_text(cells[0])) or 0) not in PLAUSIBLE_YEARS and not _is_dates(
        table, column
    ):
        return False
    texts = lower_texts(cells)
    years = [whole_number(text) for text in texts]
    if all(year is not None and year in PLAUSIBLE_YEARS for year in years):
        gaps = np.diff(np.unique(np.array(years)))
        return gaps.size > 0 and (not in_sequence or bool(np.median(gaps) == 1))
    return all(_is_plausible_date(text) for text in texts[:50])


def _is_plausible_date(text: str) -> bool:
    if _DECIMAL_NUMBER.fullmatch(text):
        return False
    date = split_date(text)
    if date is None:
        return False
    is_in_range = date.year in PLAUSIBLE_YEARS or text[4:5] == text[7:8] == "-"
    return is_in_range and max(date.first, date.second) <= 31
