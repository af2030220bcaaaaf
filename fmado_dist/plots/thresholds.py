"""The figures of threshold exceedances."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmado_dist.plots.curves import heading
from fmado_dist.plots.figures import BLUE, Out, colours, literal, panels, save


def plot_tail_dependence(tails: xr.Dataset, *, title: str = "", out: Out = None) -> Figure:
    """Draw the result of `tail_dependence`, with 95% intervals, and save it to `out` if given."""
    figure, (left, right) = panels(2, literal(title or "Tail dependence"))
    _draw_coefficient(left, tails, "chi", "χ(u)", "falls to 0 if asymptotically independent")
    _draw_coefficient(right, tails, "eta", "η(u)", "stays below 1 if so")
    if out is not None:
        save(figure, out)
    return figure


def _draw_coefficient(panel: Axes, tails: xr.Dataset, name: str, label: str, meaning: str) -> None:
    """Draw the variable `name` against the level, with its 95% interval."""
    level = tails["level"]
    value = tails[name]
    reach = 1.96 * tails[f"{name}_se"]
    panel.plot(level, value, color=BLUE)
    panel.fill_between(level, value - reach, value + reach, color=BLUE, alpha=0.2, lw=0)
    panel.axhline(1, color="0.5", linewidth=0.8)
    panel.set(xlabel="level u", ylabel=label, ylim=(0, 1.25))
    panel.set_title(f"{label} {meaning}", fontsize=9)


def failure_figure(summary: xr.Dataset) -> Figure:
    """Draw each estimator's mean and spread beside the exact value, a panel for each generator."""
    title = "Failure probability: mean ± standard deviation, exact dashed"
    figure, axes = panels(summary.sizes["generator"], heading(summary, title, shared={}))
    for panel, generator in zip(axes, summary["generator"].values, strict=True):
        _draw_estimators(panel, summary.sel(generator=generator))
        panel.set_title(literal(generator), fontsize=10)
    if summary.sizes["declustering"] > 1:
        axes[0].legend(title="declustering", fontsize=8, frameon=False)
    return figure


def _draw_estimators(panel: Axes, cell: xr.Dataset) -> None:
    """Draw the estimators of one generator, with the ways of declustering side by side."""
    ticks = np.arange(cell.sizes["estimator"])
    ways = cell["declustering"].values
    for index, (way, colour) in enumerate(zip(ways, colours(ways.size), strict=True)):
        mean = cell["mean_estimate"].sel(declustering=way)
        spread = np.sqrt(cell["variance"].sel(declustering=way))
        panel.errorbar(ticks + 0.15 * index, mean, yerr=spread, fmt="o", color=colour, label=way)
    panel.axhline(float(cell["probability"]), color="k", linestyle="--", linewidth=0.9)
    panel.set_xticks(ticks, cell["estimator"].values.tolist(), rotation=25, fontsize=8)
