"""Summaries of a store, from its moments alone."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from fmado_dist.engine.results.datasets import labelled_frame
from fmado_dist.engine.results.statistics import summarize_cell, summary_variables
from fmado_dist.engine.results.tables import Selection, selected_labels
from fmado_dist.engine.spec.layout import Layout
from fmado_dist.engine.store.ledger import STATUS_ATTRIBUTES, Ledger
from fmado_dist.engine.store.manifest import NOT_ASKED
from fmado_dist.engine.store.storage import StorageOptions, StorePath
from fmado_dist.errors import InputError

MAX_SUMMARY_VALUES = 500_000_000


def summarize(
    store: StorePath,
    *,
    select: Selection | None = None,
    storage_options: StorageOptions | None = None,
) -> xr.Dataset:
    """Summarise the finished replicates of a store, during a run or after it.

    Parameters
    ----------
    store : path or str
        A folder or an ``s3://`` address.
    select : dict, optional
        Labels to keep along the cell dimensions, such as ``{"model": "gumbel"}``.
    storage_options : dict, optional
        Passed to ``s3fs``.

    Returns
    -------
    xarray.Dataset
        ``n_replicates`` (those that are not NaN), ``mean_<output>``, ``mean_se``,
        ``variance``, ``variance_se``; where the study allows, ``bias``, ``mse``,
        ``scaled_variance`` and ``scaled_variance_se``; the exact values; and ``status``.
        The statistics of outputs after the first end in ``_<output>``.

    Notes
    -----
    The standard error of a variance s² from n replicates is √((m₄ − s⁴(n−3)/(n−1))/n),
    with m₄ the fourth central moment (Cramér 1946).
    """
    ledger = Ledger.open(store, storage_options)
    layout = ledger.layout
    labels = selected_labels(ledger.manifest, select)
    selected = ledger.manifest.cells_of(labels)
    asked = ledger.goal[selected] != NOT_ASKED

    arrays = _blank_arrays(layout, asked.shape)
    order = ledger.manifest.indices(labels)
    for index in np.argwhere(asked):
        position = tuple(on_disk[i] for on_disk, i in zip(order, index, strict=True))
        for name, values in summarize_cell(ledger, position).items():
            arrays[name][tuple(index)] = values

    dataset = labelled_frame(ledger.manifest, labels)
    for name, dims in summary_variables(layout).items():
        dataset[name] = (layout.cell_dims + dims, arrays[name])
    dataset["status"] = (layout.cell_dims, ledger.status()[selected], STATUS_ATTRIBUTES)
    return dataset


def _blank_arrays(layout: Layout, cell_shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Return the summary of cells with no results: counts of 0, and NaN otherwise."""
    shapes = {}
    for name, dims in summary_variables(layout).items():
        shapes[name] = cell_shape + tuple(len(layout.whole_axes[dim]) for dim in dims)
    size = sum(math.prod(shape) for shape in shapes.values())
    if size > MAX_SUMMARY_VALUES:
        raise InputError(
            f"this summary has {size:,} values, past the limit of {MAX_SUMMARY_VALUES:,}: "
            "select some of the cells"
        )
    return {
        name: np.full(shape, 0 if name.startswith("n_replicates") else np.nan)
        for name, shape in shapes.items()
    }
