"""Feeding units of work to a cluster through a bounded window of tasks."""

from __future__ import annotations

import contextlib
import itertools
import queue
import secrets
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from fmado_dist._version import __version__
from fmado_dist.engine.cluster.destination import Pool
from fmado_dist.engine.run.progress import Display
from fmado_dist.engine.run.tasks import Job, Outcome, Unit, run_task
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import describe
from fmado_dist.engine.spec.user_code import loose_modules, pack
from fmado_dist.errors import InputError, RunError

_TASKS_PER_THREAD = 3
_MAX_UNITS_IN_TASK = 2000
_UNIT_SECONDS = 5e-4
_EXACT_SECONDS = 0.01
_POLL_SECONDS = 0.2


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


class Dispatcher:
    """Batches units into tasks, by the study's costs corrected with measured times."""

    def __init__(self, pool: Pool, job: Job, display: Display) -> None:
        self._pool, self._job, self._display = pool, job, display
        self._by_value = loose_modules()
        self._packed_job = pack(job, self._by_value)
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._running: dict[Any, tuple[list[Unit], float]] = {}
        self._threads, self._counted = pool.most_threads, time.monotonic()
        # Measured seconds for each guessed one. Without costs, tasks stay small until known.
        self._pace = 1.0 if job.recipe.study.seconds else None
        self._rate: tuple[Position, float] = ((), 0.0)
        self.total = Outcome()

    def await_fit_workers(self) -> None:
        """Wait for the first worker, and check all that are there."""
        if self._pool.local:  # they check themselves in their first task, like late arrivals
            return
        while not self._count_threads():
            time.sleep(_POLL_SECONDS)
        _check_workers(self._pool, self._packed_job)

    def _count_threads(self) -> int:
        threads = self._pool.threads()
        self._threads, self._counted = max(threads, self._pool.most_threads), time.monotonic()
        self._display.set_workers(threads)
        return threads

    def run(self, units: Iterator[Unit], count: int) -> None:
        """Do all `units`, of which there are about `count`."""
        suspects: list[Unit] = []
        try:
            for batch in self._batches(units, count):
                self._submit(batch)
                suspects += self._drain(_TASKS_PER_THREAD * self._threads - 1)
            suspects += self._drain(0)
            # A dying worker takes all its tasks with it. Alone, each cell shows its own guilt.
            for position, in_cell in itertools.groupby(suspects, lambda unit: unit.position):
                if position not in self.total.failures:
                    self._submit(list(in_cell))
                    if guilty := self._drain(0):
                        cause = "it keeps killing its worker (a crash, or too little memory)"
                        self.total.failures[position] = (
                            f"cell ({describe(guilty[0].point)}): {cause}"
                        )
        finally:
            if self._running and self._pool.client.status == "running":
                with contextlib.suppress(Exception):  # the scheduler may be what failed
                    self._pool.client.cancel(list(self._running))

    def _guess_seconds(self, unit: Unit) -> float:
        if unit.kind != "simulate":
            return _EXACT_SECONDS
        recipe = self._job.recipe
        if self._rate[0] != unit.position:
            seconds = recipe.study.seconds
            self._rate = unit.position, seconds(recipe.cell(unit.point)) if seconds else 1e-4
        return _UNIT_SECONDS + self._rate[1] * (unit.need - unit.have)

    def _batches(self, units: Iterator[Unit], remaining: int) -> Iterator[list[Unit]]:
        batch, seconds = [], 0.0
        for unit in units:
            remaining -= 1
            if unit.position in self.total.failures:
                continue
            batch.append(unit)
            seconds += self._guess_seconds(unit)
            # Tasks shrink towards the end, so that the workers finish together.
            target = task_seconds(self._threads) / self._pace if self._pace else 0
            target /= 10 if 2 * self._threads * len(batch) >= remaining else 1
            if seconds >= target or len(batch) >= _MAX_UNITS_IN_TASK:
                yield batch
                batch, seconds = [], 0.0
        if batch:
            yield batch

    def _submit(self, batch: list[Unit]) -> None:
        self._pool.check_scheduler()
        packed = pack(batch, self._by_value)
        key = f"fmado-{secrets.token_hex(16)}"
        future = self._pool.client.submit(run_task, self._packed_job, packed, key=key)
        self._running[future] = batch, sum(map(self._guess_seconds, batch))
        future.add_done_callback(self._ended.put)

    def _drain(self, down_to: int) -> list[Unit]:
        """Wait until `down_to` tasks are left. Return the units whose workers kept dying."""
        from distributed import KilledWorker

        suspects = []
        while len(self._running) > down_to:
            self._pool.check_scheduler()
            if time.monotonic() - self._counted > 2:
                self._count_threads()
            try:
                future = self._ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                future = None
            if self._pool.local:
                self._pool.local.tend(progressed=future is not None)
            if future is None:
                continue
            try:
                outcome = future.result(timeout=10 * _POLL_SECONDS)
            except TimeoutError:  # its worker died before handing over; Dask runs it again
                future.add_done_callback(self._ended.put)
                continue
            except KilledWorker:
                suspects += self._running.pop(future)[0]
                continue
            except (CancelledError, OSError) as error:
                raise RunError(f"the scheduler was lost, or cancelled the work: {error}") from None
            except (RunError, InputError) as error:
                raise RunError(str(error)) from None
            except Exception as error:
                raise RunError(f"a task failed: {type(error).__name__}: {error}") from error
            self._record(outcome, self._running.pop(future)[1])
        return suspects

    def _record(self, outcome: Outcome, guessed: float) -> None:
        if not outcome.failures:
            pace = outcome.seconds / guessed
            self._pace = pace if self._pace is None else (self._pace * pace) ** 0.5
        self.total.seconds += outcome.seconds
        self.total.replicates += outcome.replicates
        self.total.exact_cells += outcome.exact_cells
        self.total.precise += outcome.precise
        self.total.failures |= outcome.failures
        self._display.advance(outcome.replicates + outcome.exact_cells)
