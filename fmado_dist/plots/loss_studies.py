"""The figures of the studies of loss correlation."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fmado_dist.plots.curves import Curves, curve_figure, surface_figure


def correlation_figure(summary: xr.Dataset) -> Figure:
    """Draw a curve along the one axis that varies, or maps over the two longest."""
    is_frechet = all(np.all(summary.get(name, 0) == 1) for name in ("mu", "sigma", "xi"))
    if is_frechet:
        name = "product_moment"
        label = "E[X₁^β X₂^β]"
    else:
        name = label = "correlation"
    dims = [str(dim) for dim in summary[name].dims if dim != "field"]
    dims.sort(key=lambda dim: -summary.sizes[dim])
    longest, next_longest = dims[:2]
    title = "Powers of a max-stable field at two sites"
    if summary.sizes[next_longest] == 1:
        return curve_figure(summary, Curves(summary[name], label), title, longest, ["field"])
    return surface_figure(summary, {label: name}, longest, next_longest, title)


def accuracy_figure(summary: xr.Dataset) -> Figure:
    """Draw the relative root mean squared error of estimated correlations."""
    title = "Error of estimated correlations, one line for each shape and power"
    curves = Curves(100 * summary["mse"] ** 0.5, "relative RMSE, %")
    return curve_figure(summary, curves, title, "lag", ["damage"])
