"""The figures of the studies of max-stable fields."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmado_dist.plots.curves import combinations, heading, shared_labels
from fmado_dist.plots.figures import caption, colours, literal, panels
from fmado_dist.plots.maps import dots

_EXAMPLES = 3


def simulation_figure(summary: xr.Dataset, results: xr.Dataset) -> Figure:
    """Map the first fields of each model; without replicates, the sites' mean."""
    layers = _first_fields(summary, results) if "z" in results else _mean_fields(summary)
    title = heading(summary, "Max-stable fields, on the Gumbel scale", shared={})
    figure, axes = panels(len(layers), title, columns=min(_EXAMPLES, len(layers)))
    lon = summary["lon"].values
    lat = summary["lat"].values
    for panel, (name, layer) in zip(axes, layers.items(), strict=True):
        drawn = dots(panel, lon, lat, layer, marker="s")
        figure.colorbar(drawn, ax=panel)
        panel.set_title(name, fontsize=9)
    return figure


def _first_fields(summary: xr.Dataset, results: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the logarithm of each model's first fields, by the title of its panel."""
    labels = summary["field"].values.tolist()
    frechet = results["z"].sel(field=labels).isel(replicate=slice(_EXAMPLES)).compute()
    gumbel = xr.ufuncs.log(frechet)
    layers = {}
    for label in labels:
        for number, field in enumerate(gumbel.sel(field=label), start=1):
            layers[f"{literal(label)}, field {number}"] = field
    return layers


def _mean_fields(summary: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the logarithm of each model's mean field, by the title of its panel."""
    layers = {}
    for label in summary["field"].values.tolist():
        mean = summary["mean_z"].sel(field=label)
        layers[f"{literal(label)}, mean"] = xr.ufuncs.log(mean)
    return layers


def fit_figure(summary: xr.Dataset) -> Figure:
    """Draw each parameter's bias, in standard deviations, and the coverage of its interval."""
    shared = shared_labels(summary, ["T"])
    fields = combinations(summary, ["field"])
    title = heading(summary, "Pairwise likelihood fits ± 2 standard errors", shared)
    figure, axes = panels(2 * len(fields), title, columns=2)
    for labels, left, right in zip(fields, axes[::2], axes[1::2], strict=True):
        cells = summary.sel(labels)
        in_model = cells["truth"].notnull().any("T").values
        cells = cells.isel(parameter=in_model)

        spread = np.sqrt(cells["variance"])
        _draw_by_parameter(left, cells["bias"] / spread, cells["mean_se"] / spread, aim=0)
        left.set(ylabel="bias / sd", title=caption(labels))
        left.legend(fontsize=8, frameon=False)

        _draw_by_parameter(right, cells["mean_covered"], cells["mean_se_covered"], aim=0.95)
        right.set(ylabel="coverage of 95% intervals", title=caption(labels))
    return figure


def _draw_by_parameter(panel: Axes, value: xr.DataArray, error: xr.DataArray, aim: float) -> None:
    """Draw `value` ± 2·`error` for each parameter, with the sample sizes side by side."""
    ticks = np.arange(value.sizes["parameter"])
    sizes = value["T"].values
    for index, (size, colour) in enumerate(zip(sizes, colours(sizes.size), strict=True)):
        at = ticks + 0.12 * index
        centre = value.sel(T=size)
        reach = 2 * error.sel(T=size)
        panel.errorbar(at, centre, yerr=reach, fmt="o", ms=4, color=colour, label=f"T = {size}")
    panel.axhline(aim, color="k", linestyle="--", linewidth=0.9)
    panel.set_xticks(ticks, value["parameter"].values.tolist())
