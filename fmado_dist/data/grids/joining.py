"""Pieces from several files as one series of maps, with each time once."""

from __future__ import annotations

import itertools
from dataclasses import replace

import dask.array
import numpy as np
import xarray as xr

from fmado_dist._checks import Ints
from fmado_dist.data.grids.accumulations import as_amounts
from fmado_dist.data.grids.conventions import BOUNDED_STAMPS
from fmado_dist.data.grids.dates import GREGORIAN
from fmado_dist.data.grids.pieces import Piece
from fmado_dist.data.times.clock import Clock, has_dates
from fmado_dist.data.units import conversion
from fmado_dist.errors import DataWarning, InputError, warn

_SAME_PLACE = 1e-4  # of a degree
_SAME_STATION = 0.1  # of a degree: stations are moved, and measured anew
_MAX_RUNS = 5000


def in_one_form(pieces: list[Piece]) -> list[Piece]:
    """Return the pieces in the order of time, in the places and the units of the earliest."""
    pieces = sorted(_in_one_calendar(pieces), key=lambda piece: piece.times.min())
    first = pieces[0]
    _check_same_stamps(pieces)
    _check_same_level(pieces)
    with_units = next((piece for piece in pieces if "units" in piece.attributes), first)
    return [_in_units_of(with_units, _at_places_of(first, piece)) for piece in pieces]


def join_pieces(pieces: list[Piece], name: str) -> xr.DataArray:
    """Join the pieces of one member, which are `in_one_form`. They must agree on overlaps."""
    times, values = _each_time_once(pieces)
    if len(models := sorted({piece.model for piece in pieces} - {""})) > 1:
        warn(f"files of different models, {models}, are joined as one series", DataWarning)
    attributes: dict[str, str] = {}
    for piece in reversed(pieces):  # so that the earliest has the last word
        attributes |= piece.attributes
    stamps = (piece.attributes["stamp"] for piece in pieces)
    attributes["stamp"] = next(
        (one for one in stamps if one in BOUNDED_STAMPS), attributes["stamp"]
    )
    places = pieces[0].places
    coords = {"time": times, **places.coords}
    joined = xr.DataArray(values, coords, dims=["time", *places.sizes], attrs=attributes).rename(
        name
    )
    leads = [piece.leads for piece in pieces if piece.leads is not None]
    if not leads:
        return joined
    if len(leads) < len(pieces):
        raise InputError(
            f"{name} is shown to be a running total in only some of the files: set the "
            "`accumulated` option, or read them apart"
        )
    _, first_copies = np.unique(
        np.concatenate([piece.times for piece in pieces]), return_index=True
    )
    return as_amounts(joined, np.concatenate(leads)[first_copies])


def _calendar(piece: Piece) -> str:
    if not has_dates(piece.times):
        return "plain years"
    calendar = getattr(piece.times[0], "calendar", "standard")
    return f"the {'standard' if calendar in GREGORIAN else calendar} calendar"


def _in_one_calendar(pieces: list[Piece]) -> list[Piece]:
    """Give all pieces cftime's dates if one needs them, as in a run that goes past 2262."""
    first = pieces[0]
    for piece in pieces:
        if _calendar(piece) != _calendar(first):
            raise InputError(
                f"the calendars differ: {first.name} has {_calendar(first)}, but {piece.name} has "
                f"{_calendar(piece)}"
            )
    calendars = [getattr(piece.times[0], "calendar", None) for piece in pieces]
    if len(set(calendars)) == 1:
        return pieces
    calendar = next(one for one in calendars if one is not None)
    clocks = [Clock(Clock.of(piece.times).seconds, calendar) for piece in pieces]
    return [
        replace(piece, times=clock.dates(clock.seconds))
        for piece, clock in zip(pieces, clocks, strict=True)
    ]


def _check_same_stamps(pieces: list[Piece]) -> None:
    name_by_stamp = {piece.attributes["stamp"]: piece.name for piece in pieces}
    ending = name_by_stamp.get("end_of_bounds")
    beginning = name_by_stamp.get("start")
    if ending and beginning:
        raise InputError(
            f"the time stamps differ: they end their intervals in {ending}, but begin them in "
            f"{beginning}"
        )


def _check_same_level(pieces: list[Piece]) -> None:
    """Compare the numbers alone, since archives rename their coordinate of levels."""
    by_level = {piece.level.split()[-1]: piece for piece in pieces if piece.level}
    if len(by_level) > 1:
        one, other, *_ = by_level.values()
        raise InputError(
            f"the levels differ: {one.level} in {one.name}, but {other.level} in {other.name}"
        )


def _at_places_of(first: Piece, other: Piece) -> Piece:
    """Check that the places are the same. Stations are matched by their ids."""
    wanted = first.places.coords
    given = other.places.coords
    values = other.values
    if "site" in wanted and "site" in given:
        position_of = {label: at for at, label in enumerate(given["site"].values.tolist())}
        labels = wanted["site"].values.tolist()
        if unmatched := set(labels) ^ set(position_of):
            raise InputError(
                f"the stations differ: {min(map(str, unmatched))} is in only one of {first.name} "
                f"and {other.name}"
            )
        order = np.array([position_of[label] for label in labels])
        _check_same_stations(first, other, order)
        if np.any(np.diff(order) != 1):
            values = values[:, order]
        return replace(other, values=values, places=first.places)
    keys = ("lat", "lon") if "lat" in wanted else ("y", "x")
    is_same = values.shape[1:] == first.values.shape[1:] and all(
        key in given and _are_same_places(key, wanted[key].values, given[key].values)
        for key in keys
        if key in wanted
    )
    if not is_same:
        raise InputError(f"the grids differ: {_describe_grid(first)}, but {_describe_grid(other)}")
    return replace(other, places=first.places)


def _check_same_stations(first: Piece, other: Piece, order: Ints) -> None:
    """Ids that merely count the stations of each file may stand for other places."""
    wanted = first.places.coords
    given = other.places.coords
    for key in {"lon", "lat"} & set(wanted) & set(given):
        if not _are_same_places(key, wanted[key].values, given[key].values[order], _SAME_STATION):
            raise InputError(
                f"the stations differ: the same id has one place in {first.name}, and another in "
                f"{other.name}"
            )


def _are_same_places(
    key: str, first: np.ndarray, other: np.ndarray, tolerance: float = _SAME_PLACE
) -> bool:
    if first.shape != other.shape:
        return False
    differences = other - first
    if key == "lon":  # they may differ by whole turns
        differences = (differences + 180) % 360 - 180
    return not np.any(np.abs(differences) > tolerance)


def _describe_grid(piece: Piece) -> str:
    coords = piece.places.coords
    keys = ("lon", "lat") if "lon" in coords else ("x", "y")
    axes = [coords[key].values for key in keys if key in coords]
    corners = [end(axis) for end in (np.nanmin, np.nanmax) for axis in axes]
    box = ", ".join(f"{corner:g}" for corner in corners)
    shape = " × ".join(map(str, piece.places.sizes.values()))
    return f"{piece.name} has {shape} points over ({box})"


def _in_units_of(first: Piece, other: Piece) -> Piece:
    wanted = first.attributes.get("units")
    given = other.attributes.get("units")
    if wanted is None or given is None or wanted == given:
        return other
    change = conversion(given, wanted)
    if change is None:
        raise InputError(f"the units differ: {wanted} in {first.name}, {given} in {other.name}")
    return replace(
        other,
        values=other.values * change.factor + change.offset,
        resolution=other.resolution * change.factor,
        attributes=other.attributes | {"units": wanted},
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
            raise InputError(
                f"{earlier.name} and {later.name} overlap, and "
                f"disagree by {difference:.3g} at {_in_words(repeated_times[index])}"
            )
        merged = dask.array.where(dask.array.isnan(old), new, old)
        best[at] = len(stack) + np.arange(at.size)
        stack = dask.array.concatenate([stack, merged])
        waiting = np.delete(waiting, in_this_round)
    return times, _take(stack, best)


def _in_words(time: object) -> str:
    return str(np.datetime_as_string(time, "m") if isinstance(time, np.datetime64) else time)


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
    return dask.array.nan_to_num(abs(maps)).max(axis=tuple(range(1, maps.ndim)))


def _take(values: dask.array.Array, index: Ints) -> dask.array.Array:
    """Return ``values[index]`` by slices, which leave the files' chunks as they are."""
    jumps = np.flatnonzero(np.diff(index) != 1) + 1
    edges = [0, *jumps, index.size]
    if len(edges) > _MAX_RUNS:
        return values[index]
    runs = [values[index[start] : index[stop - 1] + 1] for start, stop in itertools.pairwise(edges)]
    return dask.array.concatenate(runs)
