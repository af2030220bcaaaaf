"""Whether a study still gives a cell the results that the store has for it."""

from __future__ import annotations

import math

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.run.worker.guards import is_alike
from fmado_dist.engine.run.worker.tally import witness_of
from fmado_dist.engine.spec.blocks import Blocks
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import CellKernel
from fmado_dist.engine.store.chunks.cell_reader import CellReader
from fmado_dist.engine.store.chunks.chunk_files import Record


def changed_exact(kernel: CellKernel, reader: CellReader, position: Position) -> str | None:
    """Return the name of an exact value that differs from the store's."""
    for name, values in kernel.exact().items():
        stored = reader.values(name, position)
        floor = 1e-9 * min(1, np.abs(stored[np.isfinite(stored)]).max(initial=0) or 1)
        if not np.allclose(values, stored, rtol=1e-5, atol=floor, equal_nan=True):
            return name
    return None


def changed_output(kernel: CellKernel, reader: CellReader, position: Position) -> str | None:
    """Return the name of an output whose first block differs from the store's."""
    record = reader.record(position, 0)
    digest, _, is_mixed = record.origins[0].item()
    errors = [trouble.first for trouble in record.notes.troubles if trouble.kind == "error"]
    has_raised = min(errors, default=math.inf) < kernel.layout.block_size
    has_evidence = kernel.layout.kept_outputs or record.notes.witness
    # Another digest means that the study has declared the change.
    if digest != kernel.digest or is_mixed or has_raised or not has_evidence:
        return None

    blocks = Blocks(kernel)
    block = blocks.attempt(0).values
    differing = _differing(block, record, reader, position)
    if not differing:
        return None
    again = blocks.attempt(0).values  # timings differ anyway
    return next((name for name in differing if is_alike(block[name], again[name])), None)


def _differing(
    block: dict[str, Floats], record: Record, reader: CellReader, position: Position
) -> list[str]:
    layout = reader.layout
    if not layout.kept_outputs:
        sums = zip(block, witness_of(block), record.notes.witness, strict=True)
        return [name for name, new, old in sums if abs(new[0] - old[0]) > 1e-7 * old[1]]
    differing = []
    for name, values in block.items():
        first = layout.along_replicates(name, 0, min(record.count, layout.block_size))
        if not is_alike(reader.values(name, position, 0)[first], values[first]):
            differing.append(name)
    return differing
