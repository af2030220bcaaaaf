"""Reading whatever a command is given: tables, a store of maxima, or gridded files."""

from __future__ import annotations

import glob
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import fmado_dist as fm
from fmado_dist.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from fmado_dist.data.grids.accumulations import Accumulated

Variable = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Grid: the variable. Default: the only one, or fg10."),
]
Box = Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Grid: keep only this box.")]
Member = Annotated[
    str | None,
    typer.Option(metavar="LABEL", help="Grid: an ensemble's member, or all, as more years."),
]
Accumulation = Annotated[
    str | None,
    typer.Option(metavar="SINCE", help="Grid: totals that run since each day or forecast, or no."),
]
SeasonOfFiner = Annotated[
    str | None,
    typer.Option(help="For several values a year, e.g. Oct-Mar. Default: the months covered."),
]


@dataclass(frozen=True)
class GridOptions:
    """The flags that are for gridded files alone."""

    variable: str | None
    bbox: str | None
    member: str | None
    accumulated: str | None


def numbers_in(text: str, flag: str, parts: str) -> list[float]:
    """Read a flag's numbers, of which `parts`, such as "lon,lat", names each."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != len(parts.split(",")):
        raise InputError(f"{flag} takes {parts}, not {text!r}")
    return numbers


def read_values(paths: list[Path], reading: dict[str, Any], grid: GridOptions) -> xr.DataArray:
    """Open the files by their content, refusing the options that are for another kind."""
    from fmado_dist.data.maxima.store import is_maxima_store

    first = paths[0]
    address = re.sub(r"^s3:/", "s3://", first.as_posix())  # a Path drops the second slash
    is_store = len(paths) == 1 and is_maxima_store(address)
    if address.startswith("s3://") and not is_store:
        raise InputError("there is no store of maxima at that s3:// address")
    is_gridded = not is_store and _is_gridded(first)
    grid_flags = [name for name, value in vars(grid).items() if value is not None]
    if grid_flags and not is_gridded:
        raise InputError(f"--{grid_flags[0]} is for gridded files, which {first} is not")
    if not (is_store or is_gridded):
        return fm.read_sites(first if len(paths) == 1 else paths, **reading)

    if table_flags := [name.replace("_", "-") for name in reading if name != "sites"]:
        advice = ": give it to `fmado maxima`, with a new store" if is_store else ""
        raise InputError(f"--{table_flags[0]} is for a table, which {first} is not{advice}")
    values = fm.open_maxima(address) if is_store else _open_grid(paths, grid)
    return _named_sites(values, reading["sites"], first) if "sites" in reading else values


def _open_grid(paths: list[Path], grid: GridOptions) -> xr.DataArray:
    box = None
    if grid.bbox is not None:
        box = numbers_in(grid.bbox, "--bbox", "west,south,east,north")
    accumulated = cast("Accumulated | None", grid.accumulated)  # `open_gridded` checks it
    return fm.open_gridded(paths, grid.variable, box, member=grid.member, accumulated=accumulated)


def _is_gridded(path: Path) -> bool:
    from fmado_dist.data.grids.files import file_kind

    if not path.exists():  # a pattern, which the shell has left to us
        matches = map(Path, glob.glob(str(path)))
        path = min(matches, default=path)
    if file_kind(path):
        return True
    return path.is_dir() and any(file_kind(inner) for inner in path.iterdir())


def _named_sites(values: xr.DataArray, names: list[str], source: Path) -> xr.DataArray:
    from fmado_dist.data.site_arrays import position_of_site

    if "site" not in values.dims:
        raise InputError(
            f"--sites is for stations, and {source} is a grid: choose cells by their place"
        )
    return values.isel(site=[position_of_site(values, name) for name in names])


def with_named_block(maxima: xr.DataArray) -> xr.DataArray:
    """Take rows that nothing dates or names as years, which is what commands ask for."""
    from fmado_dist.data.times.blocks import UNNAMED_BLOCK, block_name

    block = block_name(maxima)
    return maxima.assign_attrs(block="year" if block == UNNAMED_BLOCK else block)


def refuse_needless_season(values: xr.DataArray, season: str | None) -> None:
    """Refuse --season for values that have no months to choose among."""
    from fmado_dist.data.maxima.yearly import is_finer_than_yearly

    if season is not None and not is_finer_than_yearly(values):
        raise InputError("--season is for dated values, several to a year, which these are not")


def was_typed(context: typer.Context, option: str) -> bool:
    """Tell an option that the user gave from one that has its default."""
    source = context.get_parameter_source(option)
    return source is not None and source.name != "DEFAULT"
