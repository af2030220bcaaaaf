"""A connected cluster, and looking after it while a run waits."""

from __future__ import annotations

import concurrent.futures
import contextlib
import functools
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from fmado_dist.engine.cluster import paused_workers
from fmado_dist.engine.cluster.batch_jobs import BatchJobs
from fmado_dist.engine.cluster.local_cluster import LocalWorkers
from fmado_dist.engine.cluster.stalls import StallWatch, say
from fmado_dist.errors import RunError

Answer = TypeVar("Answer")

POLL_SECONDS = 0.2
RECOUNT_SECONDS = 2.0
_FAREWELL_SECONDS = 5.0
_NO_ANSWER = "the scheduler does not answer"


def in_thread(call: Callable[[], Answer]) -> concurrent.futures.Future[Answer]:
    """Start a call that may never return. Unlike an executor's, its thread lets Python exit."""
    future: concurrent.futures.Future[Answer] = concurrent.futures.Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class Pool:
    """A Dask client, with whatever keeps its workers alive.

    Attributes
    ----------
    most_threads : int
        How far it is known to grow.
    threads : int
        The tasks that could run at once, when they were last counted.
    stuck_keys : set of str
        Tasks that wait on a paused worker, and should be sent again.
    """

    def __init__(
        self,
        client: Any,
        stall_timeout: float | None,
        most_threads: int = 1,
        local: LocalWorkers | None = None,
        jobs: BatchJobs | None = None,
    ) -> None:
        self.client = client
        self.most_threads = most_threads
        self.local = local
        self.jobs = jobs
        self.threads = most_threads if local else 0
        self.stuck_keys: set[str] = set()
        self.watch = StallWatch(stall_timeout)
        self._paused: set[str] = set()
        self._unpaused: set[str] = set()
        self._counted_at = time.monotonic() if local else -RECOUNT_SECONDS

    def ask(self, call: Callable[[], Answer], silence: str = _NO_ANSWER) -> Answer:
        """Make a blocking call of the cluster. `silence` describes it if it does not return."""
        answer = in_thread(call)
        while not concurrent.futures.wait([answer], POLL_SECONDS).done:
            self.check_scheduler()
            self.watch.check(lambda: silence)
        try:
            return answer.result()
        except Exception as error:  # Dask reports a broken connection in several ways
            raise RunError(f"the scheduler was lost: {error}") from None

    def check_scheduler(self) -> None:
        if self.client.status != "running":
            raise RunError("the scheduler was lost")

    def tend(self, progressed: bool, busy_with: Callable[[], str]) -> None:
        """Call it often while waiting. `busy_with` describes the tasks that are running."""
        self.check_scheduler()
        if progressed:
            self.watch.note_progress()
        if self.local:
            self.local.tend(progressed)
        if self.jobs:
            self.jobs.check()
        if time.monotonic() - self._counted_at > RECOUNT_SECONDS:
            self.count_workers()
        self.watch.check(lambda: self._why_idle() or busy_with())

    def count_workers(self) -> None:
        """Count the threads, and see to workers that have stayed paused since the last count."""
        identity = functools.partial(self.client.sync, self.client.scheduler.identity)
        workers = self.ask(identity)["workers"]
        self.threads = sum(worker["nthreads"] for worker in workers.values())
        paused = {address for address in workers if workers[address].get("status") == "paused"}
        if still_paused := paused & self._paused:
            self._relieve(sorted(still_paused))
        self._paused = paused
        self._counted_at = time.monotonic()

    def _relieve(self, addresses: list[str]) -> None:
        call = functools.partial(
            self.client.run, paused_workers.relieve, workers=addresses, on_error="ignore"
        )
        answers = self.ask(call, "a worker that is paused for memory does not answer")
        for address, (is_unpaused, waiting) in answers.items():
            self.stuck_keys.update(waiting)
            if is_unpaused and not self._unpaused:
                say(
                    f"Dask paused the worker at {address} for memory, which waiting would not "
                    "free. It goes on; if it is then killed, give the workers more memory."
                )
            if is_unpaused:
                self._unpaused.add(address)

    def _why_idle(self) -> str:
        if not self.threads:
            return self.jobs.why_no_workers() if self.jobs else "the cluster has no workers"
        if self._paused:
            return f"Dask has paused {len(self._paused)} of the workers for memory"
        return ""

    def show_dashboard(self) -> None:
        """Print the link, if the scheduler serves a dashboard."""

        # Nested, so that it is sent by value to a scheduler that may lack the package.
        def serves_dashboard(dask_scheduler: Any) -> bool:
            applications = dask_scheduler.http_application.applications
            return any("Bokeh" in type(one).__name__ for one in applications)

        def link() -> str:
            with contextlib.suppress(Exception):  # some schedulers run nothing for clients
                if self.client.run_on_scheduler(serves_dashboard):
                    return self.client.dashboard_link
            return ""

        if address := self.ask(link):
            say(f"Dashboard: {address}")

    def release(self, call: Callable[[], object]) -> None:
        """Tidy up by `call`, without hanging or raising: the scheduler may be what failed."""
        if self.client.status == "running":
            concurrent.futures.wait([in_thread(call)], _FAREWELL_SECONDS)

    def close(self) -> None:
        """Leave others' workers as they were."""
        if self._unpaused:
            restore = functools.partial(self.client.run, paused_workers.restore, on_error="ignore")
            self.release(restore)
