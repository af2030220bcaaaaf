"""Finding time, places and members in a user's labelled array, whatever they are called."""

from __future__ import annotations

import datetime
from collections.abc import Hashable
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from fmado_dist._labels import LAT_NAMES, LON_NAMES, plain_name
from fmado_dist.data.times.clock import has_dates
from fmado_dist.errors import InputError

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

SITE_NAMES = (
    "site",
    "station",
    "station id",
    "site id",
    "id",
    "gauge",
    "location",
    "stn",
    "point",
    "city",
    "name",
    "station name",
    "site name",
)
MEMBER_NAMES = (
    "member",
    "number",
    "realization",
    "realisation",
    "ensemble",
    "ens",
    "member id",
    "ensemble member",
    "run",
)
_BLOCK_NAMES = ("year", "month", "week", "day", "hour")
TIME_COLUMNS = (
    *_BLOCK_NAMES,
    "time",
    "valid time",
    "date",
    "datetime",
    "yr",
    "water year",
    "season",
)
_TIME_NAMES = (*TIME_COLUMNS, "t", "winter", "block", "index")
_CF_PLACES = {
    "lon": (
        "longitude",
        ("degrees east", "degree east", "degrees e", "degree e", "degreese", "degreee"),
    ),
    "lat": (
        "latitude",
        ("degrees north", "degree north", "degrees n", "degree n", "degreesn", "degreen"),
    ),
}
_PLANE_NAMES = ("x", "easting", "y", "northing")
_WHOLE_NUMBER_DATES = (10_000_101, 30_001_231)  # yyyymmdd


def is_among(name: Hashable, names: tuple[str, ...]) -> bool:
    """Tell whether `name` is one of `names`, or its plural."""
    plain = plain_name(name)
    return plain in names or plain.removesuffix("s") in names


def is_named_like_places(dim: Hashable) -> bool:
    """Tell a dimension of sites, or a grid's axis, by its name."""
    return is_among(dim, (*SITE_NAMES, *LON_NAMES, *LAT_NAMES))


def with_lon_lat(values: Labelled) -> Labelled:
    """Add the coordinates ``lon`` and ``lat`` beside those that are the places by another name."""
    variables = values.variables if isinstance(values, xr.Dataset) else values.coords.variables
    for standard, names in (("lon", LON_NAMES), ("lat", LAT_NAMES)):
        if standard in variables:
            continue
        standard_name, units = _CF_PLACES[standard]
        by_name = [key for name in names for key in variables if plain_name(key) == name]
        by_attributes = [
            key
            for key, variable in variables.items()
            if variable.attrs.get("standard_name") == standard_name
            or plain_name(variable.attrs.get("units", "")) in units
        ]
        geographic = [key for key in by_name if plain_name(key) not in _PLANE_NAMES]
        if found := geographic or by_attributes or by_name:
            values = values.assign_coords({standard: variables[found[0]].to_base_variable()})
    return values


def member_dim(values: xr.DataArray) -> Hashable | None:
    """Return the dimension along which an ensemble's members lie, if there is one."""
    for dim in values.dims:
        if is_among(dim, MEMBER_NAMES) or values[dim].attrs.get("standard_name") == "realization":
            is_of_places = any(
                dim in values[name].dims for name in ("lon", "lat") if name in values.coords
            )
            if not is_of_places:
                return dim
    return None


def time_dim(values: xr.DataArray) -> Hashable | None:
    """Return the dimension of time: by its dates, by its name, or as the only one left."""
    if "time" in values.dims:
        return "time"
    dated = {
        coord.dims[0]
        for coord in values.coords.values()
        if coord.ndim == 1 and has_dates(as_times(coord.values, whole_numbers=False))
    }
    named = [
        dim
        for dim in values.dims
        if is_among(dim, _TIME_NAMES) or values[dim].attrs.get("axis") == "T"
    ]
    places = with_lon_lat(values)
    in_space = {
        dim for name in ("lon", "lat") if name in places.coords for dim in places[name].dims
    }
    in_space |= {dim for dim in values.dims if is_named_like_places(dim)}
    left = [dim for dim in values.dims if dim not in in_space and dim != member_dim(places)]
    for candidates in (
        [dim for dim in left if dim in dated],
        [dim for dim in left if dim in named],
        left,
    ):
        if len(candidates) == 1:
            return candidates[0]
    return None


def with_time_dim(values: xr.DataArray) -> xr.DataArray:
    """Call the dimension of time ``time``, and label it with dates if it has any."""
    dim = time_dim(values)
    if dim is None:
        raise InputError(
            f"cannot tell which of the dimensions {values.dims} is time: call it 'time'"
        )
    if dim != "time":
        values = with_block_of(_renamed_to_time(values, dim), dim)
    if "time" not in values.coords:
        return values
    given = values["time"].values
    times = as_times(given)
    return values if times is given else values.assign_coords(time=times)


def with_block_of(values: xr.DataArray, time_name: Hashable) -> xr.DataArray:
    """Note the block of values whose time is called "week" or the like, in case it has no dates."""
    block = plain_name(time_name).removesuffix("s")
    return values.assign_attrs(block=block) if block in _BLOCK_NAMES else values


def _renamed_to_time(values: xr.DataArray, dim: Hashable) -> xr.DataArray:
    if "time" in values.coords and values["time"].dims == (dim,):
        return values.swap_dims({dim: "time"})
    values = values.drop_vars("time", errors="ignore")  # such as when a forecast began
    dated = [
        name
        for name, coord in values.coords.items()
        if coord.dims == (dim,) and has_dates(coord.values)
    ]
    if dim not in values.coords and dated:
        values = values.swap_dims({dim: dated[0]})
        dim = dated[0]
    return values.rename({dim: "time"})


def as_times(labels: np.ndarray, *, whole_numbers: bool = True) -> np.ndarray:
    """Return periods, Python's dates, ISO text and yyyymmdd as NumPy's dates; pass on all else."""
    if not labels.size:
        return labels
    first = labels.flat[0]
    if isinstance(first, pd.Period):
        return pd.PeriodIndex(labels).to_timestamp().to_numpy()
    if isinstance(first, datetime.date):
        local = [pd.Timestamp(label).tz_localize(None) for label in labels]
        return pd.DatetimeIndex(local).to_numpy()
    if isinstance(first, str) and first[:4].isdecimal() and first[4:5] == "-" and len(first) >= 7:
        return _parsed(labels, "ISO8601")
    low, high = _WHOLE_NUMBER_DATES
    if whole_numbers and labels.dtype.kind in "iu" and np.all((labels >= low) & (labels <= high)):
        return _parsed(labels, "%Y%m%d")
    return labels


def _parsed(labels: np.ndarray, pattern: str) -> np.ndarray:
    try:
        return pd.to_datetime(labels.astype(str), format=pattern).tz_localize(None).to_numpy()
    except ValueError:  # labels of another kind, such as the seasons 1971-72
        return labels


def site_labels(values: xr.DataArray, dim: Hashable) -> np.ndarray | None:
    """Return the names of the sites along `dim`: its own labels, or else a coordinate of ids."""
    if dim in values.coords:
        return values[dim].values
    along = {name: coord for name, coord in values.coords.items() if coord.dims == (dim,)}
    declared = [coord for coord in along.values() if coord.attrs.get("cf_role") == "timeseries_id"]
    named = [
        coord
        for wanted in SITE_NAMES
        for name, coord in along.items()
        if plain_name(name) == wanted
    ]
    return next((coord.values for coord in (*declared, *named)), None)
