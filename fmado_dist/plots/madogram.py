"""The figures of the λ-madogram's studies."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fmado_dist.plots.curves import Curves, curve_figure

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
    if summary.sizes["estimator"] == 1 or not np.all(summary["p"] == 1):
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
