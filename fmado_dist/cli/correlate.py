"""``fmado correlate``: how losses and extremes depend on each other across the sphere."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fmado_dist as fm
from fmado_dist.cli import running
from fmado_dist.cli.inputs import (
    Accumulation,
    Box,
    GridOptions,
    Member,
    SeasonOfFiner,
    Variable,
    numbers_in,
    read_values,
    refuse_needless_season,
    seasonal_maxima,
)
from fmado_dist.cli.table_options import with_table_options
from fmado_dist.errors import InputError, StoreError

if TYPE_CHECKING:
    import xarray as xr

    from fmado_dist.engine.store.storage import Storage

_FORMAT = {"fmado_correlation_version": 1}


@with_table_options
def correlate(
    reading: dict[str, Any],
    maxima: Annotated[
        Path,
        typer.Argument(
            metavar="MAXIMA", help="A store of maxima, NetCDF, Zarr, or a table with --stations."
        ),
    ],
    out: Annotated[
        str, typer.Option(metavar="STORE", help="The Zarr folder or s3:// address to write.")
    ] = "correlation.zarr",
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: STORE's name + .png")
    ] = None,
    max_distance: Annotated[float, typer.Option(metavar="KM", help="Of the pairs.")] = 500,
    power: Annotated[int, typer.Option(min=1, help="The loss is the maximum to this power.")] = 10,
    bins: Annotated[int, typer.Option(help="Of distance.")] = 20,
    directions: Annotated[int, typer.Option(help="The first is from west to east.")] = 4,
    point: Annotated[
        list[str] | None,
        typer.Option(metavar="LON,LAT", help="Map from here. Repeatable. Default: the middle."),
    ] = None,
    window: Annotated[
        float | None,
        typer.Option(metavar="KM", help="Radius of local fits; 0: none. Default: half the pairs'."),
    ] = None,
    model: Annotated[
        str, typer.Option(metavar="NAME", help="A model to fit, or the JSON of a fit in km.")
    ] = "brown_resnick",
    season: SeasonOfFiner = None,
    variable: Variable = None,
    bbox: Box = None,
    member: Member = None,
    accumulated: Accumulation = None,
    workers: running.Workers = None,
    scheduler: running.Scheduler = None,
    cluster: running.Cluster = None,
    stall_timeout: running.StallTimeout = None,
) -> None:
    """Correlate losses and extremes by distance, and map that."""
    from fmado_dist.cli.printing import refuse_overwriting
    from fmado_dist.engine.cluster.activity import begin_step
    from fmado_dist.engine.store.address import open_storage
    from fmado_dist.plots.figures import format_of

    storage = open_storage(out)
    figure = figure or _figure_beside(out)
    refuse_overwriting([maxima, reading.get("stations")], [Path(out), figure])
    _refuse_strangers(storage)
    format_of(figure)
    if not figure.parent.is_dir():
        raise InputError(f"cannot write {figure}: there is no folder {figure.parent}")
    options: dict[str, Any] = {
        "power": power,
        "bins": bins,
        "directions": directions,
        "points": [numbers_in(one, "--point", "lon,lat") for one in point] if point else None,
        "window": window,
        "model": fm.load_fit(model) if model.endswith(".json") else model,
    }
    with (
        running.keeping_stages(None, figure.with_suffix(".stages")) as stages,
        running.running_at(workers, scheduler, cluster, stall_timeout),
    ):
        values = read_values([maxima], reading, GridOptions(variable, bbox, member, accumulated))
        refuse_needless_season(values, season)
        values = seasonal_maxima(values, [maxima], season, 0.9, stages)
        result = fm.correlate(values, max_distance, **options)
        begin_step("Writing")
        _write(storage, result)
        fm.plot_correlation(result, out=figure)
    _print_result(result)
    print(f"\nWrote {out} and {figure}.")


def _figure_beside(store: str) -> Path:
    path = Path(Path(store).name) if "://" in store else Path(store).expanduser()
    return path.with_name(f"{path.name.removesuffix('.zarr')}.png")


def _refuse_strangers(storage: Storage) -> None:
    """Only an earlier result of this command may be replaced."""
    from fmado_dist.engine.store.manifest import ROOT, is_vacant
    from fmado_dist.engine.store.storage import explained

    with explained(storage, "read"):
        try:
            is_ours = is_vacant(storage) or _FORMAT.keys() <= _attributes(storage.read(ROOT)).keys()
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            is_ours = False
    if not is_ours:
        raise StoreError(f"{storage.name} is not a result of fmado correlate; left as it is")


def _attributes(root: bytes) -> dict[str, Any]:
    return dict(json.loads(root)["attributes"])


def _write(storage: Storage, result: xr.Dataset) -> None:
    from fmado_dist.engine.store.groups import write_group
    from fmado_dist.engine.store.manifest import ROOT
    from fmado_dist.engine.store.storage import FOLDER, explained
    from fmado_dist.engine.store.zarr_metadata import group_metadata

    with explained(storage, "write to"):
        # Until the rest is whole, the root lists no arrays, and says that the store is ours.
        storage.write(ROOT, group_metadata(_FORMAT | {"unfinished": True}))
        for name, size in storage.listing("").items():
            if size == FOLDER and storage.size(f"{name}/{ROOT}") is not None:
                storage.remove_folder(name)
        write_group(storage, "", result.assign_attrs(_FORMAT).drop_encoding(), consolidated=True)


def _print_result(result: xr.Dataset) -> None:
    from fmado_dist.cli.printing import print_table

    if "simulated" in result.attrs:
        print("Simulated data.")
    print(f"{result.attrs['fit']}\n")
    headings = {
        "mean_distance": "km",
        "correlation": "correlation",
        "modelled_correlation": "model",
        "modelled_correlation_in_record": "model, as short",
        "extremal_coefficient": "coefficient",
        "modelled_coefficient": "model's",
    }
    means = result[list(headings)].weighted(result["n_pairs"]).mean("direction").rename(headings)
    table = means.assign(pairs=result["n_pairs"].sum("direction")).to_dataframe()
    print_table(table[table["pairs"] > 0].to_dict("records"))
