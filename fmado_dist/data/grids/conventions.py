"""What the names and attributes of a gridded file's variables mean."""

from __future__ import annotations

import re
from collections.abc import Hashable

import xarray as xr

GUST = "fg10"
SUMMED_STEPS = "summed_steps"  # an attribute that `files` gives to GRIB's running totals
BOUNDED_STAMPS = ("end_of_bounds", "start", "middle")

_GRIB_NAMES = {"10fg": GUST, "10u": "u10", "10v": "v10", "2t": "t2m"}  # and their NetCDF names
_SHORT_AXIS_NAMES: dict[Hashable, str] = {"latitude": "lat", "longitude": "lon"}
_STEP_TYPES_OVER_A_PERIOD = ("max", "min", "accum", "avg")
_VARIABLES_OVER_A_PERIOD = ("fg10", "10fg", "mx2t", "mn2t", "tp", "cp", "sf", "ssrd")
_KEPT = ("units", "long_name", "standard_name", "cell_methods", "GRIB_stepType")
_LEVEL_NAMES = (
    *("height", "level", "lev", "plev", "pressure_level", "depth"),
    *("heightAboveGround", "isobaricInhPa"),
)
_OWN = ("season", "block", "interval_seconds")  # of files that this package's results were saved to
_POINTERS = ("bounds", "climatology", "grid_mapping", "ancillary_variables", "cell_measures")
_HELPER_NAME = re.compile(r"_(bnds|bounds|vertices)$|^(bounds|vertices|time)_")


def text(variable: xr.Variable | xr.DataArray | xr.Dataset, attribute: str) -> str:
    """Return an attribute as text, which is empty if there is none."""
    return str(variable.attrs.get(attribute, "")).strip()


def beside(dataset: xr.Dataset, variable: str) -> dict[Hashable, xr.Variable]:
    """Return what may be a variable's coordinates: files do not always declare them."""
    dims = set(dataset.variables[variable].dims)
    return {
        key: other
        for key, other in dataset.variables.items()
        if key != variable and set(other.dims) <= dims
    }


def variable_name(name: str) -> str:
    """Return the name that ERA5's NetCDF files give to a variable."""
    return _GRIB_NAMES.get(name, name)


def with_short_axis_names(array: xr.DataArray) -> xr.DataArray:
    renames = {old: new for old, new in _SHORT_AXIS_NAMES.items() if old in array.coords}
    return array.rename(renames)


def is_gridded(array: xr.DataArray) -> bool:
    return {"lat", "lon"} <= {_SHORT_AXIS_NAMES.get(name, name) for name in array.coords}


def helper_names(dataset: xr.Dataset) -> set[str]:
    """Return the variables that only describe others: bounds, flags, areas and mappings."""
    helpers = set()
    for key, variable in dataset.variables.items():
        for pointer in _POINTERS:
            helpers.update(text(variable, pointer).split())
        if _HELPER_NAME.search(str(key)) or "flag_meanings" in variable.attrs:
            helpers.add(str(key))
    return helpers


def kept_attributes(dataset: xr.Dataset, name: str) -> dict[str, str]:
    """Return what the variable is, what a time stamp means, and any mark of simulation."""
    variable = dataset.variables[name]
    attributes = {key: str(variable.attrs[key]) for key in (*_KEPT, *_OWN) if key in variable.attrs}
    if attributes.get("standard_name") == "unknown":  # as GRIB's converter writes it
        del attributes["standard_name"]
    if text(variable, "stamp") in BOUNDED_STAMPS:
        attributes["stamp"] = text(variable, "stamp")
    else:
        attributes["stamp"] = "end" if _is_over_a_period(name, variable) else "instant"
    if simulated := text(variable, "simulated") or text(dataset, "simulated"):
        attributes["simulated"] = simulated
    return attributes


def level_of(dataset: xr.Dataset, name: str) -> str:
    """Return the variable's one level, such as "height 10", or "" if the file gives none."""
    variable = dataset.variables[name]
    own = {*variable.dims, *text(variable, "coordinates").split(), *dataset.coords}
    for key in _LEVEL_NAMES:
        level = dataset.variables.get(key)
        if key in own and level is not None and level.size == 1 and level.dtype.kind in "iuf":
            return f"{key} {level.values.item():g}"
    return ""


def _is_over_a_period(name: str, variable: xr.Variable) -> bool:
    """Tell whether each value covers the time up to its stamp."""
    if text(variable, "GRIB_stepType") in _STEP_TYPES_OVER_A_PERIOD:
        return True
    if text(variable, "stamp") == "end":
        return True
    # Old NetCDF files tell it only by their names.
    title = text(variable, "long_name").lower()
    is_mean_rate = title.startswith("mean") and title.endswith(("flux", "rate"))
    is_since_previous = "since previous" in title or "since_previous" in name
    return name in _VARIABLES_OVER_A_PERIOD or is_since_previous or is_mean_rate
