"""Coordinates of sites, and the distances between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, float_array
from fmado_dist._labels import places_first
from fmado_dist.errors import InputError, one_of

Distance: TypeAlias = Literal["euclidean", "km"]
DISTANCES: tuple[Distance, ...] = get_args(Distance)
EARTH_RADIUS = 6371.0088
KM_IN_A_DEGREE = EARTH_RADIUS * np.pi / 180


def site_array(coords: ArrayLike, name: str = "coords") -> Floats:
    """Return finite coordinates with a row for each site and two or three columns."""
    array = float_array(name, places_first(coords))
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3 or not len(array):
        raise InputError(
            f"{name} must have a row for each site and 1 to 3 columns, not shape {array.shape}"
        )
    finite = np.isfinite(array).all(axis=1)
    if not finite.all():
        row = finite.argmin()
        raise InputError(f"{name}: row {row} is not finite: {array[row]}")
    columns_to_add = max(0, 2 - array.shape[1])
    return np.pad(array, [(0, 0), (0, columns_to_add)])


def are_degrees(lon: Floats, lat: Floats) -> bool:
    """Tell whether coordinates can be longitude and latitude."""
    return bool(np.abs(lon).max() <= 360 and np.abs(lat).max() <= 90)


def on_sphere(coords: Floats) -> Floats:
    """Return the unit vectors from the Earth's centre to (lon, lat)."""
    if coords.shape[1] != 2 or np.any(np.abs(coords) > [360, 90]):
        raise InputError('distance "km" needs longitude and latitude in degrees')
    lon, lat = np.radians(coords).T
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def centre(coords: Floats, distance: str) -> list[float] | None:
    """Return the longitude and latitude about which `positions` lays out kilometres."""
    if one_of("distance", distance, DISTANCES) == "euclidean":
        return None
    x, y, z = on_sphere(coords).mean(axis=0)
    lon = np.arctan2(y, x)
    lat = np.arctan2(z, np.hypot(x, y))
    return np.degrees([lon, lat]).tolist()


def positions(coords: Floats, origin: Sequence[float] | None) -> Floats:
    """Return `coords` as they are, or as kilometres east, north and up from `origin`.

    Distances are then chords through the Earth. Unlike great circles they are Euclidean, so
    every variogram stays valid; they are 0.1% shorter at 1,000 km.
    """
    if origin is None:
        return coords
    lon, lat = origin
    up, east = on_sphere(np.array([[lon, lat], [(lon + 90) % 360, 0]]))
    north = np.cross(up, east)
    return EARTH_RADIUS * (on_sphere(coords) - up) @ np.stack([east, north, up]).T


def lengths(lags: Floats) -> Floats:
    """Return the Euclidean length along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", lags, lags))


def regular_grid(columns: int, rows: int, spacing: float) -> Floats:
    """Return the points of a grid, with the first coordinate running fastest."""
    x = spacing * np.arange(columns, dtype=np.float64)
    y = spacing * np.arange(rows, dtype=np.float64)
    return np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)
