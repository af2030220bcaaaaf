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

from fmado_dist.plots.figures import caption, colours, literal, panels, symbol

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


def combinations(summary: xr.Dataset, dims: Sequence[str]) -> list[dict[str, Any]]:
    """Return the labels along `dims` at which some cell was asked for."""
    asked = summary["status"] > 0
    cell_dims = [dim for dim in dims if dim in asked.dims]
    other_dims = [dim for dim in dims if dim not in asked.dims]
    present = asked.any([dim for dim in asked.dims if dim not in dims]).transpose(*cell_dims)
    found = []
    for index in np.argwhere(present.values):
        labels = {
            dim: summary[dim].values[i].item() for dim, i in zip(cell_dims, index, strict=True)
        }
        for rest in itertools.product(*(summary[dim].values.tolist() for dim in other_dims)):
            found.append(labels | dict(zip(other_dims, rest, strict=True)))
    return found


def pick(array: xr.DataArray, labels: dict[str, Any]) -> xr.DataArray:
    """Select the `labels` that `array` has."""
    return array.sel({dim: label for dim, label in labels.items() if dim in array.dims})


def shared_labels(summary: xr.Dataset, dims: Sequence[str]) -> dict[str, Any]:
    """Return the label of each of `dims` that has just one."""
    return {dim: summary[dim].values[0].item() for dim in dims if summary.sizes[dim] == 1}


def heading(summary: xr.Dataset, title: str, shared: dict[str, Any]) -> str:
    """Return a figure's title, with what its panels share and how much was simulated."""
    facts = [caption(shared)] if shared else []
    if "n_replicates" in summary:
        counts = summary["n_replicates"].where(summary["status"] > 0)
        counts = counts.max([dim for dim in counts.dims if dim not in summary["status"].dims])
        low, high = int(counts.min()), int(counts.max())
        facts.append(f"{low:,}{f' to {high:,}' * (high > low)} simulated replicates")
    facts += ["unfinished"] * bool((summary["status"] == 1).any())
    return f"{title}\n{'; '.join(facts)}"


def curve_figure(
    summary: xr.Dataset, curves: Curves, title: str, x: str, lines: Sequence[str]
) -> Figure:
    """Draw `curves` along `x`, a line for each label of `lines`, a panel for the rest."""
    dims = [str(dim) for dim in curves.value.dims if dim != x]
    shared = shared_labels(summary, dims)
    line_dims = [dim for dim in dims if dim in lines and dim not in shared]
    found = combinations(summary, [dim for dim in dims if dim not in lines and dim not in shared])
    figure, axes = panels(len(found), heading(summary, title, shared))
    for panel, labels in zip(axes, found, strict=True):
        draw_panel(panel, summary, curves, labels | shared, x, line_dims)
        panel.set_title(", ".join(filter(None, [caption(labels), panel.get_title()])), fontsize=10)
    _share_legend(figure, axes)
    return figure


def _share_legend(figure: Figure, axes: list[Axes]) -> None:
    """Replace legends that all say the same by one under the panels."""
    legends = [legend for panel in axes if (legend := panel.get_legend())]
    texts = {tuple(text.get_text() for text in legend.get_texts()) for legend in legends}
    if len(legends) == len(axes) > 1 and len(texts) == 1:
        handles: Any = legends[0].legend_handles
        figure.legend(handles, texts.pop(), loc="outside lower center", ncols=6, frameon=False)
        for legend in legends:
            legend.remove()


def draw_panel(
    panel: Axes,
    summary: xr.Dataset,
    curves: Curves,
    labels: dict[str, Any],
    x: str,
    line_dims: Sequence[str],
) -> None:
    """Draw the lines at `labels`, and title the panel with what they share."""
    lines = combinations(summary.sel(labels), line_dims)
    common = {dim: lines[0][dim] for dim in line_dims if len({line[dim] for line in lines}) == 1}
    handles = []
    for line, colour in zip(lines, colours(len(lines)), strict=True):
        at = labels | line
        asked = np.broadcast_to(pick(summary["status"], at).values > 0, summary.sizes[x])
        along = [literal(v) if isinstance(v, str) else v for v in summary[x].values[asked].tolist()]

        def values(array: xr.DataArray) -> np.ndarray:
            return np.broadcast_to(pick(array, at).values, asked.shape)[asked]  # noqa: B023

        value, few = values(curves.value), len(along) <= _FEW_POINTS
        style: dict[str, Any] = {"color": colour, "linewidth": 1.3, "markersize": 3.5}
        handles += panel.plot(along, value, marker="o" if few else None, **style)
        if curves.error is not None:
            reach = 2 * values(curves.error)
            if len(along) == 1:
                panel.errorbar(along, value, reach, color=colour, capsize=3)
            panel.fill_between(along, value - reach, value + reach, color=colour, alpha=0.16, lw=0)
        if curves.band is not None:
            low, high = map(values, curves.band)
            panel.fill_between(along, low, high, color=colour, alpha=0.16, lw=0)
        if curves.exact is not None:
            marker = "x" if len(along) == 1 else None
            darker = np.multiply(to_rgb(colour), 0.55)
            panel.plot(along, values(curves.exact), "--", color=darker, lw=1, marker=marker)
    if len(lines) > 1:
        step = math.ceil(len(lines) / _MAX_LEGEND)
        names = [caption({d: v for d, v in line.items() if d not in common}) for line in lines]
        panel.legend(handles[::step], names[::step], fontsize=8, frameon=False)
    panel.set(xlabel=symbol(x), ylabel=curves.label, title=caption(common))


def surface_figure(
    summary: xr.Dataset, layers: dict[str, str], x: str, y: str, title: str
) -> Figure:
    """Map each variable of `layers`, by its label, over `x` and `y`; a panel for the rest."""
    dims = [str(dim) for dim in summary[next(iter(layers.values()))].dims if dim not in (x, y)]
    shared = shared_labels(summary, dims)
    found = combinations(summary, [dim for dim in dims if dim not in shared])
    figure, axes = panels(len(found) * len(layers), heading(summary, title, shared))
    for panel, (labels, layer) in zip(axes, itertools.product(found, layers), strict=True):
        cell = summary.sel(labels | shared)
        values = cell[layers[layer]].where(cell["status"] > 0, drop=True).transpose(y, x)
        mesh = panel.pcolormesh(values[x], values[y], values, shading="nearest", rasterized=True)
        figure.colorbar(mesh, ax=panel, label=layer)
        panel.set(xlabel=symbol(x), ylabel=symbol(y))
        panel.set_title(caption(labels) or layer, fontsize=10)
    return figure
