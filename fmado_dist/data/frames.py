"""pandas objects, wide, long or on their side, as a DataArray (time, site)."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from fmado_dist.data.dimensions import SITE_NAMES, TIME_COLUMNS, as_times, is_among, with_block_of
from fmado_dist.data.times.clock import has_dates
from fmado_dist.errors import InputError

_USUAL_YEARS = (1700, 2300)


def from_pandas(table: pd.Series | pd.DataFrame) -> xr.DataArray:
    """Return the numbers along ``time`` and, for a table, ``site``."""
    attributes = {"units": table.attrs["units"]} if "units" in table.attrs else {}
    if isinstance(table.index, pd.MultiIndex) and any(
        is_among(name, SITE_NAMES) for name in table.index.names
    ):
        table = table.reset_index()
    if isinstance(table, pd.DataFrame):
        table = _as_wide(_with_time_index(table))
    times = table.index
    if isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize(None)  # keeps the local times
    labels = {"time": times.to_numpy()}
    if isinstance(table, pd.DataFrame):
        labels["site"] = _site_level(table.columns).to_numpy()
    try:
        numbers = table.astype("Float64").to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the columns must be numbers, with the times in the index: {error}"
        ) from None
    values = xr.DataArray(numbers, coords=labels, dims=list(labels), attrs=attributes)
    return with_block_of(values, times.name)


def _with_time_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Put time in the index, if it is along the columns or is one of them."""
    if _is_time(frame.columns) and not (_is_time(frame.index) or _only_numbers_rows(frame.index)):
        return frame.T
    named = [name for name in frame.columns if is_among(name, TIME_COLUMNS)]
    dated = [name for name, kind in frame.dtypes.items() if kind.kind == "M"]
    found = list(dict.fromkeys([*dated, *named]))
    if not found or _is_time(frame.index):
        return frame
    if len(found) > 1:
        raise InputError(f"the columns {found} are all about time: make one index of them")
    keeps_index = is_among(frame.index.name, SITE_NAMES)
    return frame.reset_index(drop=not keeps_index).set_index(found[0])


def _only_numbers_rows(index: pd.Index) -> bool:
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def _is_time(labels: pd.Index) -> bool:
    """Tell dates, years that mostly follow one another, and labels that are named as time."""
    if is_among(labels.name, TIME_COLUMNS) or has_dates(
        as_times(labels.to_numpy(), whole_numbers=False)
    ):
        return True
    if len(labels) < 3 or not all(str(label).isdecimal() for label in labels):
        return False
    years = np.sort([float(label) for label in labels])
    first, last = _USUAL_YEARS
    return bool(years[0] >= first and years[-1] <= last and np.median(np.diff(years)) == 1)


def _as_wide(frame: pd.DataFrame) -> pd.DataFrame:
    """Give each site a column, if the table has a column of sites instead."""
    ids = [name for name in frame.columns if is_among(name, SITE_NAMES)]
    # Ids repeat, which the values of a site that happens to have such a name seldom do.
    if len(ids) != 1 or frame[ids[0]].nunique() > len(frame) / 2 or frame[ids[0]].dtype.kind == "f":
        return frame
    others = [name for name in frame.columns if name != ids[0]]
    if len(others) != 1:
        raise InputError(f"beside {ids[0]!r}, keep one column of values from {others}")
    try:
        return frame.pivot(columns=ids[0], values=others[0])
    except ValueError:
        raise InputError(f"some {ids[0]} has two values at one time") from None


def _site_level(columns: pd.Index) -> pd.Index:
    """Leave out the level that only names the variable, as ``pivot`` makes one."""
    if isinstance(columns, pd.MultiIndex):
        varying = [level for level in range(columns.nlevels) if columns.unique(level).size > 1]
        if len(varying) == 1:
            return columns.get_level_values(varying[0])
    return columns
