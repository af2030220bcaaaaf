"""Keeping as many batch jobs as the work needs.

Dask's adaptive scaling does not notice that a job with several workers has ended, and gives up
on a job whose submission was refused.
"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import math
import time
from dataclasses import dataclass
from typing import Any

from fmado_dist.engine.cluster.stalls import say
from fmado_dist.errors import RunError

LOOK_SECONDS = 1.0
LOST_SECONDS = 10.0  # long enough for a nanny to restart a worker
SPARE_SECONDS = 30.0
QUEUE_SECONDS = 15.0
RETRY_SECONDS = 5.0
_LONGEST_RETRY_SECONDS = 300.0
_COMMAND_SECONDS = 120.0
_MOST_FALSE_STARTS = 3  # for each job that the run may have
_CANCELS_AT_ONCE = 16
_SEE_LOGS = "read the jobs' logs; `interface`, `python` and the prologue are the usual causes"


@dataclass
class _Job:
    handle: Any  # dask-jobqueue's
    last_seen: float | None = None  # when it last had a worker


def _refusal(error: Exception) -> str:
    text = str(error).rpartition("stderr:")[2].strip()
    return " ".join(text.split()) or type(error).__name__


class BatchJobs:
    """Submits, replaces and cancels the jobs of a dask-jobqueue cluster, on its event loop."""

    def __init__(self, cluster: Any, min_jobs: int, max_jobs: int, cores: int) -> None:
        self._cluster = cluster
        self._min_jobs = min_jobs
        self._max_jobs = max_jobs
        self._cores = cores
        self._numbers = itertools.count()
        self._jobs: dict[str, _Job] = {}
        self._refusal = ""
        self._refusals = 0
        self._retry_at = 0.0
        self._false_starts = 0
        self._needed_at = self._queue_read_at = time.monotonic()
        self._failure = ""
        self._closing = asyncio.Event()
        self._keeper: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Submit the first job. A refusal of that one is a fault of the cluster file."""
        self._keeper = asyncio.ensure_future(self._submit())
        await self._keeper
        if self._refusal:
            raise RunError(f"the batch system refused the job: {self._refusal}")
        self._keeper = asyncio.ensure_future(self._keep())

    async def close(self) -> None:
        """Cancel every job, once a submission that is under way has its number."""
        self._closing.set()
        if self._keeper:
            await self._keeper
        await self._cancel(list(self._jobs))

    def check(self) -> None:
        """Raise if no workers will ever come."""
        if self._failure:
            raise RunError(self._failure)

    def why_no_workers(self) -> str:
        if not self._jobs and self._refusal:
            return f"the batch system refuses new jobs ({self._refusal})"
        numbers = [job.handle.job_id for job in list(self._jobs.values())]
        listed = ", ".join(numbers[:5]) + (", ..." if numbers[5:] else "")
        return (
            f"no worker has connected from the batch jobs ({listed}). "
            f"If they are running rather than queued, {_SEE_LOGS}"
        )

    async def _keep(self) -> None:
        try:
            while not self._closing.is_set():
                await self._adjust()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._closing.wait(), LOOK_SECONDS)
        except Exception as error:
            self._failure = f"cannot manage the batch jobs: {type(error).__name__}: {error}"

    async def _adjust(self) -> None:
        await self._cancel(self._lost_jobs())
        await self._forget_false_starts()
        if len(self._jobs) <= self._wanted():
            self._needed_at = time.monotonic()
        elif time.monotonic() - self._needed_at > SPARE_SECONDS:
            await self._cancel(self._idle_jobs()[: len(self._jobs) - self._wanted()])
        while len(self._jobs) < self._wanted() and time.monotonic() >= self._retry_at:
            if self._closing.is_set():
                return
            await self._submit()
            if self._refusal:
                pause = self._retry_at - time.monotonic()
                say(f"The batch system refused a job: {self._refusal}. Next try in {pause:.0f} s.")

    def _wanted(self) -> int:
        tasks = self._cluster.scheduler.tasks.values()
        unfinished = sum(task.state not in ("memory", "erred", "released") for task in tasks)
        return min(max(math.ceil(unfinished / self._cores), self._min_jobs), self._max_jobs)

    def _workers_by_job(self) -> dict[str, list[Any]]:
        """Dask names a job's workers after it, with -0, -1, … if there are several."""
        groups: dict[str, list[Any]] = {}
        for worker in self._cluster.scheduler.workers.values():
            groups.setdefault(str(worker.name).partition("-")[0], []).append(worker)
        return groups

    def _lost_jobs(self) -> list[str]:
        """Return the jobs whose workers have all gone, as at their walltime."""
        now = time.monotonic()
        for name in self._workers_by_job().keys() & self._jobs.keys():
            if self._jobs[name].last_seen is None:
                self._false_starts = 0
            self._jobs[name].last_seen = now
        seen = {name: job.last_seen or now for name, job in self._jobs.items()}
        return [name for name in seen if now - seen[name] > LOST_SECONDS]

    def _idle_jobs(self) -> list[str]:
        """Return the jobs that can be spared, with those that have not started first."""
        workers = self._workers_by_job()
        idle = [
            name
            for name in self._jobs
            if not any(worker.processing or worker.has_what for worker in workers.get(name, []))
        ]
        return sorted(idle, key=lambda name: name in workers)

    async def _forget_false_starts(self) -> None:
        """Drop the jobs that left the queue before any of their workers connected."""
        unseen = [name for name, job in self._jobs.items() if job.last_seen is None]
        if not unseen or time.monotonic() - self._queue_read_at < QUEUE_SECONDS:
            return
        queued = await self._queued_numbers()
        self._queue_read_at = time.monotonic()
        if queued is None:
            return
        ended = [name for name in unseen if self._jobs[name].handle.job_id not in queued]
        if not ended:
            return
        number = self._jobs[ended[0]].handle.job_id
        await self._cancel(ended)
        self._false_starts += len(ended)
        is_hopeless = self._false_starts >= _MOST_FALSE_STARTS * self._wanted()
        if is_hopeless and not self._cluster.scheduler.workers:
            self._failure = f"batch jobs keep ending before their workers connect: {_SEE_LOGS}"
            self._closing.set()
        else:
            say(f"Batch job {number} ended before its workers connected, and is replaced.")

    async def _queued_numbers(self) -> set[str] | None:
        """Return the user's jobs that wait or run; None if the batch system does not say."""
        job_class = self._cluster.job_cls
        if job_class.config_name != "slurm":
            return None
        command = ["squeue", "--me", "--all", "--noheader", "--format=%i"]
        with contextlib.suppress(RuntimeError, OSError):
            return set((await asyncio.wait_for(job_class._call(command), _COMMAND_SECONDS)).split())
        return None

    async def _submit(self) -> None:
        """Submit one job, or note the refusal and when to try again."""
        name = f"fmado{next(self._numbers)}"
        scheduler = self._cluster.scheduler
        address = getattr(scheduler, "contact_address", None) or scheduler.address
        handle = self._cluster.job_cls(address, name=name, **self._cluster.new_spec["options"])
        try:
            await asyncio.wait_for(handle.start(), _COMMAND_SECONDS)
        except (RuntimeError, OSError, ValueError) as error:
            self._refusal = _refusal(error)
            pause = RETRY_SECONDS * 2 ** min(self._refusals, 10)
            self._retry_at = time.monotonic() + min(pause, _LONGEST_RETRY_SECONDS)
            self._refusals += 1
        else:
            self._jobs[name] = _Job(handle)
            self._refusal = ""
            self._refusals = 0

    async def _cancel(self, names: list[str]) -> None:
        handles = [self._jobs.pop(name).handle for name in names]
        for start in range(0, len(handles), _CANCELS_AT_ONCE):
            some = handles[start : start + _CANCELS_AT_ONCE]
            closing = (asyncio.wait_for(handle.close(), _COMMAND_SECONDS) for handle in some)
            await asyncio.gather(*closing, return_exceptions=True)
