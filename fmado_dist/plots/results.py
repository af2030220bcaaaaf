"""The figure of a store."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from fmado_dist.engine.results.datasets import open_results
from fmado_dist.engine.results.summary import summarize
from fmado_dist.engine.spec.layout import Layout
from fmado_dist.engine.store.manifest import read_manifest
from fmado_dist.engine.store.storage import StorePath, open_storage
from fmado_dist.errors import InputError
from fmado_dist.plots import bayes, thresholds
from fmado_dist.plots import field_studies as fields
from fmado_dist.plots import loss_studies as losses
from fmado_dist.plots import madogram_studies as madogram
from fmado_dist.plots.curves import Curves, curve_figure
from fmado_dist.plots.figures import literal, save

_FIGURES: dict[str, Callable[[xr.Dataset], Figure]] = {
    "madogram_variance": madogram.variance_figure,
    "madogram_missingness": madogram.variance_figure,
    "madogram_outliers": madogram.outlier_figure,
    "madogram_coverage": madogram.coverage_figure,
    "variance_surface": madogram.limit_figure,
    "smith_madogram": madogram.smith_figure,
    "student_maxima": madogram.student_figure,
    "pickands_error": madogram.pickands_error_figure,
    "field_fit": fields.fit_figure,
    "model_comparison": bayes.comparison_figure,
    "failure_probability": thresholds.failure_figure,
    "power_correlation": losses.correlation_figure,
    "power_correlation_sites": losses.correlation_figure,
    "correlation_accuracy": losses.accuracy_figure,
    "correlation_accuracy_grid": losses.accuracy_figure,
}


def plot_results(
    store: StorePath,
    *,
    out: str | os.PathLike[str] | None = None,
    select: Mapping[str, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Figure:
    """Draw a store's finished replicates beside the exact values.

    Parameters
    ----------
    store : path or str
    out : path, optional
        Also save the figure here, as PNG, PDF, SVG or JPEG.
    select, storage_options : dict, optional
        As in `summarize`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    summary = summarize(store, select=select, storage_options=storage_options)
    if not summary["status"].any():
        raise InputError("none of the selected cells was asked for")
    manifest = read_manifest(open_storage(store, storage_options))
    assert manifest is not None
    if manifest.layout.study == "field_simulation":
        figure = fields.simulation_figure(
            summary, open_results(store, storage_options=storage_options)
        )
    elif draw := _FIGURES.get(manifest.layout.study):
        figure = draw(summary)
    else:
        figure = _any_study_figure(summary, manifest.layout)
    if out is not None:
        save(figure, out)
    return figure


def _any_study_figure(summary: xr.Dataset, layout: Layout) -> Figure:
    """Draw the first variable along its longest numeric axis."""
    title = literal(layout.study)
    if not layout.outputs:
        name = next(iter(layout.exact))
        curves = Curves(summary[name], name)
    else:
        name, output = next(iter(layout.outputs.items()))
        if output.limit:
            variable, exact = "scaled_variance" if output.scale else "variance", output.limit
            label = f"{output.scale}·Var" if output.scale else "variance"
            curves = Curves(summary[variable], label, summary[f"{variable}_se"], summary[exact])
        else:
            truth = summary[output.truth] if output.truth else None
            curves = Curves(summary[f"mean_{name}"], f"mean {name}", summary["mean_se"], truth)
        title += ": simulated ± 2 standard errors" + ", exact dashed" * (curves.exact is not None)
    dims = sorted(
        map(str, curves.value.dims),
        key=lambda dim: (
            summary.sizes[dim] > 1,
            summary[dim].dtype.kind != "U",
            summary.sizes[dim],
        ),
    )
    return curve_figure(summary, curves, title, dims[-1], dims[-2:-1])
