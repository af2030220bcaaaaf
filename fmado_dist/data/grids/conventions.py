"""What the names, coordinates and attributes in a gridded file mean."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError

GUST = "fg10"
_GRIB_NAMES = {"10fg": GUST, "10u": "u10", "10v": "v10", "2t": "t2m"}  # and their NetCDF names
_SHORT_AXIS_NAMES: dict[Hashable, str] = {"latitude": "lat", "longitude": "lon"}
_STEP_TYPES_OVER_A_PERIOD = ("max", "min", "accum", "avg")
_VARIABLES_OVER_A_PERIOD = ("fg10", "10fg", "mx2t", "mn2t", "tp", "cp", "sf", "ssrd")


class Clock(NamedTuple):
    """The time of each of a variable's maps."""

    times: np.ndarray  # flattened
    sizes: dict[Hashable, int]  # of the dimensions that it spans: two for (forecast, step)


def variable_name(name: str) -> str:
    """Return the name that ERA5's NetCDF files give to a variable."""
    return _GRIB_NAMES.get(name, name)


def axis_name(name: Hashable) -> Hashable:
    """Return "lat" or "lon" for their longer names, and any other name as it is."""
    return _SHORT_AXIS_NAMES.get(name, name)


def with_short_axis_names(array: xr.DataArray) -> xr.DataArray:
    renames = {old: new for old, new in _SHORT_AXIS_NAMES.items() if old in array.coords}
    return array.rename(renames)


def is_gridded(array: xr.DataArray) -> bool:
    return {"lat", "lon"} <= {axis_name(name) for name in array.coords}


def degrees(coordinate: xr.DataArray) -> Floats:
    """Return latitudes or longitudes as they are printed, so that float32's 0.1 is 0.1."""
    return np.atleast_1d(coordinate.values).astype(str).astype(float)


def read_clock(name: str, array: xr.DataArray) -> Clock:
    """Return the dates of a variable of the file `name`. Those of a forecast are its valid ones."""
    coordinate = array.coords.get("valid_time", array.coords.get("time"))
    if coordinate is not None and coordinate.dtype.kind == "M":
        times = coordinate.values.ravel()
        if not np.isnat(times).any():
            return Clock(times=times.astype("datetime64[ns]"), sizes=dict(coordinate.sizes))
    raise InputError(f"{name}: {array.name} has no dates of the standard calendar")


def kept_attributes(dataset: xr.Dataset, array: xr.DataArray) -> dict[str, str]:
    """Return the units and the long name, what a time stamp means, and any mark of simulation."""
    attributes = {}
    for key in ("units", "long_name"):
        if key in array.attrs:
            attributes[key] = str(array.attrs[key])
    attributes["stamp"] = "end" if _is_over_a_period(array) else "instant"
    if simulated := array.attrs.get("simulated", dataset.attrs.get("simulated")):
        attributes["simulated"] = str(simulated)
    return attributes


def _is_over_a_period(array: xr.DataArray) -> bool:
    """Tell whether each value covers the time up to its stamp."""
    if array.attrs.get("GRIB_stepType") in _STEP_TYPES_OVER_A_PERIOD:
        return True
    if array.attrs.get("stamp") == "end":
        return True
    # Old NetCDF files tell it only by their names.
    title = str(array.attrs.get("long_name", "")).lower()
    is_mean_rate = title.startswith("mean") and title.endswith(("flux", "rate"))
    return array.name in _VARIABLES_OVER_A_PERIOD or "since previous" in title or is_mean_rate
