"""What a worker does: compute chunks and write them to the store."""

from __future__ import annotations

import errno
import functools
import os
import pickle
import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fmado_dist._backend import Backend, active_backend, use_backend
from fmado_dist._version import __version__
from fmado_dist.engine.cluster.threads import one_blas_thread, tune_worker_process
from fmado_dist.engine.run.slot_work import SlotWorker
from fmado_dist.engine.run.units import Outcome, Unit
from fmado_dist.engine.spec.recipe import CellKernel, Point, Recipe, describe
from fmado_dist.engine.store.chunk_files import DamagedChunkError
from fmado_dist.engine.store.claim import Fence
from fmado_dist.engine.store.ledger import chunk_files
from fmado_dist.engine.store.storage import Storage
from fmado_dist.errors import InputError, RunError

_LASTING_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)


class WriteError(RunError):
    """A worker could not use the store, perhaps only for a moment."""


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

    @functools.cached_property
    def fence(self) -> Fence:
        """One for all the tasks of a worker, so that they share its checks."""
        return Fence(self.storage, self.claim_key)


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
    outcome = Outcome()
    files = chunk_files(job.storage, job.recipe.layout)
    worker = SlotWorker(job.recipe, files, job.fence.check, job.precision, outcome)
    started = time.perf_counter()
    try:
        with use_backend(job.backend), one_blas_thread():
            units: list[Unit] = pickle.loads(packed_units)
            for unit in units:
                worker.do(unit)
    except DamagedChunkError as error:
        raise RunError(str(error)) from None
    except OSError as error:
        cause = error.strerror or error
        kind = RunError if error.errno in _LASTING_ERRORS else WriteError
        raise kind(f"a worker cannot write to {job.storage.name}: {cause}") from None
    outcome.seconds = time.perf_counter() - started
    return outcome
