"""``fmado maxima``, ``fmado wind`` and ``fmado simulate-gusts``."""

from __future__ import annotations

import contextlib
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fmado_dist as fm
from fmado_dist.cli.fit import Distance
from fmado_dist.cli.inputs import (
    Accumulation,
    Box,
    GridOptions,
    Member,
    Variable,
    read_values,
    was_typed,
)
from fmado_dist.cli.table_options import split_names, with_table_options
from fmado_dist.errors import FmadoWarning, InputError, as_sentence

if TYPE_CHECKING:
    import xarray as xr

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILES...", help="NetCDF, GRIB, zip or Zarr files, or tables."),
]
SeasonName = Annotated[str, typer.Option(help="Such as Oct-Mar, DJF or Jan-Dec.")]
Coverage = Annotated[float, typer.Option(help="The share of a season that must be observed.")]

_DEFAULT_REPORT = Path("wind_report.html")


def _progress() -> contextlib.AbstractContextManager[object]:
    """Show the progress of Dask's computations, if someone is watching."""
    from dask.diagnostics import ProgressBar

    if sys.stderr.isatty():
        return ProgressBar(minimum=1, out=sys.stderr)
    return contextlib.nullcontext()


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
) -> None:
    """Take seasonal maxima of gridded files or of tables."""
    from fmado_dist.cli.printing import print_table
    from fmado_dist.engine.store.address import open_storage

    open_storage(out)  # refuses a wrong address before any file is read
    with _progress():
        grid = GridOptions(variable, bbox, member, accumulated)
        values = read_values(files, reading, grid)
        seasons = fm.block_maxima(values, season, min_coverage, store=out)
    print_table([_season_row(one_season) for one_season in seasons])
    kind = f"simulated {season}" if "simulated" in seasons.attrs else season
    print(f"Wrote the {kind} maxima to {out}.")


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
) -> None:
    """Go from gusts to a report on the risk of wind losses."""
    from fmado_dist.cli.printing import refuse_overwriting

    refuse_overwriting([*files, exposure, reading.get("stations")], [out])
    if not out.parent.is_dir():
        raise InputError(f"cannot write {out}: there is no folder {out.parent}")

    with warnings.catch_warnings(record=True) as caught, _progress():
        insured = None if exposure is None else fm.read_exposure(exposure)
        grid = GridOptions(variable, bbox, member, accumulated)
        gusts = read_values(files, reading, grid)
        gusts = _as_seasonal_maxima(gusts, season, min_coverage)
    notes = _show_and_note(caught)

    # These are plain text here; `wind_study` checks them, and has the default models.
    choices: dict[str, Any] = {"distance": distance, "margins": margins}
    if was_typed(context, "unit"):
        choices["unit"] = unit
    if model:
        choices["models"] = split_names(model)
    study = fm.wind_study(
        gusts,
        insured,
        power=power,
        reference=reference,
        max_distance=max_distance,
        replicates=replicates,
        seed=seed,
        on_step=_announce,
        **choices,
    )
    fm.write_wind_report(study, out, source=_describe(files), notes=notes)
    _print_results(study)
    print(f"\nWrote {out}.")


def _announce(step: str) -> None:
    print(f"{step}...", file=sys.stderr)


def _as_seasonal_maxima(gusts: xr.DataArray, season: str, min_coverage: float) -> xr.DataArray:
    """Take the maxima of the season from gusts that are several to a year."""
    from fmado_dist.data.maxima.yearly import is_finer_than_yearly, yearly_maxima

    if is_finer_than_yearly(gusts):
        _announce("Taking seasonal maxima")
    return yearly_maxima(gusts, season, min_coverage)


def _show_and_note(caught: list[warnings.WarningMessage]) -> list[str]:
    """Show this package's warnings among those caught, and return their texts for the report."""
    notes = []
    for warning in caught:
        if issubclass(warning.category, FmadoWarning):
            warnings.warn(warning.message, stacklevel=1)
            notes.append(str(warning.message))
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
    if study.risk is not None:
        by_level = study.risk.drop_vars("loss").to_dataframe().reset_index()
        print_table(by_level.to_dict("records"))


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
