"""The figures of the studies of max-stable fields."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fmado_dist.plots.curves import combinations, heading, shared_labels
from fmado_dist.plots.figures import caption, colours, literal, panels
from fmado_dist.plots.maps import dots

_EXAMPLES = 3


def simulation_figure(summary: xr.Dataset, results: xr.Dataset) -> Figure:
    """Map the first fields of each model; without replicates, the sites' mean."""
    labels = summary["field"].values.tolist()
    if "z" in results:
        maps = xr.ufuncs.log(
            results["z"].sel(field=labels).isel(replicate=slice(_EXAMPLES)).compute()
        )
        layers = {
            f"{literal(label)}, field {i + 1}": row
            for label in labels
            for i, row in enumerate(maps.sel(field=label))
        }
    else:
        layers = {
            f"{literal(label)}, mean": np.log(summary["mean_z"].sel(field=label))
            for label in labels
        }
    figure, axes = panels(
        len(layers),
        heading(summary, "Max-stable fields, on the Gumbel scale", {}),
        min(3, len(layers)),
    )
    for panel, (title, layer) in zip(axes, layers.items(), strict=True):
        figure.colorbar(
            dots(panel, summary["lon"].values, summary["lat"].values, layer, marker="s"), ax=panel
        )
        panel.set_title(title, fontsize=9)
    return figure


def fit_figure(summary: xr.Dataset) -> Figure:
    """Draw each parameter's bias, in standard deviations, and the coverage of its interval."""
    shared = shared_labels(summary, ["T"])
    fields = combinations(summary, ["field"])
    figure, axes = panels(
        2 * len(fields), heading(summary, "Pairwise likelihood fits ± 2 standard errors", shared), 2
    )
    for index, labels in enumerate(fields):
        cell, (left, right) = summary.sel(labels), axes[2 * index : 2 * index + 2]
        cell = cell.isel(parameter=cell["truth"].notnull().any("T").values)
        spread, at = np.sqrt(cell["variance"]), np.arange(cell.sizes["parameter"])
        layers = [
            (cell["bias"] / spread, cell["mean_se"] / spread),
            (cell["mean_covered"], cell["mean_se_covered"]),
        ]
        for panel, (value, error), name, aim in zip(
            (left, right),
            layers,
            ("bias / sd", "coverage of 95% intervals"),
            (0, 0.95),
            strict=True,
        ):
            for i, (size, colour) in enumerate(
                zip(cell["T"].values, colours(cell.sizes["T"]), strict=True)
            ):
                panel.errorbar(
                    at + 0.12 * i,
                    value.sel(T=size),
                    2 * error.sel(T=size),
                    fmt="o",
                    ms=4,
                    color=colour,
                    label=f"T = {size}",
                )
            panel.axhline(aim, color="k", linestyle="--", linewidth=0.9)
            panel.set_xticks(at, cell["parameter"].values.tolist())
            panel.set(ylabel=name, title=caption(labels))
        left.legend(fontsize=8, frameon=False)
    return figure
