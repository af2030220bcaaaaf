"""A store's summary as rows: a short table for the screen, or all of it for CSV."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fmado_dist.engine.results.statistics import (
    spread_over,
    statistic_names,
    summarize_cell,
    summary_variables,
)
from fmado_dist.engine.spec.axes import as_typed
from fmado_dist.engine.spec.grid import Box
from fmado_dist.engine.spec.layout import Layout, Position
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.engine.store.manifest import Manifest
from fmado_dist.errors import one_of, unknown

SHORT_TABLE_ROWS = 24


def selected_labels(manifest: Manifest, select: Mapping[str, Any] | None) -> Box:
    """Return the sorted labels of the cells in `select`. Numbers may be given as text."""
    labels = manifest.sorted_labels()
    for dim, wanted in (select or {}).items():
        known = labels[one_of("cell dimension", dim, labels)]
        chosen = set()
        for value in np.ravel(np.array(wanted, dtype=object)):
            try:
                label = value if isinstance(known[0], str) else as_typed(float(value))
            except (ValueError, TypeError):
                label = None
            if label not in known:
                raise unknown(f"value of {dim}", value, map(str, known))
            chosen.add(label)
        labels[dim] = [label for label in known if label in chosen]
    return labels


def _cell_rows(
    ledger: Ledger, position: Position, variables: list[str], picks: dict[str, list[int]]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each combination of the `picks` along the whole axes."""
    layout, summary = ledger.layout, summarize_cell(ledger, position)
    dims, shape = summary_variables(layout), [len(layout.whole_axes[dim]) for dim in picks]
    columns = {
        name: np.broadcast_to(spread_over(summary[name], dims[name], list(picks)), shape)
        for name in variables
    }
    labels = ledger.manifest.labels_at(position)
    for index in itertools.product(*picks.values()):
        inner = {dim: layout.whole_axes[dim][i] for dim, i in zip(picks, index, strict=True)}
        yield labels | inner | {name: column[index].item() for name, column in columns.items()}


def all_rows(ledger: Ledger, select: Mapping[str, Any] | None = None) -> Iterator[dict[str, Any]]:
    """Yield every value of the summary for the cells that were asked for, a cell at a time."""
    layout = ledger.layout
    picks = {dim: list(range(len(values))) for dim, values in layout.whole_axes.items()}
    for position in ledger.positions([selected_labels(ledger.manifest, select)]):
        yield from _cell_rows(ledger, position, list(summary_variables(layout)), picks)


def _headline_variables(layout: Layout) -> list[str]:
    if not layout.outputs:
        return list(layout.exact)
    name, output = next(iter(layout.outputs.items()))
    names, spread = statistic_names(layout, name), "scaled_variance" if output.scale else "variance"
    if output.limit:
        return [names["n_replicates"], names[spread], names[f"{spread}_se"], output.limit]
    truth = [output.truth, names["mse"]] if output.truth else []
    return [names["n_replicates"], names["mean"], names["mean_se"], *truth]


def short_table(
    ledger: Ledger, select: Mapping[str, Any] | None = None
) -> tuple[list[dict[str, Any]], int, int]:
    """Return rows at the middle of each numeric whole axis, the cells shown, and all cells."""
    layout, variables = ledger.layout, _headline_variables(ledger.layout)
    used = {dim for name in variables for dim in summary_variables(layout)[name]}
    picks = {}
    for dim, values in layout.whole_axes.items():
        if dim in used and isinstance(values[0], str):
            picks[dim] = list(range(len(values)))[:SHORT_TABLE_ROWS]
        elif dim in used:
            numbers = np.array(values, dtype=float)
            picks[dim] = [int(np.abs(numbers - (numbers[0] + numbers[-1]) / 2).argmin())]
    cells = list(ledger.positions([selected_labels(ledger.manifest, select)]))
    room = max(1, SHORT_TABLE_ROWS // int(np.prod([len(pick) for pick in picks.values()])))
    shown = np.linspace(0, len(cells) - 1, min(room, len(cells))).round().astype(int)
    rows = []
    for index in shown:
        in_cell = list(_cell_rows(ledger, cells[index], variables, picks))
        # Labels that do not apply to a cell, such as another model's parameters, have no result.
        rows += [row for row in in_cell if row.get("n_replicates", 1)] or in_cell
    return rows, len(shown), len(cells)
