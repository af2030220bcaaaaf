"""The time of each of a variable's maps, and the interval that it covers."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from dataclasses import dataclass

import cftime
import numpy as np
import xarray as xr

from fmado_dist._checks import Ints
from fmado_dist._labels import plain_name
from fmado_dist.data.grids.conventions import SUMMED_STEPS, beside, text
from fmado_dist.data.grids.dates import read_dates
from fmado_dist.data.grids.missing import decoded
from fmado_dist.data.times.clock import DAY, HOUR, MINUTE, Clock, has_dates
from fmado_dist.errors import InputError

_YEAR_NAMES = ("year", "years", "yr", "water year", "season year")
_TIME_NAMES = ("valid time", "time", "times", "date", "dates", "datetime", "t", *_YEAR_NAMES)
_STEP_SECONDS = {"day": DAY, "hour": HOUR, "h": HOUR, "minute": MINUTE, "second": 1}


@dataclass(frozen=True)
class Timeline:
    """Flattened `times`: dates of any calendar, or whole years."""

    times: np.ndarray
    sizes: dict[Hashable, int]  # of the dimensions that it spans: two for (forecast, step)
    attributes: dict[str, str]  # what the axis and its bounds tell
    leads: Ints | None = None  # the seconds since each value's forecast, or else its sum, began
    is_running_total: bool = False  # the file shows that each value sums all of its lead


def time_key(dataset: xr.Dataset, variable: str) -> Hashable | None:
    """Return the name of the variable's times. Those of a forecast are its valid ones."""
    found = {
        key: other
        for key, other in beside(dataset, variable).items()
        if (key in dataset.coords or other.ndim <= 1) and _is_time(key, other)
    }

    def rank(key: Hashable) -> tuple[bool, ...]:
        other = found[key]
        return (
            key != "valid_time",
            _is_forecast_start(other),
            other.ndim == 0,
            not _has_date_units(other),
            key != "time",
            other.dims != (key,),
            key not in dataset.coords,
        )

    return min(found, key=rank, default=None)


def _is_time(key: Hashable, variable: xr.Variable) -> bool:
    if _is_lead(key, variable):
        return False
    is_declared = text(variable, "axis") == "T" or text(variable, "standard_name") == "time"
    return is_declared or _has_date_units(variable) or plain_name(key) in _TIME_NAMES


def _has_date_units(variable: xr.Variable) -> bool:
    units = text(variable, "units").lower()
    return variable.dtype.kind == "M" or " since " in units or "%y" in units or "yyyymm" in units


def _is_forecast_start(variable: xr.Variable) -> bool:
    return text(variable, "standard_name") == "forecast_reference_time"


def _is_lead(key: Hashable, variable: xr.Variable) -> bool:
    is_named = plain_name(key) in ("step", "lead time", "leadtime", "forecast period")
    is_named |= text(variable, "standard_name") == "forecast_period"
    has_units = text(variable, "units").removesuffix("s") in _STEP_SECONDS
    return is_named and (has_units or variable.dtype.kind == "m")


def read_timeline(name: str, dataset: xr.Dataset, variable: str) -> Timeline:
    """Return the times of a variable of the file `name`."""
    key = time_key(dataset, variable)
    if key is None:
        raise InputError(f"{name}: {variable} has no dates: none of its coordinates is a time")
    coordinate = dataset.variables[key]
    if not coordinate.size:
        raise InputError(f"{name}: {variable} has no dates: its {key!r} is empty")
    try:
        stamps = xr.Variable(coordinate.dims, _dates(dataset, key, key).reshape(coordinate.shape))
    except (ValueError, OverflowError) as error:
        units = text(coordinate, "units")
        raise InputError(
            f"{name}: {variable} has no dates: cannot read {key!r} in the units {units!r}: {error}"
        ) from None

    if not has_dates(stamps.values):
        return Timeline(stamps.values.ravel(), dict(stamps.sizes), attributes={"block": "year"})
    lead = _lead(dataset, variable) if stamps.dtype.kind == "M" else None
    if lead is not None:
        is_start = _is_forecast_start(coordinate) or not set(lead.dims) <= set(stamps.dims)
        if is_start and key != "valid_time":
            stamps = stamps + lead.astype("timedelta64[s]")
            return _of_forecasts(stamps, lead, dataset.variables[variable])
    bounds = _bounds(dataset, key)
    if bounds is None and lead is not None and set(lead.dims) <= set(stamps.dims):
        return _of_forecasts(stamps, lead, dataset.variables[variable])
    return _with_bounds(stamps, bounds)


def _dates(dataset: xr.Dataset, key: Hashable, time: Hashable) -> np.ndarray:
    """Read the times or their bounds, which may leave their units and calendar to the times."""
    variable = dataset.variables[key]
    axis = dataset.variables[time]
    return read_dates(
        decoded(variable, str(key)).ravel(),
        units=text(variable, "units") or text(axis, "units"),
        calendar=text(variable, "calendar") or text(axis, "calendar"),
        is_year=plain_name(time) in _YEAR_NAMES,
    )


def _lead(dataset: xr.Dataset, variable: str) -> xr.Variable | None:
    """Return the seconds from the start of the forecast, if the variable is one."""
    for key, other in beside(dataset, variable).items():
        if not _is_lead(key, other):
            continue
        if other.dtype.kind == "m":
            seconds = other.values / np.timedelta64(1, "s")
        else:
            unit = _STEP_SECONDS[text(other, "units").removesuffix("s")]
            seconds = decoded(other, str(key)) * float(unit)
        if np.isfinite(seconds).all():
            return xr.Variable(other.dims, np.round(seconds).astype(np.int64))
    return None


def _of_forecasts(stamps: xr.Variable, lead: xr.Variable, values: xr.Variable) -> Timeline:
    leads = lead.set_dims(dict(stamps.sizes)).values.ravel()
    steps = values.attrs.get(SUMMED_STEPS)
    if steps:  # some models start their sums afresh every few steps
        starts, ends = np.transpose(steps) * leads.max() // steps[-1][1]
        leads = np.maximum(leads - starts[np.searchsorted(ends, leads)], 0)
    return Timeline(
        times=stamps.values.ravel(),
        sizes=dict(stamps.sizes),
        attributes={},
        leads=leads,
        is_running_total=bool(steps),
    )


def _bounds(dataset: xr.Dataset, time: Hashable) -> Ints | None:
    """Return a row (first, last) of seconds for each time, unless they are absent or broken."""
    axis = dataset.variables[time]
    names = (text(axis, "bounds"), f"{time}_bnds", f"{time}_bounds")
    key = next((name for name in names if name in dataset.variables), None)
    if key is None:
        return None
    bounds = dataset.variables[key]
    if bounds.size != 2 * axis.size or bounds.ndim != axis.ndim + 1:
        return None
    try:
        # Broken bounds may reach back before the year 1, of which cftime warns.
        with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):
            seconds = Clock.of(_dates(dataset, key, time)).seconds.reshape(bounds.shape)
        in_order = xr.Variable(bounds.dims, seconds).transpose(*axis.dims, ...)
    except (ValueError, OverflowError):
        return None
    return np.sort(in_order.values.reshape(-1, 2), axis=1)


def _with_bounds(stamps: xr.Variable, bounds: Ints | None) -> Timeline:
    times = stamps.values.ravel()
    without = Timeline(times=times, sizes=dict(stamps.sizes), attributes={})
    if bounds is None:
        return without
    first, last = bounds.T
    seconds = Clock.of(times).seconds
    if np.all(first == last) or np.any((seconds < first) | (seconds > last)):
        return without
    if np.all(seconds == last):
        stamp = "end_of_bounds"
    elif np.all(seconds == first):
        stamp = "start"
    elif np.all(seconds < last):
        stamp = "middle"
    else:
        return without
    shares_starts = np.unique(first).size < np.unique(last).size
    return Timeline(
        times=times,
        sizes=without.sizes,
        attributes={"stamp": stamp, "interval_seconds": f"{np.median(last - first):.0f}"},
        leads=last - first,
        is_running_total=shares_starts and stamp == "end_of_bounds",
    )
