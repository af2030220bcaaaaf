"""Figures of a study's replicates themselves: box plots, and zip plots of their intervals."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmado_dist.engine.spec.indicators import limits_of
from fmado_dist.engine.spec.layout import Layout
from fmado_dist.engine.spec.study import REPLICATE
from fmado_dist.errors import InputError
from fmado_dist.plots.curves import combinations, heading, pick, shared_labels
from fmado_dist.plots.figures import BLUE, ORANGE, Labels, caption, literal, panels, symbol

_MOST_BOXES = 40
_MOST_INTERVALS = 1000


def box_figure(summary: xr.Dataset, results: xr.Dataset, layout: Layout, name: str) -> Figure:
    """Draw a box for each method, or else along the longest axis, and a panel for the rest."""
    dims = [*layout.cell_dims, *layout.summary_dims(name)]

    def fitness_for_x(dim: str) -> tuple[bool, bool, int]:
        size = summary.sizes[dim]
        return size > 1, summary[dim].dtype.kind == "U", size

    x = max(dims, key=fitness_for_x)
    if summary.sizes[x] > _MOST_BOXES:
        raise InputError(
            f"{x} has {summary.sizes[x]:,} values, past the limit of {_MOST_BOXES} boxes"
        )
    truth = layout.outputs[name].truth
    title = f"{literal(layout.study)}: {literal(name)}" + (", truth dashed" if truth else "")
    figure, contents = _panels(summary, [dim for dim in dims if dim != x], title)
    for panel, labels in contents:
        values = pick(results[name], labels).transpose(x, REPLICATE).values
        finite = [row[np.isfinite(row)] for row in values]
        ticks = [_tick(label) for label in summary[x].values.tolist()]
        outliers = {"markersize": 2, "alpha": 0.4, "rasterized": True}
        panel.boxplot(finite, tick_labels=ticks, flierprops=outliers, medianprops={"color": BLUE})
        if truth:
            exact = np.broadcast_to(pick(results[truth], labels).values, len(ticks))
            places = np.arange(1, len(ticks) + 1)
            panel.hlines(exact, places - 0.45, places + 0.45, ORANGE, "dashed", linewidth=1)
        if infinite := np.count_nonzero(np.isinf(values)):
            panel.set_title(f"{panel.get_title()}\n{infinite:,} infinite, not shown", fontsize=10)
        panel.set(xlabel=literal(symbol(x)), ylabel=literal(name))
        panel.tick_params("x", labelrotation=45 if sum(map(len, ticks)) > 40 else 0)
    return figure


def zip_figure(summary: xr.Dataset, results: xr.Dataset, layout: Layout, name: str) -> Figure:
    """Draw the intervals, ranked by how far they are from the truth (Morris and others 2019)."""
    output = layout.outputs[name]
    if not (output.truth and output._has_interval):
        raise InputError(
            f"a zip plot needs {name} to have a truth, and `se` or `lower` and `upper`"
        )
    dims = [*layout.cell_dims, *layout.summary_dims(name)]
    title = f"{literal(layout.study)}: {100 * output.level:g}% intervals; those that miss in orange"
    needed = [name, *filter(None, (output.se, output.lower, output.upper))]
    figure, contents = _panels(summary, dims, title)
    for panel, labels in contents:
        values = {key: pick(results[key], labels).values for key in needed}
        truth = float(pick(results[output.truth], labels))
        _draw_zip(panel, values[name], *limits_of(name, output, values), truth)
        panel.axhline(100 * output.level, color="black", linestyle="dashed", linewidth=1)
        panel.set(xlabel=literal(name), ylabel="centile, by distance from the truth")
    return figure


def _draw_zip(
    panel: Axes, estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray, truth: float
) -> None:
    is_known = np.isfinite(estimate) & ~np.isnan(lower) & ~np.isnan(upper)
    if math.isnan(truth) or not is_known.any():
        return
    estimate, lower, upper = estimate[is_known], lower[is_known], upper[is_known]
    covers = (lower <= truth) & (truth <= upper)
    reach = np.where(truth > estimate, upper - estimate, estimate - lower)
    with np.errstate(divide="ignore", invalid="ignore"):
        order = np.lexsort((np.abs(truth - estimate) / reach, ~covers))
    centiles = 100 * (np.arange(order.size) + 0.5) / order.size
    step = math.ceil(order.size / _MOST_INTERVALS)
    shown = order[::step]

    ends = np.concatenate([lower, upper, estimate, [truth]])
    left, right = np.quantile(ends[np.isfinite(ends)], [0.002, 0.998])
    left, right = min(left, truth), max(right, truth)
    colours = [BLUE if is_covering else ORANGE for is_covering in covers[shown]]
    limits = np.clip([lower[shown], upper[shown]], left, right)
    panel.hlines(centiles[::step], limits[0], limits[1], colours, linewidth=0.6)
    panel.axvline(truth, color="black", linewidth=1)
    verdict = f"{covers.mean():.1%} of {covers.size:,} cover"
    panel.set_title(f"{panel.get_title()}\n{verdict}".strip(), fontsize=10)


def _tick(label: object) -> str:
    return f"{label:.4g}" if isinstance(label, float) else literal(label)


def _panels(
    summary: xr.Dataset, dims: list[str], title: str
) -> tuple[Figure, list[tuple[Axes, Labels]]]:
    """Return a titled panel for each combination along `dims`."""
    shared = shared_labels(summary, dims)
    each = combinations(summary, [dim for dim in dims if dim not in shared])
    figure, axes = panels(len(each), heading(summary, title, shared))
    for panel, labels in zip(axes, each, strict=True):
        panel.set_title(caption(labels), fontsize=10)
    return figure, [(panel, labels | shared) for panel, labels in zip(axes, each, strict=True)]
