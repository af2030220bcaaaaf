"""A Dask cluster on this machine's loopback interface."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Any

from fmado_dist.engine.cluster.local_worker import LOOPBACK, QUIET_DASK
from fmado_dist.engine.cluster.processes import CAN_FORK, Forked, Started, start
from fmado_dist.errors import RunError

_DEATHS_PER_WORKER = 10  # on average: the workers share the allowance


class LocalWorkers:
    """Worker processes that are replaced when they die."""

    def __init__(self, count: int) -> None:
        self._scheduler_address = ""
        self._deaths_without_progress = 0
        self._count = count
        self._started = [start() for _ in range(1 if CAN_FORK else count)]
        self._forked: list[Forked] = []
        self._forker: Started | None = None  # until its copies are known

    def connect(self, scheduler_address: str) -> None:
        """Tell the workers where the scheduler is."""
        self._scheduler_address = scheduler_address
        copies = self._count - len(self._started)
        self._forker = self._started[0] if copies else None
        for process in self._started:
            process.connect(scheduler_address, copies)

    def _note_copies(self) -> None:
        if self._forker and (copies := self._forker.copies()) is not None:
            self._forked = copies
            self._forker = None

    def tend(self, progressed: bool) -> None:
        """Replace every worker that has died. Call it often while waiting for tasks.

        `progressed` says whether a task has ended since the last call. If workers go on
        dying and no task ends, new ones would die too, so it gives up and raises.
        """
        if progressed:
            self._deaths_without_progress = 0
        self._note_copies()
        if self._forker:
            return
        self._started = [one for one in self._started if self._is_alive(one)]
        self._forked = [one for one in self._forked if self._is_alive(one)]
        while len(self._started) + len(self._forked) < self._count:
            self._started.append(start())
            self._started[-1].connect(self._scheduler_address)

    def _is_alive(self, process: Started | Forked) -> bool:
        exit_code = process.exit_code()
        if exit_code is None:
            return True
        process.wait()
        self._deaths_without_progress += 1
        if self._deaths_without_progress > _DEATHS_PER_WORKER * self._count:
            raise RunError(f"the local workers keep dying (exit code {exit_code})")
        return False

    def stop(self) -> None:
        """Kill all the workers at once, and then wait for each."""
        for started in self._started:
            started.kill()
        while self._forker:  # a copy reports itself as soon as it is made
            self._note_copies()
            time.sleep(0.001)
        for forked in self._forked:
            forked.kill()
        for forked in self._forked:
            forked.wait()
        for started in self._started:
            started.wait()


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Hold back Dask's log, which tells of every start and stop. Failures reach us as errors."""
    import distributed

    handlers = logging.getLogger(distributed.__name__).handlers
    levels = {handler: handler.level for handler in handlers}
    for handler in levels:
        handler.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for handler, level in levels.items():
            handler.setLevel(level)


@contextlib.contextmanager
def local_cluster(count: int, dashboard: bool = False) -> Iterator[tuple[Any, LocalWorkers]]:
    """Yield a client and its workers, and stop both afterwards."""
    workers = LocalWorkers(count)  # first, so that they load while the scheduler does
    try:
        import dask.config
        from distributed import Client, LocalCluster, Security

        security = Security(require_encryption=False)
        routes: dict[str, Any] = {} if dashboard else {"distributed.scheduler.http.routes": []}
        with (
            quiet_dask(),
            dask.config.set({**QUIET_DASK, **routes}),
            LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                protocol="tcp://",
                security=security,
                dashboard_address=f"{LOOPBACK}:0" if dashboard else None,
                silence_logs=False,  # or it would raise the level again
                scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
            ) as cluster,
        ):
            workers.connect(cluster.scheduler_address)
            with Client(cluster, set_as_default=False, security=security) as client:
                try:
                    yield client, workers
                finally:
                    workers.stop()  # before their scheduler closes
    finally:
        workers.stop()  # in case the scheduler never started
