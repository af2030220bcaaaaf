"""Units of work, and what comes of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import Point
from fmado_dist.engine.store.chunks.chunk_files import Counts, Slot

Kind: TypeAlias = Literal["simulate", "exact", "judge", "compare"]


class Part(NamedTuple):
    """One cell's share of a unit."""

    position: Position
    point: Point
    have: int = 0
    need: int = 1


@dataclass(frozen=True, slots=True)
class Unit:
    """Work on the files of one slot, which no other unit touches meanwhile.

    "simulate" takes each part from `have` replicates to `need`. "exact" stores the exact
    values. "judge" tests the precision of each cell's first `need` replicates. "compare"
    sets the study beside the store: the exact values if `need` is 1, and replicates if `have` is.

    Attributes
    ----------
    totals : dict
        The totals that name the records to be read.
    is_audited : bool
        Whether the guards may spend a few blocks on it.
    """

    kind: Kind
    slot: Slot
    parts: list[Part]
    totals: dict[Slot, int]
    is_audited: bool = False


@dataclass
class Outcome:
    """What a task tells the client. Results themselves go straight to the store."""

    seconds: float = 0.0
    replicates: int = 0
    exact_cells: int = 0
    precise: list[Position] = field(default_factory=list)
    failures: dict[Position, str] = field(default_factory=dict)
    written: dict[Slot, Counts] = field(default_factory=dict)
    troubled: set[Slot] = field(default_factory=set)
    cautions: list[str] = field(default_factory=list)
    edits: dict[Position, str] = field(default_factory=dict)  # what differs from the store

    def add(self, other: Outcome) -> None:
        """Count another task's outcome into this one. What it wrote goes in the ledger."""
        self.seconds += other.seconds
        self.replicates += other.replicates
        self.exact_cells += other.exact_cells
        self.precise += other.precise
        self.failures |= other.failures
        self.edits |= other.edits
