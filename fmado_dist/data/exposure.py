"""Reading what is insured where."""

from __future__ import annotations

from pathlib import Path
from typing import Unpack

import xarray as xr

from fmado_dist._files import FilePath
from fmado_dist.data.grids.conventions import is_gridded, with_short_axis_names
from fmado_dist.data.grids.files import file_kind, open_file
from fmado_dist.data.tables.stations import TableOptions, read_stations
from fmado_dist.errors import DataWarning, InputError, warn

_EXPOSURE_NAMES = ("exposure", "value", "tiv", "sum insured")


def read_exposure(path: FilePath, **options: Unpack[TableOptions]) -> xr.DataArray:
    """Read insured values from a table or a grid.

    Parameters
    ----------
    path : path
        A table with the columns ``lon``, ``lat`` and ``exposure``, or a NetCDF or Zarr grid
        with one variable, or one called ``exposure``.
    **options
        For a table: ``decimal``, ``encoding``, ``sheet``, ``missing`` and those that skip rows,
        as in `read_sites`.

    Returns
    -------
    xarray.DataArray
        Along ``site``, or on (lat, lon).
    """
    if file_kind(Path(path)):
        if options:
            warn(f"{path} is a grid, so the options {sorted(options)} have no effect", DataWarning)
        return _read_grid(path)
    sites, columns = read_stations(path, required={"exposure": _EXPOSURE_NAMES}, **options)
    values = columns.pop("exposure")
    along_sites = {name: ("site", column) for name, column in columns.items()}
    return xr.DataArray(values, coords={"site": sites} | along_sites, dims="site", name="exposure")


def _read_grid(path: FilePath) -> xr.DataArray:
    stored = open_file(Path(path), scratch=None)[0].dataset
    dataset = xr.decode_cf(stored, decode_times=False)
    names = [name for name, array in dataset.data_vars.items() if is_gridded(array)]
    if "exposure" not in names and len(names) != 1:
        raise InputError(
            f"{path} needs one variable on a grid, or one called 'exposure'; it has {names}"
        )
    variable = "exposure" if "exposure" in names else names[0]
    grid = with_short_axis_names(dataset[variable].load())
    # NetCDF files are opened without indexes. Assigning the coordinates builds them.
    grid = grid.assign_coords({dim: grid[dim].values for dim in grid.dims})
    spare_dims = [dim for dim in grid.dims if dim not in ("lat", "lon") and grid.sizes[dim] == 1]
    return grid.squeeze(spare_dims, drop=True)
