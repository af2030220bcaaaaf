"""The figures of threshold exceedances."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fmado_dist.plots.curves import heading
from fmado_dist.plots.figures import colours, literal, panels, save
from fmado_dist.plots.maps import Out


def plot_tail_dependence(tails: xr.Dataset, *, title: str = "", out: Out = None) -> Figure:
    """Draw the result of `tail_dependence`, with 95% intervals, and save it to `out` if given."""
    figure, axes = panels(2, literal(title or "Tail dependence"))
    meanings = {
        "chi": ("χ(u)", "falls to 0 if asymptotically independent"),
        "eta": ("η(u)", "stays below 1 if so"),
    }
    for panel, (name, (label, meaning)) in zip(axes, meanings.items(), strict=True):
        value, reach = tails[name], 1.96 * tails[f"{name}_se"]
        panel.plot(tails["level"], value, color=colours(1)[0])
        panel.fill_between(
            tails["level"], value - reach, value + reach, color=colours(1)[0], alpha=0.2, lw=0
        )
        panel.axhline(1, color="0.5", linewidth=0.8)
        panel.set(xlabel="level u", ylabel=label, ylim=(0, 1.25))
        panel.set_title(f"{label} {meaning}", fontsize=9)
    if out is not None:
        save(figure, out)
    return figure


def failure_figure(summary: xr.Dataset) -> Figure:
    """Draw each estimator's mean and spread beside the exact value, a panel for each generator."""
    figure, axes = panels(
        summary.sizes["generator"],
        heading(summary, "Failure probability: mean ± standard deviation, exact dashed", {}),
    )
    at, ways = np.arange(summary.sizes["estimator"]), summary["declustering"].values
    for panel, label in zip(axes, summary["generator"].values, strict=True):
        cell = summary.sel(generator=label)
        for index, (way, colour) in enumerate(zip(ways, colours(ways.size), strict=True)):
            one = cell.sel(declustering=way)
            panel.errorbar(
                at + 0.15 * index,
                one["mean_estimate"],
                np.sqrt(one["variance"]),
                fmt="o",
                color=colour,
                label=way,
            )
        panel.axhline(float(cell["probability"]), color="k", linestyle="--", linewidth=0.9)
        panel.set_xticks(at, summary["estimator"].values.tolist(), rotation=25, fontsize=8)
        panel.set_title(literal(label), fontsize=10)
    if ways.size > 1:
        axes[0].legend(title="declustering", fontsize=8, frameon=False)
    return figure
