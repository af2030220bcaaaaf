"""``fmado fit``: spatial models of maxima."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fmado_dist as fm
from fmado_dist.cli.table_options import split_names, with_table_options
from fmado_dist.errors import InputError, one_of

if TYPE_CHECKING:
    import xarray as xr

Trend = Annotated[list[str] | None, typer.Option(metavar="A,B", help="Covariates of its trend.")]
Distance = Annotated[str, typer.Option(help="euclidean, or km from degrees.")]


@with_table_options
def fit(
    reading: dict[str, Any],
    maxima: Annotated[
        Path,
        typer.Argument(metavar="MAXIMA", help="A table with --stations, or a store of maxima."),
    ],
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Default: brown_resnick, smith, schlather, extremal_t. Bayesian: latent, hkevp.",
        ),
    ] = None,
    margins: Annotated[str, typer.Option(help="constant, ranks or frechet.")] = "constant",
    location: Trend = None,
    scale: Trend = None,
    shape: Trend = None,
    distance: Distance = "euclidean",
    max_distance: Annotated[float | None, typer.Option(help="Use only pairs within it.")] = None,
    period: Annotated[float, typer.Option(help="Return period of the map.")] = 100,
    holdout: Annotated[
        float,
        typer.Option(min=0, max=0.9, metavar="SHARE", help="Check on sites left out of a refit."),
    ] = 0,
    clusters: Annotated[
        int | None, typer.Option(metavar="K", help="Also cluster the sites.")
    ] = None,
    draws: Annotated[int, typer.Option(help="Bayesian: in each of 4 chains.")] = 1000,
    thin: Annotated[int, typer.Option(help="Bayesian: run this many times as long.")] = 1,
    seed: Annotated[int, typer.Option(help="Bayesian: of the chains.")] = 0,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Bayesian: local workers.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Default: MAXIMA's name + _fit")
    ] = None,
) -> None:
    """Fit spatial models to maxima, and map return levels."""
    from fmado_dist._files import make_folder, write_csv
    from fmado_dist.analysis.spatial.fit_checks import hold_out
    from fmado_dist.data.seasons import is_daily_or_finer
    from fmado_dist.data.site_arrays import as_sites, checked_for_fitting, site_coords
    from fmado_dist.fitting.bayes.model import BAYESIAN_MODELS
    from fmado_dist.fitting.dependence import PAIRWISE_MODELS
    from fmado_dist.models.gev import return_gumbel

    models = [
        one_of("model", name, (*PAIRWISE_MODELS, *BAYESIAN_MODELS))
        for name in split_names(model or [])
    ]
    trends = {
        k: split_names(v)
        for k, v in {"location": location, "scale": scale, "shape": shape}.items()
        if v
    }
    if trends and margins != "constant":
        raise InputError(f"--margins {margins} has no GEV to put a trend in")
    return_gumbel(period)
    is_store = maxima.is_dir()
    if is_store and reading:
        raise InputError(
            f"--{next(iter(reading))} is for a table, and {maxima} is a store: give it to "
            "`fmado maxima`, with a new store"
        )
    sites = as_sites(fm.open_maxima(maxima)) if is_store else fm.read_sites(maxima, **reading)
    if is_daily_or_finer(sites["time"].values):
        raise InputError(f"{maxima} has daily values, not maxima: run `fmado maxima` on it first")
    checked_for_fitting(sites), site_coords(sites)
    if holdout and min(part.sizes["site"] for part in hold_out(sites, holdout)) < 2:
        raise InputError(f"--holdout {holdout:g} must leave 2 sites or more on each side")
    if "latent" in models and margins != "constant":
        raise InputError(f"the latent model is one of margins, so --margins {margins} leaves none")
    groups = None if clusters is None else fm.cluster_sites(sites, clusters)
    out = out or Path(f"{maxima.stem}_fit")
    options = {"margins": trends or margins, "distance": distance, "max_distance": max_distance}
    years, count = sites.shape
    print(f"{count} sites, {years} years, {int(sites.isnull().sum())} values missing.\n")
    models = list(dict.fromkeys(models or PAIRWISE_MODELS))
    pairwise, bayesian = (
        [name for name in models if name in kind] for kind in (PAIRWISE_MODELS, BAYESIAN_MODELS)
    )
    if not pairwise and (holdout or max_distance is not None):
        raise InputError("--holdout and --max-distance are for the pairwise likelihood models")
    rows = _fit_pairwise(sites, pairwise, options, period, holdout, out) if pairwise else []
    chains: dict[str, Any] = {
        "warm_up": 500 * thin,
        "draws": draws,
        "thin": thin,
        "seed": seed,
        "workers": workers,
    }
    for name in bayesian:
        print(f"Sampling {name}...", file=sys.stderr)
        kind: Any = trends or ("smooth" if margins == "constant" else margins)
        found = fm.fit_bayesian(
            sites, name, kind, distance=distance, store=out / f"{name}.zarr", **chains
        )
        rows += _report_bayesian(found, sites, period, out, f"_{name}" * (len(models) > 1))
    columns = dict.fromkeys((key for row in rows for key in row), "")
    write_csv(out / "models.csv", (columns | row for row in rows))
    if groups is not None:
        fm.plot_clusters(groups, out=make_folder(out) / "clusters.png")
        _write_sites(out / "clusters.csv", groups)
    print(f"\nWrote the tables and figures to {out}.")


def _fit_pairwise(
    sites: xr.DataArray,
    models: list[str],
    options: dict[str, Any],
    period: float,
    holdout: float,
    out: Path,
) -> list[dict[str, Any]]:
    from fmado_dist._files import make_folder
    from fmado_dist.analysis.spatial.fit_checks import hold_out
    from fmado_dist.analysis.spatial.max_stable import ranking_rows
    from fmado_dist.cli.printing import print_table

    fits = []
    for name in models:
        print(f"Fitting {name}...", file=sys.stderr)
        fits.append(fm.fit_max_stable(sites, name, **options))
    fits.sort(key=lambda fit: (not fit.converged, fit.clic))
    best = fits[0]
    print_table(ranking_rows(fits))
    print(f"\n{best!r}")
    make_folder(out)
    for fit in fits:
        fit.save(out / f"{fit.model}.json")
    if holdout:
        fitted, checked = hold_out(sites, holdout)
        note = f"on {checked.sizes['site']} sites left out of it"
        fm.plot_fit_checks(
            fm.fit_max_stable(fitted, best.model, **options),
            checked,
            out=out / "checks.png",
            note=note,
        )
    else:
        fm.plot_fit_checks(
            best, sites, out=out / "checks.png", note="on the sites that it was fitted to"
        )
    covariates = (
        None if best.trends is None else {c for names in best.trends.values() for c in names}
    )
    _write_levels(
        sites,
        best.model,
        period,
        None if covariates is None else best.return_level,
        covariates or set(),
        out / "return_levels",
    )
    return [
        {"model": fit.model, "parameter": name, "estimate": value, "stderr": fit.stderr[name]}
        | {"converged": fit.converged, "distance": fit.distance, "on_bound": name in fit.on_bound}
        | {"clic": fit.clic, "loglik": fit.loglik}
        for fit in fits
        for name, value in fit.params.items()
    ]


def _report_bayesian(
    fit: Any, sites: xr.DataArray, period: float, out: Path, suffix: str
) -> list[dict[str, Any]]:
    print(f"\n{fit!r}")
    fm.plot_traces(fit, out=out / f"traces{suffix}.png")
    covariates = {name for names in fit.trends for name in names}
    _write_levels(
        sites,
        fit.model,
        period,
        fit.return_level if fit.trends else None,
        covariates,
        out / f"return_levels{suffix}",
    )
    return [
        {"model": fit.model, "parameter": name, "estimate": value, "stderr": fit.stderr[name]}
        | {"converged": fit.converged, "distance": fit.distance}
        | fit.diagnostics.loc[name, ["r_hat", "ess"]].to_dict()
        for name, value in fit.params.items()
    ]


def _write_levels(
    sites: xr.DataArray, model: str, period: float, levels: Any, covariates: set[str], stem: Path
) -> None:
    """Write the table and the map of `levels(period, sites)`, beside the site-wise fits."""
    from fmado_dist.data.site_arrays import grid_around
    from fmado_dist.plots.figures import save
    from fmado_dist.plots.maps import map_figure

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*have no GEV fit")  # their cells stay blank
        alone = fm.fit_gev(sites, periods=[period]).squeeze("period", drop=True)
    table = alone[["return_level", "return_level_se"]].rename(
        return_level="sitewise_level", return_level_se="sitewise_level_se"
    )
    title, marks = f"{period:g}-year return level, site by site", None
    shown = alone
    if levels is not None:
        shown = levels(period, sites).drop_vars("period")
        table, title = (
            table.merge(shown, compat="override"),
            f"{period:g}-year return level, {model}",
        )
        if covariates <= {"lon", "lat"}:  # other covariates are known at the sites alone
            shown, marks = levels(period, grid_around(sites)), alone["return_level"]
    layers = {
        "level" + "; dots: site by site" * (marks is not None): shown["return_level"],
        "standard error": shown["return_level_se"],
    }
    save(map_figure(title, layers, marks), stem.with_suffix(".png"))
    _write_sites(stem.with_suffix(".csv"), table)


def _write_sites(path: Path, table: xr.Dataset) -> None:
    from fmado_dist._files import write_csv

    frame = table.to_dataframe()[["lon", "lat", *table.data_vars]].reset_index()
    write_csv(path, frame.to_dict("records"))
