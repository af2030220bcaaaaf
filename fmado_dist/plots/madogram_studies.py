"""The figures of the λ-madogram's studies."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fmado_dist.plots.curves import Curves, curve_figure, surface_figure

_Z_90 = 1.645  # standard errors on each side of a 90% band


def _merge_equal_estimators(summary: xr.Dataset) -> xr.Dataset:
    """With complete data the estimators differ by a constant, and one line shows both."""
    is_complete = "p" in summary and np.all(summary["p"] == 1)
    if summary.sizes["estimator"] == 1 or not is_complete:
        return summary
    return summary.isel(estimator=[0]).assign_coords(estimator=["both estimators"])


def variance_figure(summary: xr.Dataset) -> Figure:
    """Draw T·Var against λ, or against θ where the grid has more θ than λ."""
    summary = _merge_equal_estimators(summary)
    curves = Curves(
        value=summary["scaled_variance"],
        label="T·Var",
        error=summary["scaled_variance_se"],
        exact=summary["asymptotic_variance"],
    )
    title = "Variance of the λ-madogram: simulated ± 2 standard errors, exact limit dashed"
    asked = summary["status"] > 0
    most_thetas = int(asked.sum("theta").max())
    if most_thetas > summary.sizes["lam"]:
        return curve_figure(summary, curves, title, x="theta", lines=["lam", "estimator"])
    return curve_figure(summary, curves, title, x="lam", lines=["theta", "estimator"])


def student_figure(summary: xr.Dataset) -> Figure:
    """Draw the first estimator's bias against the t-EV limit, a line for each block size."""
    summary = summary.isel(estimator=[0])
    curves = Curves(
        value=summary["bias"],
        label="mean − t-EV madogram",
        error=summary["mean_se"],
        exact=xr.zeros_like(summary["madogram"]),
    )
    title = "Block maxima of a Student copula: distance from the limit ± 2 standard errors"
    return curve_figure(summary, curves, title, x="lam", lines=["M"])


def coverage_figure(summary: xr.Dataset) -> Figure:
    """Draw the share of intervals that hold the true value."""
    curves = Curves(
        value=summary["mean_covered"],
        label="coverage",
        error=summary["mean_se"],
        exact=summary["nominal"],
    )
    title = "Coverage of the λ-madogram's intervals ± 2 standard errors, nominal level dashed"
    return curve_figure(summary, curves, title, x="lam", lines=["T", "estimator"])


def pickands_error_figure(summary: xr.Dataset) -> Figure:
    """Draw T times the integrated squared error, which levels out as T grows."""
    curves = Curves(
        value=summary["mean_ise"] * summary["T"],
        label="T·ISE",
        error=summary["mean_se"] * summary["T"],
    )
    title = "Estimators of A: T × integrated squared error ± 2 standard errors"
    figure = curve_figure(summary, curves, title, x="T", lines=["estimator", "form"])
    for panel in figure.axes:
        panel.set_xscale("log", base=2)
    return figure


def outlier_figure(summary: xr.Dataset) -> Figure:
    """Draw the squared bias of the plain estimator, and of medians of means."""
    chosen = _bias_by_choice_of_blocks(summary)
    size = abs(chosen["bias"])
    reach = _Z_90 * chosen["mean_se"]
    low = (size - reach).clip(min=0) ** 2
    high = (size + reach) ** 2
    curves = Curves(value=size**2, label="squared bias", band=(low, high))
    title = "F-madogram with outliers: plain (K = 1) and median of K means, with 90% bands"
    summary = summary.assign_coords(blocks=chosen["blocks"])
    return curve_figure(summary, curves, title, x="share", lines=["blocks"])


def _bias_by_choice_of_blocks(summary: xr.Dataset) -> xr.Dataset:
    """Return the bias and its error at the two smallest K, and at a K that suits the outliers.

    That is the smallest K above twice their number, or else the largest K that there is.
    """
    blocks = summary["K"]
    positions: dict[str, int | xr.DataArray] = {}
    for position, count in enumerate(blocks.values[:2]):
        positions[f"K = {count}"] = position
    outliers = (summary["share"] * summary["T"]).round()
    first_large_enough = (blocks < 2 * outliers + 1).sum("K")
    positions["K > 2 × outliers"] = first_large_enough.clip(max=blocks.size - 1)

    bias = summary[["bias", "mean_se"]]
    picked = [bias.isel(K=position).drop_vars("K") for position in positions.values()]
    names = xr.DataArray(list(positions), dims="blocks", name="blocks")
    return xr.concat(picked, names)


def limit_figure(summary: xr.Dataset) -> Figure:
    """Draw the limit variance over (λ, θ), a panel for each model."""
    summary = _merge_equal_estimators(summary)
    layers = {"limit of T·Var": "asymptotic_variance"}
    title = "Limit variance of the λ-madogram"
    return surface_figure(summary, layers, x="lam", y="theta", title=title)


def smith_figure(summary: xr.Dataset) -> Figure:
    """Draw the first estimator's mean, error, variance and limit variance over (λ, distance)."""
    summary = summary.isel(estimator=[0])
    layers = {
        "mean estimate": "mean_estimate",
        "mean squared error": "mse",
        "T·Var": "scaled_variance",
        "limit of T·Var": "asymptotic_variance",
    }
    return surface_figure(summary, layers, x="lam", y="distance", title="Smith field")
