"""Coordinates of sites, and the distances between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, float_array
from fmado_dist.errors import InputError, one_of

Distance: TypeAlias = Literal["euclidean", "km"]
DISTANCES: tuple[Distance, ...] = get_args(Distance)
EARTH_RADIUS = 6371.0088


def site_array(coords: ArrayLike, name: str = "coords") -> Floats:
    """Return finite coordinates with a row for each site and two or three columns."""
    array = float_array(name, coords)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3 or not len(array):
        raise InputError(
            f"{name} must have a row for each site and 1 to 3 columns, not shape {array.shape}"
        )
    finite = np.isfinite(array).all(axis=1)
    if not finite.all():
        raise InputError(f"{name}: row {finite.argmin()} is not finite: {array[finite.argmin()]}")
    return np.pad(array, [(0, 0), (0, max(0, 2 - array.shape[1]))])


def _on_sphere(coords: Floats) -> Floats:
    if coords.shape[1] != 2 or np.any(np.abs(coords) > [360, 90]):
        raise InputError('distance "km" needs longitude and latitude in degrees')
    lon, lat = np.radians(coords).T
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def centre(coords: Floats, distance: str) -> list[float] | None:
    """Return the longitude and latitude about which `positions` lays out kilometres."""
    if one_of("distance", distance, DISTANCES) == "euclidean":
        return None
    x, y, z = _on_sphere(coords).mean(axis=0)
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).tolist()


def positions(coords: Floats, origin: Sequence[float] | None) -> Floats:
    """Return `coords` as they are, or as kilometres east, north and up from `origin`.

    Distances are then chords through the Earth. Unlike great circles they are Euclidean, so
    every variogram stays valid; they are 0.1% shorter at 1,000 km.
    """
    if origin is None:
        return coords
    lon, lat = origin
    up, east = _on_sphere(np.array([[lon, lat], [(lon + 90) % 360, 0]]))
    return EARTH_RADIUS * (_on_sphere(coords) - up) @ np.stack([east, np.cross(up, east), up]).T


def lengths(lags: Floats) -> Floats:
    """Return the Euclidean length along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", lags, lags))


def regular_grid(columns: int, rows: int, spacing: float) -> Floats:
    """Return the points of a grid, with the first coordinate running fastest."""
    steps = (spacing * np.arange(count, dtype=np.float64) for count in (columns, rows))
    return np.stack(np.meshgrid(*steps), -1).reshape(-1, 2)
