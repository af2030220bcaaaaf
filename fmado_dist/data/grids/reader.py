"""ERA5 and other gridded files as one lazy series of maps."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from fmado_dist.data.grids.files import expand_paths, open_file
from fmado_dist.data.grids.pieces import Piece, is_gridded, read_box, read_piece
from fmado_dist.errors import InputError, unknown

GUST, SPEED, COMPONENTS = "fg10", "wind_speed", ("u10", "v10")
_ALIASES = {"10fg": GUST, "10u": "u10", "10v": "v10", "2t": "t2m"}
_MAX_RUNS = 5000


def open_gridded(
    paths: Any,
    variable: str | None = None,
    bbox: Sequence[float] | None = None,
    *,
    scratch: str | os.PathLike[str] | None = None,
) -> xr.DataArray:
    """Open NetCDF, GRIB, zip or Zarr files as one lazy array.

    Parameters
    ----------
    paths : path, pattern, folder, or list of them
        In any order. They may overlap where they agree.
    variable : str, optional
        Default: the only one, or else the gust ``fg10``. ``wind_speed`` is made from ``u10``
        and ``v10``.
    bbox : (west, south, east, north), optional
        Edges included. It may cross 0° or 180°, whichever way the files count longitude.
    scratch : path, optional
        Where zips are unpacked until Python exits. On a cluster, all workers must see it.

    Returns
    -------
    xarray.DataArray
        (time, lat, lon), each increasing. ``attrs["stamp"]`` is "end" if each value is a
        maximum or a sum over the time up to its stamp, and "instant" otherwise.
    """
    box, folder = read_box(bbox), None if scratch is None else Path(scratch)
    files = {path: open_file(path, folder) for path in expand_paths(paths)}
    found: dict[str, list[tuple[Path, str, xr.Dataset, str]]] = {}
    for path, datasets in files.items():
        for name, dataset in datasets:
            for key, array in dataset.data_vars.items():
                if is_gridded(array):
                    found.setdefault(_ALIASES.get(str(key), str(key)), []).append(
                        (path, name, dataset, str(key))
                    )
    variable = _choose(
        variable, list(found), str(next(iter(files))) + " and the rest" * (len(files) > 1)
    )
    parts = [variable] if variable in found else COMPONENTS
    for path in files.keys() - {source[0] for part in parts for source in found[part]}:
        raise InputError(f"{path} has no {variable!r}: leave that file out")
    arrays = [_joined([read_piece(*source[1:], box) for source in found[part]]) for part in parts]
    if len(arrays) == 1:
        return arrays[0].rename(variable)
    if not all(arrays[0].indexes[dim].equals(arrays[1].indexes[dim]) for dim in arrays[0].dims):
        names = (found[part][0][1] for part in parts)
        raise InputError("u10 in {} and v10 in {} have different times or grids".format(*names))
    speed = arrays[0].copy(data=dask.array.hypot(arrays[0].data, arrays[1].data))
    return speed.rename(SPEED).assign_attrs(long_name="10 metre wind speed")


def _choose(variable: str | None, found: list[str], where: str) -> str:
    known = found + [SPEED] * (set(COMPONENTS) <= set(found) and SPEED not in found)
    if variable is not None:
        if _ALIASES.get(variable, variable) not in known:
            raise InputError(f"{where}: {unknown('variable', variable, known)}")
        return _ALIASES.get(variable, variable)
    if len(found) == 1 or set(found) == set(COMPONENTS) or GUST in found:
        return GUST if GUST in found else known[-1]
    raise InputError(f"{where}: choose a variable from {', '.join(known) or 'none on a grid'}")


def _joined(pieces: list[Piece]) -> xr.DataArray:
    pieces = sorted(pieces, key=lambda piece: piece.times.min())
    first = pieces[0]
    for piece in pieces[1:]:
        same = piece.values.shape[1:] == first.values.shape[1:]
        if not (
            same
            and np.allclose(piece.lat, first.lat, 0, 1e-4)
            and np.allclose((piece.lon - first.lon + 180) % 360, 180, 0, 1e-4)
        ):
            raise InputError(f"the grids differ: {_grid(first)}, but {_grid(piece)}")
        if (
            len({one.attributes["units"] for one in (first, piece) if "units" in one.attributes})
            > 1
        ):
            raise InputError(
                f"the units differ: {first.attributes['units']} in {first.name}, "
                f"{piece.attributes['units']} in {piece.name}"
            )
    stamps = np.concatenate([piece.times for piece in pieces])
    values = dask.array.concatenate([piece.values for piece in pieces])
    owner = np.repeat(np.arange(len(pieces)), [piece.times.size for piece in pieces])
    times, source = np.unique(stamps, return_index=True)
    repeats = np.setdiff1d(np.arange(stamps.size), source, assume_unique=True)
    while repeats.size:  # a round for each further copy of a time
        again, index = np.unique(stamps[repeats], return_index=True)
        at = np.searchsorted(times, again)
        old, new = _take(values, source[at]), _take(values, repeats[index])
        gaps, sizes = dask.compute(*(_largest(abs(array)) for array in (old - new, old)))
        # Each file is packed with its own scale; GRIB and float32 round as well.
        allowed = 2 * max(piece.resolution for piece in pieces) + 1e-4 * sizes
        for worst in np.flatnonzero(gaps > allowed)[:1]:
            names = (pieces[owner[i]].name for i in (source[at][worst], repeats[index][worst]))
            when = np.datetime_as_string(again[worst], "m")
            raise InputError(
                "{} and {} overlap, and ".format(*names)
                + f"disagree by {gaps[worst]:.3g} at {when}"
            )
        owner = np.append(owner, owner[source[at]])
        source[at] = len(values) + np.arange(at.size)
        values = dask.array.concatenate([values, dask.array.where(dask.array.isnan(old), new, old)])
        repeats = np.delete(repeats, index)
    attributes = {key: value for piece in pieces[::-1] for key, value in piece.attributes.items()}
    coords = {"time": times, "lat": first.lat, "lon": first.lon}
    return xr.DataArray(_take(values, source), coords, list(coords), attrs=attributes)


def _grid(piece: Piece) -> str:
    lat, lon = piece.lat, piece.lon
    box = f"({lon[0]:g}, {lat[0]:g}, {lon[-1]:g}, {lat[-1]:g})"
    return f"{piece.name} has {lat.size} × {lon.size} points over {box}"


def _largest(values: Any) -> Any:
    return dask.array.nan_to_num(values).max(axis=(1, 2))


def _take(values: Any, index: np.ndarray) -> Any:
    """Return ``values[index]`` by slices, which leave the files' chunks as they are."""
    edges = [0, *(np.flatnonzero(np.diff(index) != 1) + 1), index.size]
    if len(edges) > _MAX_RUNS:
        return values[index]
    return dask.array.concatenate(
        [values[index[a] : index[b - 1] + 1] for a, b in itertools.pairwise(edges)]
    )
