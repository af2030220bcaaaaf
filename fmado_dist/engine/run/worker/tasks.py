"""What a worker does: compute chunks and write them to the store."""

from __future__ import annotations

import errno
import functools
import os
import pickle
import time

from fmado_dist._backend import use_backend
from fmado_dist.engine.cluster.threads import one_blas_thread
from fmado_dist.engine.run.units import Outcome, Unit
from fmado_dist.engine.run.worker.job import Job, Parcel, load_job
from fmado_dist.engine.run.worker.slot_work import SlotWorker
from fmado_dist.engine.run.worker.watch import Call, OnError, hearing_warnings, time_limit
from fmado_dist.engine.spec.user_code import importable
from fmado_dist.engine.store.chunks.chunk_files import DamagedChunkError
from fmado_dist.engine.store.ledger import chunk_files
from fmado_dist.engine.store.stopped import note_stuck, read_stuck
from fmado_dist.errors import RunError

_LASTING_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)


class WriteError(RunError):
    """A worker could not use the store, perhaps only for a moment."""


def run_task(parcel: Parcel, packed_units: bytes) -> Outcome:
    try:
        job = load_job(parcel)
    except RunError as error:
        raise RunError(f"a worker is unfit: {error}") from None
    with importable(job.folder):
        return do_units(job, pickle.loads(packed_units))


def do_units(job: Job, units: list[Unit], on_error: OnError | None = None) -> Outcome:
    """A cell whose kernel fails is reported; the others go on."""
    outcome = Outcome()
    worker = SlotWorker(job, chunk_files(job.storage, job.recipe.layout), outcome, on_error)
    _ = job.guards  # they must see the study before its first call
    may_exit = job.client_pid != os.getpid()
    last_words = functools.partial(_note_stuck, job) if may_exit else None
    started = time.perf_counter()
    try:
        if job.time_limit:
            outcome.failures |= read_stuck(job.storage)
        with (
            use_backend(job.backend),
            one_blas_thread(),
            hearing_warnings(),
            time_limit(job.time_limit, last_words),
        ):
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


def _note_stuck(job: Job, call: Call) -> None:
    """Keep the worker that gets this task next from sticking in the same place."""
    message = f"{call}: it passed the time limit in compiled code or a long wait"
    note_stuck(job.storage, call.position, message)
