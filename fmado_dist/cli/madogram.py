"""``fmado madogram``: the dependence of two series or more."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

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
from fmado_dist.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


_FEWEST_YEARS = 6  # of daily values, for their yearly maxima to be taken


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
        list[str] | None,
        typer.Option(metavar="LON,LAT", help="The nearest site or cell. Repeat it."),
    ] = None,
    variable: Variable = None,
    bbox: Box = None,
    member: Member = None,
    accumulated: Accumulation = None,
    weights: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B,C", help="From three sites: also give A there. Repeatable."),
    ] = None,
) -> None:
    """Estimate the dependence of two series of maxima, or of a whole set."""
    from fmado_dist.cli.printing import refuse_overwriting

    csv = csv or Path(f"{table.stem}_madogram.csv")
    figure = out or Path(f"{table.stem}_madogram.png")
    refuse_overwriting([table, reading.get("stations")], [csv, figure])
    grid = GridOptions(variable, bbox, member, accumulated)
    values = read_values([table], reading, grid)
    if at:
        values = _nearest(values, [numbers_in(text, "--at", "lon,lat") for text in at])
    maxima = _maxima_to_compare(values, season, as_given)
    count = maxima.sizes["site"]
    options = {"estimator": estimator, "denominator": denominator, "level": level}
    if count < 2:
        raise InputError("choose two sites or more, with --sites A,B or by repeating --at")
    if count == 2:
        from fmado_dist.cli.madogram_pair import report_pair

        if weights:
            raise InputError("--weights is for three sites or more")
        of_pair = {"method": method, "project": project, "blocks": blocks, "fit": fit}
        report_pair(maxima, options | of_pair, csv, figure)
        return

    from fmado_dist.cli.madogram_set import report_set

    if method != "madogram" or project or blocks != 1:
        raise InputError(f"--method, --project and --blocks are for two sites, not {count:,}")
    if out and count > 3:
        raise InputError(f"--out draws two or three sites, not {count:,}")
    report_set(maxima, weights or [], options, csv, figure)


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
    has_years = is_daily and len(set(Clock.of_values(values).years())) >= _FEWEST_YEARS
    if season is not None or (has_years and not as_given):
        values = yearly_maxima(values, season)
    return maxima_at_sites(with_members_pooled(values.compute()), drop_empty_cells=True)
