"""Daily values, from whatever step the user's have."""

from __future__ import annotations

import numpy as np
import xarray as xr

from fmado_dist._checks import Ints
from fmado_dist.data.site_arrays import SiteValues, as_sites
from fmado_dist.data.targets import Targets
from fmado_dist.data.times.clock import DAY, Clock, has_dates
from fmado_dist.errors import DataWarning, warn


def as_days(values: SiteValues, coords: Targets | None = None) -> xr.DataArray:
    """Return the values (time, site) in order. Several in a day become that day's maximum."""
    sites = as_sites(values, coords, drop_empty_cells=True)
    if "time" not in sites.coords:
        return sites
    sites = sites.sortby("time")
    if not has_dates(sites["time"].values):
        return sites
    clock = Clock.of_values(sites)
    clock.check_is_a_series()
    days, first_rows = np.unique(clock.seconds // DAY, return_index=True)
    if days.size == clock.seconds.size:
        return sites

    # Sites that are read at different hours need no word, only one row for each day.
    numbers = sites.values.astype(float)
    if np.add.reduceat(~np.isnan(numbers), first_rows, dtype=int).max() > 1:
        warn("there are several values a day: each day's largest is used", DataWarning)
    daily = sites.isel(time=first_rows).copy(data=np.fmax.reduceat(numbers, first_rows))
    daily.attrs.pop("stamp", None)
    return daily.assign_coords(time=clock.dates(days * DAY))


def day_numbers(sites: xr.DataArray) -> Ints:
    """Return the number of each day, so that gaps show. Labels that are not dates count rows."""
    times = sites["time"].values  # 0, 1, 2, ... if the values have no labels
    if has_dates(times):
        return Clock.of_values(sites).seconds // DAY
    if times.dtype.kind in "iu":
        return times.astype(int)
    return np.arange(times.size)
