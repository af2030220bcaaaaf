"""Whether a study computes the same things here as in the store and on the workers."""

from __future__ import annotations

import contextlib
import dataclasses
import math

from fmado_dist.engine.run.dispatch import Dispatcher
from fmado_dist.engine.run.in_process import InProcess
from fmado_dist.engine.run.plan import Plan
from fmado_dist.engine.run.worker.edits import changed_exact
from fmado_dist.engine.run.worker.job import Probe
from fmado_dist.engine.spec.fingerprint import CodeSurvey
from fmado_dist.engine.spec.grid import Grid
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import CellKernel, KernelError, describe
from fmado_dist.engine.store.chunks.chunk_files import DamagedChunkError
from fmado_dist.engine.store.manifest import NOT_ASKED
from fmado_dist.errors import FmadoWarning, StoreError, warn


def probe_samplers(plan: Plan) -> list[Probe]:
    """Return the sampler's digest in a few cells, for the workers to check theirs against."""
    if not plan.recipe.layout.outputs:
        return []
    probes = []
    first_corners = plan.grid.corners()[::2]
    for point in first_corners:
        with contextlib.suppress(KernelError):  # the cell's own task will report it
            probes.append(Probe(point, CellKernel(plan.recipe, point).digest))
    return probes


def compare_with_store(plan: Plan) -> None:
    """Warn of other chunks, damage or other samplers in the store; refuse another law."""
    ledger = plan.as_stored
    stored = ledger.layout
    asked = plan.grid.layout
    if plan.grid.asked_chunk and asked.chunk_replicates != stored.chunk_replicates:
        _warn(f"the store keeps its chunks of {stored.chunk_replicates} replicates")
    stored_cells = math.prod(stored.tile_shape)
    if plan.grid.asked_cells and math.prod(asked.tile_shape) != stored_cells:
        _warn(f"the store keeps its chunks of {stored_cells} cells")
    if ledger.damaged:
        _warn(f"{len(ledger.damaged)} damaged files are computed again")

    changed = []
    for position in _begun_cells(plan):
        with contextlib.suppress(KernelError, DamagedChunkError):  # both are reported elsewhere
            kernel = CellKernel(plan.recipe, plan.point(position))
            stored_digest = _first_stored_digest(plan, position)
            _refuse_other_law(plan, position, kernel)
            if stored_digest != kernel.digest:
                changed.append(describe(plan.point(position)))
    if changed:
        _warn(
            f"the store was begun with other random streams, for instance in cell ({changed[0]}). "
            "New replicates are valid and independent, but the store will not equal a fresh run"
        )


def _warn(message: str) -> None:
    warn(message, FmadoWarning)


def _begun_cells(plan: Plan) -> list[Position]:
    """Return, from each box of the grid, the first cell that has replicates in the store."""
    if plan.stored is None:
        return []
    cells = []
    for box in plan.grid.boxes:
        for position in plan.ledger.positions([box]):
            if plan.as_stored.counts.get(position):
                cells.append(position)
                break
    return cells


def _first_stored_digest(plan: Plan, position: Position) -> int:
    """Return the digest of the sampler that made a cell's first block in the store."""
    record = plan.as_stored.reader.record(position, min(plan.as_stored.counts[position]))
    return int(record.origins["digest"][0])


def _refuse_other_law(plan: Plan, position: Position, kernel: CellKernel) -> None:
    """Raise if a cell's exact values are not those in the store, as after an edit of its model."""
    ledger = plan.as_stored
    if ledger.layout.exact and ledger.has_exact[position]:
        _refuse_change(plan, position, changed_exact(kernel, ledger.reader, position))


def _refuse_change(plan: Plan, position: Position, name: str | None) -> None:
    if name is None:
        return
    advice = "Use a new label or a new store"
    if name in plan.recipe.layout.outputs:
        advice = "Undo the edit, or use a new store; if the law is the same, raise stream_version"
    raise StoreError(
        f"this experiment cannot extend {plan.ledger.storage.name}: the law of cell "
        f"({describe(plan.point(position))}) has changed, for its {name} "
        f"differs from the store's. {advice}"
    )


def code_fingerprint(grid: Grid) -> str:
    """Return a digest of the user's own code in an experiment; empty if there is none."""
    entries = [entry for table in grid.entries.values() for entry in table.values()]
    sources = [entry.source for entry in entries if not isinstance(entry.source, str | None)]
    functions = [] if grid.study._is_built_in else [grid.study.simulate, grid.study.exact]
    return CodeSurvey([*functions, *sources], grid.folder).fingerprint


def may_be_edited(plan: Plan, fingerprint: str) -> bool:
    stored = plan.stored.streams.get("code") if plan.stored else fingerprint
    return bool(fingerprint) and stored != fingerprint


def refuse_edited_study(plan: Plan, fingerprint: str, doer: Dispatcher | InProcess) -> None:
    """Compute the start of begun cells again: all if the code has changed, and else one.

    That one shows a change in the data that the study reads.
    """
    if not fingerprint or plan.stored is None:
        return
    units = list(plan.comparisons())
    if units and not may_be_edited(plan, fingerprint):
        units = [dataclasses.replace(units[0], parts=units[0].parts[:1])]
    doer.run(iter(units), len(units))
    for position, name in sorted(doer.total.edits.items()):
        _refuse_change(plan, position, name)


def note_streams(plan: Plan, probes: list[Probe], fingerprint: str) -> None:
    """Have the store record its first streams, and the code that all its cells suit."""
    ledger = plan.ledger
    streams = dict(ledger.manifest.streams)
    if plan.stored is None:
        digests = {describe(probe.point): f"{probe.digest:016x}" for probe in probes}
        streams = {"version": plan.grid.study.stream_version, "digests": digests}
    has_other_cells = ((ledger.goal != NOT_ASKED) & ~plan.in_grid).any()
    if may_be_edited(plan, fingerprint) and has_other_cells:
        streams.pop("code", None)  # so that they are compared when their turn comes
    elif fingerprint:
        streams["code"] = fingerprint
    ledger.manifest = dataclasses.replace(ledger.manifest, streams=streams)
