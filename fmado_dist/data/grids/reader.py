"""ERA5 and other gridded files as one lazy series of maps."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import dask.array
import xarray as xr

from fmado_dist._files import FilePath
from fmado_dist.data.grids.boxes import Box, read_box
from fmado_dist.data.grids.conventions import GUST, is_gridded, variable_name
from fmado_dist.data.grids.files import FilePaths, expand_paths, open_file
from fmado_dist.data.grids.joining import join_pieces
from fmado_dist.data.grids.pieces import read_piece
from fmado_dist.errors import InputError, unknown

SPEED = "wind_speed"
COMPONENTS = ("u10", "v10")


class _Source(NamedTuple):
    """Where one stretch of a variable is."""

    path: Path
    name: str  # for messages
    dataset: xr.Dataset
    key: str  # the variable's name in `dataset`


def open_gridded(
    paths: FilePaths,
    variable: str | None = None,
    bbox: Sequence[float] | None = None,
    *,
    scratch: FilePath | None = None,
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
    box = None if bbox is None else read_box(bbox)
    folder = None if scratch is None else Path(scratch)
    files = expand_paths(paths)
    sources = _sources_by_variable(files, folder)
    variable = _choose_variable(variable, list(sources), files)
    if variable in sources:
        _refuse_files_without(variable, files, sources[variable])
        return _series(sources[variable], box).rename(variable)
    _refuse_files_without(variable, files, sources["u10"] + sources["v10"])
    return _wind_speed(sources["u10"], sources["v10"], box)


def _sources_by_variable(files: list[Path], scratch: Path | None) -> dict[str, list[_Source]]:
    """Open the files, and list where each gridded variable is."""
    sources: dict[str, list[_Source]] = {}
    for path in files:
        for name, dataset in open_file(path, scratch):
            keys = [str(key) for key, array in dataset.data_vars.items() if is_gridded(array)]
            for key in keys:
                source = _Source(path=path, name=name, dataset=dataset, key=key)
                sources.setdefault(variable_name(key), []).append(source)
    return sources


def _choose_variable(asked: str | None, found: list[str], files: list[Path]) -> str:
    """Return the variable that was asked for, or else the evident one."""
    where = str(files[0]) if len(files) == 1 else f"{files[0]} and the rest"
    known = list(found)
    if set(COMPONENTS) <= set(found) and SPEED not in found:
        known.append(SPEED)
    if asked is not None:
        if variable_name(asked) not in known:
            raise InputError(f"{where}: {unknown('variable', asked, known)}")
        return variable_name(asked)
    if GUST in found:
        return GUST
    if len(found) == 1:
        return found[0]
    if set(found) == set(COMPONENTS):
        return SPEED
    raise InputError(f"{where}: choose a variable from {', '.join(known) or 'none on a grid'}")


def _refuse_files_without(variable: str, files: list[Path], sources: list[_Source]) -> None:
    used = {source.path for source in sources}
    for path in files:
        if path not in used:
            raise InputError(f"{path} has no {variable!r}: leave that file out")


def _series(sources: list[_Source], box: Box | None) -> xr.DataArray:
    pieces = [read_piece(source.name, source.dataset, source.key, box) for source in sources]
    return join_pieces(pieces)


def _wind_speed(
    u_sources: list[_Source], v_sources: list[_Source], box: Box | None
) -> xr.DataArray:
    u = _series(u_sources, box)
    v = _series(v_sources, box)
    if not all(u.indexes[dim].equals(v.indexes[dim]) for dim in u.dims):
        raise InputError(
            f"u10 in {u_sources[0].name} and v10 in {v_sources[0].name} "
            "have different times or grids"
        )
    speed = u.copy(data=dask.array.hypot(u.data, v.data))
    return speed.rename(SPEED).assign_attrs(long_name="10 metre wind speed")
