"""``fmado failure``: joint extremes in daily data."""

from __future__ import annotations

import math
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
    numbers_in,
    read_values,
)
from fmado_dist.cli.table_options import split_names, with_table_options
from fmado_dist.errors import IndependenceWarning, InputError, one_of

if TYPE_CHECKING:
    import xarray as xr

Point = tuple[float, float]


def _point(text: str) -> Point:
    lon, lat = numbers_in(text, "--at", "lon,lat")
    return lon, lat


@with_table_options
def failure(
    reading: dict[str, Any],
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="Daily values at sites: tables or NetCDF.")
    ],
    given: Annotated[
        list[str], typer.Option(metavar="A,B", help="Some of these pass their level.")
    ],
    targets: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Default: all the other sites.")
    ] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="LON,LAT", help="An ungauged target.")
    ] = None,
    method: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Default: every estimator that applies.")
    ] = None,
    threshold_quantile: float = 0.9,
    return_period: Annotated[float, typer.Option(help="In years.")] = 100,
    season: Annotated[str | None, typer.Option(help="Use only these days, e.g. Sep-Nov.")] = None,
    declustering: Annotated[str | None, typer.Option(help="runs or blocks, with --run.")] = None,
    run: Annotated[int | None, typer.Option(metavar="DAYS")] = None,
    likelihood: Annotated[str | None, typer.Option(help="full or pairwise.")] = None,
    distance: Distance = "euclidean",
    bootstrap: Annotated[int, typer.Option(help="Resamples for a 95% interval; try 200.")] = 0,
    seed: int = 0,
    map_: Annotated[bool, typer.Option("--map", help="Also map the HKEVP's posterior.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Default: TABLE's name + _failure")
    ] = None,
    days_per_year: Annotated[float | None, typer.Option(help="Default: from the dates.")] = None,
    variable: Variable = None,
    bbox: Box = None,
    member: Member = None,
    accumulated: Accumulation = None,
) -> None:
    """Estimate the chance that extremes strike on the same day."""
    from fmado_dist._files import make_folder, write_csv
    from fmado_dist.cli.printing import print_table
    from fmado_dist.data.maxima.days import as_days

    if member == "all":
        raise InputError("days of different members cannot be pooled: choose one with --member")
    grid = GridOptions(variable, bbox, member, accumulated)
    daily = as_days(read_values([table], reading, grid)).compute()
    given = split_names(given)
    points = [_point(text) for text in at or []]
    has_places = "lon" in daily.coords
    if map_ and not has_places:
        raise InputError("--map needs --stations")
    wanted = _targets(daily, given, split_names(targets or []), points)
    methods, left_out = _methods(split_names(method or []), bool(points), has_places)

    settings: dict[str, Any] = {
        "threshold_quantile": threshold_quantile,
        "season": season,
        "declustering": declustering,
        "run": run,
        "distance": distance,
        "seed": seed,
    }
    each = {
        "return_period": return_period,
        "likelihood": likelihood,
        "bootstrap": bootstrap,
        "days_per_year": days_per_year,
    }
    with warnings.catch_warnings(record=True) as caught:
        estimates = [_estimate(daily, wanted, given, name, settings | each) for name in methods]
        mapped = _map(daily, given, settings) if map_ else None

    print(
        f"The chance that some of {', '.join(map(str, wanted))} passes its {return_period:g}-year "
        f"level on a day when some of {', '.join(given)} does:\n"
    )
    rows = [_row(estimate) for estimate in estimates]
    print_table(rows)
    print("\nAn extrapolated estimate is rid of its bias from the threshold, but noisier.")
    if left_out:
        need = "data at the targets" if points else "--stations"
        print(f"Left out: {', '.join(left_out)}, which need {need}.")
    _warn_again(caught)

    out = make_folder(out or Path(f"{table.stem}_failure"))
    write_csv(out / "estimates.csv", rows)
    _write_thresholds(estimates, out)
    if not all(math.isnan(estimate.eta) for estimate in estimates):  # else too few days to draw
        _draw_tail_dependence(daily, given, wanted, season, out)
    if mapped is not None:
        _write_map(mapped, daily, given, out)
    print(f"\nWrote the table and figures to {out}.")


def _targets(
    daily: xr.DataArray, given: list[str], named: list[str], points: list[Point]
) -> list[str | Point]:
    """Return the targets asked for, or else all the sites that are not given."""
    from fmado_dist.analysis.daily.failure_question import find_given

    given_at = find_given(daily, given)
    if named or points:
        return [*named, *points]
    names = daily["site"].values.tolist()
    return [name for index, name in enumerate(names) if index not in given_at]


def _methods(named: list[str], has_points: bool, has_places: bool) -> tuple[list[str], list[str]]:
    """Return the methods asked for, or else all that apply, and those that this leaves out."""
    from fmado_dist.fitting.failure import METHODS, NEED_DATA_AT_TARGETS, SPATIAL_METHODS

    if named:
        return [one_of("method", name, METHODS) for name in named], []
    left_out: list[str] = []
    if has_points:
        left_out += NEED_DATA_AT_TARGETS
    if not has_places:
        left_out += SPATIAL_METHODS
    return [name for name in METHODS if name not in left_out], left_out


def _estimate(
    daily: xr.DataArray,
    targets: list[str | Point],
    given: list[str],
    method: str,
    settings: dict[str, Any],
) -> fm.FailureEstimate:
    print(f"Estimating by {method}...", file=sys.stderr)
    options: dict[str, Any] = {"method": method, **settings}
    return fm.failure_probability(daily, targets, given, **options)


def _warn_again(caught: list[warnings.WarningMessage]) -> None:
    """Show the warnings below the table. Every method finds independence, so once is enough."""
    has_told_of_independence = False
    for warning in caught:
        if warning.category is IndependenceWarning:
            if has_told_of_independence:
                continue
            has_told_of_independence = True
        warnings.warn(warning.message, stacklevel=1)


def _row(estimate: fm.FailureEstimate) -> dict[str, Any]:
    notes = []
    for name, value in estimate.params.items():
        mark = " (bound)" if name in estimate.on_bound else ""
        notes.append(f"{name} {value:.3g}{mark}")
    if not estimate.converged:
        notes.append("DID NOT CONVERGE")
    interval = {} if estimate.lower is None else {"lower": estimate.lower, "upper": estimate.upper}
    return {
        "method": estimate.method,
        "probability": estimate.probability,
        **interval,
        "days": estimate.n_days,
        "extreme days": estimate.n_exceedances,
        "parameters": ", ".join(notes),
        "extrapolated": estimate.extrapolated,
    }


def _write_thresholds(estimates: list[fm.FailureEstimate], out: Path) -> None:
    """Write each method's estimates across thresholds, as a table and a figure."""
    from fmado_dist._files import write_csv
    from fmado_dist.plots.figures import save
    from fmado_dist.plots.thresholds import ladder_figure

    rows = [
        {"method": estimate.method, "threshold_quantile": quantile, "probability": probability}
        for estimate in estimates
        for quantile, probability in estimate.by_threshold.items()
    ]
    write_csv(out / "thresholds.csv", rows)
    save(ladder_figure(estimates), out / "thresholds.png")


def _draw_tail_dependence(
    daily: xr.DataArray, given: list[str], targets: list[str | Point], season: str | None, out: Path
) -> None:
    from fmado_dist.analysis.daily.failure_question import (
        find_given,
        find_sites,
        in_season,
        two_sides,
    )

    sites, _ = in_season(daily, season)
    gauged_targets = find_sites(sites, targets, "target").gauged
    x, y = two_sides(sites.values, find_given(sites, given), gauged_targets)
    fm.plot_tail_dependence(
        fm.tail_dependence(x, y),
        title="The given sites against the targets",
        out=out / "tail_dependence.png",
    )


def _map(daily: xr.DataArray, given: list[str], settings: dict[str, Any]) -> xr.Dataset:
    from fmado_dist.data.site_arrays import grid_around

    print("Sampling the map...", file=sys.stderr)
    return fm.failure_map(daily, grid_around(daily), given, **settings).drop_dims("draw")


def _write_map(mapped: xr.Dataset, daily: xr.DataArray, given: list[str], out: Path) -> None:
    from fmado_dist._files import write_csv
    from fmado_dist.plots.figures import literal, save
    from fmado_dist.plots.maps import map_figure

    title = f"Chance of an extreme, given one at {literal(', '.join(given))} (HKEVP)"
    layers = {
        "posterior median": mapped["probability"],
        "posterior standard deviation": mapped["sd"],
    }
    figure = map_figure(title, layers)
    panel = figure.axes[0]
    for site in daily["site"]:
        place = (float(site["lon"]), float(site["lat"]))
        panel.plot(*place, "wo", markeredgecolor="k")
        panel.annotate(literal(site.item()), place, xytext=(5, 5), textcoords="offset points")
    save(figure, out / "map.png")
    write_csv(out / "map.csv", mapped.to_dataframe().reset_index().to_dict("records"))
