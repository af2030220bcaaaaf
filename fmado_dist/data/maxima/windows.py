"""Sums and means over windows of whole days, such as the five days of RX5day."""

from __future__ import annotations

import re
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from fmado_dist.data.times.clock import DAY, Clock
from fmado_dist.data.times.sampling import local_steps, main_steps, step_name
from fmado_dist.errors import DataWarning, InputError, warn

Statistic: TypeAlias = Literal["sum", "mean"]
MAX_DAYS = 366
_NOT_AN_AMOUNT = re.compile(r"^(K|(°|deg\w*?_?)[CF]\w*)$|s(\*\*|\^)?-1$|/s$")  # heat, or a rate


def over_days(values: xr.DataArray, clock: Clock, days: int, statistic: Statistic) -> xr.DataArray:
    """Return the `statistic` of the `days` up to each day of sorted values (time, ...).

    A window that lacks any value is NaN.
    """
    steps = main_steps(local_steps(clock.seconds))
    if len(steps) > 1 or DAY % steps[0]:
        given = " and each ".join(map(step_name, steps))
        raise InputError(f"windows of days need one step that divides a day, not each {given}")
    units = str(values.attrs.get("units", ""))
    if statistic == "sum" and _NOT_AN_AMOUNT.search(units):
        warn(
            f"values in {units} are added up, and their sums are in no usual unit: the statistic "
            "'mean' may be meant",
            DataWarning,
        )
    in_a_day = DAY // steps[0]
    first_day = clock.seconds[0] // DAY
    day = clock.seconds // DAY - first_day
    slot = (clock.seconds - first_day * DAY) // steps[0]
    if np.unique(slot).size < slot.size:
        raise InputError(
            f"some values are closer together than their step, a {step_name(steps[0])}"
        )

    of_time = [name for name, coord in values.coords.items() if "time" in coord.dims]
    numbered = values.drop_vars(of_time).astype(np.result_type(values.dtype, np.float32))
    complete = numbered.assign_coords(time=slot).reindex(time=np.arange((day[-1] + 1) * in_a_day))
    totals = complete.drop_vars("time")
    if in_a_day > 1:
        totals = totals.coarsen(time=in_a_day).reduce(np.sum)
    if days > totals.sizes["time"]:
        raise InputError(f"the record is shorter than a window of {days} days")
    if days > 1:
        totals = totals.rolling(time=days).construct("window").sum("window", skipna=False)
    if statistic == "mean":
        totals = totals / (days * in_a_day)

    present = np.unique(day)
    windows = totals.isel(time=present).assign_coords(time=clock.dates((first_day + present) * DAY))
    attrs = {
        key: one for key, one in values.attrs.items() if key not in ("stamp", "interval_seconds")
    }
    return windows.drop_attrs(deep=False).assign_attrs(attrs, window=f"{days}-day {statistic}")
