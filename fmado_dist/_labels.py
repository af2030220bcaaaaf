"""Reading the labels of pandas and xarray objects, for layers that import neither."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from fmado_dist.errors import InputError

# In order of preference.
LON_NAMES = ("lon", "longitude", "long", "lng", "nav lon", "x", "easting")
LAT_NAMES = ("lat", "latitude", "nav lat", "y", "northing")


def plain_name(name: object) -> str:
    """Return a name as it is compared: in lower case, with spaces for underscores."""
    return str(name).strip().casefold().replace("_", " ")


def first_named(keys: Iterable[Hashable], names: Iterable[str]) -> Hashable | None:
    """Return the key that has the earliest of `names`."""
    by_name = {plain_name(key): key for key in keys}
    return next((by_name[name] for name in names if name in by_name), None)


def places_first(coords: Any) -> Any:
    """Put a table's longitude and latitude first, in that order. Pass on anything else."""
    columns = list(getattr(coords, "columns", ()))
    lon = first_named(columns, LON_NAMES)
    lat = first_named(columns, LAT_NAMES)
    if lon is None or lat is None:
        return coords
    return coords[[lon, lat, *(column for column in columns if column not in (lon, lat))]]


def positions_of(needed: np.ndarray, given: np.ndarray, what: str) -> np.ndarray:
    """Return where each `needed` label stands among the `given`. 7 and "7" are the same label."""
    are_numbers = needed.dtype.kind in "iuf" and given.dtype.kind in "iuf"

    def keys(labels: np.ndarray) -> list[str]:
        if are_numbers and "f" in (needed.dtype.kind, given.dtype.kind):
            return [f"{label:.6e}" for label in labels.tolist()]  # as far as float32 goes
        return [str(label) for label in labels]

    if np.array_equal(needed, given):
        return np.arange(given.size)
    position_of = {key: position for position, key in enumerate(keys(given))}
    if len(position_of) < given.size:
        raise InputError(f"{what}, and it has two for some")
    absent = [
        label
        for label, key in zip(needed.tolist(), keys(needed), strict=True)
        if key not in position_of
    ]
    if absent:
        raise InputError(f"{what}, and it has none for {absent[0]!r}")
    return np.array([position_of[key] for key in keys(needed)], dtype=np.intp)
