"""Feeding units of work to a cluster through a bounded window of tasks."""

from __future__ import annotations

import contextlib
import itertools
import queue
import secrets
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fmado_dist._version import __version__
from fmado_dist.engine.cluster.destination import Pool
from fmado_dist.engine.run.progress import ProgressBar
from fmado_dist.engine.run.tasks import Job, Outcome, Unit, run_task
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import describe
from fmado_dist.engine.spec.user_code import loose_modules, pack
from fmado_dist.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Future

_TASKS_PER_THREAD = 3
_MAX_UNITS_IN_TASK = 2000
_POLL_SECONDS = 0.2
_RECOUNT_SECONDS = 2
# First guesses of times, which measured ones then correct.
_UNIT_SECONDS = 5e-4
_EXACT_SECONDS = 0.01
_REPLICATE_SECONDS = 1e-4


def task_seconds(threads: int) -> float:
    """Return how long a task should take for the scheduler to see at most 50 a second."""
    return max(0.5, threads / 50)


def _check_workers(pool: Pool, packed_job: bytes) -> None:
    """Refuse workers that have another version, other streams, or no view of the store."""

    # Nested, so that it is sent by value to workers that may lack the package.
    def complaint(version: str, job: bytes) -> str:
        try:
            from fmado_dist._version import __version__ as installed

            if installed != version:
                return f"it has fmado_dist {installed}, and the client has {version}"
            from fmado_dist.engine.run.tasks import load_job

            load_job(job)
        except Exception as error:
            return str(error) or type(error).__name__
        return ""

    answers = pool.client.run(complaint, __version__, packed_job, on_error="ignore")
    for address, cause in sorted(answers.items()):
        if cause:
            raise RunError(f"the worker at {address} is unfit: {cause}")


@dataclass(frozen=True)
class _Task:
    """A batch of units that has been submitted."""

    units: list[Unit]
    guessed_seconds: float


class Dispatcher:
    """Batches units into tasks, by the study's costs corrected with measured times.

    Attributes
    ----------
    total : Outcome
        The sum of what all tasks have reported so far.
    """

    def __init__(self, pool: Pool, job: Job, bar: ProgressBar) -> None:
        self._pool = pool
        self._job = job
        self._bar = bar
        self._by_value = loose_modules()
        self._packed_job = pack(job, self._by_value)
        self._running: dict[Future, _Task] = {}
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._threads = pool.most_threads
        self._threads_counted_at = time.monotonic()
        # Measured seconds for each guessed one. Without costs, tasks stay small until known.
        self._pace = 1.0 if job.recipe.study.seconds else None
        # Units come cell by cell, so one cell's cost is all that is worth keeping.
        self._costed_cell: Position = ()
        self._replicate_seconds = 0.0
        self.total = Outcome()

    def await_compatible_workers(self) -> None:
        """Wait for the first worker, and check all that are there."""
        if self._pool.local:  # they check themselves in their first task, like late arrivals
            return
        while not self._count_threads():
            time.sleep(_POLL_SECONDS)
        _check_workers(self._pool, self._packed_job)

    def run(self, units: Iterator[Unit], count: int) -> None:
        """Do all `units`, of which there are about `count`."""
        suspects: list[Unit] = []
        try:
            for batch in self._batches(units, count):
                self._submit(batch)
                window = _TASKS_PER_THREAD * self._threads
                suspects += self._drain(down_to=window - 1)
            suspects += self._drain(down_to=0)
            self._retry_each_cell_alone(suspects)
        finally:
            if self._running and self._pool.client.status == "running":
                with contextlib.suppress(Exception):  # the scheduler may be what failed
                    self._pool.client.cancel(list(self._running))

    def _retry_each_cell_alone(self, suspects: list[Unit]) -> None:
        """Find which cells kill their workers, since a dying worker takes all its tasks along."""
        cause = "it keeps killing its worker (a crash, or too little memory)"
        for position, in_cell in itertools.groupby(suspects, lambda unit: unit.position):
            if position in self.total.failures:
                continue
            self._submit(list(in_cell))
            if lost_again := self._drain(down_to=0):
                self.total.failures[position] = f"cell ({describe(lost_again[0].point)}): {cause}"

    def _batches(self, units: Iterator[Unit], remaining: int) -> Iterator[list[Unit]]:
        """Group `units` into tasks, leaving out those of cells that have failed."""
        batch: list[Unit] = []
        seconds = 0.0
        for unit in units:
            remaining -= 1
            if unit.position in self.total.failures:
                continue
            batch.append(unit)
            seconds += self._guess_seconds(unit)
            is_long_enough = seconds >= self._target_seconds(len(batch), remaining)
            if is_long_enough or len(batch) >= _MAX_UNITS_IN_TASK:
                yield batch
                batch = []
                seconds = 0.0
        if batch:
            yield batch

    def _target_seconds(self, batched: int, remaining: int) -> float:
        """Return the guessed time at which a batch is full."""
        if not self._pace:
            return 0.0
        target = task_seconds(self._threads) / self._pace
        # Tasks shrink towards the end, so that the workers finish together.
        is_near_end = remaining <= 2 * self._threads * batched
        return target / 10 if is_near_end else target

    def _guess_seconds(self, unit: Unit) -> float:
        if unit.kind != "simulate":
            return _EXACT_SECONDS
        if unit.position != self._costed_cell:
            recipe = self._job.recipe
            cost = recipe.study.seconds
            self._replicate_seconds = cost(recipe.cell(unit.point)) if cost else _REPLICATE_SECONDS
            self._costed_cell = unit.position
        return _UNIT_SECONDS + self._replicate_seconds * (unit.need - unit.have)

    def _submit(self, batch: list[Unit]) -> None:
        self._pool.check_scheduler()
        packed = pack(batch, self._by_value)
        key = f"fmado-{secrets.token_hex(16)}"
        future = self._pool.client.submit(run_task, self._packed_job, packed, key=key)
        guessed_seconds = sum(self._guess_seconds(unit) for unit in batch)
        self._running[future] = _Task(batch, guessed_seconds)
        future.add_done_callback(self._ended.put)

    def _drain(self, down_to: int) -> list[Unit]:
        """Wait until `down_to` tasks are left. Return the units whose workers kept dying."""
        from distributed import KilledWorker

        suspects = []
        while len(self._running) > down_to:
            future = self._poll()
            if future is None:
                continue
            try:
                outcome = future.result(timeout=10 * _POLL_SECONDS)
            except TimeoutError:  # its worker died before handing over; Dask runs it again
                future.add_done_callback(self._ended.put)
            except KilledWorker:
                suspects += self._running.pop(future).units
            except (CancelledError, OSError) as error:
                raise RunError(f"the scheduler was lost, or cancelled the work: {error}") from None
            except (RunError, InputError) as error:
                raise RunError(str(error)) from None
            except Exception as error:
                raise RunError(f"a task failed: {type(error).__name__}: {error}") from error
            else:
                self._record(outcome, self._running.pop(future).guessed_seconds)
        return suspects

    def _poll(self) -> Future | None:
        """Look after the cluster, and return a task that has ended if one does so shortly."""
        self._pool.check_scheduler()
        if time.monotonic() - self._threads_counted_at > _RECOUNT_SECONDS:
            self._count_threads()
        try:
            future = self._ended.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            future = None
        if self._pool.local:
            self._pool.local.tend(progressed=future is not None)
        return future

    def _count_threads(self) -> int:
        threads = self._pool.threads()
        self._threads = max(threads, self._pool.most_threads)
        self._threads_counted_at = time.monotonic()
        self._bar.set_workers(threads)
        return threads

    def _record(self, outcome: Outcome, guessed_seconds: float) -> None:
        if not outcome.failures:
            pace = outcome.seconds / guessed_seconds
            # A geometric mean, so that one odd task does not set the size of the next.
            self._pace = pace if self._pace is None else (self._pace * pace) ** 0.5
        self.total.add(outcome)
        self._bar.advance(outcome.replicates + outcome.exact_cells)
