"""The figures of the λ-madogram's studies."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fmado_dist.plots.curves import Curves, curve_figure, surface_figure

_VARIANCE_TITLE = "Variance of the λ-madogram: simulated ± 2 standard errors, exact limit dashed"


def _variance_curves(summary: xr.Dataset) -> Curves:
    return Curves(
        summary["scaled_variance"],
        "T·Var",
        summary["scaled_variance_se"],
        summary["asymptotic_variance"],
    )


def _merge_equal_estimators(summary: xr.Dataset) -> xr.Dataset:
    """With complete data the estimators differ by a constant, and one line shows both."""
    if summary.sizes["estimator"] == 1 or not np.all(summary.get("p", 0) == 1):
        return summary
    return summary.isel(estimator=[0]).assign_coords(estimator=["both estimators"])


def variance_figure(summary: xr.Dataset) -> Figure:
    """Draw T·Var against λ, or against θ where the grid has more θ than λ."""
    summary = _merge_equal_estimators(summary)
    most_thetas = int((summary["status"] > 0).sum("theta").max())
    x, other = ("theta", "lam") if most_thetas > summary.sizes["lam"] else ("lam", "theta")
    return curve_figure(
        summary, _variance_curves(summary), _VARIANCE_TITLE, x, [other, "estimator"]
    )


def student_figure(summary: xr.Dataset) -> Figure:
    """Draw the bias against the t-EV limit, a line for each block size."""
    summary = summary.sel(estimator=summary["estimator"][:1])
    zero = xr.zeros_like(summary["madogram"])
    curves = Curves(summary["bias"], "mean − t-EV madogram", summary["mean_se"], zero)
    title = "Block maxima of a Student copula: distance from the limit ± 2 standard errors"
    return curve_figure(summary, curves, title, "lam", ["M"])


def coverage_figure(summary: xr.Dataset) -> Figure:
    """Draw the share of intervals that hold the true value."""
    curves = Curves(summary["mean_covered"], "coverage", summary["mean_se"], summary["nominal"])
    title = "Coverage of the λ-madogram's intervals ± 2 standard errors, nominal level dashed"
    return curve_figure(summary, curves, title, "lam", ["T", "estimator"])


def pickands_error_figure(summary: xr.Dataset) -> Figure:
    """Draw T times the integrated squared error, which levels out as T grows."""
    scaled, error = (summary[name] * summary["T"] for name in ("mean_ise", "mean_se"))
    title = "Estimators of A: T × integrated squared error ± 2 standard errors"
    figure = curve_figure(
        summary, Curves(scaled, "T·ISE", error), title, "T", ["estimator", "form"]
    )
    for panel in figure.axes:
        panel.set_xscale("log", base=2)
    return figure


def outlier_figure(summary: xr.Dataset) -> Figure:
    """Draw the squared bias of the plain estimator, and of medians of means."""
    blocks = summary["K"]
    enough = (blocks < 2 * (summary["share"] * summary["T"]).round() + 1).sum("K")
    choices: dict[str, Any] = {f"K = {k}": i for i, k in list(enumerate(blocks.values))[:2]}
    choices["K > 2 × outliers"] = enough.clip(max=blocks.size - 1)
    picked = [summary[["bias", "mean_se"]].isel(K=i).drop_vars("K") for i in choices.values()]
    chosen = xr.concat(picked, xr.DataArray(list(choices), dims="blocks", name="blocks"))
    size, reach = abs(chosen["bias"]), 1.645 * chosen["mean_se"]
    band = ((size - reach).clip(min=0) ** 2, (size + reach) ** 2)
    curves = Curves(size**2, "squared bias", band=band)
    title = "F-madogram with outliers: plain (K = 1) and median of K means, with 90% bands"
    return curve_figure(
        summary.assign_coords(blocks=chosen["blocks"]), curves, title, "share", ["blocks"]
    )


def limit_figure(summary: xr.Dataset) -> Figure:
    """Draw the limit variance over (λ, θ), a panel for each model."""
    layers = {"limit of T·Var": "asymptotic_variance"}
    return surface_figure(
        _merge_equal_estimators(summary), layers, "lam", "theta", "Limit variance of the λ-madogram"
    )


def smith_figure(summary: xr.Dataset) -> Figure:
    """Draw the mean, the variance, its limit and the error over (λ, distance)."""
    layers = {
        "mean estimate": "mean_estimate",
        "mean squared error": "mse",
        "T·Var": "scaled_variance",
        "limit of T·Var": "asymptotic_variance",
    }
    return surface_figure(
        summary.sel(estimator=summary["estimator"][:1]), layers, "lam", "distance", "Smith field"
    )
