"""Running totals, which grow from the start of each forecast or day, as amounts for each step."""

from __future__ import annotations

import re
from typing import Literal, TypeAlias

import dask.array
import numpy as np
import xarray as xr

from fmado_dist._checks import Ints
from fmado_dist._labels import plain_name
from fmado_dist.data.times.clock import DAY, Clock, has_dates
from fmado_dist.errors import DataWarning, InputError, warn

Accumulated: TypeAlias = Literal["day", "forecast", "no"]

_SUM_NAMES = re.compile(
    r"^(tp|cp|lsp|sf|s{0,2}ro|e|pev|s[st]rd?|apcp.*|tot prec|rainn?c)$"
    r"|accum|cumulat|total precip|precipitation amount|^time: sum"
)
_SAMPLED_VALUES = 2**23
_SAMPLED_STEPS = (30, 24 * 31)  # at least and at most
_FEWEST_RISES = 5
_MOST_RESETS_A_DAY = 2


def leads_by_option(
    accumulated: Accumulated, times: np.ndarray, leads: Ints | None, name: str
) -> Ints | None:
    """Return the seconds that each value sums, by the user's word. `leads` are the file's."""
    if accumulated == "no":
        return None
    if not has_dates(times):
        raise InputError(f"{name} has years, not dates, so leave out the `accumulated` option")
    seconds = Clock.of(times).seconds
    if accumulated == "day":
        return (seconds - 1) % DAY + 1  # 00:00 holds the whole of the day before
    if leads is None:
        raise InputError(
            f'{name} does not say when its forecasts began: set the `accumulated` option to "day" '
            "if they begin at 00:00, or leave it out"
        )
    return leads


def as_amounts(totals: xr.DataArray, leads: Ints) -> xr.DataArray:
    """Subtract from each total the one before it, if both began at the same moment."""
    ends = Clock.of(totals["time"].values).seconds
    goes_on = np.append(False, np.diff(ends - leads) == 0)
    spans = np.where(goes_on, np.diff(ends, prepend=ends[0]), leads)
    before = dask.array.concatenate([totals.data[:1], totals.data[:-1]])
    space_axes = tuple(range(1, totals.ndim))
    amounts = dask.array.where(
        np.expand_dims(goes_on, space_axes), totals.data - before, totals.data
    )
    # Where the total before is absent, the difference covers several steps, and is too large.
    beside = np.maximum(np.append(0, spans[:-1]), np.append(spans[1:], 0))
    is_too_long = (spans > 1.2 * beside) & (beside > 0)
    if is_too_long.any():
        message = (
            f"{totals.name} is a running total, and {is_too_long.sum()} of its steps lack the "
            "total before them: their amounts are missing"
        )
        warn(message, DataWarning)
        amounts = dask.array.where(np.expand_dims(is_too_long, space_axes), np.nan, amounts)
    return totals.copy(data=amounts).assign_attrs(
        stamp="end_of_bounds", interval_seconds=f"{np.median(spans):.0f}", cell_methods="time: sum"
    )


def is_a_sum(name: str, attributes: dict[str, str]) -> bool:
    """Tell the variables that may be running totals, by their names and attributes."""
    keys = ("long_name", "standard_name", "cell_methods", "GRIB_stepType")
    names = [name, *(attributes.get(key, "") for key in keys)]
    return any(_SUM_NAMES.search(plain_name(one)) for one in names)


def warn_if_running_total(values: xr.DataArray, resolution: float) -> None:
    """Warn if the first weeks of a sum only ever fall at fixed hours.

    ERA5-Land's totals and ERA5's hourly amounts have the same attributes: only the values tell.
    """
    if not has_dates(values["time"].values) or values.sizes["time"] <= _FEWEST_RISES:
        return
    steps = int(np.clip(_SAMPLED_VALUES // values[0].size, *_SAMPLED_STEPS))
    first_weeks = values[:steps]
    spread = tuple(slice(None, None, max(1, size // 64)) for size in values.shape[1:])
    sample = first_weeks.data[(slice(None), *spread)].compute(scheduler="synchronous")
    sample = sample.reshape(len(sample), -1)
    changes = np.diff(sample, axis=0)
    noise = 2 * resolution + 1e-4 * np.nan_to_num(np.abs(sample)).max()
    falls = (changes < -noise).any(axis=1)
    rises = (changes > noise).any(axis=1) & ~falls
    times_of_day = Clock.of(first_weeks["time"].values).seconds[1:] % DAY
    resets = np.unique(times_of_day[falls]).size
    if resets <= _MOST_RESETS_A_DAY and rises.sum() >= max(_FEWEST_RISES, 2.5 * falls.sum()):
        message = (
            f"{values.name} seems to be accumulated since the start of each day or forecast, as in "
            'ERA5-Land: set the `accumulated` option to "day" or "forecast" for the amount in each '
            'step, or to "no" to keep the values as they are'
        )
        warn(message, DataWarning)
