"""The wind study as one self-contained HTML page."""

from __future__ import annotations

import base64
import html
import io
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fmado_dist._files import replacing
from fmado_dist._version import __version__
from fmado_dist.analysis.losses.wind import WindStudy
from fmado_dist.analysis.spatial.max_stable import ranking_rows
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


def _text(value: Any) -> str:
    if isinstance(value, float):
        value = (
            "–" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
        )
    return html.escape(str(value))


def _tag(name: str, text: Any, attributes: str = "") -> str:
    return f"<{name}{attributes}>{_text(text)}</{name}>"


def _table(rows: Sequence[Mapping[str, Any]]) -> str:
    lines = ["".join(_tag("th", key) for key in rows[0])]
    lines += ["".join(_tag("td", value) for value in row.values()) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{_text(description)}" src="data:image/png;base64,{data}">'


def write_wind_report(
    study: WindStudy, out: str | os.PathLike[str], *, source: str = "", notes: Sequence[str] = ()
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
    simulated = study.maxima.attrs.get("simulated")
    cautions = [f"These gusts are simulated ({simulated})."] * bool(simulated) + [
        *notes,
        *study.notes,
    ]
    title = "Wind losses" + ", on simulated gusts" * bool(simulated)
    parts = [
        _tag("h1", title),
        *(
            _tag("p", note[:1].upper() + note[1:], ' class="note"')
            for note in dict.fromkeys(cautions)
        ),
    ]
    for heading, section in (
        ("Gusts", _gusts(study, source)),
        ("Model", _model(study)),
        ("Correlation of losses", _correlation(study)),
        ("Portfolio", _portfolio(study)),
    ):
        parts += [_tag("h2", heading), *section]
    parts.append(_tag("p", f"Made by fmado_dist {__version__}, after Koch (Extremes, 2024)."))
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"{_tag('title', title)}<style>{_STYLE}</style>"
    with replacing(out) as scratch:
        scratch.write_text(
            f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n'
            + "\n".join(parts)
            + "\n</body></html>\n",
            "utf-8",
        )


def _gusts(study: WindStudy, source: str) -> list[str]:
    maxima = study.maxima
    first, last = (str(time)[:10] for time in maxima["time"].values[[0, -1]])
    facts = {
        "Source": source,
        "Title": maxima.attrs.get("title"),
        "Variable": maxima.attrs.get("long_name", maxima.name),
        "Seasons": f"{maxima.sizes['time']}, from {first} to {last}",
        "Months": maxima.attrs.get("season"),
        "Lowest coverage": f"{float(maxima['coverage'].min()):.0%}"
        if "coverage" in maxima.coords
        else None,
        "Sites": study.fit.n_sites,
        "Missing maxima": f"{float(maxima.isnull().mean()):.0%}",
    }
    figure = map_figure(
        "Seasonal maximum gust, m/s", {"mean": maxima.mean("time"), "largest": maxima.max("time")}
    )
    listed = "".join(_tag("li", f"{key}: {value}") for key, value in facts.items() if value)
    return [f"<ul>{listed}</ul>", _image(figure, "Maps of the mean and the largest gust")]


def _unit(study: WindStudy) -> str:
    return "km" if study.fit.distance == "km" else "units of lon and lat"


def _model(study: WindStudy) -> list[str]:
    fit, chosen, held = study.fit, study.candidates[0], study.held_out.sizes["site"]
    parameters = [
        {"parameter": k, "estimate": v, "standard error": fit.stderr[k]}
        for k, v in fit.params.items()
    ]
    return [
        _tag(
            "p",
            f"Pairwise likelihood fits to {chosen.n_sites} sites taken at random. The lowest CLIC "
            f"wins.",
        ),
        _table(ranking_rows(study.candidates)),
        _image(
            plot_fit_checks(chosen, study.held_out, note=f"on the other {held} sites"),
            "Checks of the fit",
        ),
        _tag(
            "p",
            f"The {fit.model} model on all sites ({fit.problem or 'converged'}), with distances in "
            f"{_unit(study)} and gusts in m/s:",
        ),
        _table(parameters),
    ]


def _correlation(study: WindStudy) -> list[str]:
    figure, (panel,) = panels(1, "Correlation of losses, with its 95% interval")
    rows = []
    for name, colour in zip(study.correlation["direction"].values, colours(2), strict=False):
        curve = study.correlation.sel(direction=name, drop=True)
        panel.plot(curve["distance"], curve["correlation"], color=colour, label=f"model, {name}")
        panel.fill_between(
            curve["distance"], curve["lower"], curve["upper"], color=colour, alpha=0.2, lw=0
        )
        shown = curve.isel(distance=[3, 8, 15, 30, 60]).to_dataframe().reset_index()
        rows += [{"direction": name, **row} for row in shown.round(3).to_dict("records")]
    panel.plot(
        study.empirical["mean_distance"],
        study.empirical["correlation"],
        "ko",
        ms=4,
        label="observed, pooled",
    )
    panel.set(xlabel=f"distance, {_unit(study)}", ylabel="correlation")
    panel.legend(frameon=False)
    reach = "; ".join(
        f"{name}: {'never' if at is None else f'at {at:.3g} {_unit(study)}'}"
        for name, at in study.reach.items()
    )
    lon, lat = study.correlation_map.attrs["point"]
    mapped = map_figure(
        f"Correlation with the loss at ({lon:.4g}, {lat:.4g})", {"": study.correlation_map}
    )
    return [
        _tag(
            "p",
            f"The loss at a site is its exposure × (gust / {study.reference:g} "
            f"m/s)^{study.power:g}. Distances beyond those between the sites are extrapolated.",
        ),
        _image(figure, "Correlation against distance"),
        _table(rows),
        _tag("p", f"Where the correlation falls to 0.1, going {reach}."),
        _image(mapped, "Map of the correlation"),
    ]


def _portfolio(study: WindStudy) -> list[str]:
    loss, risk, exposure = study.loss, study.risk, study.exposure
    held = (
        "1 at each site"
        if exposure is None
        else f"{float(exposure.sum()):,.0f} in all, at {int((exposure > 0).sum()):,} places"
    )
    sigma = loss["limit_sigma"]
    exact = {
        "mean": float(loss["expected_loss"]),
        "standard deviation": float(loss["sd"]),
        "limit σ of a large region": f"none: {sigma.attrs['none']}"
        if sigma.attrs
        else float(sigma),
    }
    parts = [
        _tag("p", f"The exposure is {held}. One season's loss:"),
        _table([{"": k, "exact": v} for k, v in exact.items()]),
    ]
    if risk is None:
        return parts
    losses = np.sort(risk["loss"].values)
    figure, (panel,) = panels(
        1, f"Loss against return period, from {losses.size:,} simulated seasons"
    )
    panel.semilogx(losses.size / np.arange(losses.size, 9, -1), losses[:-9], color=colours(1)[0])
    panel.set(xlabel="return period, seasons", ylabel="loss")
    rows = [
        {"level": f"{100 * float(row['level']):g}%"}
        | {
            name.replace("_", " "): f"{_text(float(row[name]))} ± {float(row[f'{name}_se']):.2g}"
            for name in ("value_at_risk", "expected_shortfall")
        }
        for row in (risk.sel(level=level) for level in risk["level"])
    ]
    caution = (
        "The errors are those of the simulation alone, and leave out the uncertainty of the fit."
    )
    return [*parts, _table(rows), _tag("p", caution), _image(figure, "Loss against return period")]
