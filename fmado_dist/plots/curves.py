"""Panels of curves from a summary: simulated with a band, exact as a dashed line."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from fmado_dist.plots.figures import Labels, caption, colours, literal, panels, symbol

_MAX_LEGEND = 12
_FEW_POINTS = 25


@dataclass(frozen=True)
class Curves:
    """What to draw: `value` ± 2·`error` or inside `band`, beside `exact`."""

    value: xr.DataArray
    label: str
    error: xr.DataArray | None = None
    exact: xr.DataArray | None = None
    band: tuple[xr.DataArray, xr.DataArray] | None = None


def combinations(summary: xr.Dataset, dims: Sequence[str]) -> list[Labels]:
    """Return the labels along `dims` at which some cell was asked for."""
    asked = summary["status"] > 0
    cell_dims = [dim for dim in dims if dim in asked.dims]
    unlisted_dims = [dim for dim in asked.dims if dim not in dims]
    present = asked.any(unlisted_dims).transpose(*cell_dims)
    # A cell has every label of the dimensions that the status lacks, such as λ.
    whole_dims = [dim for dim in dims if dim not in asked.dims]
    whole_labels = [summary[dim].values.tolist() for dim in whole_dims]

    found = []
    for positions in np.argwhere(present.values):
        cell = {}
        for dim, position in zip(cell_dims, positions, strict=True):
            cell[dim] = summary[dim].values[position].item()
        for within_cell in itertools.product(*whole_labels):
            found.append(cell | dict(zip(whole_dims, within_cell, strict=True)))
    return found


def pick(array: xr.DataArray, labels: Labels) -> xr.DataArray:
    """Select the `labels` that `array` has."""
    return array.sel({dim: label for dim, label in labels.items() if dim in array.dims})


def shared_labels(summary: xr.Dataset, dims: Sequence[str]) -> Labels:
    """Return the label of each of `dims` that has just one."""
    return {dim: summary[dim].values[0].item() for dim in dims if summary.sizes[dim] == 1}


def heading(summary: xr.Dataset, title: str, shared: Labels) -> str:
    """Return a figure's title, with what its panels share and how much was simulated."""
    facts = []
    if shared:
        facts.append(caption(shared))
    if "n_replicates" in summary:
        facts.append(f"{_replicate_range(summary)} simulated replicates")
    if "n_failed" in summary and (most := int(summary["n_failed"].max())):
        facts.append(f"up to {most:,} failed in a cell")
    if (summary["status"] == 1).any():
        facts.append("unfinished")
    return f"{title}\n{'; '.join(facts)}"


def _replicate_range(summary: xr.Dataset) -> str:
    """Write how many replicates the cells have: one number, or the fewest and the most."""
    status = summary["status"]
    counts = summary["n_replicates"].where(status > 0)
    whole_dims = [dim for dim in counts.dims if dim not in status.dims]
    per_cell = counts.max(whole_dims)
    fewest = int(per_cell.min())
    most = int(per_cell.max())
    return f"{fewest:,} to {most:,}" if most > fewest else f"{fewest:,}"


def curve_figure(
    summary: xr.Dataset, curves: Curves, title: str, x: str, lines: Sequence[str]
) -> Figure:
    """Draw `curves` along `x`, a line for each label of `lines`, a panel for the rest."""
    dims = [str(dim) for dim in curves.value.dims if dim != x]
    shared = shared_labels(summary, dims)
    varying = [dim for dim in dims if dim not in shared]
    line_dims = [dim for dim in varying if dim in lines]
    panel_dims = [dim for dim in varying if dim not in lines]

    panel_labels = combinations(summary, panel_dims)
    figure, axes = panels(len(panel_labels), heading(summary, title, shared))
    for panel, labels in zip(axes, panel_labels, strict=True):
        common = _draw_lines(panel, summary, curves, labels | shared, x, line_dims)
        panel.set(xlabel=symbol(x), ylabel=curves.label)
        captions = [caption(labels), caption(common)]
        panel.set_title(", ".join(text for text in captions if text), fontsize=10)
    _share_legend(figure, axes)
    return figure


def _share_legend(figure: Figure, axes: list[Axes]) -> None:
    """Replace legends that all say the same by one under the panels."""
    legends = [legend for panel in axes if (legend := panel.get_legend())]
    if len(axes) < 2 or len(legends) < len(axes):
        return
    wordings = set()
    for legend in legends:
        wordings.add(tuple(text.get_text() for text in legend.get_texts()))
    if len(wordings) > 1:
        return
    handles = [handle for handle in legends[0].legend_handles if handle is not None]
    figure.legend(handles, wordings.pop(), loc="outside lower center", ncols=6, frameon=False)
    for legend in legends:
        legend.remove()


def _draw_lines(
    panel: Axes,
    summary: xr.Dataset,
    curves: Curves,
    labels: Labels,
    x: str,
    line_dims: Sequence[str],
) -> Labels:
    """Draw the lines at `labels` with their legend, and return the labels that they all have."""
    lines = combinations(summary.sel(labels), line_dims)
    common = {}
    for dim in line_dims:
        if len({line[dim] for line in lines}) == 1:
            common[dim] = lines[0][dim]

    handles = []
    names = []
    for line, colour in zip(lines, colours(len(lines)), strict=True):
        handles.append(_draw_line(panel, summary, curves, labels | line, x, colour))
        own_labels = {dim: label for dim, label in line.items() if dim not in common}
        names.append(caption(own_labels))
    if len(lines) > 1:
        step = math.ceil(len(lines) / _MAX_LEGEND)
        panel.legend(handles[::step], names[::step], fontsize=8, frameon=False)
    return common


def _draw_line(
    panel: Axes, summary: xr.Dataset, curves: Curves, labels: Labels, x: str, colour: ColorType
) -> Line2D:
    """Draw one line with its band and its exact values, over the cells that were asked for."""
    status = pick(summary["status"], labels).values
    asked = np.broadcast_to(status > 0, summary.sizes[x])
    x_labels = summary[x].values[asked].tolist()
    is_scale = summary[x].dtype.kind in "iuf" and np.isfinite(summary[x].values).all()
    along = x_labels if is_scale else [literal(label) for label in x_labels]
    is_one_point = len(along) == 1

    def on_line(array: xr.DataArray) -> np.ndarray:
        return np.broadcast_to(pick(array, labels).values, asked.shape)[asked]

    value = on_line(curves.value)
    marker = "o" if len(along) <= _FEW_POINTS else None
    (line,) = panel.plot(along, value, marker=marker, color=colour, linewidth=1.3, markersize=3.5)
    shade: dict[str, Any] = {"color": colour, "alpha": 0.16, "linewidth": 0}
    if curves.error is not None:
        reach = 2 * on_line(curves.error)
        if is_one_point:
            panel.errorbar(along, value, yerr=reach, color=colour, capsize=3)
        panel.fill_between(along, value - reach, value + reach, **shade)
    if curves.band is not None:
        low, high = curves.band
        panel.fill_between(along, on_line(low), on_line(high), **shade)
    if curves.exact is not None:
        exact_marker = "x" if is_one_point else None
        darker = np.multiply(to_rgb(colour), 0.55)
        panel.plot(along, on_line(curves.exact), "--", color=darker, lw=1, marker=exact_marker)
    return line


def surface_figure(
    summary: xr.Dataset, layers: dict[str, str], x: str, y: str, title: str
) -> Figure:
    """Map each variable of `layers`, by its label, over `x` and `y`; a panel for the rest."""
    first_variable = next(iter(layers.values()))
    dims = [str(dim) for dim in summary[first_variable].dims if dim not in (x, y)]
    shared = shared_labels(summary, dims)
    panel_dims = [dim for dim in dims if dim not in shared]
    contents = list(itertools.product(combinations(summary, panel_dims), layers))

    figure, axes = panels(len(contents), heading(summary, title, shared))
    for panel, (labels, layer) in zip(axes, contents, strict=True):
        cells = summary.sel(labels | shared)
        asked = cells["status"] > 0
        values = cells[layers[layer]].where(asked, drop=True).transpose(y, x)
        mesh = panel.pcolormesh(values[x], values[y], values, shading="nearest", rasterized=True)
        figure.colorbar(mesh, ax=panel, label=layer)
        panel.set(xlabel=symbol(x), ylabel=symbol(y))
        panel.set_title(caption(labels) or layer, fontsize=10)
    return figure
