"""Cautions about winds whose maxima are lower than those of the gusts."""

from __future__ import annotations

import re

import xarray as xr

from fmado_dist._labels import plain_name
from fmado_dist.data.times.clock import DAY, HOUR, Clock, has_dates

# The patterns are for names in lower case, with spaces for underscores.
_INSTANT_GUST = re.compile(r"^(i10fg|10fgi|wsgs)$|instant.*gust|gust.*instant")
_GUST = re.compile(r"^(fg10|10fg[36]?|fg310|wsgsmax|vmax 10m)$|gust")
_OTHER_WIND = re.compile(
    r"^(si|ws|u|v|ff|sp|wind) ?(10|100) ?[mn]?$|^(10|100)(si|ws|u|v)$"
    r"|^(sfcwind(max)?|wss|ws|wspd|wdsp|awnd|[uv]as?|[uv]wnd|[uv]grd)$"
    r"|wind ?speed|(mean|average|sustained|neutral) wind|component of wind|wind component"
    r"|\b(eastward|northward|zonal|meridional|[uvxy])\b.*\bwind"
)
_ERA5_GUST = re.compile(r"^(fg10|10fg)$|gust since previous post")
_MAXIMA_OF_DAYS = re.compile(r"(daily|monthly|annual|yearly|seasonal) max|(day|mon|year|seas)max")
_TIME_METHOD = re.compile(r"(?:time|day|month|year)s?: *(?:\w+: *)*(\w+)")
_SHORTEST_MONTH = 28 * DAY

_NOT_HOURLY = "each ERA5 gust covers one hour, and these are not hourly: the maxima are too low"


def variable_cautions(values: xr.DataArray) -> list[str]:
    """Return a caution if the name or the attributes show a wind that is no maximum gust."""
    if not _is_weaker_than_gusts(values):
        return []
    name = values.name or values.attrs.get("long_name", "the variable")
    return [f"{name} is not the hourly maximum gust fg10, and understates the damage"]


def sampling_cautions(values: xr.DataArray, step: int) -> list[str]:
    """Return a caution if each gust covers less time than the `step`, which is in seconds."""
    if "season" in values.attrs or not _is_called(values, _GUST):
        return []
    is_era5 = _is_called(values, _ERA5_GUST)
    covered = _covered_seconds(values)
    if covered and not (is_era5 and covered == HOUR):
        return _interval_cautions(covered, step)
    if not is_era5 or step <= HOUR:
        return []
    if covered or step < DAY:
        return [_NOT_HOURLY]
    if _is_declared_maximum(values):
        return []
    if not _is_at_midnight(values):
        return [_NOT_HOURLY]
    # Daily maxima are dated by midnight too, and keep the attributes of the hourly gusts.
    if step < _SHORTEST_MONTH and _has_hourly_attributes(values):
        return [f"{_NOT_HOURLY}, unless each value is already the maximum of its whole time step"]
    return []


def _covered_seconds(values: xr.DataArray) -> int:
    """Return each value's interval, by the file's bounds of time or its title; 0 if untold."""
    if "interval_seconds" in values.attrs:
        return int(values.attrs["interval_seconds"])
    stated = re.search(r"in the last (\d+) hours", plain_name(values.attrs.get("long_name", "")))
    return int(stated[1]) * HOUR if stated else 0


def _interval_cautions(covered: int, step: int) -> list[str]:
    # Some tools bound a day by its first and last hour. A month or a season is a block in itself.
    if covered >= min(0.9 * step, _SHORTEST_MONTH):
        return []
    message = (
        f"each gust covers {covered / HOUR:g} h, and they are {step / HOUR:g} h apart: "
        "the maxima are too low"
    )
    return [message]


def _is_called(values: xr.DataArray, pattern: re.Pattern[str]) -> bool:
    keys = ("standard_name", "long_name", "GRIB_shortName")
    names = [values.name, *(values.attrs.get(key, "") for key in keys)]
    return any(pattern.search(plain_name(name)) for name in names)


def _time_methods(values: xr.DataArray) -> list[str]:
    """Return what was done along time, in order: "mean", "maximum", "point" and so on."""
    return _TIME_METHOD.findall(str(values.attrs.get("cell_methods", "")).lower())


def _is_weaker_than_gusts(values: xr.DataArray) -> bool:
    if _is_called(values, _INSTANT_GUST):
        return True
    if not _is_called(values, _GUST):
        return _is_called(values, _OTHER_WIND)
    if values.attrs.get("GRIB_stepType") in ("instant", "avg"):
        return True
    return any(method in ("point", "mean", "median", "minimum") for method in _time_methods(values))


def _is_declared_maximum(values: xr.DataArray) -> bool:
    return "maximum" in _time_methods(values) or _is_called(values, _MAXIMA_OF_DAYS)


def _is_at_midnight(values: xr.DataArray) -> bool:
    """Tell whether the times are whole days, as dates without hours and years are."""
    if "time" not in values.coords or not has_dates(values["time"].values):
        return True
    return not (Clock.of(values["time"].values).seconds % DAY).any()


def _has_hourly_attributes(values: xr.DataArray) -> bool:
    title = plain_name(values.attrs.get("long_name", ""))
    is_marked = values.attrs.get("stamp") == "end" or "GRIB_stepType" in values.attrs
    return is_marked or "since previous" in title
