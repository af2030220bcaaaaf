"""What a worker does: compute chunks and write them to the store."""

from __future__ import annotations

import functools
import itertools
import os
import pickle
import time
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from fmado_dist._backend import Backend, active_backend, use_backend
from fmado_dist._version import __version__
from fmado_dist.engine.cluster.threads import one_blas_thread, tune_worker_process
from fmado_dist.engine.results.statistics import cell_moments
from fmado_dist.engine.run.growing_chunk import GrowingChunk
from fmado_dist.engine.run.precision import next_checkpoint, relative_error
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import CellKernel, KernelError, Point, Recipe, describe
from fmado_dist.engine.store.chunk_files import (
    ChunkFiles,
)
from fmado_dist.engine.store.claim import Fence
from fmado_dist.engine.store.storage import Storage
from fmado_dist.errors import InputError, RunError


class Probe(NamedTuple):
    """A cell, with the digest of its sampler on the client."""

    point: Point
    digest: int


@dataclass(frozen=True)
class Job:
    """What all the tasks of one run share."""

    recipe: Recipe
    storage: Storage
    claim_key: str
    backend: Backend
    precision: float | None
    probes: list[Probe]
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

    def add(self, other: Outcome) -> None:
        """Count another task's outcome into this one."""
        self.seconds += other.seconds
        self.replicates += other.replicates
        self.exact_cells += other.exact_cells
        self.precise += other.precise
        self.failures |= other.failures


@functools.lru_cache(maxsize=2)
def load_job(packed: bytes) -> Job:
    """Unpack a job, and refuse it if this worker would not do it as the client would."""
    job: Job = pickle.loads(packed)
    if job.version != __version__:
        raise RunError(f"it has fmado_dist {__version__}, and the client has {job.version}")
    if job.client_pid != os.getpid():
        tune_worker_process()
    try:
        if job.storage.size(job.claim_key) is None:
            raise FileNotFoundError("it must be at the same path on every machine")
        with use_backend(job.backend):
            active_backend()  # raises if Numba is wanted and not installed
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
    files = ChunkFiles(job.storage, job.recipe.layout)
    fence = Fence(job.storage, job.claim_key)
    outcome = Outcome()
    started = time.perf_counter()
    with use_backend(job.backend), one_blas_thread():
        units: list[Unit] = pickle.loads(packed_units)
        for position, grouped in itertools.groupby(units, lambda unit: unit.position):
            in_cell = list(grouped)
            try:
                kernel = CellKernel(job.recipe, in_cell[0].point)
                writer = _CellWriter(files, fence, kernel)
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
    """Does the units of one cell. Every write comes after a check of the fence."""

    files: ChunkFiles
    fence: Fence
    kernel: CellKernel

    def do(self, unit: Unit, precision: float | None, outcome: Outcome) -> None:
        if unit.kind == "simulate":
            self._simulate(unit)
            outcome.replicates += unit.need - unit.have
        elif unit.kind == "exact":
            self._store_exact(unit)
            outcome.exact_cells += 1
        elif precision and self._is_precise(unit, precision):
            self._store_stop(unit, precision)
            outcome.precise.append(unit.position)

    def _store_exact(self, unit: Unit) -> None:
        exact_values = self.kernel.exact()
        self.fence.check()
        for name, values in exact_values.items():
            self.files.write_array(name, unit.position, 0, values)

    def _is_precise(self, unit: Unit, precision: float) -> bool:
        counts = enumerate(self.files.layout.chunk_counts(unit.need))
        moments = cell_moments(self.files, unit.position, counts)
        first_output = next(iter(moments))
        is_too_rough = relative_error(moments[first_output]) > precision
        return not is_too_rough

    def _store_stop(self, unit: Unit, precision: float) -> None:
        if unit.need == next_checkpoint(unit.need):  # a fresh run would not stop at an old cap
            self.fence.check()
            self.files.storage.write(self.files.stop_key(unit.position, unit.need, precision), b"")

    def _simulate(self, unit: Unit) -> None:
        """Extend a chunk. Its data go first, and then the record that vouches for them."""
        files = self.files
        if files.storage.size(files.record_key(unit.position, unit.chunk, unit.need)) is not None:
            return  # this task is a retry, and got this far before
        chunk = GrowingChunk.read(files, unit.position, unit.chunk, unit.have)
        record = chunk.extend(self.kernel, unit.need)
        self.fence.check()
        for name, values in chunk.kept.items():
            files.write_array(name, unit.position, unit.chunk, values)
        files.write_record(unit.position, unit.chunk, record)
        if unit.have:
            files.storage.remove(files.record_key(unit.position, unit.chunk, unit.have))
