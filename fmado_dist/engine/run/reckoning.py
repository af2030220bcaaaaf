"""Keeping count of what a run's units have done, wherever they ran."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from fmado_dist.engine.run.progress import ProgressBar
from fmado_dist.engine.run.units import Outcome, Unit
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.errors import FmadoWarning, warn


class Reckoning:
    """`total` is the sum of all outcomes so far."""

    def __init__(self, ledger: Ledger, bar: ProgressBar) -> None:
        self.ledger = ledger
        self.bar = bar
        self.total = Outcome()
        self._is_audit_due = True
        self._cautioned: set[str] = set()

    def still_wanted(self, units: Iterator[Unit]) -> Iterator[Unit]:
        """Leave out the cells that have failed, and mark the first simulation for the guards."""
        for unit in units:
            if self.total.edits:
                return
            parts = [part for part in unit.parts if part.position not in self.total.failures]
            if not parts:
                continue
            is_audited = self._is_audit_due and unit.kind == "simulate"
            if is_audited:
                self._is_audit_due = False
            yield dataclasses.replace(unit, parts=parts, is_audited=is_audited)

    def add(self, outcome: Outcome) -> None:
        for slot, counts in outcome.written.items():
            self.ledger.note(slot, counts)
        self.ledger.troubled |= outcome.troubled
        self.total.add(outcome)
        self.bar.advance(outcome.replicates + outcome.exact_cells)
        for caution in outcome.cautions:
            gist = caution.partition(" in cell")[0]  # other workers name other cells
            if gist not in self._cautioned:
                self._cautioned.add(gist)
                warn(caution, FmadoWarning)
