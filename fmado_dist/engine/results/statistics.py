"""One cell's summary, from its records."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from fmado_dist._backend import use_backend
from fmado_dist._checks import Floats
from fmado_dist.engine.spec.layout import Layout, Position
from fmado_dist.engine.spec.study import STATISTICS
from fmado_dist.engine.store.cell_reader import CellReader
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.engine.store.moments import (
    COUNT,
    MEAN,
    ROWS,
    SQUARES,
    MomentTree,
    node_levels,
    variance_with_error,
)
from fmado_dist.engine.store.storage import explained
from fmado_dist.errors import StoreError

_REREADS = 20


def cell_moments(
    reader: CellReader, position: Position, chunks: Iterable[int]
) -> dict[str, Floats]:
    """Return each output's moments over the finished replicates of these chunks."""
    layout = reader.layout
    tree = MomentTree()
    with use_backend("numpy"):  # the same bits, without the time to load Numba
        for chunk in sorted(chunks):
            record = reader.record(position, chunk)
            tree.extend(node_levels(record.count, layout.block_size), record.nodes)
        total = tree.total() if tree.nodes else np.zeros((ROWS, layout.values_per_replicate))

    # The records hold the values of all outputs side by side.
    moments = {}
    start = 0
    for name in layout.outputs:
        shape = layout.summary_shape(name)
        stop = start + math.prod(shape)
        moments[name] = total[:, start:stop].reshape(ROWS, *shape)
        start = stop
    return moments


def statistic_names(layout: Layout, name: str) -> dict[str, str]:
    """Return the summary variable of each statistic that the output `name` has."""
    output = layout.outputs[name]
    absent = []
    if not output.truth:
        absent += ["bias", "mse"]
    if not output.scale:
        absent += ["scaled_variance", "scaled_variance_se"]
    is_first = name == next(iter(layout.outputs))
    variables = {}
    for statistic in STATISTICS:
        if statistic not in absent:
            is_bare = is_first and statistic != "mean"  # xarray has a method of that name
            variables[statistic] = statistic if is_bare else f"{statistic}_{name}"
    return variables


def summary_variables(layout: Layout) -> dict[str, list[str]]:
    """Return the dimensions, within one cell, of every variable of a summary."""
    dims = {}
    for name in layout.outputs:
        for variable in statistic_names(layout, name).values():
            dims[variable] = layout.summary_dims(name)
    return dims | layout.exact


def spread_over(values: Floats, dims: list[str], wider: list[str]) -> Floats:
    """Reshape `values`, which has `dims`, to broadcast against arrays with dims `wider`."""
    axes = [dims.index(dim) for dim in wider if dim in dims]
    with_new_axes = tuple(slice(None) if dim in dims else np.newaxis for dim in wider)
    return np.transpose(values, axes)[with_new_axes]


def summarize_cell(ledger: Ledger, position: Position) -> dict[str, Floats]:
    """Return the summary variables of one cell, from its finished replicates alone."""
    with explained(ledger.storage, "read"):
        for _ in range(_REREADS):
            try:
                return _summarize_cell(ledger, position)
            except FileNotFoundError:  # a run has replaced a record by a longer one
                ledger.refresh()
    raise StoreError(f"{ledger.storage.name} changes faster than it can be read: try again")


def _summarize_cell(ledger: Ledger, position: Position) -> dict[str, Floats]:
    layout = ledger.layout
    summary = {}
    for name in layout.exact:
        if ledger.has_exact[position]:
            summary[name] = ledger.reader.values(name, position)
        else:
            summary[name] = np.full(layout.shape(name), np.nan)

    chunks = ledger.counts.get(position, {})
    for name, moments in cell_moments(ledger.reader, position, chunks).items():
        output = layout.outputs[name]
        truth = None
        if output.truth:
            truth_dims = layout.exact[output.truth]
            truth = spread_over(summary[output.truth], truth_dims, layout.summary_dims(name))
        scale = None
        if output.scale:
            scale = float(ledger.manifest.labels_at(position)[output.scale])
        statistics = _statistics(moments, truth, scale)
        for statistic, variable in statistic_names(layout, name).items():
            summary[variable] = statistics[statistic]
    return summary


def _statistics(moments: Floats, truth: Floats | None, scale: float | None) -> dict[str, Floats]:
    """Return the statistics of one output, NaN where it has no replicates."""
    has_replicates = moments[COUNT] > 0
    count = np.where(has_replicates, moments[COUNT], np.nan)
    mean = np.where(has_replicates, moments[MEAN], np.nan)
    variance, variance_se = variance_with_error(moments)
    statistics = {
        "n_replicates": moments[COUNT].astype(np.int64),
        "mean": mean,
        "mean_se": np.sqrt(variance / count),
        "variance": variance,
        "variance_se": variance_se,
    }
    if truth is not None:
        bias = mean - truth
        statistics["bias"] = bias
        statistics["mse"] = moments[SQUARES] / count + bias**2
    if scale is not None:
        statistics["scaled_variance"] = scale * variance
        statistics["scaled_variance_se"] = scale * variance_se
    return statistics
