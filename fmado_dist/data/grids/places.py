"""Where a variable's values are: on a regular, rotated or projected grid, or at stations."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, Ints
from fmado_dist._labels import first_named, plain_name
from fmado_dist.data.dimensions import SITE_NAMES
from fmado_dist.data.grids.boxes import EVERYWHERE, Box, are_within, positions_within, unwrapped
from fmado_dist.data.grids.conventions import beside, text
from fmado_dist.data.grids.missing import decoded
from fmado_dist.errors import InputError

Variables = dict[Hashable, xr.Variable]


class _Direction(NamedTuple):
    """The names by which an axis is known."""

    standard_name: str
    names: tuple[str, ...]
    units: tuple[str, ...]  # without "degree" or "degrees"
    letter: str
    plane_names: tuple[str, ...]


_EAST = _Direction(
    standard_name="longitude",
    names=("lon", "longitude", "lons", "long", "lng", "nav lon", "xlong"),
    units=("east", "e"),
    letter="x",
    plane_names=("x", "easting", "rlon", "grid longitude", "projection x coordinate"),
)
_NORTH = _Direction(
    standard_name="latitude",
    names=("lat", "latitude", "lats", "nav lat", "xlat"),
    units=("north", "n"),
    letter="y",
    plane_names=("y", "northing", "rlat", "grid latitude", "projection y coordinate"),
)


class Axes(NamedTuple):
    """The kind of a variable's places, and the names of what gives them."""

    kind: Literal["regular", "curved", "rotated", "plane", "stations"]
    dims: tuple[Hashable, ...]
    north: Hashable | None
    east: Hashable | None


@dataclass(frozen=True)
class Places:
    """The places that are kept, and how to take them from the file."""

    picks: dict[Hashable, Ints]  # the positions along each of the file's dimensions, in order
    sizes: dict[Hashable, int]  # of the result's dimensions
    coords: Variables
    inside: np.ndarray | None = None  # which cells are in the box, where its edges cut the rows


def find_axes(dataset: xr.Dataset, variable: str) -> Axes | None:
    """Return the variable's axes in space, by their CF attributes or their usual names."""
    others = beside(dataset, variable)
    dims = dataset.variables[variable].dims
    lat = _geographic(others, _NORTH)
    lon = _geographic(others, _EAST)
    is_rotated = _rotation(dataset, variable) is not None
    if lat is not None and lon is not None:
        spanned = tuple(dict.fromkeys((*others[lat].dims, *others[lon].dims)))
        if others[lat].ndim > 1 or others[lon].ndim > 1:
            return Axes("curved", tuple(dim for dim in dims if dim in spanned), lat, lon)
        if others[lat].ndim == 1 and others[lat].dims == others[lon].dims:
            return Axes("stations", spanned, lat, lon)
        is_true = text(others[lat], "standard_name") == "latitude" or len(spanned) < 2
        return Axes("rotated" if is_rotated and not is_true else "regular", spanned, lat, lon)
    y = _on_a_plane(others, _NORTH)
    x = _on_a_plane(others, _EAST)
    if y is not None and x is not None and others[y].dims != others[x].dims:
        return Axes("rotated" if is_rotated else "plane", (*others[y].dims, *others[x].dims), y, x)
    declared = [other.dims[0] for other in others.values() if other.ndim == 1 and _is_id(other)]
    named = [dim for dim in dims if plain_name(dim).removesuffix("s") in SITE_NAMES]
    if found := declared or named:
        return Axes("stations", (found[0],), None, None)
    return None


def _geographic(others: Variables, direction: _Direction) -> Hashable | None:
    candidates = {
        key: other
        for key, other in others.items()
        if plain_name(text(other, "standard_name")) not in direction.plane_names
        and plain_name(key) not in direction.plane_names[2:]  # rotated axes have degrees too
    }
    if (named := first_named(candidates, direction.names)) is not None:
        return named
    for key, other in candidates.items():
        units = plain_name(text(other, "units"))
        towards = units.removeprefix("degrees").removeprefix("degree").strip()
        if units.startswith("degree") and towards in direction.units:
            return key
        if text(other, "standard_name") == direction.standard_name:
            return key
    return None


def _on_a_plane(others: Variables, direction: _Direction) -> Hashable | None:
    for key, other in others.items():
        names = {plain_name(key), plain_name(text(other, "standard_name"))}
        is_named = names & set(direction.plane_names)
        if other.ndim == 1 and (is_named or text(other, "axis").lower() == direction.letter):
            return key
    return None


def _is_id(variable: xr.Variable) -> bool:
    return text(variable, "cf_role") == "timeseries_id"


def _rotation(dataset: xr.Dataset, variable: str) -> xr.Variable | None:
    """Return the variable's mapping, if it tells where the pole of a rotated grid is."""
    key = text(dataset.variables[variable], "grid_mapping").split(":")[0] or "rotated_pole"
    mapping = dataset.variables.get(key)
    needed = {"grid_north_pole_latitude", "grid_north_pole_longitude"}
    return mapping if mapping is not None and needed <= set(mapping.attrs) else None


def read_places(
    name: str, dataset: xr.Dataset, variable: str, axes: Axes, box: Box | None
) -> Places:
    """Return the places in `box` of a variable of the file `name`."""
    others = beside(dataset, variable)
    if box is not None and (axes.kind == "plane" or axes.north is None):
        raise InputError(
            f"{name}: {variable} has no longitude and latitude, so leave out the `bbox` option"
        )
    if axes.kind == "stations":
        return _stations(name, others, axes, box)
    north = _loaded(others, axes.north)
    east = _loaded(others, axes.east)
    if axes.kind == "regular":
        return _regular(name, north, east, box)
    if len(axes.dims) != 2:
        raise InputError(f"{name}: the places of {variable} vary along {axes.dims}, not two axes")
    if axes.kind == "plane":
        return _plane(axes, north, east)
    sizes = {dim: dataset.sizes[dim] for dim in axes.dims}
    lat = north.set_dims(sizes).values.astype(float)
    lon = east.set_dims(sizes).values.astype(float)
    mapping = _rotation(dataset, variable)
    if axes.kind == "rotated" and mapping is not None:
        lat, lon = _unrotated(lat, lon, mapping)
    return _curved(name, others, axes, lat, lon, box)


def _loaded(others: Variables, key: Hashable) -> xr.Variable:
    variable = others[key]
    attrs = {name: text(variable, name) for name in ("units", "long_name") if text(variable, name)}
    return xr.Variable(variable.dims, decoded(variable, str(key)), attrs)


def _degrees(coordinate: xr.Variable) -> Floats:
    """Return latitudes or longitudes as they are printed, so that float32's 0.1 is 0.1."""
    return np.atleast_1d(coordinate.values).astype(str).astype(float)


def _empty_box(name: str, lat: Floats, lon: Floats, box: Box | None) -> InputError:
    if box is None or not (lat.size and lon.size):
        return InputError(f"{name} has no places")
    corners = (np.nanmin(lon), np.nanmin(lat), np.nanmax(lon), np.nanmax(lat))
    return InputError(
        f"{name} has no values in the box (west, south, east, north) = {tuple(box)}: it covers "
        f"({', '.join(f'{corner:g}' for corner in corners)})"
    )


def _regular(name: str, north: xr.Variable, east: xr.Variable, box: Box | None) -> Places:
    lat = _degrees(north)
    file_lon = _degrees(east)
    lon = unwrapped(file_lon, box)
    limits = box or EVERYWHERE
    rows = positions_within(lat, limits.south, limits.north)
    columns = positions_within(lon, limits.west, limits.east)
    if not (rows.size and columns.size):
        raise _empty_box(name, lat, file_lon, box)
    return Places(
        picks=dict.fromkeys(north.dims, rows) | dict.fromkeys(east.dims, columns),
        sizes={"lat": rows.size, "lon": columns.size},
        coords={"lat": xr.Variable("lat", lat[rows]), "lon": xr.Variable("lon", lon[columns])},
    )


def _plane(axes: Axes, north: xr.Variable, east: xr.Variable) -> Places:
    coords: Variables = {
        "y": xr.Variable("y", north.values, north.attrs),
        "x": xr.Variable("x", east.values, east.attrs),
    }
    return Places(
        picks={axes.dims[0]: np.arange(north.size), axes.dims[1]: np.arange(east.size)},
        sizes={"y": north.size, "x": east.size},
        coords=coords,
    )


def _unrotated(lat: Floats, lon: Floats, mapping: xr.Variable) -> tuple[Floats, Floats]:
    """Return the true latitudes and longitudes of points on a grid with a rotated pole."""
    pole_lat = np.radians(float(mapping.attrs["grid_north_pole_latitude"]))
    pole_lon = float(mapping.attrs["grid_north_pole_longitude"])
    up = np.radians(lat)
    along = np.radians(lon - float(mapping.attrs.get("north_pole_grid_longitude", 0)))
    # Tilt the unit vector about the y axis, with x pointing away from the pole's meridian.
    x = np.sin(pole_lat) * np.cos(up) * np.cos(along) - np.cos(pole_lat) * np.sin(up)
    y = np.cos(up) * np.sin(along)
    z = np.cos(pole_lat) * np.cos(up) * np.cos(along) + np.sin(pole_lat) * np.sin(up)
    true_lon = (np.degrees(np.arctan2(y, x)) + pole_lon) % 360 - 180
    return np.degrees(np.arctan2(z, np.hypot(x, y))), true_lon


def _curved(
    name: str, others: Variables, axes: Axes, lat: Floats, file_lon: Floats, box: Box | None
) -> Places:
    """Keep the rows and columns that reach into the box."""
    lon = unwrapped(file_lon.ravel(), box).reshape(lat.shape)
    inside = np.ones(lat.shape, bool) if box is None else are_within(lon, lat, box)
    if not inside.any():
        raise _empty_box(name, lat, file_lon, box)
    rows = np.flatnonzero(inside.any(axis=1))
    columns = np.flatnonzero(inside.any(axis=0))
    cells = np.ix_(rows, columns)
    picks: dict[Hashable, Ints] = dict(zip(axes.dims, (rows, columns), strict=True))
    dims = [f"r{dim}" if dim in ("lat", "lon") else dim for dim in axes.dims]
    coords: Variables = {"lat": xr.Variable(dims, lat[cells]), "lon": xr.Variable(dims, lon[cells])}
    for dim, (file_dim, positions) in zip(dims, picks.items(), strict=True):
        if file_dim in others and others[file_dim].ndim == 1:
            axis = _loaded(others, file_dim)
            coords[dim] = xr.Variable([dim], axis.values[positions], axis.attrs)
    return Places(
        picks=picks,
        sizes=dict(coords["lat"].sizes),
        coords=coords,
        inside=None if inside[cells].all() else inside[cells],
    )


def _stations(name: str, others: Variables, axes: Axes, box: Box | None) -> Places:
    along = {key: _loaded(others, key) for key in others if others[key].dims == axes.dims}
    declared = next((key for key in along if _is_id(others[key])), None)
    choices = (declared, axes.dims[0], first_named(along, SITE_NAMES))
    label = next((key for key in choices if key in along), None)
    coords: Variables = {
        key: xr.Variable("site", column.values, column.attrs)
        for key, column in along.items()
        if key not in (label, axes.north, axes.east, "site", "time", "member")
    }
    if label is not None:
        coords["site"] = xr.Variable("site", _distinct_ids(name, label, along[label].values))
    if not coords and axes.north is None:
        raise InputError(f"{name}: the stations have neither ids nor longitude and latitude")
    kept = np.arange(next(iter(along.values())).size)
    if axes.north is not None:
        lat = _degrees(along[axes.north])
        file_lon = _degrees(along[axes.east])
        lon = unwrapped(file_lon, box) if box or np.any(file_lon > 180) else file_lon
        coords |= {"lon": xr.Variable("site", lon), "lat": xr.Variable("site", lat)}
        if box is not None:
            kept = np.flatnonzero(are_within(lon, lat, box))
        if not kept.size:
            raise _empty_box(name, lat, file_lon, box)
    return Places(
        picks={axes.dims[0]: kept},
        sizes={"site": kept.size},
        coords={key: column[kept] for key, column in coords.items()},
    )


def _distinct_ids(name: str, key: Hashable, ids: np.ndarray) -> np.ndarray:
    distinct, counts = np.unique(ids, return_counts=True)
    if np.any(counts > 1):
        raise InputError(f"{name}: several stations have the {key} {distinct[counts.argmax()]}")
    return ids
