"""``fmado maxima``, ``fmado wind`` and ``fmado simulate-gusts``."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fmado_dist as fm
from fmado_dist.cli import running
from fmado_dist.cli.fit import Distance
from fmado_dist.cli.inputs import (
    Accumulation,
    Box,
    Days,
    GridOptions,
    Member,
    Minima,
    Variable,
    WindowStatistic,
    numbers_in,
    read_values,
    seasonal_maxima,
    was_typed,
)
from fmado_dist.cli.table_options import split_names, with_table_options
from fmado_dist.errors import FmadoWarning, InputError, as_sentence

if TYPE_CHECKING:
    import xarray as xr

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILES...", help="NetCDF, GRIB, zip or Zarr (local or remote), or tables."
    ),
]
SeasonName = Annotated[str, typer.Option(help="Such as Oct-Mar, DJF or Jan-Dec.")]
Coverage = Annotated[float, typer.Option(help="The share of a season that must be observed.")]

_DEFAULT_REPORT = Path("wind_report.html")


@with_table_options
def maxima(
    reading: dict[str, Any],
    files: Files,
    out: Annotated[
        str, typer.Option(metavar="STORE", help="The folder or s3:// address to write or resume.")
    ],
    variable: Variable = None,
    bbox: Box = None,
    season: SeasonName = "Jan-Dec",
    min_coverage: Coverage = 0.9,
    member: Member = None,
    accumulated: Accumulation = None,
    workers: running.Workers = None,
    scheduler: running.Scheduler = None,
    cluster: running.Cluster = None,
    stall_timeout: running.StallTimeout = None,
    by: Annotated[str, typer.Option(help="season, or month: each month of the season.")] = "season",
    days: Days = None,
    statistic: WindowStatistic = "sum",
    minima: Minima = False,
) -> None:
    """Take seasonal maxima of gridded files or of tables."""
    from fmado_dist.cli.printing import print_table
    from fmado_dist.engine.cluster.activity import begin_step
    from fmado_dist.engine.store.address import open_storage

    open_storage(out)  # refuses a wrong address before any file is read
    with running.running_at(workers, scheduler, cluster, stall_timeout):
        grid = GridOptions(variable, bbox, member, accumulated)
        values = read_values(files, reading, grid)
        begin_step("Taking seasonal maxima")
        kinds: dict[str, Any] = {"by": by, "days": days, "statistic": statistic, "minima": minima}
        seasons = fm.block_maxima(values, season, min_coverage, store=out, **kinds)
    print_table([_season_row(one_season) for one_season in seasons])
    kind = f"simulated {season}" if "simulated" in seasons.attrs else season
    print(f"Wrote the {kind} {'minima' if minima else 'maxima'} to {out}.")


def _season_row(maxima: xr.DataArray) -> dict[str, Any]:
    return {
        "season": str(maxima["time"].values)[:10],
        "lowest coverage": f"{float(maxima['coverage'].min()):.1%}",
        "places": int(maxima.count()),
        "largest": float(maxima.max()),
    }


@with_table_options
def wind(
    context: typer.Context,
    reading: dict[str, Any],
    files: Files,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The report.")] = _DEFAULT_REPORT,
    exposure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table or grid. Default: 1 at each site.")
    ] = None,
    unit: Annotated[
        str,
        typer.Option(
            help="m/s, 0.1m/s, km/h, kn, mph, or a factor. Default: as the files say, or m/s."
        ),
    ] = "m/s",
    power: Annotated[int, typer.Option(min=1, help="Of the damage function.")] = 10,
    reference: Annotated[float, typer.Option(help="The gust, in m/s, of total damage.")] = 82.2,
    model: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="The models to choose among; see below.")
    ] = None,
    distance: Distance = "euclidean",
    max_distance: Annotated[float | None, typer.Option(help="Fit only pairs within it.")] = None,
    replicates: Annotated[int, typer.Option(min=2000, help="Simulated seasons.")] = 20_000,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    variable: Variable = None,
    bbox: Box = None,
    season: SeasonName = "Oct-Mar",
    min_coverage: Coverage = 0.9,
    member: Member = None,
    accumulated: Accumulation = None,
    margins: Annotated[
        str, typer.Option(help="constant, sitewise, or auto: constant if that fits the sites.")
    ] = "auto",
    exposure_value: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="The exposure's columns to add up.")
    ] = None,
    exposure_decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="Of the exposure and the damage: . or ,")
    ] = None,
    exposure_encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of the exposure, e.g. cp1251.")
    ] = None,
    damage: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of gust and damage, for the power.")
    ] = None,
    layer: Annotated[
        str | None, typer.Option(metavar="ATTACHMENT,LIMIT", help="A layer on the total loss.")
    ] = None,
    centres: Annotated[
        int | None, typer.Option(metavar="N", help="Places at which to simulate. Default: chosen.")
    ] = None,
    max_pairs: running.MaxPairs = running.MAX_PAIRS,
    store: running.StageStore = None,
    workers: running.Workers = None,
    scheduler: running.Scheduler = None,
    cluster: running.Cluster = None,
    stall_timeout: running.StallTimeout = None,
) -> None:
    """Go from gusts to a report on the risk of wind losses."""
    from fmado_dist.cli.printing import refuse_overwriting
    from fmado_dist.engine.cluster.activity import begin_step

    refuse_overwriting([*files, exposure, damage, reading.get("stations")], [out])
    if not out.parent.is_dir():
        raise InputError(f"cannot write {out}: there is no folder {out.parent}")
    if damage and (was_typed(context, "power") or was_typed(context, "reference")):
        raise InputError("--damage takes the place of --power and --reference")

    # These are plain text here; `wind_study` checks them, and has the default models.
    choices: dict[str, Any] = {"distance": distance, "margins": margins}
    if was_typed(context, "unit"):
        choices["unit"] = unit
    if model:
        choices["models"] = split_names(model)
    if layer is not None:
        choices["layer"] = numbers_in(layer, "--layer", "attachment,limit")
    of_tables: dict[str, Any] = {"decimal": exposure_decimal} if exposure_decimal else {}

    with (
        running.keeping_stages(store, _stages_beside(out)) as stages,
        running.running_at(workers, scheduler, cluster, stall_timeout),
    ):
        with warnings.catch_warnings(record=True) as caught:
            insured = _read_exposure(exposure, exposure_value, exposure_encoding, of_tables)
            choices["power"] = power if damage is None else fm.read_damage(damage, **of_tables)
            gusts = read_values(files, reading, GridOptions(variable, bbox, member, accumulated))
            # Taking seasons of hours or days is what this command is for.
            warnings.filterwarnings("ignore", "these are (daily values|values for each .*hour)")
            gusts = seasonal_maxima(gusts, files, season, min_coverage, stages)
        notes = _show_and_note(caught)
        study = fm.wind_study(
            gusts,
            insured,
            reference=reference,
            max_distance=max_distance,
            replicates=replicates,
            seed=seed,
            on_step=begin_step,
            centres=centres,
            max_pairs=max_pairs,
            store=stages.address,
            **choices,
        )
        begin_step("Checking the fit, and writing the report")
        fm.write_wind_report(study, out, source=_describe(files), notes=notes)
    _print_results(study)
    print(f"\nWrote {out}.")


def _stages_beside(out: Path) -> Path:
    is_stream = out.exists() and not out.is_file()  # such as /dev/stdout
    return (_DEFAULT_REPORT if is_stream else out).with_suffix(".stages")


def _read_exposure(
    path: Path | None, columns: list[str] | None, encoding: str | None, options: dict[str, Any]
) -> xr.DataArray | None:
    if path is None:
        if columns or encoding:
            raise InputError("--exposure-value and --exposure-encoding need --exposure")
        return None
    options = options | ({"encoding": encoding} if encoding else {})
    try:
        return fm.read_exposure(path, value=split_names(columns or []), **options)
    except InputError as error:
        raise InputError(_with_flags(str(error))) from None


def _with_flags(message: str) -> str:
    """Name the exposure's flags, since --value and the like are for the gusts."""
    return re.sub(r"the `(value|decimal|encoding)` option", r"--exposure-\1", message)


def _show_and_note(caught: list[warnings.WarningMessage]) -> list[str]:
    """Show this package's warnings among those caught, and return their texts for the report."""
    notes = []
    for warning in caught:
        if issubclass(warning.category, FmadoWarning):
            note = str(warning.message)
            if note.startswith("the exposure in "):
                note = _with_flags(note)
            warnings.warn(note, warning.category, stacklevel=1)
            notes.append(note)
    return notes


def _describe(files: list[Path]) -> str:
    first, *others = files
    return f"{first.name} and {len(others)} more" if others else first.name


def _print_results(study: fm.WindStudy) -> None:
    from fmado_dist.cli.printing import print_table

    if "simulated" in study.maxima.attrs:
        print("Simulated gusts.")
    if study.margins_reason not in study.notes:
        print(f"{as_sentence(study.margins_reason)}\n")
    print(f"{study.fit!r}\n")
    mean = float(study.loss["expected_loss"])
    deviation = float(study.loss["sd"])
    print(f"Loss in a season: mean {mean:.4g}, sd {deviation:.4g}")
    if study.risk is None:
        return
    measures = ("value_at_risk", "expected_shortfall")
    columns = [name + ending for name in measures for ending in ("", "_se")]
    print_table(study.risk[columns].to_dataframe().reset_index().to_dict("records"))
    print("\nThose errors are the simulation's. With the fit's, the 95% limits are:")
    columns = [name + ending for name in measures for ending in ("_lower", "_upper")]
    print_table(study.risk[columns].to_dataframe().reset_index().to_dict("records"))
    if study.layer:
        paid, lower, upper = (
            float(study.risk[f"layer_expected_loss{ending}"]) for ending in ("", "_lower", "_upper")
        )
        print(f"\nThe layer's mean loss: {paid:.4g} (95%: {lower:.4g} to {upper:.4g})")


def simulate_gusts(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Gets a 12 MB file for each year.")
    ],
    first_year: int = 1979,
    last_year: int = 2019,
    seed: int = 0,
) -> None:
    """Write simulated files shaped like ERA5's, to try wind."""
    files = fm.simulate_era5(folder, first_year, last_year, seed=seed)
    print(f"Wrote {len(files)} files of simulated gusts. Next: fmado wind {folder}")
