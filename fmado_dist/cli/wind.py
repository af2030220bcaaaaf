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
from fmado_dist.cli.table_options import split_names, with_table_options
from fmado_dist.errors import FmadoWarning, InputError

if TYPE_CHECKING:
    import xarray as xr

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILES...", help="NetCDF, GRIB, zip or Zarr files, or one table."),
]
Variable = Annotated[
    str | None, typer.Option(metavar="NAME", help="Default: the only one, or fg10.")
]
Box = Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Keep only this box.")]
SeasonName = Annotated[str, typer.Option(help="Such as Oct-Mar, DJF or Jan-Dec.")]
Coverage = Annotated[float, typer.Option(help="The share of a season that must be observed.")]


def _box(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--bbox takes west,south,east,north, not {text!r}") from None


def _read(
    files: list[Path], reading: dict[str, Any], variable: str | None, bbox: str | None
) -> xr.DataArray:
    from fmado_dist.data.grids.files import file_kind
    from fmado_dist.data.maxima_store import is_maxima_store

    is_store = len(files) == 1 and is_maxima_store(files[0])
    is_table = len(files) == 1 and files[0].is_file() and not file_kind(files[0])
    if (is_store or is_table) and (variable or bbox):
        raise InputError(f"--variable and --bbox are for gridded files, which {files[0]} is not")
    if reading and not is_table:
        raise InputError(f"--{next(iter(reading))} is for a table, which {files[0]} is not")
    if is_store:
        return fm.open_maxima(files[0])
    return (
        fm.read_sites(files[0], **reading)
        if is_table
        else fm.open_gridded(files, variable, _box(bbox))
    )


def _progress() -> Any:
    from dask.diagnostics import ProgressBar

    return (
        ProgressBar(minimum=1, out=sys.stderr) if sys.stderr.isatty() else contextlib.nullcontext()
    )


@with_table_options
def maxima(
    reading: dict[str, Any],
    files: Files,
    out: Annotated[Path, typer.Option(metavar="STORE", help="The Zarr folder to write or resume.")],
    variable: Variable = None,
    bbox: Box = None,
    season: SeasonName = "Jan-Dec",
    min_coverage: Coverage = 0.9,
) -> None:
    """Take seasonal maxima of ERA5 files or a daily table."""
    from fmado_dist.cli.printing import print_table

    with _progress():
        found = fm.block_maxima(
            _read(files, reading, variable, bbox), season, min_coverage, store=out
        )
    print_table(
        [
            {
                "season": str(one["time"].values)[:10],
                "lowest coverage": f"{float(one['coverage'].min()):.1%}",
                "places": int(one.count()),
                "largest": float(one.max()),
            }
            for one in found
        ]
    )
    print(f"Wrote the {'simulated ' * ('simulated' in found.attrs)}{season} maxima to {out}.")


@with_table_options
def wind(
    reading: dict[str, Any],
    files: Files,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The report.")] = Path(
        "wind_report.html"
    ),
    exposure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table or grid. Default: 1 at each site.")
    ] = None,
    unit: Annotated[str, typer.Option(help="m/s, 0.1m/s, km/h, kn, mph, or a factor.")] = "m/s",
    power: Annotated[int, typer.Option(min=1, help="Of the damage function.")] = 10,
    reference: Annotated[float, typer.Option(help="The gust, in m/s, of total damage.")] = 82.2,
    model: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Default: brown_resnick, smith.")
    ] = None,
    distance: Distance = "euclidean",
    max_distance: Annotated[float | None, typer.Option(help="Fit only pairs within it.")] = None,
    replicates: Annotated[int, typer.Option(min=2000, help="Simulated seasons.")] = 20_000,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    variable: Variable = None,
    bbox: Box = None,
    season: SeasonName = "Oct-Mar",
    min_coverage: Coverage = 0.9,
) -> None:
    """Go from gusts to a report on the risk of wind losses."""
    from fmado_dist.cli.printing import print_table, refuse_overwriting
    from fmado_dist.data.seasons import is_daily_or_finer

    refuse_overwriting([*files, exposure, reading.get("stations")], [out])
    if not out.parent.is_dir():
        raise InputError(f"cannot write {out}: there is no folder {out.parent}")
    with warnings.catch_warnings(record=True) as caught, _progress():
        insured = None if exposure is None else fm.read_exposure(exposure)
        gusts = _read(files, reading, variable, bbox)
        if is_daily_or_finer(gusts["time"].values):
            print("Taking seasonal maxima...", file=sys.stderr)
            gusts = fm.block_maxima(gusts, season, min_coverage).compute()
    notes = [
        str(warning.message) for warning in caught if issubclass(warning.category, FmadoWarning)
    ]
    for warning in caught:
        if issubclass(warning.category, FmadoWarning):
            warnings.warn(warning.message, stacklevel=1)
    study = fm.wind_study(
        gusts,
        insured,
        unit=unit,
        power=power,
        reference=reference,
        models=split_names(model or ["brown_resnick,smith"]),
        distance=distance,
        max_distance=max_distance,
        replicates=replicates,
        seed=seed,
        on_step=lambda step: print(f"{step}...", file=sys.stderr),
    )
    source = files[0].name + f" and {len(files) - 1} more" * (len(files) > 1)
    fm.write_wind_report(study, out, source=source, notes=notes)
    print("Simulated gusts.\n" * ("simulated" in gusts.attrs) + f"{study.fit!r}\n")
    print(
        f"Loss in a season: mean {float(study.loss['expected_loss']):.4g}, sd "
        f"{float(study.loss['sd']):.4g}"
    )
    if study.risk is not None:
        print_table(study.risk.drop_vars("loss").to_dataframe().reset_index().to_dict("records"))
    print(f"\nWrote {out}.")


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
