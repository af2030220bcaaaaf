"""The numbers along a file's time axis as dates: NumPy's where they will do, or else cftime's."""

from __future__ import annotations

import datetime
import re
import warnings

import cftime
import numpy as np
import xarray as xr

from fmado_dist.data.dimensions import as_times
from fmado_dist.data.times.clock import DAY, Clock, has_dates

GREGORIAN = ("standard", "proleptic_gregorian")
_CALENDAR_NAMES = {"gregorian": "standard", "360": "360_day", "365": "noleap", "no_leap": "noleap"}
_LONG_STEPS = re.compile(r"(?P<step>month|year|yr)s? since +(?P<date>[\d-]+)(?P<rest>.*)", re.I)
_SHORT_STEPS = re.compile(r"(?P<step>\w+) +since +(?P<date>.+)", re.I)
_YEAR_UNITS = ("", "1", "year", "years", "yr", "a", "yyyy", "year as %y", "year as %y.%f")
_USUAL_YEARS = (1000, 3000)


def read_dates(numbers: np.ndarray, units: str, calendar: str, *, is_year: bool) -> np.ndarray:
    """Return dates, or whole years for an axis of years. Raise ValueError if they are neither."""
    if numbers.dtype.kind == "U":
        numbers = _from_text(numbers)
    if has_dates(numbers):
        dates = numbers
    elif numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
        raise ValueError("some of its values are missing, or are not times")
    else:
        calendar = calendar.strip().lower() or "standard"
        calendar = _CALENDAR_NAMES.get(calendar, calendar)
        dates = _from_numbers(numbers, units.strip(), calendar, is_year)
    if dates.dtype.kind != "M":
        return dates
    if np.isnat(dates).any():
        raise ValueError("some of its values are missing")
    return dates if dates.dtype == "datetime64[ns]" else _dates_of(Clock.of(dates))


def _from_text(labels: np.ndarray) -> np.ndarray:
    if np.char.isdecimal(labels).all():
        return labels.astype(np.int64)
    return as_times(np.char.replace(labels, "_", " "))  # WRF joins the date and the hour with it


def _from_numbers(numbers: np.ndarray, units: str, calendar: str, is_year: bool) -> np.ndarray:
    if match := _LONG_STEPS.fullmatch(units):
        months = numbers.astype(float) * (1 if match["step"].lower() == "month" else 12)
        year_month_day = [*match["date"].split("-"), "1", "1"][:3]
        since = f"days since {'-'.join(year_month_day)}{match['rest']}"
        return _months_after(cftime.num2date(0, since, calendar), months)
    if match := _SHORT_STEPS.fullmatch(units):
        return _counted_dates(numbers, f"{match['step'].lower()} since {match['date']}", calendar)
    low, high = _USUAL_YEARS
    are_years = is_year or np.all((numbers >= low) & (numbers <= high))
    if are_years and units.lower() in _YEAR_UNITS and numbers.max() < 10_000:
        return _years(numbers, calendar)
    return _spelled_dates(numbers, units, calendar)


def _counted_dates(numbers: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Read "days since 1850-01-01" and its like."""
    if numbers.dtype.kind == "f":
        numbers = numbers.astype(float)
    variable = xr.Variable("time", numbers, {"units": units, "calendar": calendar})
    # xarray warns when it turns to cftime, which is no fault here.
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        try:
            dates = xr.coders.CFDatetimeCoder().decode(variable).values
        except (ValueError, OverflowError):
            raise ValueError(f"they give no dates in the calendar {calendar!r}") from None
    if dates.dtype.kind == "M" and numbers.dtype.kind == "f":
        # An hour is no exact fraction of a day, and must not fall just short of its stamp.
        return (dates + np.timedelta64(500, "ms")).astype("datetime64[s]")
    return dates


def _months_after(origin: cftime.datetime, months: np.ndarray) -> np.ndarray:
    """Count months of the calendar, and take a fraction as a share of its own month."""
    whole_months = np.floor(months + 1e-4).astype(np.int64)
    years, month = np.divmod(12 * origin.year + origin.month - 1 + whole_months, 12)
    starts = _seconds(years, month + 1, origin.calendar)
    lengths = _seconds(years + (month == 11), (month + 1) % 12 + 1, origin.calendar) - starts
    day = np.minimum((origin.day - 1) * DAY, lengths - DAY)
    time_of_day = 3600 * origin.hour + 60 * origin.minute + origin.second
    share = np.maximum(np.round(months - whole_months, 3), 0)
    seconds = starts + day + time_of_day + np.round(share * lengths).astype(np.int64)
    return _dates_of(Clock(seconds, origin.calendar))


def _seconds(years: np.ndarray, months: np.ndarray, calendar: str) -> np.ndarray:
    """Return when each month begins."""
    pairs = zip(years, months, strict=True)
    firsts = [cftime.datetime(year, month, 1, calendar=calendar) for year, month in pairs]
    return Clock.of(np.array(firsts)).seconds


def _years(numbers: np.ndarray, calendar: str) -> np.ndarray:
    """Keep whole years. Those with fractions, such as 1950.042, become dates."""
    if np.all(numbers == np.floor(numbers)):
        return numbers.astype(np.int64)
    months = 12 * (numbers.astype(float) - 1970)
    return _months_after(cftime.datetime(1970, 1, 1, calendar=calendar), months)


def _spelled_dates(numbers: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Read yyyymm, yyyymmdd with any fraction of a day, yyyymmddhh and yyyymmddhhmm."""
    digits = np.floor(numbers).astype(np.int64).astype(str)
    fractions = numbers % 1
    width = int(np.char.str_len(digits).max())
    if "%Y%m" in units:  # early years have fewer digits
        width = max(width, 8 if "%d" in units else 6)
        digits = np.char.zfill(digits, width)
    is_a_count = re.fullmatch(r"(second|minute|hour|day)s?|[shd]", units.lower())
    if is_a_count or width not in (6, 8, 10, 12) or np.any(np.char.str_len(digits) != width):
        raise ValueError("they need units such as 'days since 1950-01-01', or the form yyyymmdd")
    dates = []
    for text, fraction in zip(digits, fractions, strict=True):
        parts = [int(part) for part in (text[:4], *re.findall("..", text[4:]))]
        if width == 6:
            parts.append(1)
        seconds = round(float(fraction) * DAY) if width == 8 else 0
        year, month, day, hour, minute = [*parts, 0, 0][:5]
        date = cftime.datetime(year, month, day, hour, minute, calendar=calendar)
        dates.append(date + datetime.timedelta(seconds=seconds))
    return _dates_of(Clock.of(np.array(dates)))


def _dates_of(clock: Clock) -> np.ndarray:
    """Return the dates as xarray would: NumPy's if they are Gregorian and within 1678 to 2261."""
    calendar = clock.calendar or "proleptic_gregorian"
    if calendar in GREGORIAN:
        dates = Clock(clock.seconds).dates(clock.seconds)
        if dates.dtype == "datetime64[ns]":
            return dates
    return Clock(clock.seconds, calendar).dates(clock.seconds)
