"""What a worker does: compute chunks and write them to the store."""

from __future__ import annotations

import functools
import itertools
import math
import os
import pickle
import time
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from fmado_dist._backend import active_backend, use_backend
from fmado_dist._checks import Floats
from fmado_dist._version import __version__
from fmado_dist.engine.cluster.threads import one_blas_thread, tune_worker_process
from fmado_dist.engine.results.statistics import cell_moments
from fmado_dist.engine.run.precision import next_checkpoint, relative_error
from fmado_dist.engine.spec.layout import Layout, Position
from fmado_dist.engine.spec.recipe import CellKernel, KernelError, Point, Recipe, describe
from fmado_dist.engine.spec.study import REPLICATE
from fmado_dist.engine.store.chunk_files import (
    BACKEND_CODES,
    ORIGIN,
    ChunkFiles,
    DamagedChunkError,
    Record,
)
from fmado_dist.engine.store.claim import Fence
from fmado_dist.engine.store.moments import PARTIAL_BLOCK, MomentTree, block_moments, node_levels
from fmado_dist.engine.store.storage import Storage
from fmado_dist.errors import InputError, RunError


@dataclass(frozen=True)
class Job:
    """What all the tasks of one run share."""

    recipe: Recipe
    storage: Storage
    claim: str
    backend: str
    precision: float | None
    probes: list[tuple[Point, int]]  # cells, with the digests that the client gets there
    version: str = __version__
    client_pid: int = field(default_factory=os.getpid)


@dataclass(frozen=True, slots=True)
class Unit:
    """A piece of work in one cell.

    "simulate" takes a chunk from `have` replicates to `need`. "exact" stores the exact
    values. "judge" tests the precision of the cell's first `need` replicates.
    """

    kind: Literal["simulate", "exact", "judge"]
    position: Position
    point: Point
    chunk: int = 0
    have: int = 0
    need: int = 0


@dataclass
class Outcome:
    """What a task tells the client. Results themselves go straight to the store."""

    seconds: float = 0.0
    replicates: int = 0
    exact_cells: int = 0
    precise: list[Position] = field(default_factory=list)
    failures: dict[Position, str] = field(default_factory=dict)


@functools.lru_cache(maxsize=2)
def load_job(packed: bytes) -> Job:
    """Unpack a job, and refuse it if this worker would not do it as the client would."""
    job: Job = pickle.loads(packed)
    if job.version != __version__:
        raise RunError(f"it has fmado_dist {__version__}, and the client has {job.version}")
    if job.client_pid != os.getpid():
        tune_worker_process()
    try:
        if job.storage.size(job.claim) is None:
            raise FileNotFoundError("it must be at the same path on every machine")
        with use_backend(job.backend):
            active_backend()
    except OSError as error:
        raise RunError(f"it cannot see the store {job.storage.name}: {error}") from None
    except InputError as error:
        raise RunError(str(error)) from None
    for point, digest in job.probes:
        if CellKernel(job.recipe, point).digest != digest:
            raise RunError(
                f"it draws other random numbers than the client in cell ({describe(point)}); "
                f"it has NumPy {np.__version__}: install the same versions everywhere"
            )
    return job


def run_task(packed_job: bytes, packed_units: bytes) -> Outcome:
    """Do a batch of units. A cell whose kernel fails is reported; the others go on."""
    try:
        job = load_job(packed_job)
    except RunError as error:
        raise RunError(f"a worker is unfit: {error}") from None
    files, outcome = ChunkFiles(job.storage, job.recipe.layout), Outcome()
    fence = Fence(job.storage, job.claim)
    started = time.perf_counter()
    with use_backend(job.backend), one_blas_thread():
        units: list[Unit] = pickle.loads(packed_units)
        for position, grouped in itertools.groupby(units, lambda unit: unit.position):
            in_cell = list(grouped)
            try:
                writer = _CellWriter(files, fence, CellKernel(job.recipe, in_cell[0].point))
                for unit in in_cell:
                    writer.do(unit, job.precision, outcome)
            except KernelError as error:
                outcome.failures[position] = str(error)
            except OSError as error:
                cause = error.strerror or error
                raise RunError(f"a worker cannot write to {job.storage.name}: {cause}") from None
    outcome.seconds = time.perf_counter() - started
    return outcome


@dataclass
class _CellWriter:
    files: ChunkFiles
    fence: Fence
    kernel: CellKernel

    def do(self, unit: Unit, precision: float | None, outcome: Outcome) -> None:
        if unit.kind == "simulate":
            self._simulate(unit)
            outcome.replicates += unit.need - unit.have
        elif unit.kind == "exact":
            values = self.kernel.exact()
            self.fence.check()
            for name, array in values.items():
                self.files.write_array(name, unit.position, 0, array)
            outcome.exact_cells += 1
        elif precision and self._is_precise(unit, precision):
            outcome.precise.append(unit.position)

    def _is_precise(self, unit: Unit, precision: float) -> bool:
        counts = enumerate(self.files.layout.chunk_counts(unit.need))
        first_output = next(iter(cell_moments(self.files, unit.position, counts).values()))
        if relative_error(first_output) > precision:
            return False
        if unit.need == next_checkpoint(unit.need):  # a fresh run would not stop at an old cap
            self.fence.check()
            self.files.storage.write(self.files.stop_key(unit.position, unit.need, precision), b"")
        return True

    def _read_beginning(self, unit: Unit) -> tuple[Record | None, dict[str, Floats]]:
        """Return what the chunk holds already; nothing if it is new or damaged."""
        files, at = self.files, (unit.position, unit.chunk)
        if unit.have:
            try:
                kept = {
                    name: files.read_array(name, *at).copy() for name in files.layout.kept_outputs
                }
                return files.read_record(*at, unit.have), kept
            except (DamagedChunkError, FileNotFoundError):
                pass
        return None, {
            name: np.empty(files.layout.shape(name)) for name in files.layout.kept_outputs
        }

    def _simulate(self, unit: Unit) -> None:
        files, layout, at = self.files, self.files.layout, (unit.position, unit.chunk)
        if files.storage.size(files.record_key(*at, unit.need)) is not None:
            return  # this task is a retry, and got this far before
        size = layout.block_size
        before, kept = self._read_beginning(unit)
        have = before.count if before else 0
        origin = (self.kernel.digest, BACKEND_CODES.index(active_backend()), 0)
        origins = np.array([origin] * -(-unit.need // size), dtype=ORIGIN)
        levels = node_levels(have - have % size, size)
        tree = MomentTree(levels, before.nodes[: len(levels)] if before else ())
        if before:
            origins[: have // size] = before.origins[: have // size]

        for index in range(have // size, len(origins)):
            start, stop = index * size, min((index + 1) * size, unit.need)
            old = max(have - start, 0) if kept else 0  # replicates of this block that must stay
            salt = 0
            if before and old and before.origins[index].item() != origin:
                origins["mixed"][index] = 1
                # Another sampler would reuse the old replicates' random bits in new ones.
                salt = origin[0] if before.origins["digest"][index] != origin[0] else 0
            block = self.kernel.block(unit.chunk * layout.chunk_replicates // size + index, salt)
            for name in layout.outputs:
                block[name] = block[name][layout.along_replicates(name, 0, stop - start)]
            for name, values in kept.items():
                new = block[name][layout.along_replicates(name, old, size)]
                values[layout.along_replicates(name, start + old, stop)] = new
                if old:
                    block[name] = values[layout.along_replicates(name, start, stop)]
            tree.extend([0 if stop - start == size else PARTIAL_BLOCK], [_moments(layout, block)])

        nodes = np.stack(tree.nodes)
        if not np.isfinite(nodes).all():
            raise self.kernel.failure("simulate returned an infinite or overflowing value")
        self.fence.check()
        for name, values in kept.items():
            values[layout.along_replicates(name, unit.need, layout.chunk_replicates)] = np.nan
            files.write_array(name, *at, values)
        files.write_record(*at, Record(unit.need, origins, nodes))
        if unit.have:
            files.storage.remove(files.record_key(*at, unit.have))


def _moments(layout: Layout, block: dict[str, Floats]) -> Floats:
    parts = []
    for name, values in block.items():
        axis = layout.dims(name).index(REPLICATE)
        shape = (math.prod(values.shape[:axis]), values.shape[axis], -1)
        parts.append(block_moments(np.ascontiguousarray(values).reshape(shape)))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
