"""``fmado fit``: spatial models of maxima."""

from __future__ import annotations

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
    read_values,
    refuse_needless_season,
    seasonal_maxima,
    was_typed,
    with_named_block,
)
from fmado_dist.cli.table_options import split_names, with_table_options
from fmado_dist.errors import InputError, as_sentence, one_of

if TYPE_CHECKING:
    import xarray as xr

    from fmado_dist.engine.store.stages import Stages

Trend = Annotated[list[str] | None, typer.Option(metavar="A,B", help="Covariates of its trend.")]
Distance = Annotated[str, typer.Option(help="euclidean, or km from degrees.")]

_WARM_UP = 500
_WITHOUT_GEV = ("ranks", "frechet")
_MARGINS = ("auto", "constant", "sitewise", *_WITHOUT_GEV)


@with_table_options
def fit(
    context: typer.Context,
    reading: dict[str, Any],
    maxima: Annotated[
        Path,
        typer.Argument(
            metavar="MAXIMA", help="Tables with --stations, a store of maxima, NetCDF or Zarr."
        ),
    ],
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Default: all the pairwise ones; see below."),
    ] = None,
    margins: Annotated[
        str,
        typer.Option(
            help="constant, sitewise, ranks or frechet. Default (auto): constant if that fits "
            "the sites, else sitewise.",
            show_default=False,
        ),
    ] = "constant",
    location: Trend = None,
    scale: Trend = None,
    shape: Trend = None,
    distance: Distance = "euclidean",
    max_distance: Annotated[float | None, typer.Option(help="Use only pairs within it.")] = None,
    period: Annotated[
        float, typer.Option(help="Return period of the map, in years or other blocks.")
    ] = 100,
    holdout: Annotated[
        float,
        typer.Option(min=0, max=0.9, metavar="SHARE", help="Check on sites left out of a refit."),
    ] = 0,
    clusters: Annotated[
        int | None, typer.Option(metavar="K", help="Also cluster the sites.")
    ] = None,
    draws: Annotated[int, typer.Option(help="Bayesian: in each of 4 chains.")] = 1000,
    thin: Annotated[int, typer.Option(help="Bayesian: run this many times as long.")] = 1,
    seed: Annotated[int, typer.Option(help="Of the Bayesian chains, and of --given-year.")] = 0,
    workers: running.Workers = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Default: MAXIMA's name + _fit")
    ] = None,
    season: SeasonOfFiner = None,
    variable: Variable = None,
    bbox: Box = None,
    member: Member = None,
    accumulated: Accumulation = None,
    max_pairs: running.MaxPairs = running.MAX_PAIRS,
    store: running.StageStore = None,
    scheduler: running.Scheduler = None,
    cluster: running.Cluster = None,
    stall_timeout: running.StallTimeout = None,
    given_year: Annotated[
        str | None,
        typer.Option(metavar="YEAR", help="Map that year's maxima between its gauges (up to 100)."),
    ] = None,
    quantiles: Annotated[
        str, typer.Option(metavar="A,B", help="Of the maps of --given-year.")
    ] = "0.05,0.5,0.95",
    concurrence: Annotated[
        str | None,
        typer.Option(metavar="SITE", help="Map the chance of sharing a storm with this site."),
    ] = None,
) -> None:
    """Fit spatial models to maxima, and map return levels."""
    from fmado_dist.cli.fit_maps import FurtherMaps
    from fmado_dist.cli.fit_reports import FitReport
    from fmado_dist.models.gev import return_gumbel

    margins = (
        one_of("kind of margins", margins, _MARGINS) if was_typed(context, "margins") else "auto"
    )
    pairwise, bayesian = _chosen_models(split_names(model or []), margins)
    if not pairwise and (holdout or max_distance is not None):
        raise InputError("--holdout and --max-distance are for the pairwise likelihood models")
    trends = _trends({"location": location, "scale": scale, "shape": shape}, margins)
    if given_year is None and was_typed(context, "quantiles"):
        raise InputError("--quantiles is for --given-year")
    maps = FurtherMaps.of(given_year, quantiles, concurrence, seed)
    maps.check_models(pairwise, margins, trends)
    return_gumbel(period)  # refuses a bad period before the slow part
    grid = GridOptions(variable, bbox, member, accumulated)
    folder = out or Path(f"{maxima.stem}_fit")
    sampling = {
        "margins": trends or (margins if margins in _WITHOUT_GEV else "smooth"),
        "distance": distance,
        "warm_up": _WARM_UP * thin,
        "draws": draws,
        "thin": thin,
        "seed": seed,
        "workers": workers,
        "scheduler": scheduler,
        "cluster": cluster,
    }
    with running.keeping_stages(store, folder / "fits.stages") as stages:
        # The chains start their own workers, so none are started here for them alone.
        where = (workers, scheduler, cluster) if pairwise else (None, None, None)
        with running.running_at(*where, stall_timeout):
            values = read_values([maxima], reading, grid)
            # Dependence alone is better estimated from all the blocks, if a year has several.
            keep_blocks = margins in _WITHOUT_GEV
            sites, yearly = _maxima_to_fit(values, maxima, season, stages, keep_blocks=keep_blocks)
            _check_holdout(sites, holdout)
            maps.check_sites(sites)
            groups = None if clusters is None else fm.cluster_sites(sites, clusters)
            _print_counts(sites)
            report = FitReport(
                sites=sites, yearly=yearly, period=period, folder=folder, stages=stages
            )
            fits = []
            rows = []
            if pairwise:
                options = {
                    "margins": trends or _settled(margins, sites),
                    "distance": distance,
                    "max_distance": max_distance,
                    "max_pairs": max_pairs,
                }
                fits = report.ranked_fits(pairwise, options)
                rows += report.pairwise(fits, options, holdout)
        is_only_model = len(pairwise) + len(bayesian) == 1
        for name in bayesian:
            rows += report.bayesian(name, sampling, suffix="" if is_only_model else f"_{name}")
        report.parameters(rows)
        if groups is not None:
            report.clusters(groups)
        maps.write(fits, sites, folder)
    print(f"\nWrote the tables and figures to {folder}.")


def _chosen_models(names: list[str], margins: str) -> tuple[list[str], list[str]]:
    """Return the pairwise likelihood models and the Bayesian ones. Default: all of the first."""
    from fmado_dist.models.fields.registry import pairwise_fields
    from fmado_dist.models.hierarchies import HIERARCHIES

    fields = pairwise_fields()
    pairwise = []
    bayesian = []
    for name in dict.fromkeys(names or fields):
        if one_of("model", name, [*fields, *HIERARCHIES]) in fields:
            pairwise.append(name)
        elif margins not in _WITHOUT_GEV or HIERARCHIES[name].has_dependence:
            bayesian.append(name)
        else:
            raise InputError(
                f"the {name} model is one of margins, so --margins {margins} leaves none"
            )
    return pairwise, bayesian


def _trends(given: dict[str, list[str] | None], margins: str) -> dict[str, list[str]]:
    trends = {parameter: split_names(names) for parameter, names in given.items() if names}
    if trends and margins not in ("auto", "constant"):
        raise InputError(f"--margins {margins} takes no trends")
    return trends


def _settled(margins: str, sites: xr.DataArray) -> str:
    """Return the margins that were asked for, or else choose them and say why."""
    from fmado_dist.analysis.spatial.fit_margins import choose_margins

    if margins != "auto":
        return margins
    choice = choose_margins(sites)
    print(f"{as_sentence(choice.reason)}\n")
    return choice.kind


def _maxima_to_fit(
    values: xr.DataArray, path: Path, season: str | None, stages: Stages, *, keep_blocks: bool
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the maxima (time, site) to fit, and those of years, from which levels come."""
    from fmado_dist.data.maxima.yearly import (
        is_finer_than_yearly,
        with_members_pooled,
    )
    from fmado_dist.data.site_arrays import as_sites, checked_for_fitting, site_coords
    from fmado_dist.data.times.blocks import block_step, paired_by_year
    from fmado_dist.data.times.clock import DAY

    (values,) = paired_by_year([values])
    step = block_step(values)
    if step is not None and step <= DAY:
        raise InputError(f"{path} has daily values, not maxima: run `fmado maxima` on it first")
    refuse_needless_season(values, season)
    yearly = seasonal_maxima(values, [path], season, 0.9, stages)
    yearly = with_named_block(as_sites(yearly, drop_empty_cells=True))
    checked_for_fitting(yearly)
    site_coords(yearly)
    if not (keep_blocks and is_finer_than_yearly(values) and season is None):
        return yearly, yearly
    print("Dependence is fitted to all the values, and return levels to those of years.")
    blocks = as_sites(with_members_pooled(values.compute())).sel(site=yearly["site"])
    return with_named_block(blocks), yearly


def _print_counts(sites: xr.DataArray) -> None:
    from fmado_dist.data.times.blocks import counted

    blocks, count = sites.shape
    missing = int(sites.isnull().sum())
    print(f"{count} sites, {counted(blocks, sites.attrs['block'])}, {missing} values missing.\n")


def _check_holdout(sites: xr.DataArray, share: float) -> None:
    from fmado_dist.analysis.spatial.fit_checks import hold_out

    if share and min(part.sizes["site"] for part in hold_out(sites, share)) < 2:
        raise InputError(f"--holdout {share:g} must leave 2 sites or more on each side")
