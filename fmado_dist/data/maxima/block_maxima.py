"""Seasonal maxima, with the share of each season that was observed."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, Interval, Ints, real
from fmado_dist._files import FilePath
from fmado_dist.data.maxima.span_maxima import peaks_and_counts
from fmado_dist.data.maxima.store import write_maxima
from fmado_dist.data.times.seasons import DAY, Season, dates_of, time_step
from fmado_dist.errors import DataWarning, InputError, warn

_DAYS_IN_A_MONTH = 30.4


@dataclass(frozen=True)
class _Blocks:
    """The seasons that have enough time stamps."""

    first_days: np.ndarray
    spans: Ints  # a row (start, stop) of positions along time for each season
    expected_steps: Floats  # how many stamps each would have if none lacked
    dropped: str  # the other seasons, in words


def block_maxima(
    values: xr.DataArray,
    season: str = "Jan-Dec",
    min_coverage: float = 0.9,
    *,
    store: FilePath | None = None,
) -> xr.DataArray:
    """Take the maximum of each season, on a grid or at stations.

    Parameters
    ----------
    values : DataArray
        From `open_gridded` or `read_sites`, with dates along ``time``. It stays lazy if it is.
        With ``attrs["stamp"] == "end"``, 00:00 belongs to the day before.
    season : str
        Such as "Oct-Mar", "DJF", "Jul" or "15 Oct-14 Mar".
    min_coverage : float
        The share of a season's time steps that must have a value. A season with too few
        stamps is left out, with a warning; a place with too few values is NaN.
    store : path, optional
        Write the result to this Zarr folder, a few seasons at a time. A call that was cut
        short goes on where it stopped.

    Returns
    -------
    xarray.DataArray
        One value for each season, dated by its first day, with the coordinate ``coverage``.
    """
    if not isinstance(values, xr.DataArray) or "time" not in values.indexes:
        raise InputError("block_maxima needs a DataArray with dates along 'time'")
    min_coverage = real("min_coverage", min_coverage, Interval(0, 1))
    values = values.transpose("time", ...)
    if not values.indexes["time"].is_monotonic_increasing:
        values = values.sortby("time")

    times, step = _times_and_step(values)
    blocks = _find_blocks(times, step, season, min_coverage)
    maxima = _maxima_of(values, blocks, min_coverage)
    maxima.attrs = {key: value for key, value in values.attrs.items() if key != "stamp"}
    maxima.attrs.update(season=season, min_coverage=min_coverage, dropped_seasons=blocks.dropped)
    if store is None:
        return maxima
    return write_maxima(maxima, values, store)


def _times_and_step(values: xr.DataArray) -> tuple[np.ndarray, np.timedelta64]:
    """Return a moment inside the time that each value covers, and the step between them."""
    times = dates_of(values["time"].values)
    step = time_step(times)
    if values.attrs.get("stamp") == "end" and step < DAY:
        times = times - np.timedelta64(1, "s")  # so that 00:00 belongs to the day before
        if values.name == "fg10" and step > np.timedelta64(1, "h"):
            warn(
                "each ERA5 gust covers one hour, and these are not hourly: the maxima are too low",
                DataWarning,
            )
    return times, step


def _find_blocks(
    times: np.ndarray, step: np.timedelta64, season: str, min_coverage: float
) -> _Blocks:
    """Return the seasons with enough stamps, and warn of the others that the data reach."""
    starts, stops = Season.of(season).spans(times)
    low = np.searchsorted(times, starts.astype(times.dtype))
    high = np.searchsorted(times, stops.astype(times.dtype))
    expected = _expected_steps(stops - starts, step)
    share = np.minimum((high - low) / expected, 1)
    kept = (share >= min_coverage) & (high > low)

    reached = (stops > times[0]) & (starts <= times[-1])
    left_out = np.flatnonzero(reached & ~kept)
    dropped = ", ".join(f"{starts[index]} ({share[index]:.0%})" for index in left_out)
    if not kept.any():
        raise InputError(
            f"no {season} season has {min_coverage:.0%} of its time steps: "
            f"{dropped[:300] or 'none is in the data'}"
        )
    if dropped:
        warn(
            f"seasons with under {min_coverage:.0%} of their time steps are left out: {dropped}",
            DataWarning,
        )
    spans = np.stack([low, high], axis=1)
    return _Blocks(
        first_days=starts[kept], spans=spans[kept], expected_steps=expected[kept], dropped=dropped
    )


def _expected_steps(lengths: np.ndarray, step: np.timedelta64) -> Floats:
    """Return how many time steps fit in seasons of these lengths: one at least."""
    steps = lengths / step
    is_monthly = 28 * DAY <= step <= 31 * DAY
    if is_monthly:  # months differ in length, so count them by their mean
        days = steps * (step / DAY)
        whole_steps = np.round(days / _DAYS_IN_A_MONTH)
    else:
        whole_steps = np.floor(steps)
    return np.maximum(whole_steps, 1)


def _maxima_of(values: xr.DataArray, blocks: _Blocks, min_coverage: float) -> xr.DataArray:
    """Return the maximum of each block with its coverage, and NaN where that is too low."""
    float_type = np.result_type(values.dtype, np.float32)
    peaks, counts = peaks_and_counts(values.data.astype(float_type, copy=False), blocks.spans)
    space_axes = tuple(range(1, values.ndim))
    expected = np.expand_dims(blocks.expected_steps, space_axes)
    coverage = np.minimum(counts / expected, 1)
    peaks = np.where((coverage >= min_coverage) & (counts > 0), peaks, np.nan)

    coords: dict[Hashable, Any] = {
        name: coord for name, coord in values.coords.items() if "time" not in coord.dims
    }
    coords["time"] = blocks.first_days.astype("datetime64[ns]")
    coords["coverage"] = (values.dims, coverage)
    return xr.DataArray(peaks, coords=coords, dims=values.dims, name=values.name)
