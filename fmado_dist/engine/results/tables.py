"""A store's summary as rows: a short table for the screen, or all of it for CSV."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist.engine.results.statistics import Summaries
from fmado_dist.engine.spec.axes import Label, as_typed
from fmado_dist.engine.spec.grid import Box
from fmado_dist.engine.spec.layout import Position, spread_over
from fmado_dist.engine.spec.study import STATISTICS
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.engine.store.manifest import Manifest
from fmado_dist.errors import one_of, unknown

# The label or labels to keep along some of the cell dimensions.
Selection: TypeAlias = Mapping[str, Label | Sequence[Label] | ArrayLike]
Row: TypeAlias = dict[str, Any]

SHORT_TABLE_ROWS = 24


class ShortTable(NamedTuple):
    """The rows of some cells, spread evenly over a selection."""

    rows: list[Row]
    cells_shown: int
    cells_selected: int


def selected_labels(manifest: Manifest, select: Selection | None) -> Box:
    """Return the sorted labels of the cells in `select`. Numbers may be given as text."""
    labels = manifest.sorted_labels()
    for dim, wanted in (select or {}).items():
        known = labels[one_of("cell dimension", dim, labels)]
        values = np.ravel(np.array(wanted, dtype=object))
        chosen = {known_label(dim, value, known) for value in values}
        labels[dim] = [label for label in known if label in chosen]
    return labels


def known_label(dim: str, value: Any, known: list[Label]) -> Label:
    """Return the label among `known` that `value` stands for, or raise."""
    try:
        if isinstance(known[0], bool):
            label: Any = {"true": True, "false": False}.get(str(value).lower())
        else:
            label = value if isinstance(known[0], str) else as_typed(float(value))
    except (ValueError, TypeError):
        label = None
    if label not in known:
        raise unknown(f"value of {dim}", value, map(str, known))
    return known[known.index(label)]


def _cell_rows(
    ledger: Ledger,
    summaries: Summaries,
    position: Position,
    variables: list[str],
    picks: dict[str, list[int]],
) -> Iterator[Row]:
    """Yield a row for each combination of the `picks`, which are indices along whole axes."""
    whole_axes = ledger.layout.whole_axes
    summary = summaries.of_cell(position)
    shape = [len(whole_axes[dim]) for dim in picks]
    columns = {}
    for name in variables:
        dims = [dim for dim in summaries.dims[name] if dim != summaries.dim]
        parts = {name: summary[name]}
        if summaries.dim in summaries.dims[name]:  # a column for each quantile
            parts = {f"{name}_{q:g}": summary[name][..., i] for i, q in enumerate(summaries.levels)}
        for heading, part in parts.items():
            columns[heading] = np.broadcast_to(spread_over(part, dims, list(picks)), shape)

    cell_labels = ledger.manifest.labels_at(position)
    for index in itertools.product(*picks.values()):
        picked_labels = {dim: whole_axes[dim][i] for dim, i in zip(picks, index, strict=True)}
        values = {name: column[index].item() for name, column in columns.items()}
        yield cell_labels | picked_labels | values


def all_rows(ledger: Ledger, select: Selection | None = None) -> Iterator[Row]:
    """Yield every value of the summary for the cells that were asked for, a cell at a time."""
    summaries = Summaries(ledger)
    # The columns of the first release keep their places.
    later = [
        name
        for names in summaries.names.values()
        for key, name in names.items()
        if key not in STATISTICS
    ]
    variables = [name for name in summaries.dims if name not in later] + later
    picks = {dim: list(range(len(values))) for dim, values in ledger.layout.whole_axes.items()}
    for position in ledger.positions([selected_labels(ledger.manifest, select)]):
        yield from _cell_rows(ledger, summaries, position, variables, picks)


def _headline_variables(summaries: Summaries, has_failures: bool) -> list[str]:
    """Return the variables that best set the first output against its exact values."""
    layout = summaries.layout
    if not layout.outputs:
        return list(layout.exact)
    name, output = next(iter(layout.outputs.items()))
    variable_of = summaries.names[name]
    variables = [variable_of["n_replicates"]]
    if has_failures:
        variables.append(variable_of["n_failed"])
    if output.limit:
        variance = "scaled_variance" if output.scale else "variance"
        variables += [variable_of[variance], variable_of[f"{variance}_se"], output.limit]
    else:
        variables += [variable_of["mean"], variable_of["mean_se"]]
        if output.truth:
            variables += [output.truth, variable_of["mse"]]
    extras = ["median", "coverage", "n_intervals"] if "coverage" in variable_of else ["median"]
    return variables + [variable_of[key] for key in extras if key in variable_of]


def _headline_picks(summaries: Summaries, variables: list[str]) -> dict[str, list[int]]:
    """Pick along each whole axis of `variables`: its first texts, or its middle number."""
    used_dims = {dim for name in variables for dim in summaries.dims[name]}
    picks = {}
    for dim, values in summaries.layout.whole_axes.items():
        if dim not in used_dims:
            continue
        if isinstance(values[0], str | bool):
            picks[dim] = list(range(min(len(values), SHORT_TABLE_ROWS)))
        else:
            numbers = np.array(values, dtype=float)
            finite = numbers[np.isfinite(numbers)]
            middle = (finite[0] + finite[-1]) / 2 if finite.size else 0
            picks[dim] = [int(np.abs(numbers - middle).argmin())]
    return picks


def short_table(
    ledger: Ledger, select: Selection | None = None, has_failures: bool = False
) -> ShortTable:
    """Return a screenful of the main results, at the middle of each numeric whole axis."""
    summaries = Summaries(ledger)
    variables = _headline_variables(summaries, has_failures)
    picks = _headline_picks(summaries, variables)
    cells = list(ledger.positions([selected_labels(ledger.manifest, select)]))
    rows_per_cell = math.prod(len(indices) for indices in picks.values())
    cells_that_fit = max(1, SHORT_TABLE_ROWS // rows_per_cell)
    cells_shown = min(cells_that_fit, len(cells))
    evenly_spread = np.linspace(0, len(cells) - 1, cells_shown).round().astype(int)

    rows = []
    for index in evenly_spread:
        in_cell = list(_cell_rows(ledger, summaries, cells[index], variables, picks))
        # Labels that do not apply to a cell, such as another model's parameters, have no result.
        with_results = [
            row for row in in_cell if row.get("n_replicates") != 0 or row.get("n_failed")
        ]
        rows += with_results or in_cell
    return ShortTable(rows, cells_shown=cells_shown, cells_selected=len(cells))
