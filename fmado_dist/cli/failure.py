"""``fmado failure``: joint extremes in daily data."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import fmado_dist as fm
from fmado_dist.cli.fit import Distance
from fmado_dist.cli.table_options import split_names, with_table_options
from fmado_dist.errors import InputError, one_of


def _point(text: str) -> tuple[float, float]:
    try:
        lon, lat = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--at takes lon,lat, not {text!r}") from None
    return lon, lat


@with_table_options
def failure(
    reading: dict[str, Any],
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="Daily values at sites.")],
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
) -> None:
    """Estimate the chance that extremes strike on the same day."""
    from fmado_dist._files import make_folder, write_csv
    from fmado_dist.analysis.daily.failure_question import (
        find_given,
        find_sites,
        in_season,
        two_sides,
    )
    from fmado_dist.cli.printing import print_table
    from fmado_dist.fitting.failure import METHODS, NEED_DATA_AT_TARGETS, SPATIAL_METHODS

    daily, given, points = (
        fm.read_sites(table, **reading),
        split_names(given),
        [_point(text) for text in at or []],
    )
    if map_ and "lon" not in daily.coords:
        raise InputError("--map needs --stations")
    given_at = find_given(daily, given)
    others = [
        name for index, name in enumerate(daily["site"].values.tolist()) if index not in given_at
    ]
    wanted = [*(split_names(targets) if targets else [] if points else others), *points]
    skipped = [*NEED_DATA_AT_TARGETS] * bool(points) + [*SPATIAL_METHODS] * (
        "lon" not in daily.coords
    )
    methods = [one_of("method", name, METHODS) for name in split_names(method or [])]
    shared: dict[str, Any] = {
        "season": season,
        "declustering": declustering,
        "run": run,
        "distance": distance,
        "seed": seed,
    }
    results = []
    with warnings.catch_warnings(record=True) as caught:
        for name in methods or [name for name in METHODS if name not in skipped]:
            print(f"Estimating by {name}...", file=sys.stderr)
            results.append(
                fm.failure_probability(
                    daily,
                    wanted,
                    given,
                    name,
                    threshold_quantile,
                    return_period,
                    likelihood=likelihood,
                    bootstrap=bootstrap,
                    **shared,
                )
            )
        mapped = _map(daily, given, threshold_quantile, shared) if map_ else None

    print(
        f"The chance that some of {', '.join(map(str, wanted))} passes its {return_period:g}-year "
        f"level "
        f"on a day when some of {', '.join(given)} does:\n"
    )
    rows = [_row(result) for result in results]
    print_table(rows)
    if skipped and not methods:
        print(
            f"Left out: {', '.join(skipped)}, which need "
            f"{'data at the targets' if points else '--stations'}."
        )
    for message in {str(w.message).partition("(")[0]: w.message for w in caught[::-1]}.values():
        warnings.warn(message, stacklevel=1)
    out = make_folder(out or Path(f"{table.stem}_failure"))
    write_csv(out / "estimates.csv", rows)
    sides = two_sides(
        in_season(daily, season)[0].values, given_at, find_sites(daily, wanted, "target")[0]
    )
    if any(result.eta == result.eta for result in results):  # NaN: too few complete days to draw
        fm.plot_tail_dependence(
            fm.tail_dependence(*sides),
            title="The given sites against the targets",
            out=out / "tail_dependence.png",
        )
    if mapped is not None:
        _write_map(mapped, daily, given, out)
    print(f"\nWrote the table and figures to {out}.")


def _row(result: Any) -> dict[str, Any]:
    interval = {} if result.lower is None else {"lower": result.lower, "upper": result.upper}
    parameters = [
        f"{name} {value:.3g}" + " (bound)" * (name in result.on_bound)
        for name, value in result.params.items()
    ]
    return {
        "method": result.method,
        "probability": result.probability,
        **interval,
        "days": result.n_days,
        "extreme days": result.n_exceedances,
        "parameters": ", ".join(parameters + ["DID NOT CONVERGE"] * (not result.converged)),
    }


def _map(daily: Any, given: list[str], quantile: float, shared: dict[str, Any]) -> Any:
    from fmado_dist.data.site_arrays import grid_around

    print("Sampling the map...", file=sys.stderr)
    return fm.failure_map(daily, grid_around(daily), given, quantile, **shared).drop_dims("draw")


def _write_map(mapped: Any, daily: Any, given: list[str], out: Path) -> None:
    from fmado_dist._files import write_csv
    from fmado_dist.plots.figures import literal, save
    from fmado_dist.plots.maps import map_figure

    title = f"Chance of an extreme, given one at {literal(', '.join(given))} (HKEVP)"
    figure = map_figure(
        title,
        {"posterior median": mapped["probability"], "posterior standard deviation": mapped["sd"]},
    )
    for site in daily["site"]:
        figure.axes[0].plot(site["lon"], site["lat"], "wo", markeredgecolor="k")
        figure.axes[0].annotate(
            literal(site.item()),
            (site["lon"], site["lat"]),
            xytext=(5, 5),
            textcoords="offset points",
        )
    save(figure, out / "map.png")
    write_csv(out / "map.csv", mapped.to_dataframe().reset_index().to_dict("records"))
