"""A store's failed replicates and warnings, grouped by message."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from fmado_dist._checks import Bools
from fmado_dist.engine.spec.axes import Label
from fmado_dist.engine.spec.blocks import block_advice
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import describe
from fmado_dist.engine.store.chunks.notes import Trouble
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.engine.store.storage import explained

FAILURES = ("error", "infinite")


@dataclass(frozen=True)
class Problem:
    """Replicates that gave one kind of message; see `store_status`.

    Attributes
    ----------
    kind : {"error", "infinite", "warning"}
    message, place : str
        The first replicate's message, and the line of the study that led to it. Messages that
        differ only in their numbers count as one.
    replicates, cells : int
        How many had it. All the replicates of a block share its errors and warnings.
    cell : dict
    replicate : int
        The first, for `Experiment.replay`.
    """

    kind: str
    message: str
    place: str
    replicates: int
    cells: int
    cell: dict[str, Label]
    replicate: int

    def __str__(self) -> str:
        place = f" ({self.place})" if self.place else ""
        cells = "" if self.cells == 1 else f" in {self.cells:,} cells"
        first = f"first in cell ({describe(self.cell)}), replicate {self.replicate}"
        return f"{self.replicates:,} × {self.message}{place}{cells}; {first}"


class Troubles(NamedTuple):
    problems: list[Problem]  # failures first, and the commonest first
    failed: Counter[Position]

    def of_kind(self, *kinds: str) -> list[Problem]:
        return [problem for problem in self.problems if problem.kind in kinds]

    def advice(self, block_size: int) -> str:
        return block_advice(block_size) if self.of_kind("error") else ""


def read_troubles(ledger: Ledger, cells: Bools | None = None) -> Troubles:
    """Return those of the whole store, or of the `cells` that a mask marks."""
    groups: dict[tuple[str, str, str], list[tuple[Position, Trouble]]] = {}
    failed: Counter[Position] = Counter()
    for position, trouble in _each_trouble(ledger):
        if cells is not None and not cells[position]:
            continue
        groups.setdefault(trouble.group, []).append((position, trouble))
        if trouble.kind in FAILURES:
            failed[position] += trouble.replicates

    def by_label(entry: tuple[Position, Trouble]) -> tuple[list[Label], int]:
        position, trouble = entry
        return list(ledger.manifest.labels_at(position).values()), trouble.first

    problems = []
    for entries in groups.values():
        position, first = min(entries, key=by_label)
        problem = Problem(
            kind=first.kind,
            message=first.message,
            place=first.place,
            replicates=sum(trouble.replicates for _, trouble in entries),
            cells=len({position for position, _ in entries}),
            cell=ledger.manifest.labels_at(position),
            replicate=first.first,
        )
        problems.append(problem)
    problems.sort(key=lambda one: (one.kind not in FAILURES, -one.replicates, one.message))
    return Troubles(problems, failed)


def _each_trouble(ledger: Ledger) -> list[tuple[Position, Trouble]]:
    def read() -> list[tuple[Position, Trouble]]:
        return [
            (position, trouble)
            for slot in sorted(ledger.troubled)
            if slot.chunk >= 0
            for position in ledger.held(slot)
            for trouble in ledger.reader.record(position, slot.chunk).notes.troubles
        ]

    with explained(ledger.storage, "read"):
        return ledger.read_steadily(read)
