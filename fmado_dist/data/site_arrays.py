"""Values in time at sites, however the user holds them, in one form.

Every analysis takes its data through `with_time`, which keeps a grid's shape, or `as_sites`,
which flattens it. Labels, units and the calendar pass through both.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import SupportsIndex, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, float_array
from fmado_dist._labels import plain_name, positions_of
from fmado_dist.data.dimensions import (
    member_dim,
    site_labels,
    with_lon_lat,
    with_time_dim,
)
from fmado_dist.data.frames import from_pandas
from fmado_dist.data.targets import Targets, as_place_table, table_labels
from fmado_dist.data.times.blocks import as_maxima
from fmado_dist.errors import DataWarning, InputError, unknown, warn
from fmado_dist.models.geometry import site_array

# Values in time at sites or on a grid. A table or a plain array is (time, site).
SiteValues: TypeAlias = xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series | ArrayLike


def with_time(values: SiteValues) -> xr.DataArray:
    """Return a DataArray with a dimension ``time``, and ``lon`` and ``lat`` if it has places."""
    if isinstance(values, pd.Series | pd.DataFrame):
        values = from_pandas(values)
    elif isinstance(values, xr.Dataset):
        values = _only_variable(values)
    elif not isinstance(values, xr.DataArray):
        return _from_plain_array(values)
    return with_lon_lat(with_time_dim(values))


def _only_variable(dataset: xr.Dataset) -> xr.DataArray:
    placed = with_lon_lat(dataset)
    places = [name for name in ("lon", "lat") if name in placed.data_vars]
    most_dims = max((array.ndim for array in dataset.data_vars.values()), default=0)
    names = [
        name
        for name, array in dataset.data_vars.items()
        if array.ndim == most_dims and array.dtype.kind in "iuf"
    ]
    if len(names) != 1:
        raise InputError(f"choose one of the Dataset's variables: {', '.join(map(str, names))}")
    return placed.set_coords(places)[names[0]]


def _from_plain_array(values: ArrayLike) -> xr.DataArray:
    array = float_array("values", values)
    if array.ndim not in (1, 2):
        raise InputError(f"a plain array must have shape (time, site), not {array.shape}")
    return xr.DataArray(array, dims=["time", "site"][: array.ndim])


def as_sites(
    values: SiteValues, coords: Targets | None = None, *, drop_empty_cells: bool = False
) -> xr.DataArray:
    """Return a DataArray (time, site). A grid is flattened, keeping its coordinates.

    `coords` gives the places, and any covariates. With `drop_empty_cells`, the cells of a grid
    that never have a value, such as the sea, are left out with a warning.
    """
    values = _without_members(with_time(values))
    is_grid = values.ndim > 2
    sites = _with_site_dimension(values)
    if coords is not None:
        sites = _with_places(sites, coords)
    if "site" not in sites.coords:
        sites = sites.assign_coords(site=np.arange(sites.sizes["site"]))
    sites = sites.transpose("time", "site")
    if is_grid and drop_empty_cells:
        sites = without_empty(sites.compute(), "cells of the grid")
    return sites


def maxima_at_sites(
    maxima: SiteValues, coords: Targets | None = None, *, drop_empty_cells: bool = False
) -> xr.DataArray:
    """Return `as_sites` of values that are taken as maxima, with their block named."""
    return as_maxima(as_sites(maxima, coords, drop_empty_cells=drop_empty_cells))


def without_empty(sites: xr.DataArray, kind: str) -> xr.DataArray:
    """Leave out the sites that have no value at all, and say how many they were."""
    has_data = sites.notnull().any("time").values
    if not has_data.any():
        raise InputError(f"none of the {kind} has a value")
    if has_data.all():
        return sites
    empty = np.count_nonzero(~has_data)
    warn(f"{empty:,} of {has_data.size:,} {kind} have no values, and are left out", DataWarning)
    return sites.isel(site=has_data)


def _without_members(values: xr.DataArray) -> xr.DataArray:
    """Refuse an ensemble, whose members would be taken for sites at one place."""
    dim = member_dim(values)
    if dim is None or values.ndim == 2:
        return values
    if values.sizes[dim] == 1:
        return values.squeeze(dim)
    raise InputError(
        f"the values have {values.sizes[dim]} members along {dim!r}: choose one, or count them "
        "as more years with pool_members"
    )


def _with_site_dimension(values: xr.DataArray) -> xr.DataArray:
    """Make one dimension ``site`` of all that are not time, keeping their labels."""
    space = [dim for dim in values.dims if dim != "time"]
    if not space:
        return values.expand_dims("site")
    if len(space) > 1 and "site" in space:
        extra = next(dim for dim in space if dim != "site")
        if values.sizes[extra] == 1:
            return _with_site_dimension(values.squeeze(extra))
        raise InputError(f"each site has {values.sizes[extra]} series along {extra!r}: choose one")
    if len(space) > 1:
        return values.stack(site=space, create_index=False)
    (dim,) = space
    is_axis_of_grid = dim in ("lon", "lat")
    labels = None if is_axis_of_grid else site_labels(values, dim)
    if dim != "site":
        values = values.drop_vars("site", errors="ignore").swap_dims({dim: "site"})
    if labels is None or "site" in values.coords:
        return values
    return values.assign_coords(site=labels)


def _with_places(sites: xr.DataArray, coords: Targets) -> xr.DataArray:
    """Add the columns of a table of places: by label if both have labels, else in order."""
    count = sites.sizes["site"]
    table = as_place_table(coords) if _has_labels(coords) else xr.Dataset()
    if "lon" not in table.variables or "lat" not in table.variables:
        table = _unnamed_columns(coords, count)
    if table["lon"].ndim != 1 or table["lon"].dims != table["lat"].dims:
        raise InputError("coords must have one lon and one lat for each site")
    (dim,) = table["lon"].dims

    own = sites["site"].values if "site" in sites.coords else None
    theirs = table_labels(table, dim, own)
    if own is not None and theirs is not None and not _is_numbered_apart(own, theirs):
        table = table.isel({dim: positions_of(own, theirs, "coords must have a row for each site")})
    elif table.sizes[dim] != count:
        raise InputError(f"coords must have shape ({count}, 2), not ({table.sizes[dim]}, 2)")
    elif own is None and theirs is not None:
        sites = sites.assign_coords(site=theirs)
    columns = {
        name: ("site", column.values)
        for name, column in table.variables.items()
        if column.dims == (dim,) and name not in ("site", "time")
    }
    return sites.assign_coords(columns)


def _has_labels(coords: Targets) -> bool:
    return isinstance(coords, xr.Dataset | xr.DataArray | pd.DataFrame | dict)


def _unnamed_columns(coords: Targets, count: int) -> xr.Dataset:
    """Take the two columns of a table as lon and lat, keeping any labels of its rows."""
    if isinstance(coords, xr.Dataset | dict):
        raise InputError("coords needs lon and lat")
    places = site_array(np.asarray(coords))
    if places.shape[1] != 2:
        raise InputError(f"coords must have shape ({count}, 2), not {places.shape}")
    table = xr.Dataset({"lon": ("site", places[:, 0]), "lat": ("site", places[:, 1])})
    if isinstance(coords, pd.DataFrame | pd.Series):
        return table.assign_coords(site=coords.index.to_numpy())
    if isinstance(coords, xr.DataArray) and coords.dims[0] in coords.coords:
        return table.assign_coords(site=coords[coords.dims[0]].values)
    return table


def _is_numbered_apart(own: np.ndarray, theirs: np.ndarray) -> bool:
    """Tell sites that are only numbered 0, 1, 2, ... from a table that has other names for them."""
    is_numbered = own.dtype.kind in "iu" and np.array_equal(own, np.arange(own.size))
    return is_numbered and not set(map(str, own)) <= set(map(str, theirs))


def site_values(sites: xr.DataArray) -> Floats:
    """Return the values with a row for each site, refusing infinite ones."""
    values = float_array("values", sites.values).T
    has_infinity = np.isinf(values).any(axis=1)
    if has_infinity.any():
        raise InputError(f"site {site_name(sites, has_infinity.argmax())} has an infinite value")
    return np.ascontiguousarray(values)


def site_name(sites: xr.DataArray, index: SupportsIndex) -> str:
    """Return a site's label as messages show it."""
    labels = sites["site"].values.tolist()
    return repr(labels[index])


def position_of_site(sites: xr.DataArray, name: object) -> int:
    """Return where the site with this label is, whatever its letter case."""
    labels = [str(label) for label in sites["site"].values]
    matches = [
        index for index, label in enumerate(labels) if plain_name(label) == plain_name(str(name))
    ]
    if not matches:
        raise unknown("site", name, labels)
    exact = [index for index in matches if labels[index] == str(name)]
    if len(exact or matches) > 1:
        raise InputError(f"several sites are called {str(name)!r}: give each its own name")
    return (exact or matches)[0]


def with_units(result: xr.Dataset, names: Iterable[str], units: str | None) -> xr.Dataset:
    """Give these variables the data's `units`, if those are known."""
    if units:
        for name in names:
            result[name].attrs["units"] = units
    return result


def covariate(sites: xr.DataArray, name: str) -> Floats:
    """Return a finite coordinate of the sites."""
    known = [str(key) for key, coord in sites.coords.items() if coord.dims in (("site",), ())]
    if name not in known:
        if name in ("lon", "lat"):
            raise InputError("the sites have no lon and lat: give a table of stations")
        raise unknown("covariate", name, known)
    values = np.broadcast_to(float_array(name, sites[name].values), sites.sizes["site"])
    is_finite = np.isfinite(values)
    if not is_finite.all():
        raise InputError(f"{name} is not finite at site {site_name(sites, is_finite.argmin())}")
    return values


def site_coords(sites: xr.DataArray) -> Floats:
    """Return (lon, lat), with a row for each site."""
    return np.stack([covariate(sites, "lon"), covariate(sites, "lat")], axis=1)


def checked_for_fitting(sites: xr.DataArray) -> Floats:
    """Return `site_values`, if there are two sites or more and each has data."""
    values = site_values(sites)
    if len(values) < 2:
        raise InputError("a spatial model needs two sites or more")
    empty = np.isnan(values).all(axis=1)
    if empty.any():
        raise InputError(f"site {site_name(sites, empty.argmax())} has no data: leave it out")
    return values


def refuse_constant(sites: xr.DataArray, values: Floats) -> None:
    """Refuse a stuck gauge, which would pull every fitted parameter."""
    long_enough = np.sum(~np.isnan(values), axis=1) >= 5  # a few rounded values may tie by chance
    constant = np.nanmax(values, axis=1) == np.nanmin(values, axis=1)
    stuck = long_enough & constant
    if stuck.any():
        raise InputError(f"site {site_name(sites, stuck.argmax())} is constant: leave it out")


def refuse_coincident(sites: xr.DataArray) -> None:
    """Refuse two sites at the same place."""
    coords = site_coords(sites)
    _, first_at_place, place = np.unique(coords, axis=0, return_index=True, return_inverse=True)
    first_there = first_at_place[place.ravel()]  # for each site, the first one at its place
    repeats = np.flatnonzero(first_there != np.arange(len(coords)))
    if repeats.size:
        earlier = site_name(sites, first_there[repeats[0]])
        later = site_name(sites, repeats[0])
        raise InputError(f"sites {earlier} and {later} are at the same place: leave one out")


def grid_around(sites: xr.DataArray, points: int = 60) -> xr.Dataset:
    """Return a grid over the sites' bounding box."""
    coords = site_coords(sites)
    margin = 0.02 * np.ptp(coords, axis=0).max()
    south_west = coords.min(axis=0) - margin
    north_east = coords.max(axis=0) + margin
    lon, lat = np.linspace(south_west, north_east, points).T
    return xr.Dataset(coords={"lon": lon, "lat": lat})
