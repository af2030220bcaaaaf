"""Boxes of longitude and latitude, and the points of a grid that lie in them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Floats, Interval, Ints, real
from fmado_dist.errors import InputError

_EDGE = 1e-5  # of a degree, for coordinates kept as float32
_LONGITUDES = Interval(-360, 360)


class Box(NamedTuple):
    """Limits in degrees, with `east` beyond `west` even where the box crosses 0° or 180°."""

    west: float
    south: float
    east: float
    north: float


EVERYWHERE = Box(west=-np.inf, south=-np.inf, east=np.inf, north=np.inf)


def read_box(bbox: Sequence[float]) -> Box:
    """Check the user's (west, south, east, north)."""
    if len(bbox) != 4:
        raise InputError("bbox is (west, south, east, north)")
    west, south, east, north = bbox
    west = real("a longitude of bbox", west, _LONGITUDES)
    east = real("a longitude of bbox", east, _LONGITUDES)
    south = real("the south of bbox", south, Interval(-90, 90))
    north = real("the north of bbox (west, south, east, north)", north, Interval(south, 90))
    if east < west:
        east += 360
    return Box(west=west, south=south, east=east, north=north)


def unwrapped(lon: Floats, box: Box | None) -> Floats:
    """Move longitudes by whole turns, so that the box, or else the file's region, has no jump."""
    if box is not None:
        turns = np.floor((lon - box.west + _EDGE) / 360)
        return np.round(lon - 360 * turns, 9)
    if lon.size < 2:
        return lon
    ordered = np.sort(lon)
    gaps = np.diff(ordered)
    gap_around_the_back = ordered[0] + 360 - ordered[-1]
    is_cut_in_two = gaps.max() > 1.5 * gap_around_the_back > 0  # such as 0 to 5 and 355 to 359
    if not is_cut_in_two:
        return lon
    west = ordered[gaps.argmax() + 1]
    joined = np.where(lon >= west, lon - 360, lon)
    shift = 360 if west <= 180 else 0  # so that a region across 180° has positive longitudes
    return np.round(joined + shift, 9)


def positions_within(values: Floats, low: float, high: float) -> Ints:
    """Return the positions of the distinct values within the limits, in increasing order."""
    distinct, first = np.unique(values, return_index=True)
    return first[(distinct >= low - _EDGE) & (distinct <= high + _EDGE)]


def are_within(lon: Floats, lat: Floats, box: Box) -> np.ndarray:
    """Tell which points are in the box. Their longitudes must be `unwrapped` for it."""
    in_lon = (lon >= box.west - _EDGE) & (lon <= box.east + _EDGE)
    in_lat = (lat >= box.south - _EDGE) & (lat <= box.north + _EDGE)
    return in_lon & in_lat
