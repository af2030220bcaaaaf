"""One file's variable, brought to the form (time, lat, lon)."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, Interval, real
from fmado_dist.errors import InputError

_CHUNK_BYTES = 32 * 2**20
_EDGE = 1e-5  # of a degree, for coordinates kept as float32
_RENAMES = {"latitude": "lat", "longitude": "lon"}
_OVER_A_PERIOD = ("max", "min", "accum", "avg")


@dataclass(frozen=True)
class Piece:
    """Lazy values (time, lat, lon), with latitude and longitude increasing."""

    name: str
    values: Any
    times: np.ndarray
    lat: Floats
    lon: Floats
    attributes: dict[str, Any]
    resolution: float  # of the file's packing


class _Named:
    """Reads blocks of a file's variable, and names the file if that fails."""

    def __init__(self, variable: xr.Variable, name: str) -> None:
        self._variable, self._name = variable, name
        self.shape, self.ndim = variable.shape, variable.ndim
        self.dtype = np.result_type(variable.dtype, np.float32)

    def __getitem__(self, index: Any) -> np.ndarray:
        try:
            return self._variable[index].values.astype(self.dtype, copy=False)
        except Exception as error:
            raise InputError(f"{self._name} is truncated or damaged: {error}") from None


def read_box(bbox: Sequence[float] | None) -> tuple[float, ...] | None:
    """Return (west, south, east, north), with east beyond west."""
    if bbox is None:
        return None
    if len(bbox) != 4:
        raise InputError("bbox is (west, south, east, north)")
    west, east = (real("a longitude of bbox", value, Interval(-360, 360)) for value in bbox[::2])
    south = real("the south of bbox", bbox[1], Interval(-90, 90))
    north = real("the north of bbox (west, south, east, north)", bbox[3], Interval(south, 90))
    return west, south, east if east >= west else east + 360, north


def is_gridded(array: xr.DataArray) -> bool:
    return {"lat", "lon"} <= {_RENAMES.get(str(name), name) for name in array.coords}


def _degrees(coordinate: xr.DataArray) -> Floats:
    return np.atleast_1d(coordinate.values).astype(str).astype(float)  # float32's 0.1 is 0.1


def _unwrapped(lon: Floats, box: tuple[float, ...] | None) -> Floats:
    if box is not None:
        return np.round(lon - 360 * np.floor((lon - box[0] + _EDGE) / 360), 9)
    ordered = np.sort(lon)
    gaps = np.diff(ordered)
    if (
        gaps.size and gaps.max() > 1.5 * (ordered[0] + 360 - ordered[-1]) > 0
    ):  # one region, cut in two
        west = ordered[gaps.argmax() + 1]
        return np.round(np.where(lon >= west, lon - 360, lon) + 360 * (west <= 180), 9)
    return lon


def _select(values: Floats, low: float, high: float) -> np.ndarray:
    """Return the positions of the distinct values within the limits, in increasing order."""
    distinct, first = np.unique(values, return_index=True)
    return first[(distinct >= low - _EDGE) & (distinct <= high + _EDGE)]


def read_piece(
    name: str, dataset: xr.Dataset, variable: str, box: tuple[float, ...] | None
) -> Piece:
    """Cut the variable to `box`, and merge its steps and experiment versions."""
    array = dataset[variable]
    array = array.rename({old: new for old, new in _RENAMES.items() if old in array.coords})
    clock = array.coords.get("valid_time", array.coords.get("time"))
    if clock is None or clock.dtype.kind != "M" or np.isnat(times := clock.values.ravel()).any():
        raise InputError(f"{name}: {variable} has no dates of the standard calendar")
    if any(array[axis].dims not in ((axis,), ()) for axis in ("lat", "lon")):
        raise InputError(f"{name}: {variable} is not on a regular grid of latitude and longitude")
    for dim, size in array.sizes.items():
        if size > 1 and dim not in (*clock.dims, "lat", "lon", "expver"):
            raise InputError(f"{name}: {variable} has {size} values of {dim!r}; keep only one")
    lat, lon = _degrees(array["lat"]), _unwrapped(_degrees(array["lon"]), box)
    west, south, east, north = box or (-np.inf, -np.inf, np.inf, np.inf)
    picks = {"lat": _select(lat, south, north), "lon": _select(lon, west, east)}
    if not (picks["lat"].size and picks["lon"].size and clock.size):
        own = _degrees(array["lon"])
        raise InputError(
            f"{name} has no values in the box (west, south, east, north) = {box}: it covers "
            f"({own.min():g}, {lat.min():g}, {own.max():g}, {lat.max():g})"
        )
    values, dims = _lazy(name, array, picks)
    if "expver" in dims:  # final data where there are some, else the preliminary
        versions = dask.array.moveaxis(values, dims.index("expver"), 0)[
            np.argsort(array["expver"].values)
        ]
        values, dims = versions[0], [dim for dim in dims if dim != "expver"]
        for version in versions[1:]:
            values = dask.array.where(dask.array.isnan(values), version, values)
    leading = [*clock.dims, *(dim for dim in dims if dim not in (*clock.dims, "lat", "lon"))]
    values = values.transpose([dims.index(dim) for dim in (*leading, "lat", "lon") if dim in dims])
    values = values.reshape(clock.size, picks["lat"].size, picks["lon"].size)
    times = times.astype("datetime64[ns]")
    if clock.ndim == 2:  # GRIB pads the first and last forecasts with empty steps
        steps = clock.shape[1]
        head, tail = (
            dask.array.isnan(end).all(axis=(1, 2)).compute()
            for end in (values[:steps], values[::-1][:steps])
        )
        real_steps = slice(int(head.argmin()), times.size - int(tail.argmin()))
        values, times = values[real_steps], times[real_steps]
    resolution = float(array.encoding.get("scale_factor", 0))
    return Piece(
        name,
        values,
        times,
        lat[picks["lat"]],
        lon[picks["lon"]],
        _attributes(dataset, array),
        resolution,
    )


def _lazy(name: str, array: xr.DataArray, picks: dict[str, np.ndarray]) -> tuple[Any, list[Any]]:
    """Read only the span of the `picks`, in chunks that follow the file's."""
    picks = {dim: index for dim, index in picks.items() if dim in array.dims}
    span, shuffles = array.variable, {}
    for dim, index in picks.items():
        step = -1 if index.size > 1 and np.all(np.diff(index) == -1) else 1
        span = span.isel({dim: slice(index.min(), index.max() + 1)}).isel(
            {dim: slice(None, None, step)}
        )
        if np.any(np.diff(index) != step):
            shuffles[span.dims.index(dim)] = index - index.min()
    source, on_disk = (
        _Named(span, name),
        {_RENAMES.get(k, k): v for k, v in array.encoding.get("preferred_chunks", {}).items()},
    )
    previous = tuple(
        min(on_disk.get(dim, size if dim in picks else 1), size) for dim, size in span.sizes.items()
    )
    wanted: Any = tuple(-1 if dim in picks and not on_disk else "auto" for dim in span.dims)
    wanted = -1 if span.size * source.dtype.itemsize <= _CHUNK_BYTES else wanted
    chunks = dask.array.core.normalize_chunks(
        wanted, span.shape, _CHUNK_BYTES, source.dtype, previous
    )
    meta = np.empty((0,) * span.ndim, source.dtype)
    values = dask.array.from_array(
        source, chunks, name=f"read-{uuid.uuid4().hex}", meta=meta, fancy=False
    )
    for axis, order in shuffles.items():
        values = dask.array.take(values, order, axis)
    return values, list(span.dims)


def _attributes(dataset: xr.Dataset, array: xr.DataArray) -> dict[str, Any]:
    attributes = {
        key: str(array.attrs[key]) for key in ("units", "long_name") if key in array.attrs
    }
    title = attributes.get("long_name", "").lower()
    # Old NetCDF files tell only by their names that a value covers the time up to its stamp.
    is_over_period = (
        array.attrs.get("GRIB_stepType") in _OVER_A_PERIOD
        or array.attrs.get("stamp") == "end"
        or array.name in ("fg10", "10fg", "mx2t", "mn2t", "tp", "cp", "sf", "ssrd")
        or "since previous" in title
        or (title.startswith("mean") and title.endswith(("flux", "rate")))
    )
    simulated = {**dataset.attrs, **array.attrs}.get("simulated")
    return (
        attributes
        | {"stamp": "end" if is_over_period else "instant"}
        | ({"simulated": str(simulated)} if simulated else {})
    )
