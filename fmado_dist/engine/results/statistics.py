"""One cell's summary, from its records."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from fmado_dist._backend import use_backend
from fmado_dist._checks import Floats
from fmado_dist.engine.spec.layout import Layout, Position
from fmado_dist.engine.spec.study import STATISTICS
from fmado_dist.engine.store.chunk_files import ChunkFiles
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.engine.store.moments import ROWS, MomentTree, node_levels, variance_with_error
from fmado_dist.engine.store.storage import explained
from fmado_dist.errors import StoreError

_REREADS = 20


def cell_moments(
    files: ChunkFiles, position: Position, counts: Iterable[tuple[int, int]]
) -> dict[str, Floats]:
    """Return each output's moments over the given (chunk, finished replicates)."""
    layout, tree = files.layout, MomentTree()
    with use_backend("numpy"):  # the same bits, without the time to load Numba
        for chunk, count in sorted(counts):
            nodes = files.read_record(position, chunk, count).nodes
            tree.extend(node_levels(count, layout.block_size), nodes)
        total = tree.total() if tree.nodes else np.zeros((ROWS, layout.values_per_replicate))
    moments, start = {}, 0
    for name in layout.outputs:
        shape = layout.summary_shape(name)
        moments[name] = total[:, start : start + math.prod(shape)].reshape(ROWS, *shape)
        start += math.prod(shape)
    return moments


def statistic_names(layout: Layout, name: str) -> dict[str, str]:
    """Return the summary variable of each statistic that the output `name` has."""
    output, is_first = layout.outputs[name], name == next(iter(layout.outputs))
    absent = [] if output.truth else ["bias", "mse"]
    absent += [] if output.scale else ["scaled_variance", "scaled_variance_se"]
    return {
        statistic: statistic if is_first and statistic != "mean" else f"{statistic}_{name}"
        for statistic in STATISTICS
        if statistic not in absent
    }


def summary_variables(layout: Layout) -> dict[str, list[str]]:
    """Return the dimensions, within one cell, of every variable of a summary."""
    return {
        variable: layout.summary_dims(name)
        for name in layout.outputs
        for variable in statistic_names(layout, name).values()
    } | layout.exact


def spread_over(values: Floats, dims: list[str], wider: list[str]) -> Floats:
    """Reshape `values`, which has `dims`, to broadcast against arrays with dims `wider`."""
    ordered = np.transpose(values, [dims.index(dim) for dim in wider if dim in dims])
    return ordered[tuple(slice(None) if dim in dims else None for dim in wider)]


def summarize_cell(ledger: Ledger, position: Position) -> dict[str, Floats]:
    """Return the summary variables of one cell, from its finished replicates alone."""
    with explained(ledger.storage, "read"):
        for _ in range(_REREADS):
            try:
                return _summarize_cell(ledger, position)
            except FileNotFoundError:  # a run has replaced a record by a longer one
                latest = Ledger(ledger.storage, ledger.manifest)
                ledger.counts, ledger.has_exact = latest.counts, latest.has_exact
    raise StoreError(f"{ledger.storage.name} changes faster than it can be read: try again")


def _summarize_cell(ledger: Ledger, position: Position) -> dict[str, Floats]:
    layout = ledger.layout
    summary = {
        name: ledger.files.read_array(name, position)
        if ledger.has_exact[position]
        else np.full(layout.shape(name), np.nan)
        for name in layout.exact
    }
    counts = ledger.counts.get(position, {}).items()
    for name, moments in cell_moments(ledger.files, position, counts).items():
        output, count = layout.outputs[name], np.where(moments[0] > 0, moments[0], np.nan)
        variance, error = variance_with_error(moments)
        values = {
            "n_replicates": moments[0].astype(np.int64),
            "mean": np.where(moments[0] > 0, moments[1], np.nan),
            "mean_se": np.sqrt(variance / count),
            "variance": variance,
            "variance_se": error,
        }
        if output.truth:
            dims = layout.exact[output.truth], layout.summary_dims(name)
            values["bias"] = values["mean"] - spread_over(summary[output.truth], *dims)
            values["mse"] = moments[2] / count + values["bias"] ** 2
        if output.scale:
            scale = float(ledger.manifest.labels_at(position)[output.scale])
            values |= {"scaled_variance": scale * variance, "scaled_variance_se": scale * error}
        summary |= {
            variable: values[key] for key, variable in statistic_names(layout, name).items()
        }
    return summary
