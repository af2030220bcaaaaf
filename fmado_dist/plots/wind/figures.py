"""The report's figures of losses, exposure and correlation."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from scipy.spatial import KDTree

from fmado_dist._checks import Floats
from fmado_dist.analysis.losses.history import WELL_COVERED, reach_of_sites
from fmado_dist.analysis.losses.wind_checks import AgainstHistory, AgainstSites
from fmado_dist.plots.figures import BLUE, ORANGE, colours, literal
from fmado_dist.plots.maps import dots, map_axes
from fmado_dist.plots.wind.words import Ruler, number, scale_of

WIDE = (9.0, 4.2)
HALF = (5.2, 4.2)
_MOST_DOTS = 400
_CELLS_ACROSS = 80
_PLAIN = FuncFormatter(lambda value, _: f"{value:,.10g}" if value >= 1e-4 else number(value, 1))


def one_panel(size: tuple[float, float]) -> tuple[Figure, Axes]:
    """Return a figure whose caption the page gives."""
    figure = Figure(figsize=size, layout="compressed")
    panel = figure.add_subplot()
    panel.spines[["top", "right"]].set_visible(False)
    return figure, panel


def seasons_figure(history: xr.Dataset, names: list[str], simulated: Floats, mean: float) -> Figure:
    """Draw each past season's loss against the model's mean and quantiles."""
    loss = history["loss"].values
    lines = {
        "the model's 1-in-100 loss": (np.quantile(simulated, 0.99), ":"),
        "the model's 1-in-10 loss": (np.quantile(simulated, 0.9), "--"),
        "the model's mean": (mean, "-"),
    }
    unit, in_unit = scale_of(np.append(loss, np.quantile(simulated, 0.99)))
    figure, panel = one_panel(WIDE)
    order = np.arange(loss.size)
    is_covered = history["coverage"].values >= WELL_COVERED
    panel.bar(order[is_covered], loss[is_covered] / unit, color=BLUE, label="from recorded gusts")
    if not is_covered.all():
        hollow = loss[~is_covered] / unit
        panel.bar(order[~is_covered], hollow, color="w", edgecolor=BLUE, label="from few sites")
    for label, (level, style) in lines.items():
        panel.axhline(level / unit, color=ORANGE, linestyle=style, label=label)
    shown = order[:: 1 + loss.size // 11]
    panel.set_xticks(shown, [literal(names[index]) for index in shown])
    panel.set(xlabel="season", ylabel=f"loss{in_unit}")
    panel.legend(frameon=False, ncols=4, fontsize=9, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def return_period_figure(risk: xr.Dataset, past: AgainstHistory | None) -> Figure:
    """Draw the simulated losses, and the historical ones, against their return period."""
    too_noisy = max(9, risk["loss"].size // 1000)
    losses = np.sort(risk["loss"].values)[:-too_noisy]
    periods = risk["loss"].size / (risk["loss"].size - np.arange(losses.size))
    unit, in_unit = scale_of(losses)
    figure, panel = one_panel(WIDE)
    shown = np.unique(np.geomspace(1, losses.size, 500).astype(int))
    panel.semilogx(periods[-shown], losses[-shown] / unit, color=ORANGE, label="model")
    if "value_at_risk_lower" in risk:
        panel.vlines(
            1 / (1 - risk["level"]),
            risk["value_at_risk_lower"] / unit,
            risk["value_at_risk_upper"] / unit,
            color=ORANGE,
            label="its 95% limits",
        )
    if past is not None:
        count = past.losses.size
        of_past = (count + 1) / np.arange(count, 0, -1)
        band = "95% of the model's records as long"
        panel.fill_between(of_past, *past.envelope / unit, color=BLUE, alpha=0.15, lw=0, label=band)
        panel.plot(of_past, past.losses / unit, "o", color=BLUE, ms=4, label="past seasons")
    if np.median(losses) > 1e-3 * losses[-1]:  # with deductibles, most seasons may cost nothing
        panel.set_yscale("log")
        panel.set_ylim(bottom=max(panel.get_ylim()[0], np.median(losses) / unit / 10))
        panel.yaxis.set(major_formatter=_PLAIN, minor_formatter=NullFormatter())
    panel.xaxis.set_major_formatter(_PLAIN)
    panel.set(xlabel="return period, in seasons", ylabel=f"loss{in_unit}")
    panel.legend(frameon=False, ncols=4, fontsize=9, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def sites_figure(compared: AgainstSites) -> Figure:
    """Draw each site's modelled mean damage against its record's."""
    figure, panel = one_panel(HALF)
    top = max(compared.modelled.max(), compared.recorded.max())
    floor = max(1e-6 * top, min(compared.modelled.min(), compared.recorded.min()))
    ends = 100 * np.array([floor / 1.5, top * 1.5])
    panel.fill_between(ends, ends / 2, 2 * ends, color=ORANGE, alpha=0.15, lw=0)
    panel.loglog(ends, ends, color=ORANGE)
    x, y = 100 * np.maximum([compared.modelled, compared.recorded], floor)
    panel.scatter(x, y, s=np.clip(3000 / x.size, 1, 20), color=BLUE, rasterized=True)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set(major_formatter=_PLAIN, minor_formatter=NullFormatter())
    panel.set(xlabel="model, % of the value", ylabel="record, % of the value")
    return figure


def shares_map(places: xr.DataArray, sites: Floats) -> Figure:
    """Map each place's share of a total, or each cell's if they are many, over the `sites`."""
    figure, panel = one_panel(HALF)
    lon, lat = places["lon"].values, places["lat"].values
    shares = 100 * places.values / (places.values.sum() or 1)
    area = np.clip(12_000 / len(sites), 0.5, 12)
    panel.scatter(
        sites[:, 0], sites[:, 1], s=area, color="0.85", marker="s", linewidths=0, rasterized=True
    )
    spots, spot_of = np.unique(np.stack([lon, lat], axis=1), axis=0, return_inverse=True)
    if len(spots) <= _MOST_DOTS:
        totals = np.zeros(len(spots))
        np.add.at(totals, spot_of.ravel(), shares)
        order = np.argsort(totals)  # the largest are drawn on top
        x, y = spots[order].T
        shown = np.maximum(totals[order], 1e-12)
        drawn = dots(panel, x, y, shown, norm=_log_colours(totals), cmap="plasma_r")
        label = "% of the total, at each place"
    else:
        totals, *edges = np.histogram2d(lon, lat, [_edges(lon), _edges(lat)], weights=shares)
        filled = np.where(totals > 0, totals, np.nan).T
        drawn = panel.pcolormesh(*edges, filled, norm=_log_colours(totals), cmap="plasma_r")
        label = "% of the total, in each cell"
    map_axes(panel, np.append(lon, sites[:, 0]), np.append(lat, sites[:, 1]))
    bar = figure.colorbar(drawn, ax=panel, label=label, format=_PLAIN)
    is_narrow = drawn.norm.vmax < 10 * drawn.norm.vmin  # type: ignore[operator]
    bar.ax.yaxis.set_minor_formatter(_PLAIN if is_narrow else NullFormatter())
    return figure


def _edges(values: Floats) -> Floats:
    """Return the edges of cells. On a grid, each holds as many lines of it."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    if not gaps.size:
        return distinct + np.array([-0.01, 0.01])
    step = max(gaps.min(), np.ptp(distinct) / 10**4)
    width = step * np.ceil(np.ptp(distinct) / step / _CELLS_ACROSS)
    return np.arange(distinct[0] - step / 2, distinct[-1] + width, width)


def _log_colours(totals: Floats) -> LogNorm:
    high = max(totals.max(), 1e-9)
    low = max(totals[totals > 0].min(initial=high), high / 1000)
    return LogNorm(min(low, high / 1.5), high)


def values_map(values: xr.DataArray, label: str, marked: list[float] | None = None) -> Figure:
    """Map a grid or sites, with a cross at the `marked` point."""
    figure, panel = one_panel(HALF)
    if values.ndim == 2:
        grid = values.transpose(*values["lat"].dims, ...)
        drawn = panel.pcolormesh(grid["lon"], grid["lat"], grid, rasterized=True)
        map_axes(panel, grid["lon"].values, grid["lat"].values)
        figure.colorbar(drawn, ax=panel, label=label)
    else:
        dotted = dots(panel, values["lon"].values, values["lat"].values, values.values)
        figure.colorbar(dotted, ax=panel, label=label)
    if marked:
        panel.plot(*marked, "+", color="r", ms=10)
    return figure


def near_sites(grid: xr.DataArray, sites: Floats) -> xr.DataArray:
    """Blank the cells that no site speaks for, such as the sea."""
    lat, lon = xr.broadcast(grid["lat"], grid["lon"])
    distances = KDTree(sites).query(np.stack([lon.values, lat.values], axis=-1))[0]
    cell = np.hypot(*np.ptp(sites, axis=0)) / max(grid.shape)
    return grid.where(lat.copy(data=distances <= max(reach_of_sites(sites), cell / 2)))


def correlation_figure(curves: dict[str, xr.Dataset], pooled: xr.Dataset, ruler: Ruler) -> Figure:
    """Draw the modelled correlation in each direction, and the record's."""
    figure, panel = one_panel(HALF)
    for (way, curve), colour in zip(curves.items(), colours(len(curves)), strict=True):
        distance = curve["distance"]
        panel.plot(distance, curve["correlation"], color=colour, label=f"model, {way}")
        panel.fill_between(distance, curve["lower"], curve["upper"], color=colour, alpha=0.15, lw=0)
        panel.plot(distance, curve["in_record"], "--", color=colour, lw=1)
    panel.plot([], [], "--", color="0.3", lw=1, label="model, in a record as short")
    panel.plot(pooled["mean_distance"], pooled["correlation"], "ko", ms=4, label="record")
    farthest = 1.3 * float(pooled["mean_distance"].max())
    panel.set(xlabel=f"distance, in {ruler.unit}", ylabel="correlation", xlim=(0, farthest))
    panel.legend(frameon=False)
    return figure
