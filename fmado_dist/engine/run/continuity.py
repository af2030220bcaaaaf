"""Whether a study computes the same things here as in the store and on the workers."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from fmado_dist.engine.run.plan import Plan
from fmado_dist.engine.run.tasks import Probe
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import CellKernel, KernelError, describe
from fmado_dist.engine.store.chunk_files import DamagedChunkError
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
    if not ledger.layout.exact:
        return
    exact_values = kernel.exact()
    if not ledger.has_exact[position]:
        return
    for name, values in exact_values.items():
        stored = ledger.reader.values(name, position)
        if not np.allclose(values, stored, rtol=1e-5, atol=1e-9, equal_nan=True):
            raise StoreError(
                f"this experiment cannot extend {ledger.storage.name}: the law of cell "
                f"({describe(plan.point(position))}) has changed, for its {name} "
                "differs from the store's. Use a new label or a new store"
            )
