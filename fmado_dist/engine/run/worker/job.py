"""What all the tasks of one run share, and how it reaches a worker."""

from __future__ import annotations

import functools
import os
import pickle
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fmado_dist._backend import Backend, active_backend, use_backend
from fmado_dist._version import __version__
from fmado_dist.engine.cluster.threads import tune_worker_process
from fmado_dist.engine.run.worker.guards import Guards
from fmado_dist.engine.spec.recipe import IMPORT_ADVICE, CellKernel, Point, Recipe, describe
from fmado_dist.engine.spec.user_code import forget_modules_in, importable
from fmado_dist.engine.store.claim import Fence
from fmado_dist.engine.store.storage import Storage
from fmado_dist.errors import InputError, RunError

_KEPT_JOBS = 4


class Probe(NamedTuple):
    """A cell, with the digest of its sampler on the client."""

    point: Point
    digest: int


@dataclass(frozen=True, kw_only=True)
class Job:
    recipe: Recipe
    folder: Path
    storage: Storage
    claim_key: str
    backend: Backend
    precision: float | None
    is_of_mean: bool
    time_limit: float | None
    probes: list[Probe]
    reordered: list[str]
    needs_witness: bool
    version: str = __version__
    client_pid: int = field(default_factory=os.getpid)

    @functools.cached_property
    def fence(self) -> Fence:
        """One for all the tasks of a worker, so that they share its checks."""
        return Fence(self.storage, self.claim_key)

    @functools.cached_property
    def guards(self) -> Guards | None:
        is_trusted = self.recipe.study._is_built_in
        return None if is_trusted else Guards(self.recipe, self.reordered)


class Parcel(NamedTuple):
    """A pickled job. Tasks leave out a large `content`, which each worker is sent once."""

    token: str
    folder: str
    client_pid: int
    content: bytes | None


class JobMissingError(Exception):
    """The worker whose address is the argument has not been sent the job."""


_jobs: dict[str, Job] = {}
_lock = threading.Lock()


def load_job(parcel: Parcel) -> Job:
    """Unpack a job once, and refuse it if this worker would not do it as the client would."""
    with _lock:
        if parcel.token not in _jobs:
            job = _unpacked(parcel)
            with importable(job.folder):
                _check(job)
            for oldest in list(_jobs)[: 1 - _KEPT_JOBS]:
                del _jobs[oldest]
            _jobs[parcel.token] = job
        return _jobs[parcel.token]


def _unpacked(parcel: Parcel) -> Job:
    if parcel.content is None:
        from distributed import get_worker

        raise JobMissingError(get_worker().address)
    folder = Path(parcel.folder)
    if parcel.client_pid != os.getpid():
        forget_modules_in(folder)
    try:
        with importable(folder):
            return pickle.loads(parcel.content)
    except ModuleNotFoundError as error:
        raise RunError(f"{error}{IMPORT_ADVICE}") from None


def _check(job: Job) -> None:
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
