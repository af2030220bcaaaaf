"""``fmado gev``: return levels site by site, with covariates, and the attribution of an event."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fmado_dist as fm
from fmado_dist.cli import running
from fmado_dist.cli.inputs import (
    Accumulation,
    Box,
    Days,
    GridOptions,
    Member,
    Minima,
    SeasonOfFiner,
    Variable,
    WindowStatistic,
    numbers_in,
    read_values,
    refuse_needless_season,
    was_typed,
    with_named_block,
)
from fmado_dist.cli.table_options import split_names, with_table_options
from fmado_dist.cli.wind import Coverage, Files
from fmado_dist.errors import InputError, one_of

if TYPE_CHECKING:
    import xarray as xr

_OF_A_COVARIATE = ("vary", "at", "event", "event_year")
_OF_AN_EVENT = ("then", "model", "bootstrap", "seed")


@with_table_options
def gev(
    context: typer.Context,
    reading: dict[str, Any],
    files: Files,
    periods: Annotated[
        str, typer.Option(metavar="A,B", help="Return periods, in years.")
    ] = "10,100",
    covariate: Annotated[
        str | None, typer.Option(metavar="FILE", help="A series by year or date; or the word year.")
    ] = None,
    vary: Annotated[
        str, typer.Option(metavar="A,B", help="What follows it: location, scale, log_scale, shape.")
    ] = "location",
    at: Annotated[
        float | None,
        typer.Option(metavar="VALUE", help="Of the covariate, now. Default: at the record's end."),
    ] = None,
    event: Annotated[
        float | None, typer.Option(metavar="VALUE", help="Attribute an event of this size.")
    ] = None,
    event_year: Annotated[
        int | None,
        typer.Option(metavar="YEAR", help="Or each site's own, in the season that begins then."),
    ] = None,
    then: Annotated[
        float | None,
        typer.Option(metavar="VALUE", help="Event: the covariate before. Default: at the start."),
    ] = None,
    model: Annotated[
        str, typer.Option(help="Event: shift, as for heat; or scale, as for rain and wind.")
    ] = "shift",
    bootstrap: Annotated[int, typer.Option(help="Event: resamples; 0 for no limits.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, help="Event: of the resamples.")] = 0,
    monthly: Annotated[
        bool, typer.Option("--monthly", help="Fit monthly maxima, with harmonics of the season.")
    ] = False,
    method: Annotated[str, typer.Option(help="likelihood, or lmoments.")] = "likelihood",
    minima: Minima = False,
    days: Days = None,
    statistic: WindowStatistic = "sum",
    season: SeasonOfFiner = None,
    min_coverage: Coverage = 0.9,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Default: FILE's name + _gev")
    ] = None,
    variable: Variable = None,
    bbox: Box = None,
    member: Member = None,
    accumulated: Accumulation = None,
    workers: running.Workers = None,
    scheduler: running.Scheduler = None,
    cluster: running.Cluster = None,
    stall_timeout: running.StallTimeout = None,
) -> None:
    """Give each site's return levels, and attribute an event."""
    from fmado_dist._files import make_folder
    from fmado_dist.cli.gev_reports import GevReport, flattened
    from fmado_dist.engine.cluster.activity import begin_step
    from fmado_dist.models.gev import return_gumbel

    has_event = event is not None or event_year is not None
    _refuse_idle_flags(context, covariate is not None, has_event)
    if (event is not None and event_year is not None) or (has_event and monthly):
        raise InputError("give only one of --event, --event-year and --monthly")
    one_of("model", model, ("shift", "scale"))
    wanted = sorted(
        set(numbers_in(periods, "--periods", ",".join(["N"] * len(periods.split(",")))))
    )
    return_gumbel(wanted)
    series = None if covariate in (None, "year") else fm.read_covariate(covariate)
    options = {"method": method, "minima": minima}
    options |= _in_time(covariate, series, split_names([vary]), at, monthly)
    kind: dict[str, Any] = {"by": "month" if monthly else "season", "minima": minima}
    kind |= {"days": days, "statistic": statistic}

    with running.running_at(workers, scheduler, cluster, stall_timeout):
        values = read_values(files, reading, GridOptions(variable, bbox, member, accumulated))
        sites, grid = flattened(_extremes(values, season, min_coverage, kind))
        folder = out or Path(f"{files[0].stem}_gev")
        report = GevReport(sites=sites, grid=grid, options=options, folder=make_folder(folder))
        size = _of_the_year(sites, event_year) if event_year is not None else event
        begin_step(f"Fitting {sites.sizes['site']:,} series of {sites.sizes['time']:,} values")
        report.levels(wanted)
        if has_event:
            begin_step("Attributing the event")
            column = _column(sites, series)
            report.attribution(
                column,
                value=size,
                now=column[-1] if at is None else at,
                then=column[0] if then is None else then,
                model=model,
                bootstrap=bootstrap,
                seed=seed,
            )
    print(f"\nWrote the tables and figures to {folder}.")


def _refuse_idle_flags(context: typer.Context, has_covariate: bool, has_event: bool) -> None:
    needs = {"--covariate": () if has_covariate else _OF_A_COVARIATE}
    needs["--event"] = () if has_event else _OF_AN_EVENT
    for needed, names in needs.items():
        if idle := [name for name in names if was_typed(context, name)]:
            raise InputError(f"--{idle[0].replace('_', '-')} needs {needed}")


def _in_time(
    covariate: str | None, series: Any, parameters: list[str], at: float | None, monthly: bool
) -> dict[str, Any]:
    """Return the options of `fit_gev` that are about covariates."""
    margins: dict[str, list[str]] = {}
    options: dict[str, Any] = {}
    if monthly:
        scale = "scale" if covariate and "scale" in parameters else "log_scale"
        margins = {"location": ["season"], scale: ["season"]}
    if covariate is not None:
        name = "year" if series is None else _name_of(series)
        for parameter in parameters:
            margins.setdefault(parameter, []).append(name)
        options["covariates"] = {} if series is None else {name: series}
        options["at"] = {} if at is None else {name: at}
    return options | {"margins": margins} if margins else {}


def _name_of(series: xr.DataArray) -> str:
    """Return the series' own name, unless a result has it or it is no plain word."""
    name = str(series.name)
    taken = ("value", "year", "month", "season", "time", "site", "period", "n", "lon", "lat", "alt")
    return name if name.isidentifier() and name not in taken else "covariate"


def _extremes(
    values: xr.DataArray, season: str | None, min_coverage: float, kind: dict[str, Any]
) -> xr.DataArray:
    """Return the extremes of years or months in memory, taking them from finer values."""
    from fmado_dist.data.maxima.block_maxima import warn_of_thin_blocks
    from fmado_dist.data.maxima.yearly import (
        is_finer_than_yearly,
        season_covered,
        with_members_pooled,
    )
    from fmado_dist.data.times.blocks import paired_by_year
    from fmado_dist.engine.cluster.activity import begin_step

    (values,) = paired_by_year([values])
    refuse_needless_season(values, season)
    if is_finer_than_yearly(values):
        season = season or season_covered(values)
        extreme = "minimum" if kind["minima"] else "maximum"
        window = f" {kind['days']}-day {kind['statistic']}" if kind["days"] else ""
        begin_step(f"Taking the {extreme}{window} of each {kind['by']} in {season}")
        will_warn = kind["days"] is not None and not values.chunks
        values = fm.block_maxima(values, season, min_coverage, **kind).compute()
        if not will_warn:
            warn_of_thin_blocks(values)
    elif kind["days"] is not None or kind["by"] == "month":
        raise InputError("--days and --monthly are for dated values, several to a year")
    values = with_named_block(with_members_pooled(values.compute()))
    if values.attrs["block"] != "year" and kind["by"] != "month":
        raise InputError(
            f"these are maxima of each {values.attrs['block']}, with no dates: give years'"
        )
    return values.sortby("time") if values["time"].dtype.kind in "iufM" else values


def _column(sites: xr.DataArray, series: Any) -> Any:
    """Return the covariate at each time. Where no site has a value, it is the nearest one's."""
    import numpy as np

    from fmado_dist.analysis.margins.trends import times_with_values
    from fmado_dist.data.covariates import covariate_values

    is_needed = times_with_values(sites)
    given = {} if series is None else {"covariate": series}
    column = covariate_values(sites, "covariate" if given else "year", given, is_needed)
    return np.interp(np.arange(column.size), np.flatnonzero(is_needed), column[is_needed])


def _of_the_year(sites: xr.DataArray, year: int) -> Any:
    from fmado_dist.data.covariates import years_of

    rows = (years_of(sites) == year).nonzero()[0]
    if rows.size != 1:
        raise InputError(f"--event-year {year}: the record has {rows.size} values of that year")
    season = sites.attrs.get("season", "Jan-Dec")
    if season != "Jan-Dec":
        print(f"The event is each site's own, in the {season} season that begins in {year}.")
    return sites.values[rows[0]]
