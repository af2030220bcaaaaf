"""What a record says of a cell's replicates beside their moments."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from fmado_dist.engine.store.chunks.sketch import Sketch

MOST_TROUBLES = 20
_NUMBER = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")
_OTHERS = "other messages"


class Trouble(NamedTuple):
    """Replicates with one kind of message. `message` is that of the `first` of them."""

    first: int
    kind: Literal["error", "infinite", "warning"]
    message: str
    place: str
    replicates: int

    @property
    def group(self) -> tuple[str, str, str]:
        """Messages that differ only in their numbers go together."""
        return self.kind, _NUMBER.sub("#", self.message), self.place


def grouped(troubles: Iterable[Trouble]) -> list[Trouble]:
    """Add up the troubles of each group, in the order of their first replicates."""
    groups: dict[tuple[str, str, str], Trouble] = {}
    for trouble in sorted(troubles):
        if trouble.group not in groups and len(groups) >= MOST_TROUBLES:
            trouble = trouble._replace(message=_OTHERS, place="")
        if earlier := groups.get(trouble.group):
            trouble = earlier._replace(replicates=earlier.replicates + trouble.replicates)
        groups[trouble.group] = trouble
    return list(groups.values())


@dataclass(frozen=True)
class Notes:
    """Most records have none of these.

    Attributes
    ----------
    troubles : list of Trouble
    infinite : dict
        How many replicates are infinite, by the value's column in the moments.
    sketches : list of Sketch
        One for each value of the outputs, if the experiment asked for quantiles.
    witness : list
        Sums over the cell's first block, by which an edit to the study shows.
    """

    troubles: list[Trouble] = field(default_factory=list)
    infinite: dict[int, int] = field(default_factory=dict)
    sketches: list[Sketch] = field(default_factory=list)
    witness: list[list[float]] = field(default_factory=list)

    def count(self, *kinds: str) -> int:
        return sum(trouble.replicates for trouble in self.troubles if trouble.kind in kinds)

    def then(self, later: Notes) -> Notes:
        """Return the notes of these replicates and of `later` ones together."""
        sketches = self.sketches or later.sketches
        if self.sketches and later.sketches:
            sketches = list(map(Sketch.merged, self.sketches, later.sketches))
        return Notes(
            troubles=grouped(self.troubles + later.troubles),
            infinite=dict(Counter(self.infinite) + Counter(later.infinite)),
            sketches=sketches,
            witness=self.witness or later.witness,
        )

    def to_json(self) -> dict[str, Any]:
        fields = {
            "troubles": self.troubles,
            "infinite": sorted(self.infinite.items()),
            "sketches": [sketch.to_json() for sketch in self.sketches],
            "witness": self.witness,
        }
        return {key: value for key, value in fields.items() if value}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Notes:
        if fields.keys() <= {"origins", "exponents"}:
            return NO_NOTES
        return cls(
            troubles=[Trouble(*entry) for entry in fields.get("troubles", [])],
            infinite=dict(fields.get("infinite", [])),
            sketches=[Sketch.from_json(entry) for entry in fields.get("sketches", [])],
            witness=fields.get("witness", []),
        )


NO_NOTES = Notes()
