"""Feeding units of work to a cluster through a bounded window of tasks."""

from __future__ import annotations

import dataclasses
import functools
import math
import queue
import secrets
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fmado_dist._version import __version__
from fmado_dist.engine.cluster.pool import POLL_SECONDS, Pool
from fmado_dist.engine.cluster.stalls import say
from fmado_dist.engine.run.reckoning import Reckoning
from fmado_dist.engine.run.slow_calls import SLOW_SECONDS, SlowCalls
from fmado_dist.engine.run.units import Outcome, Unit
from fmado_dist.engine.run.worker.job import Job, JobMissingError, Parcel
from fmado_dist.engine.run.worker.tasks import WriteError, run_task
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import describe
from fmado_dist.engine.spec.user_code import loose_modules, pack
from fmado_dist.errors import InputError, RunError

if TYPE_CHECKING:
    from distributed import Future

_TASKS_PER_THREAD = 3
_MAX_UNITS_IN_TASK = 2000
_LARGE_JOB_BYTES = 50_000
# An adaptive cluster grows only if each worker has more than 5 s of tasks waiting.
_ADAPTIVE_BACKLOG_SECONDS = 12.0
WRITE_RETRY_SECONDS = (1.0, 5.0, 30.0)
# First guesses of times, which measured ones then correct.
_UNIT_SECONDS = 5e-4
_EXACT_SECONDS = 0.01
_REPLICATE_SECONDS = 1e-4


def task_seconds(threads: int) -> float:
    """Return how long a task should take for the scheduler to see at most 50 a second."""
    return max(0.5, threads / 50)


def _deliver(pool: Pool, parcel: Parcel, addresses: list[str] | None = None) -> None:
    """Send workers the job. Refuse any with another version or streams, or no view of the store."""

    # Nested, so that it is sent by value to workers that may lack the package.
    def complaint(version: str, fields: list[Any]) -> str:
        try:
            from fmado_dist._version import __version__ as installed

            if installed != version:
                return f"it has fmado_dist {installed}, and the client has {version}"
            from fmado_dist.engine.run.worker.job import Parcel, load_job

            load_job(Parcel(*fields))
        except Exception as error:
            return str(error) or type(error).__name__
        return ""

    check = functools.partial(
        pool.client.run, complaint, __version__, list(parcel), workers=addresses, on_error="ignore"
    )
    answers = pool.ask(check, "a worker does not answer the check of its version and of the store")
    for address, cause in sorted(answers.items()):
        if cause:
            raise RunError(f"the worker at {address} is unfit: {cause}")


@dataclass(frozen=True)
class _Task:
    """A batch of units that has been submitted."""

    units: list[Unit]
    guessed_seconds: float
    tries: int = 0  # that failed to write
    sent_at: float = 0.0


class Dispatcher:
    """Batches units into tasks, by the study's costs corrected with measured times.

    Attributes
    ----------
    total : Outcome
        The sum of what all tasks have reported so far.
    """

    def __init__(self, pool: Pool, job: Job, reckoning: Reckoning) -> None:
        self._pool = pool
        self._job = job
        self._reckoning = reckoning
        self._ledger = reckoning.ledger
        self._bar = reckoning.bar
        self._slow = SlowCalls(pool)
        self._by_value = loose_modules()
        content = pack(job, self._by_value)
        self._parcel = Parcel(secrets.token_hex(16), str(job.folder), job.client_pid, content)
        is_large = len(content) > _LARGE_JOB_BYTES
        self._with_tasks = self._parcel._replace(content=None) if is_large else self._parcel
        self._delivered_at: dict[str, float] = {}
        self._running: dict[Future, _Task] = {}
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._is_adaptive = getattr(pool.client.cluster, "_adaptive", None) is not None
        self._paused_at: dict[int, float] = {}  # for a failure to write, by the number of tries
        # Units come tile by tile, so one cell's cost is all that is worth keeping.
        self._costed_cell: Position = ()
        self._replicate_seconds = 0.0
        # Measured seconds for each guessed one. Without costs, tasks stay small until known.
        self._pace = 1.0 if job.recipe.study.seconds else None
        self.total = reckoning.total

    @property
    def _threads(self) -> int:
        return max(self._pool.threads, self._pool.most_threads)

    def await_compatible_workers(self) -> None:
        """Wait for the first worker, and check all that are there."""
        pool = self._pool
        if pool.local:  # they check themselves in their first task, like late arrivals
            return
        pool.count_workers()
        if not pool.threads:
            self._is_adaptive = not pool.jobs
            # An adaptive cluster asks for workers only once it has a task.
            bait = pool.client.submit(int, pure=False)
            while not pool.threads:
                self._bar.set_workers(0)
                time.sleep(POLL_SECONDS)
                pool.tend(progressed=False, busy_with=str)
            pool.watch.note_progress(is_task=False)
            del bait
        _deliver(pool, self._parcel)

    def run(self, units: Iterator[Unit], count: int) -> None:
        """Do all `units`, of which there are about `count`."""
        suspects: list[Unit] = []
        try:
            for batch in self._batches(units, count):
                self._submit(batch)
                suspects += self._drain(down_to=self._window() - 1)
            suspects += self._drain(down_to=0)
            self._retry_each_cell_alone(suspects)
        except (KeyboardInterrupt, SystemExit):
            self._slow.look(wait=2.0)
            if calls := self._slow.describe():
                say(f"Still running: {calls}.")
            raise
        finally:
            if self._running:
                self._pool.release(functools.partial(self._pool.client.cancel, list(self._running)))

    def _window(self) -> int:
        tasks = _TASKS_PER_THREAD
        if self._is_adaptive:
            tasks = max(tasks, math.ceil(_ADAPTIVE_BACKLOG_SECONDS / task_seconds(self._threads)))
        return tasks * self._threads

    def _retry_each_cell_alone(self, suspects: list[Unit]) -> None:
        """Find which cells kill their workers, since a dying worker takes all its tasks along."""
        causes = ["a crash", "too little memory"]
        if self._job.time_limit:
            causes.append("the time limit")
        if self._pool.jobs:
            causes.append("a chunk that outlasts the walltime")
        cause = f"it keeps killing its worker ({', or '.join(causes)})"
        if suspects:
            self._ledger.refresh()  # a lost task may have written some of its units
        for unit in suspects:
            for part in unit.parts:
                if part.position in self.total.failures:
                    continue
                totals = {slot: self._ledger.totals.get(slot, 0) for slot in unit.totals}
                self._submit([dataclasses.replace(unit, parts=[part], totals=totals)])
                if self._drain(down_to=0):
                    self.total.failures[part.position] = f"cell ({describe(part.point)}): {cause}"
                    self._ledger.refresh()

    def _batches(self, units: Iterator[Unit], remaining: int) -> Iterator[list[Unit]]:
        """Group `units` into tasks."""
        batch: list[Unit] = []
        seconds = 0.0
        for unit in self._reckoning.still_wanted(units):
            remaining -= 1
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
        """The last cell stands for a unit, since costs tend to rise along an axis."""
        if unit.kind in ("exact", "judge"):
            return _EXACT_SECONDS * len(unit.parts)
        last = unit.parts[-1]
        if last.position != self._costed_cell:
            recipe = self._job.recipe
            cost = recipe.study.seconds
            self._replicate_seconds = cost(recipe.cell(last.point)) if cost else _REPLICATE_SECONDS
            self._costed_cell = last.position
        replicates = max(last.need - last.have, self._job.recipe.layout.block_size)
        return len(unit.parts) * (_UNIT_SECONDS + self._replicate_seconds * replicates)

    def _submit(self, batch: list[Unit]) -> None:
        self._send(_Task(batch, sum(self._guess_seconds(unit) for unit in batch)))

    def _send(self, task: _Task) -> None:
        self._pool.check_scheduler()
        packed = pack(task.units, self._by_value)
        key = f"fmado-{secrets.token_hex(16)}"
        # In a partial, so that Dask does not look for its own keys in the arguments.
        call = functools.partial(run_task, self._with_tasks, packed)
        future = self._pool.client.submit(call, key=key)
        self._running[future] = dataclasses.replace(task, sent_at=time.monotonic())
        future.add_done_callback(self._ended.put)

    def _drain(self, down_to: int) -> list[Unit]:
        """Wait until `down_to` tasks are left. Return the units whose workers kept dying."""
        from distributed import KilledWorker

        suspects = []
        while len(self._running) > down_to:
            future = self._poll()
            if future is None or future not in self._running:
                continue
            try:
                outcome = future.result(timeout=10 * POLL_SECONDS)
            except TimeoutError:  # its worker died before handing over; Dask runs it again
                future.add_done_callback(self._ended.put)
            except KilledWorker:
                suspects += self._running.pop(future).units
            except (CancelledError, OSError) as error:
                raise RunError(f"the scheduler was lost, or cancelled the work: {error}") from None
            except JobMissingError as error:
                self._send_with_job(self._running.pop(future), address=error.args[0])
            except WriteError as error:
                self._write_again(self._running.pop(future), error)
            except (RunError, InputError) as error:
                raise RunError(str(error)) from None
            except Exception as error:
                raise RunError(f"a task failed: {type(error).__name__}: {error}") from error
            else:
                self._record(outcome, self._running.pop(future).guessed_seconds)
        return suspects

    def _send_with_job(self, task: _Task, address: str) -> None:
        if self._delivered_at.get(address, -math.inf) < task.sent_at:
            _deliver(self._pool, self._parcel, [address])
            self._delivered_at[address] = time.monotonic()
        self._send(task)

    def _write_again(self, task: _Task, error: WriteError) -> None:
        """Send a task again after a pause, in case the store's trouble passes."""
        if task.tries >= len(WRITE_RETRY_SECONDS):
            raise RunError(str(error)) from None
        pause = WRITE_RETRY_SECONDS[task.tries]
        # Tasks that fail together share a pause.
        if time.monotonic() - self._paused_at.get(task.tries, -math.inf) > pause:
            say(f"Trying again: {error}.")
            time.sleep(pause)
            self._paused_at[task.tries] = time.monotonic()
        self._send(dataclasses.replace(task, tries=task.tries + 1))

    def _poll(self) -> Future | None:
        """Look after the cluster, and return a task that has ended if one does so shortly."""
        try:
            future = self._ended.get(timeout=POLL_SECONDS)
        except queue.Empty:
            future = None
        has_progressed = future is not None and future.status == "finished"
        self._pool.tend(has_progressed, busy_with=self._oldest_work)
        oldest = next(iter(self._running.values()))
        if time.monotonic() - oldest.sent_at > SLOW_SECONDS:
            self._slow.look()
        else:
            self._slow.forget()
        self._bar.set_slow(self._slow.describe(most=1))
        self._bar.set_workers(self._pool.threads)
        if self._pool.stuck_keys:
            self._move_stuck_tasks()
        return future

    def _move_stuck_tasks(self) -> None:
        """Dask gives no new task to a paused worker, but leaves it those that it has."""
        for future in [one for one in self._running if one.key in self._pool.stuck_keys]:
            self._pool.ask(future.cancel)
            self._send(self._running.pop(future))
        self._pool.stuck_keys.clear()

    def _oldest_work(self) -> str:
        if calls := self._slow.describe():
            return f"the study is still in {calls}"
        oldest = next(iter(self._running.values()))
        parts = [part for unit in oldest.units for part in unit.parts]
        others = len({part.position for part in parts}) - 1
        cells = f"cell ({describe(parts[0].point)})" + (f" and {others} more" if others else "")
        return f"the oldest of {len(self._running)} unfinished tasks has {cells}"

    def _record(self, outcome: Outcome, guessed_seconds: float) -> None:
        if not outcome.failures:
            pace = outcome.seconds / guessed_seconds
            # A geometric mean, so that one odd task does not set the size of the next.
            self._pace = pace if self._pace is None else (self._pace * pace) ** 0.5
        self._reckoning.add(outcome)
