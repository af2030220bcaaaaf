"""Seasonal maxima, with the share of each season that was observed."""

from __future__ import annotations

import os
import warnings
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from fmado_dist._checks import Interval, real
from fmado_dist.data.maxima_store import write_maxima
from fmado_dist.data.seasons import DAY, Season, dates_of, time_step
from fmado_dist.errors import DataWarning, InputError


def block_maxima(
    values: xr.DataArray,
    season: str = "Jan-Dec",
    min_coverage: float = 0.9,
    *,
    store: str | os.PathLike[str] | None = None,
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
    least = real("min_coverage", min_coverage, Interval(0, 1))
    values = values.transpose("time", ...)
    values = values if values.indexes["time"].is_monotonic_increasing else values.sortby("time")
    times = dates_of(values["time"].values)
    step = time_step(times)
    if values.attrs.get("stamp") == "end" and step < DAY:
        times = times - np.timedelta64(1, "s")
        if values.name == "fg10" and step > np.timedelta64(1, "h"):
            warnings.warn(
                "each ERA5 gust covers one hour, and these are not hourly: the maxima are too low",
                DataWarning,
                stacklevel=2,
            )
    starts, stops = Season.of(season).spans(times)
    low, high = (np.searchsorted(times, edges.astype(times.dtype)) for edges in (starts, stops))
    expected = (stops - starts) / step
    expected = np.maximum(
        np.round(expected * (step / DAY) / 30.4)
        if 28 * DAY <= step <= 31 * DAY
        else np.floor(expected),
        1,
    )
    stamped = np.minimum((high - low) / expected, 1)
    kept = (stamped >= least) & (high > low)
    within = (stops > times[0]) & (starts <= times[-1])
    dropped = ", ".join(
        f"{day} ({share:.0%})"
        for day, share in zip(starts[within & ~kept], stamped[within & ~kept], strict=True)
    )
    if not kept.any():
        raise InputError(
            f"no {season} season has {least:.0%} of its time steps: "
            f"{dropped[:300] or 'none is in the data'}"
        )
    if dropped:
        warnings.warn(
            f"seasons with under {least:.0%} of their time steps are left out: {dropped}",
            DataWarning,
            stacklevel=2,
        )

    data = values.data.astype(np.result_type(values.dtype, np.float32), copy=False)
    both = _peaks_and_counts(data, np.stack([low, high], axis=1)[kept])
    peaks, counts = both[::2], both[1::2]
    coverage = np.minimum(counts / expected[kept].reshape(-1, *[1] * (values.ndim - 1)), 1)
    coords: dict[Any, Any] = {
        name: coord for name, coord in values.coords.items() if "time" not in coord.dims
    }
    coords |= {"time": starts[kept].astype("datetime64[ns]"), "coverage": (values.dims, coverage)}
    attributes = {key: value for key, value in values.attrs.items() if key != "stamp"}
    attributes |= {"season": season, "min_coverage": least, "dropped_seasons": dropped}
    peaks = np.where((coverage >= least) & (counts > 0), peaks, np.nan)
    maxima = xr.DataArray(peaks, coords, values.dims, values.name, attributes)
    return maxima if store is None else write_maxima(maxima, values, store)


def _peaks_and_counts(data: Any, spans: np.ndarray) -> Any:
    """Return the maximum and the number of values in each span of the first axis, in turn."""
    if isinstance(data, dask.array.Array):
        return _in_blocks(data, spans)
    if backwards := tuple(axis for axis in range(1, data.ndim) if data.strides[axis] < 0):
        # Latitudes turned around after reading: NumPy is three times as fast in the file's order.
        return np.flip(_peaks_and_counts(np.flip(data, backwards), spans), backwards)
    rows = []
    for start, stop in spans:
        part, count = data[start:stop], stop - start
        peak = part.max(axis=0)
        if np.isnan(peak).any():  # the usual case needs no second pass
            peak, count = np.fmax.reduce(part, axis=0), count - np.isnan(part).sum(axis=0)
        rows += [peak, np.broadcast_to(count, np.shape(peak))]
    return np.array(rows, dtype=float)


def _in_blocks(data: Any, spans: np.ndarray) -> Any:
    """Reduce each chunk's share of each span, then pool the shares. Other chunks are not read."""
    edges = np.cumsum([0, *data.chunks[0]])
    shares = np.clip(spans - edges[:-1, None, None], 0, np.diff(edges)[:, None, None])
    overlaps = shares[..., 1] > shares[..., 0]  # (chunk, span)
    needed, meta = np.flatnonzero(overlaps.any(axis=1)), np.empty((0,) * data.ndim)
    own = [shares[chunk, overlaps[chunk]] for chunk in needed]
    parts = data.blocks[needed].map_blocks(
        lambda block, block_id: _peaks_and_counts(block, own[block_id[0]]),
        chunks=(tuple(2 * len(some) for some in own), *data.chunks[1:]),
        meta=meta,
    )
    by_span = parts.rechunk({0: tuple((2 * overlaps.sum(axis=0)).tolist())})
    return by_span.map_blocks(_pool, chunks=((2,) * len(spans), *data.chunks[1:]), meta=meta)


def _pool(parts: np.ndarray) -> np.ndarray:
    return np.stack([np.fmax.reduce(parts[::2], axis=0), parts[1::2].sum(axis=0)])
