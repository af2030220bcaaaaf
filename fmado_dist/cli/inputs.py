"""Reading whatever a command is given: tables, a store of maxima, or gridded files."""

from __future__ import annotations

import glob
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import fmado_dist as fm
from fmado_dist.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from fmado_dist.data.grids.accumulations import Accumulated
    from fmado_dist.engine.store.stages import Stages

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
Days = Annotated[
    int | None, typer.Option(metavar="N", help="First take sums over N days, as for RX5day.")
]
WindowStatistic = Annotated[str, typer.Option(help="Over those days: sum or mean.")]
Minima = Annotated[bool, typer.Option("--minima", help="Take the lowest values.")]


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
    from fmado_dist.data.grids.remote import RemoteZarr
    from fmado_dist.data.maxima.store import is_maxima_store

    first = paths[0]
    remote = RemoteZarr.at(first)
    address = str(remote or first)
    may_be_store = len(paths) == 1 and (remote is None or address.startswith("s3://"))
    is_store = may_be_store and is_maxima_store(address)
    is_gridded = not is_store and (remote is not None or _is_gridded(first))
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


def seasonal_maxima(
    values: xr.DataArray, paths: list[Path], season: str | None, min_coverage: float, stages: Stages
) -> xr.DataArray:
    """Do as `yearly_maxima`. Those of gridded files are kept among the `stages`."""
    from fmado_dist.data.maxima.yearly import is_finer_than_yearly, yearly_maxima
    from fmado_dist.engine.cluster.activity import begin_step
    from fmado_dist.engine.store.stages import stage_name

    store = None
    if is_finer_than_yearly(values):
        begin_step("Taking seasonal maxima")
        if values.chunks:
            labels = [coord.values for _, coord in sorted(values.coords.items())]
            read = [values.name, values.attrs, values.isel(time=-1).values, _file_states(paths)]
            name = stage_name("maxima", season, min_coverage, *read, *labels)
            store = stages.address_of(f"{name}.zarr")
    return yearly_maxima(values, season, min_coverage, store)


def _file_states(paths: list[Path]) -> list[tuple[object, ...]]:
    """Return what changes if a local file is corrected."""
    from fmado_dist.data.grids.files import expand_paths

    states: list[tuple[object, ...]] = []
    for path in expand_paths(paths):
        states.append((str(path),))
        if isinstance(path, Path):
            stats = [one.stat() for one in (path.rglob("*") if path.is_dir() else [path])]
            states.append((sum(s.st_size for s in stats), max(s.st_mtime_ns for s in stats)))
    return states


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
