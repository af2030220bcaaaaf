"""``fmado madogram``: the dependence of two series."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fmado_dist as fm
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
)
from fmado_dist.cli.table_options import with_table_options
from fmado_dist.errors import InputError, one_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


_MIN_PAIRS = 5
_MAX_LISTED_SITES = 10
_GRID = [step / 100 for step in range(101)]  # of λ, and of t
_PRINTED_POINTS = (0.25, 0.5, 0.75)
_PRINTED_COLUMNS = ("estimate", "stderr", "lower", "upper")
_ERROR_COLUMNS = ("stderr", "lower", "upper", "band_lower", "band_upper")


@dataclass(frozen=True)
class _Dependence:
    """All that the command estimates."""

    madogram: xr.Dataset
    pickands: xr.Dataset
    coefficients: dict[int, xr.Dataset]  # by the number of blocks
    fits: pd.DataFrame | None  # the best first


@with_table_options
def madogram(
    reading: dict[str, Any],
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="Maxima: tables, a store, or NetCDF.")
    ],
    method: Annotated[str, typer.Option(help="For A: madogram, pickands or cfg.")] = "madogram",
    project: Annotated[bool, typer.Option("--project", help="Make A a valid function.")] = False,
    estimator: Annotated[str, typer.Option(help="For ν: corrected or hybrid.")] = "corrected",
    denominator: Annotated[str, typer.Option(help="Of the ranks: n+1 or n.")] = "n+1",
    blocks: Annotated[int, typer.Option(metavar="K", help="Add the median of K means.")] = 1,
    level: Annotated[float, typer.Option(help="Confidence level.")] = 0.95,
    fit: Annotated[bool, typer.Option(help="Fit the copula families.")] = True,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: TABLE's name + _madogram.csv")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: TABLE's name + _madogram.png")
    ] = None,
    season: SeasonOfFiner = None,
    as_given: Annotated[
        bool, typer.Option("--as-given", help="Do not take yearly maxima of daily values.")
    ] = False,
    at: Annotated[
        list[str] | None, typer.Option(metavar="LON,LAT", help="Twice: the nearest sites or cells.")
    ] = None,
    variable: Variable = None,
    bbox: Box = None,
    member: Member = None,
    accumulated: Accumulation = None,
) -> None:
    """Estimate the dependence of two series of maxima."""
    from fmado_dist._files import write_csv
    from fmado_dist.cli.printing import refuse_overwriting

    csv = csv or Path(f"{table.stem}_madogram.csv")
    out = out or Path(f"{table.stem}_madogram.png")
    refuse_overwriting([table, reading.get("stations")], [csv, out])
    grid = GridOptions(variable, bbox, member, accumulated)
    values = read_values([table], reading, grid)
    if at:
        values = _nearest(values, [numbers_in(text, "--at", "lon,lat") for text in at])
    maxima = _maxima_to_compare(values, season, as_given)
    names = [str(name) for name in maxima["site"].values]
    _check_pair(maxima, names)

    # Warnings wait until the tables are printed, where they will be seen.
    with warnings.catch_warnings(record=True) as caught:
        found = _estimate(
            maxima,
            method=method,
            project=project,
            estimator=estimator,
            denominator=denominator,
            blocks=blocks,
            level=level,
            fit=fit,
        )
    _print_counts(names, maxima.sizes["time"], found.madogram)
    _print_estimates(found, level)
    if found.fits is not None:
        _print_fits(found.fits)
    _warn_once_each(caught)

    _write_figure(names, found, out)
    write_csv(csv, _csv_rows(names, found))
    print(f"\nWrote {csv} and {out}.")


def _nearest(values: xr.DataArray, points: list[list[float]]) -> xr.DataArray:
    """Return the sites or cells that are nearest to each (lon, lat), and say which they are."""
    import numpy as np
    import xarray as xr

    if "lon" not in values.coords or "lat" not in values.coords:
        raise InputError("--at needs the sites' places: give --stations")
    lon, lat = xr.broadcast(values["lon"], values["lat"])
    is_degrees = bool(abs(lat).max() <= 90 and abs(lon).max() <= 360)
    picks = []
    for point_lon, point_lat in points:
        east = lon.values - point_lon
        if is_degrees:
            east = ((east + 180) % 360 - 180) * np.cos(np.radians(point_lat))
        picks.append(np.hypot(east, lat.values - point_lat).argmin())
    if len(set(picks)) < len(picks):
        raise InputError("two of the points of --at are nearest to the same site")
    indexes = np.unravel_index(picks, lon.shape)
    found = values.isel(
        {dim: xr.Variable("site", index) for dim, index in zip(lon.dims, indexes, strict=True)}
    )
    if "site" in values.dims:
        return found
    places = zip(lon.values.flat[picks], lat.values.flat[picks], strict=True)
    return found.assign_coords(site=[f"({x:g}, {y:g})" for x, y in places])


def _maxima_to_compare(values: xr.DataArray, season: str | None, as_given: bool) -> xr.DataArray:
    """Return maxima (time, site). Daily values become yearly maxima, if they span enough years."""
    from fmado_dist.data.maxima.yearly import with_members_pooled, yearly_maxima
    from fmado_dist.data.site_arrays import maxima_at_sites
    from fmado_dist.data.times.blocks import block_step, paired_by_year
    from fmado_dist.data.times.clock import DAY, Clock

    if as_given and season is not None:
        raise InputError("--season takes maxima, which --as-given forbids")
    (values,) = paired_by_year([values])
    refuse_needless_season(values, season)
    step = block_step(values)
    is_daily = step is not None and step <= DAY
    has_years = is_daily and len(set(Clock.of_values(values).years())) > _MIN_PAIRS
    if season is not None or (has_years and not as_given):
        values = yearly_maxima(values, season)
    return maxima_at_sites(with_members_pooled(values.compute()))


def _check_pair(maxima: xr.DataArray, names: list[str]) -> None:
    """Refuse anything but two sites with enough complete pairs."""
    if len(names) != 2:
        listed = ", ".join(names[:_MAX_LISTED_SITES])
        if len(names) > _MAX_LISTED_SITES:
            listed += ", ..."
        raise InputError(
            f"choose two sites with --sites A,B, or --at twice; found {len(names)}: {listed}"
        )
    pairs = int(maxima.notnull().all("site").sum())
    if pairs < _MIN_PAIRS:
        raise InputError(
            f"{names[0]} and {names[1]} have {pairs} complete pairs; {_MIN_PAIRS} are needed"
        )


def _estimate(
    maxima: xr.DataArray,
    *,
    method: str,
    project: bool,
    estimator: str,
    denominator: str,
    blocks: int,
    level: float,
    fit: bool,
) -> _Dependence:
    """Estimate ν, A and the extremal coefficient, and fit the families if that is asked for."""
    from fmado_dist.estimators.madogram import ESTIMATORS
    from fmado_dist.estimators.pickands import METHODS
    from fmado_dist.estimators.ranks import DENOMINATORS

    x, y = maxima.values.T
    estimator = one_of("estimator", estimator, ESTIMATORS)
    denominator = one_of("denominator", denominator, DENOMINATORS)
    curve = fm.madogram_bands(
        x, y, _GRID, estimator=estimator, denominator=denominator, level=level
    )
    method = one_of("method", method, METHODS)
    pickands = fm.pickands_bands(
        x, y, _GRID, method=method, project=project, denominator=denominator, level=level
    )
    coefficients = {
        count: fm.extremal_coefficient(x, y, blocks=count, denominator=denominator, level=level)
        for count in {1, blocks}
    }
    fits = fm.fit_copulas(x, y) if fit else None
    return _Dependence(madogram=curve, pickands=pickands, coefficients=coefficients, fits=fits)


def _print_counts(names: list[str], rows: int, curve: xr.Dataset) -> None:
    print(
        f"{rows} rows: {names[0]} has {int(curve['n_x'])} values, {names[1]} has "
        f"{int(curve['n_y'])}, and {int(curve['n_pairs'])} pairs are complete.\n"
    )


def _print_estimates(found: _Dependence, level: float) -> None:
    """Print the extremal coefficient, and A and ν at a few points."""
    from fmado_dist.cli.printing import print_table

    shown = {}
    for blocks in sorted(found.coefficients):
        label = "extremal coefficient"
        if blocks > 1:
            label += f", median of {blocks} means"
        shown[label] = found.coefficients[blocks]
    for t in _PRINTED_POINTS:
        shown[f"A({t})"] = found.pickands.sel(t=t)
    for lam in _PRINTED_POINTS:
        shown[f"madogram({lam})"] = found.madogram.sel(lam=lam)

    title = f"with {100 * level:g}% intervals"
    rows = []
    for label, result in shown.items():
        numbers = {column: float(result[column]) for column in _PRINTED_COLUMNS}
        rows.append({title: label, **numbers})
    print_table(rows)


def _print_fits(fits: pd.DataFrame) -> None:
    from fmado_dist.cli.printing import print_table

    print()
    print_table([_fit_row(str(family), fit) for family, fit in fits.iterrows()])


def _fit_row(family: str, fit: pd.Series) -> dict[str, str | float]:
    parameters = [f"{name} = {value:.3g}" for name, value in fit["copula"].parameters.items()]
    if not fit["converged"]:
        note = "DID NOT CONVERGE"
    elif fit["degenerate"]:
        note = "degenerate"
    elif fit["on_bound"]:
        note = "on a bound"
    else:
        note = ""
    return {
        "family": family,
        "AIC": fit["aic"],
        "loglik": fit["loglik"],
        "parameters": ", ".join(parameters),
        "": note,
    }


def _warn_once_each(caught: list[warnings.WarningMessage]) -> None:
    """Raise the warnings again, in their order and with their categories, without repeats."""
    distinct = dict.fromkeys((str(warning.message), warning.category) for warning in caught)
    for message, category in distinct:
        warnings.warn(message, category, stacklevel=2)


def _write_figure(names: list[str], found: _Dependence, out: Path) -> None:
    from fmado_dist.plots.figures import save
    from fmado_dist.plots.pair import pair_figure

    best = None if found.fits is None else found.fits["copula"].iloc[0]
    figure = pair_figure(names, pickands=found.pickands, madogram=found.madogram, fitted=best)
    save(figure, out)


def _csv_rows(names: list[str], found: _Dependence) -> Iterator[dict[str, str | float]]:
    """Yield a row for each point of the grid, with ν and A and their limits."""
    curves = {"madogram": found.madogram, "pickands": found.pickands}
    for index, lam in enumerate(_GRID):
        row: dict[str, str | float] = {"x": names[0], "y": names[1], "lam": lam}
        for name, curve in curves.items():
            row[name] = float(curve["estimate"][index])
            for column in _ERROR_COLUMNS:
                row[f"{name}_{column}"] = float(curve[column][index])
        yield row
