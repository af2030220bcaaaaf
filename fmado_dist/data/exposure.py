"""Reading what is insured where."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import xarray as xr

from fmado_dist.data.grids.files import file_kind, open_file
from fmado_dist.data.grids.pieces import is_gridded
from fmado_dist.data.tables.stations import read_stations
from fmado_dist.errors import InputError


def read_exposure(path: str | os.PathLike[str], **options: Any) -> xr.DataArray:
    """Read insured values from a table or a grid.

    Parameters
    ----------
    path : path
        A table with the columns ``lon``, ``lat`` and ``exposure``, or a NetCDF or Zarr grid
        with one variable, or one called ``exposure``.
    **options
        ``decimal``, ``encoding`` and ``sheet``, as in `read_sites`.

    Returns
    -------
    xarray.DataArray
        Along ``site``, or on (lat, lon).
    """
    if file_kind(Path(path)):
        dataset = open_file(Path(path), None)[0][1]
        names = [name for name, array in dataset.data_vars.items() if is_gridded(array)]
        if "exposure" not in names and len(names) != 1:
            raise InputError(
                f"{path} needs one variable on a grid, or one called 'exposure'; it has {names}"
            )
        grid = dataset["exposure" if "exposure" in names else names[0]].load()
        renames = {old: old[:3] for old in ("latitude", "longitude") if old in grid.coords}
        grid = grid.rename(renames)
        grid = grid.assign_coords({dim: grid[dim].values for dim in grid.dims})
        return grid.squeeze(
            [dim for dim in grid.dims if dim not in ("lat", "lon") and grid.sizes[dim] == 1],
            drop=True,
        )
    sites, columns = read_stations(
        path, required={"exposure": ("exposure", "value", "tiv", "sum insured")}, **options
    )
    values = columns.pop("exposure")
    return xr.DataArray(
        values, {"site": sites} | {k: ("site", v) for k, v in columns.items()}, "site", "exposure"
    )
