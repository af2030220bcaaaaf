"""One cell's summary, from its records."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fmado_dist._backend import use_backend
from fmado_dist._checks import Floats, Ints
from fmado_dist.engine.results import measures
from fmado_dist.engine.results.quantiles import cell_quantiles, check_quantiles
from fmado_dist.engine.spec.grid import quantile_levels
from fmado_dist.engine.spec.layout import Position, spread_over
from fmado_dist.engine.store.chunks.cell_reader import CellReader
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.engine.store.moments import ROWS, MomentTree, node_levels, with_exponents
from fmado_dist.engine.store.storage import explained


class CellTotals(NamedTuple):
    """By the name of an output or indicator."""

    moments: dict[str, Floats]  # with their row of exponents
    failed: dict[str, Ints]


def cell_totals(reader: CellReader, position: Position, chunks: Iterable[int]) -> CellTotals:
    """Add up the finished replicates of these chunks."""
    layout = reader.layout
    tree = MomentTree()
    failed = np.zeros(layout.values_per_replicate, dtype=np.int64)
    with use_backend("numpy"):  # the same bits, without the time to load Numba
        for chunk in sorted(chunks):
            record = reader.record(position, chunk)
            tree.extend(node_levels(record.count, layout.block_size), record.nodes)
            if record.notes.troubles:
                failed += record.notes.count("error")
            for column, count in record.notes.infinite.items():
                failed[column] += count
        total = tree.total() if tree.nodes else np.zeros((ROWS, layout.values_per_replicate))

    total = with_exponents(total)
    totals = CellTotals({}, {})
    for name, columns in layout.columns.items():
        shape = layout.summary_shape(name)
        totals.moments[name] = total[:, columns].reshape(-1, *shape)
        totals.failed[name] = failed[columns].reshape(shape)
    return totals


class Summaries:
    """Summarises the cells of a store.

    Attributes
    ----------
    levels : list of float
        The probabilities of the quantiles: those given, or else the experiment's.
    dim : str
        Their dimension.
    names : dict
        For each output, the variable of each of its statistics.
    dims : dict
        The dimensions, within one cell, of every variable.
    """

    def __init__(self, ledger: Ledger, quantiles: Sequence[float] | None = None) -> None:
        self._ledger = ledger
        self.layout = layout = ledger.layout
        manifest = ledger.manifest
        taken = {*manifest.coordinates(manifest.labels), *layout.exact, "status"}
        if quantiles is None and "quantiles" not in taken | layout.options.keys():
            quantiles = manifest.experiment.get("quantiles")
        self.levels = quantile_levels(quantiles)
        if self.levels:
            check_quantiles(ledger)
        self.dim = measures.unused_name("q", taken)
        self.names = measures.variable_names(layout, taken | {self.dim}, bool(self.levels))
        self.dims: dict[str, list[str]] = {}
        for name, variables in self.names.items():
            for statistic, variable in variables.items():
                along_levels = [self.dim] if statistic.startswith("quantile") else []
                self.dims[variable] = layout.summary_dims(name) + along_levels
        self.dims |= layout.exact

    def shape(self, variable: str) -> tuple[int, ...]:
        labels = self.layout.whole_axes | {self.dim: self.levels}
        return tuple(len(labels[dim]) for dim in self.dims[variable])

    def of_cell(self, position: Position) -> dict[str, Floats]:
        """Return the variables of one cell, from its finished replicates alone."""
        with explained(self._ledger.storage, "read"):
            return self._ledger.read_steadily(functools.partial(self._of_cell, position))

    def _of_cell(self, position: Position) -> dict[str, Floats]:
        ledger = self._ledger
        summary = {}
        for name in self.layout.exact:
            if ledger.has_exact[position]:
                summary[name] = ledger.reader.values(name, position)
            else:
                summary[name] = np.full(self.layout.shape(name), np.nan)

        totals = cell_totals(ledger.reader, position, ledger.counts.get(position, {}))
        for name, variables in self.names.items():
            statistics = self._of_output(name, position, totals, summary)
            summary |= {variable: statistics[key] for key, variable in variables.items()}
        return summary

    def _of_output(
        self, name: str, position: Position, totals: CellTotals, exact: dict[str, Floats]
    ) -> dict[str, Floats]:
        layout = self.layout
        output = layout.outputs[name]
        truth = scale = None
        if output.truth:
            truth_dims = layout.exact[output.truth]
            truth = spread_over(exact[output.truth], truth_dims, layout.summary_dims(name))
        if output.scale:
            scale = float(self._ledger.manifest.labels_at(position)[output.scale])
        statistics = measures.of_moments(totals.moments[name], truth, scale)
        statistics["n_failed"] = totals.failed[name]
        for key, (measure, source) in layout.indicators.items():
            if source == name:
                statistics |= measures.of_indicator(measure, totals.moments[key])
        if self.levels:
            found = cell_quantiles(self._ledger, position, name, [0.5, *self.levels])
            for suffix, values in zip(("", "_se", "_bound"), found, strict=True):
                statistics[f"median{suffix}"] = values[..., 0]
                statistics[f"quantile{suffix}"] = values[..., 1:]
        return statistics
