"""Pieces from several files as one series of maps, with each time once."""

from __future__ import annotations

import itertools

import dask.array
import numpy as np
import xarray as xr

from fmado_dist._checks import Ints
from fmado_dist.data.grids.pieces import Piece
from fmado_dist.errors import InputError

_SAME_PLACE = 1e-4  # of a degree
_MAX_RUNS = 5000


def join_pieces(pieces: list[Piece]) -> xr.DataArray:
    """Return the pieces in the order of time. They must have one grid, and agree on overlaps."""
    pieces = sorted(pieces, key=lambda piece: piece.times.min())
    first = pieces[0]
    for piece in pieces[1:]:
        _check_same_grid(first, piece)
        _check_same_units(first, piece)
    times, values = _each_time_once(pieces)
    attributes: dict[str, str] = {}
    for piece in reversed(pieces):  # so that the earliest has the last word
        attributes |= piece.attributes
    coords = {"time": times, "lat": first.lat, "lon": first.lon}
    return xr.DataArray(values, coords=coords, dims=list(coords), attrs=attributes)


def _check_same_grid(first: Piece, other: Piece) -> None:
    if other.values.shape[1:] == first.values.shape[1:]:
        same_lat = np.allclose(other.lat, first.lat, rtol=0, atol=_SAME_PLACE)
        # Longitudes may differ by whole turns.
        same_lon = np.allclose((other.lon - first.lon + 180) % 360, 180, rtol=0, atol=_SAME_PLACE)
        if same_lat and same_lon:
            return
    raise InputError(f"the grids differ: {_describe_grid(first)}, but {_describe_grid(other)}")


def _describe_grid(piece: Piece) -> str:
    box = f"({piece.lon[0]:g}, {piece.lat[0]:g}, {piece.lon[-1]:g}, {piece.lat[-1]:g})"
    return f"{piece.name} has {piece.lat.size} × {piece.lon.size} points over {box}"


def _check_same_units(first: Piece, other: Piece) -> None:
    first_units = first.attributes.get("units")
    other_units = other.attributes.get("units")
    if first_units is not None and other_units is not None and first_units != other_units:
        raise InputError(
            f"the units differ: {first_units} in {first.name}, {other_units} in {other.name}"
        )


def _each_time_once(pieces: list[Piece]) -> tuple[np.ndarray, dask.array.Array]:
    """Return the distinct times, and a map for each. Later copies of a time fill its gaps.

    All maps lie in one stack, and `best` says where each time's is. Each round takes one further
    copy of every time that has one, and puts the merged maps on the end of the stack.
    """
    stamps = np.concatenate([piece.times for piece in pieces])
    stack = dask.array.concatenate([piece.values for piece in pieces])
    times, best = np.unique(stamps, return_index=True)
    piece_of_map = np.repeat(np.arange(len(pieces)), [piece.times.size for piece in pieces])
    first_piece_of_time = piece_of_map[best]
    resolution = max(piece.resolution for piece in pieces)

    waiting = np.setdiff1d(np.arange(stamps.size), best, assume_unique=True)
    while waiting.size:
        repeated_times, in_this_round = np.unique(stamps[waiting], return_index=True)
        copies = waiting[in_this_round]
        at = np.searchsorted(times, repeated_times)
        old = _take(stack, best[at])
        new = _take(stack, copies)
        if conflict := _first_conflict(old, new, resolution):
            index, difference = conflict
            earlier = pieces[first_piece_of_time[at[index]]]
            later = pieces[piece_of_map[copies[index]]]
            when = np.datetime_as_string(repeated_times[index], "m")
            raise InputError(
                f"{earlier.name} and {later.name} overlap, and "
                f"disagree by {difference:.3g} at {when}"
            )
        merged = dask.array.where(dask.array.isnan(old), new, old)
        best[at] = len(stack) + np.arange(at.size)
        stack = dask.array.concatenate([stack, merged])
        waiting = np.delete(waiting, in_this_round)
    return times, _take(stack, best)


def _first_conflict(
    old: dask.array.Array, new: dask.array.Array, resolution: float
) -> tuple[int, float] | None:
    """Return the first map on which two copies differ by more than rounding, and by how much."""
    differences, sizes = dask.compute(_largest_in_size(old - new), _largest_in_size(old))
    # Each file is packed with its own scale; GRIB and float32 round as well.
    allowed = 2 * resolution + 1e-4 * sizes
    conflicts = np.flatnonzero(differences > allowed)
    if not conflicts.size:
        return None
    return conflicts[0], differences[conflicts[0]]


def _largest_in_size(maps: dask.array.Array) -> dask.array.Array:
    """Return the largest absolute value of each map, with NaN as 0."""
    return dask.array.nan_to_num(abs(maps)).max(axis=(1, 2))


def _take(values: dask.array.Array, index: Ints) -> dask.array.Array:
    """Return ``values[index]`` by slices, which leave the files' chunks as they are."""
    jumps = np.flatnonzero(np.diff(index) != 1) + 1
    edges = [0, *jumps, index.size]
    if len(edges) > _MAX_RUNS:
        return values[index]
    runs = [values[index[start] : index[stop - 1] + 1] for start, stop in itertools.pairwise(edges)]
    return dask.array.concatenate(runs)
