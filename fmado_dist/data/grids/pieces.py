"""One file's variable, brought to the form (time, lat, lon)."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import dask.array
import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, Ints
from fmado_dist.data.grids.boxes import EVERYWHERE, Box, positions_within, unwrapped
from fmado_dist.data.grids.conventions import (
    Clock,
    degrees,
    kept_attributes,
    read_clock,
    with_short_axis_names,
)
from fmado_dist.data.grids.lazy import lazy_values
from fmado_dist.errors import InputError

_VERSION = "expver"  # ERA5's dimension of experiment versions: 1 is final, 5 is preliminary


@dataclass(frozen=True)
class Piece:
    """Lazy values (time, lat, lon), with latitude and longitude increasing."""

    name: str
    values: dask.array.Array
    times: np.ndarray
    lat: Floats
    lon: Floats
    attributes: dict[str, str]
    resolution: float  # of the file's packing


class _Axis(NamedTuple):
    """The latitudes or the longitudes that are kept, in increasing order."""

    positions: Ints  # in the file
    degrees: Floats


def read_piece(name: str, dataset: xr.Dataset, variable: str, box: Box | None) -> Piece:
    """Cut the variable to `box`, and merge its steps and experiment versions."""
    array = with_short_axis_names(dataset[variable])
    clock = read_clock(name, array)
    _check_dimensions(name, array, clock)
    lat, lon = _axes_within(name, array, clock, box)

    values = lazy_values(name, array, {"lat": lat.positions, "lon": lon.positions})
    dims = list(array.dims)
    if _VERSION in dims:
        values = _merge_versions(values, dims.index(_VERSION), array[_VERSION].values)
        dims.remove(_VERSION)
    values = values.transpose(_time_first(dims, clock))
    values = values.reshape(clock.times.size, lat.degrees.size, lon.degrees.size)

    times = clock.times
    if len(clock.sizes) == 2:
        _, steps = clock.sizes.values()
        filled = _without_padding(values, steps)
        values = values[filled]
        times = times[filled]
    return Piece(
        name=name,
        values=values,
        times=times,
        lat=lat.degrees,
        lon=lon.degrees,
        attributes=kept_attributes(dataset, array),
        resolution=float(array.encoding.get("scale_factor", 0)),
    )


def _check_dimensions(name: str, array: xr.DataArray, clock: Clock) -> None:
    """Refuse a grid that is not regular, and several levels or members."""
    for axis in ("lat", "lon"):
        if array[axis].dims not in ((axis,), ()):
            raise InputError(
                f"{name}: {array.name} is not on a regular grid of latitude and longitude"
            )
    for dim, size in array.sizes.items():
        if size > 1 and dim not in (*clock.sizes, "lat", "lon", _VERSION):
            raise InputError(f"{name}: {array.name} has {size} values of {dim!r}; keep only one")


def _axes_within(
    name: str, array: xr.DataArray, clock: Clock, box: Box | None
) -> tuple[_Axis, _Axis]:
    """Return the latitudes and the longitudes in `box`, if that leaves any values."""
    lat = degrees(array["lat"])
    file_lon = degrees(array["lon"])
    lon = unwrapped(file_lon, box)
    limits = box or EVERYWHERE
    rows = positions_within(lat, limits.south, limits.north)
    columns = positions_within(lon, limits.west, limits.east)
    if not (rows.size and columns.size and clock.times.size):
        asked = None if box is None else tuple(box)
        raise InputError(
            f"{name} has no values in the box (west, south, east, north) = {asked}: it covers "
            f"({file_lon.min():g}, {lat.min():g}, {file_lon.max():g}, {lat.max():g})"
        )
    return _Axis(rows, lat[rows]), _Axis(columns, lon[columns])


def _merge_versions(values: dask.array.Array, axis: int, numbers: np.ndarray) -> dask.array.Array:
    """Take final data where there are some, and else the preliminary."""
    versions = dask.array.moveaxis(values, axis, 0)[np.argsort(numbers)]
    merged = versions[0]
    for version in versions[1:]:
        merged = dask.array.where(dask.array.isnan(merged), version, merged)
    return merged


def _time_first(dims: list[Hashable], clock: Clock) -> list[int]:
    """Return the axes of time, then any with a single value, then latitude and longitude."""
    single = [dim for dim in dims if dim not in (*clock.sizes, "lat", "lon")]
    order = [*clock.sizes, *single, "lat", "lon"]
    return [dims.index(dim) for dim in order if dim in dims]


def _without_padding(values: dask.array.Array, steps: int) -> slice:
    """Leave out the empty steps with which GRIB pads the first and the last forecast."""
    leading = _count_leading_empty(values[:steps])
    trailing = _count_leading_empty(values[::-1][:steps])
    return slice(leading, len(values) - trailing)


def _count_leading_empty(maps: dask.array.Array) -> int:
    """Count the empty maps before the first that has a value; 0 if none has."""
    is_empty = dask.array.isnan(maps).all(axis=(1, 2)).compute()
    return int(is_empty.argmin())
