"""The wind study as one self-contained HTML page."""

from __future__ import annotations

import base64
import html
import io
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fmado_dist._files import FilePath, replacing
from fmado_dist._version import __version__
from fmado_dist.analysis.losses.grid_correlation import ModelledSites
from fmado_dist.analysis.losses.wind import WindStudy
from fmado_dist.analysis.spatial.max_stable import ranking_rows
from fmado_dist.data.site_arrays import as_sites
from fmado_dist.errors import as_sentence
from fmado_dist.plots.figures import colours, panels
from fmado_dist.plots.fit_checks import plot_fit_checks
from fmado_dist.plots.maps import map_figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem;
       margin: 2rem auto; padding: 0 1rem; color: #222 }
img { max-width: 100% } h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .9rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left }
.note { background: #fff3cd; border-left: 4px solid #d9a400;
        padding: .5rem 1rem; overflow-wrap: anywhere }
"""


def _number(value: float) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"


def _text(value: object) -> str:
    """Return `value` as it should read on the page, with any markup in it escaped."""
    return html.escape(_number(value) if isinstance(value, float) else str(value))


def _tag(name: str, text: object, attributes: str = "") -> str:
    return f"<{name}{attributes}>{_text(text)}</{name}>"


def _table_row(kind: str, cells: Iterable[object]) -> str:
    content = "".join(_tag(kind, cell) for cell in cells)
    return f"<tr>{content}</tr>"


def _table(rows: Sequence[Mapping[str, object]]) -> str:
    header = _table_row("th", rows[0].keys())
    body = "".join(_table_row("td", row.values()) for row in rows)
    return f"<table>{header}{body}</table>"


def _image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{_text(description)}" src="data:image/png;base64,{data}">'


def write_wind_report(
    study: WindStudy, out: FilePath, *, source: str = "", notes: Sequence[str] = ()
) -> None:
    """Write the result of `wind_study` as one HTML file that needs no network.

    Parameters
    ----------
    study : WindStudy
    out : path
    source : str
        Where the gusts came from.
    notes : list of str
        Cautions to show beside the study's own.
    """
    title = "Wind losses"
    cautions = [*notes, *study.notes]
    if simulated := study.maxima.attrs.get("simulated"):
        title += ", on simulated gusts"
        cautions.insert(0, f"These gusts are simulated ({simulated}).")

    body = [
        _tag("h1", title),
        *_cautions(cautions),
        *_gusts_section(study, source),
        *_model_section(study),
        *_correlation_section(study),
        *_portfolio_section(study),
        _tag("p", f"Made by fmado_dist {__version__}, after Koch (Extremes, 2024)."),
    ]
    with replacing(out) as scratch:
        scratch.write_text(_page(title, body), "utf-8")


def _page(title: str, body: list[str]) -> str:
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"{_tag('title', title)}<style>{_STYLE}</style>"
    lines = [
        "<!doctype html>",
        f'<html lang="en"><head>{head}</head><body>',
        *body,
        "</body></html>",
    ]
    return "\n".join(lines) + "\n"


def _cautions(cautions: list[str]) -> list[str]:
    """Return a box for each distinct caution."""
    return [_tag("p", as_sentence(caution), ' class="note"') for caution in dict.fromkeys(cautions)]


def _distance_unit(study: WindStudy) -> str:
    return "km" if study.fit.distance == "km" else "units of lon and lat"


def _gusts_section(study: WindStudy, source: str) -> list[str]:
    maxima = study.maxima
    times = maxima["time"].values
    first_day = str(times[0])[:10]
    last_day = str(times[-1])[:10]
    coverage = None
    if "coverage" in maxima.coords:
        coverage = f"{float(maxima['coverage'].min()):.0%}"
    facts = {
        "Source": source,
        "Title": maxima.attrs.get("title"),
        "Variable": maxima.attrs.get("long_name", maxima.name),
        "Seasons": f"{times.size}, from {first_day} to {last_day}",
        "Months": maxima.attrs.get("season"),
        "Lowest coverage": coverage,
        "Sites": study.fit.n_sites,
        "Missing maxima": f"{float(maxima.isnull().mean()):.0%}",
    }
    items = "".join(_tag("li", f"{name}: {fact}") for name, fact in facts.items() if fact)
    layers = {"mean": maxima.mean("time"), "largest": maxima.max("time")}
    maps = map_figure("Seasonal maximum gust, m/s", layers)
    return [
        _tag("h2", "Gusts"),
        f"<ul>{items}</ul>",
        _image(maps, "Maps of the mean and the largest gust"),
    ]


def _model_section(study: WindStudy) -> list[str]:
    chosen = study.candidates[0]
    about_ranking = (
        f"Pairwise likelihood fits to {chosen.n_sites} sites taken at random. The lowest CLIC wins."
    )
    where_checked = f"on the other {study.held_out.sizes['site']} sites"
    checks = plot_fit_checks(chosen, study.held_out, note=where_checked)

    fit = study.fit
    about_fit = (
        f"The {fit.model} model on all sites ({fit.problem or 'converged'}), with distances in "
        f"{_distance_unit(study)} and gusts in m/s:"
    )
    if fit.margins == "sitewise":
        about_fit = f"{about_fit[:-1]}. The location and the scale are those of the average site:"
    parameters = [
        {
            "parameter": name,
            "estimate": estimate,
            "standard error": fit.stderr[name],
            "95% from": lower,
            "to": upper,
        }
        for name, estimate, lower, upper in fit.limits().itertuples()
    ]
    return [
        _tag("h2", "Model"),
        _tag("p", f"{as_sentence(study.margins_reason)} {about_ranking}"),
        _table(ranking_rows(study.candidates)),
        _image(checks, "Checks of the fit"),
        _tag("p", about_fit),
        _table(parameters),
        *_against_records(study),
    ]


def _against_records(study: WindStudy) -> list[str]:
    """Set each site's modelled mean damage against the mean of its own record."""
    sites = as_sites(study.maxima)
    sites = sites.isel(site=sites.notnull().any("time").values)
    recorded = ((sites / study.reference) ** study.power).mean("time").values
    in_metres = ModelledSites.of(study.fit, None, sites).covariances(study.power).mean
    modelled = in_metres / study.reference**study.power
    share = np.mean((modelled < 2 * recorded) & (recorded < 2 * modelled))
    verdict = (
        f"At {share:.0%} of the sites, the modelled mean loss is within a factor of two of the "
        f"record's. Over all sites it is {modelled.sum() / recorded.sum():.2f} times the record's."
    )
    return [_tag("p", verdict)]


def _correlation_section(study: WindStudy) -> list[str]:
    about_loss = (
        f"The loss at a site is its exposure × (gust / {study.reference:g} m/s)^{study.power:g}. "
        "Distances beyond those between the sites are extrapolated."
    )
    if study.fit.margins == "sitewise":
        about_loss += " The curve is for the average site, and the map for each place's own margin."
    lon, lat = study.correlation_map.attrs["point"]
    map_title = f"Correlation with the loss at ({lon:.4g}, {lat:.4g})"
    mapped = map_figure(map_title, {"": study.correlation_map})
    return [
        _tag("h2", "Correlation of losses"),
        _tag("p", about_loss),
        _image(_correlation_figure(study), "Correlation against distance"),
        _correlation_table(study.correlation),
        _tag("p", _reach_sentence(study)),
        _image(mapped, "Map of the correlation"),
    ]


def _correlation_figure(study: WindStudy) -> Figure:
    figure, (panel,) = panels(1, "Correlation of losses, with its 95% interval")
    directions = study.correlation["direction"].values
    for direction, colour in zip(directions, colours(2), strict=False):
        curve = study.correlation.sel(direction=direction, drop=True)
        distance = curve["distance"]
        panel.plot(distance, curve["correlation"], color=colour, label=f"model, {direction}")
        panel.fill_between(distance, curve["lower"], curve["upper"], color=colour, alpha=0.2, lw=0)
    pooled = study.empirical
    panel.plot(pooled["mean_distance"], pooled["correlation"], "ko", ms=4, label="observed, pooled")
    panel.set(xlabel=f"distance, {_distance_unit(study)}", ylabel="correlation")
    panel.legend(frameon=False)
    return figure


def _correlation_table(correlation: xr.Dataset) -> str:
    """Tabulate each direction's curve at a few of its 61 distances."""
    rows = []
    for direction in correlation["direction"].values:
        curve = correlation.sel(direction=direction, drop=True)
        shown = curve.isel(distance=[3, 8, 15, 30, 60]).to_dataframe().reset_index()
        for row in shown.round(3).to_dict("records"):
            rows.append({"direction": direction, **row})
    return _table(rows)


def _reach_sentence(study: WindStudy) -> str:
    parts = []
    for direction, distance in study.reach.items():
        where = "never" if distance is None else f"at {distance:.3g} {_distance_unit(study)}"
        parts.append(f"{direction}: {where}")
    return f"Where the correlation falls to 0.1, going {'; '.join(parts)}."


def _portfolio_section(study: WindStudy) -> list[str]:
    parts = [
        _tag("h2", "Portfolio"),
        _tag("p", f"The exposure is {_exposure_phrase(study.exposure)}. One season's loss:"),
        _moments_table(study.loss),
    ]
    if study.risk is None:
        return parts
    caution = (
        "The errors are those of the simulation alone, and leave out the uncertainty of the fit."
    )
    return [
        *parts,
        _risk_table(study.risk),
        _tag("p", caution),
        _image(_return_period_figure(study.risk), "Loss against return period"),
    ]


def _exposure_phrase(exposure: xr.DataArray | None) -> str:
    if exposure is None:
        return "1 at each site"
    total = float(exposure.sum())
    places = int((exposure > 0).sum())
    return f"{total:,.0f} in all, at {places:,} places"


def _moments_table(loss: xr.Dataset) -> str:
    sigma = loss["limit_sigma"]
    limit = f"none: {sigma.attrs['none']}" if sigma.attrs else float(sigma)
    moments = {
        "mean": float(loss["expected_loss"]),
        "standard deviation": float(loss["sd"]),
        "limit σ of a large region": limit,
    }
    return _table([{"": name, "under the model": value} for name, value in moments.items()])


def _risk_table(risk: xr.Dataset) -> str:
    rows = []
    for level in risk["level"].values:
        at_level = risk.sel(level=level)
        row = {"level": f"{100 * level:g}%"}
        for name in ("value_at_risk", "expected_shortfall"):
            estimate = float(at_level[name])
            error = float(at_level[f"{name}_se"])
            row[name.replace("_", " ")] = f"{_number(estimate)} ± {_number(float(f'{error:.2g}'))}"
        rows.append(row)
    return _table(rows)


def _return_period_figure(risk: xr.Dataset) -> Figure:
    losses = np.sort(risk["loss"].values)
    seasons = losses.size
    times_reached = np.arange(seasons, 0, -1)
    is_shown = times_reached >= 10  # rarer losses are too noisy to draw
    periods = seasons / times_reached[is_shown]
    figure, (panel,) = panels(1, f"Loss against return period, from {seasons:,} simulated seasons")
    panel.semilogx(periods, losses[is_shown], color=colours(1)[0])
    panel.set(xlabel="return period, seasons", ylabel="loss")
    return figure
