"""A Dask cluster on this machine's loopback interface.

Workers are our own subprocesses, because Dask's rerun a script that has no ``__main__`` guard.
"""

from __future__ import annotations

import contextlib
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from fmado_dist.engine.cluster.local_worker import LOOPBACK, QUIET_DASK
from fmado_dist.engine.cluster.threads import ONE_THREAD
from fmado_dist.errors import RunError

_DEATHS_PER_WORKER = 10  # on average: the workers share the allowance


class LocalWorkers:
    """Worker processes that are replaced when they die."""

    def __init__(self, count: int) -> None:
        self._scheduler_address = ""
        self._deaths_without_progress = 0
        self._processes = [_start_worker() for _ in range(count)]

    def connect(self, scheduler_address: str) -> None:
        """Tell the workers where the scheduler is."""
        self._scheduler_address = scheduler_address
        for process in self._processes:
            _send_address(process, scheduler_address)

    def tend(self, progressed: bool) -> None:
        """Replace every worker that has died. Call it often while waiting for tasks.

        `progressed` says whether a task has ended since the last call. If workers go on
        dying and no task ends, new ones would die too, so it gives up and raises.
        """
        if progressed:
            self._deaths_without_progress = 0
        allowed_deaths = _DEATHS_PER_WORKER * len(self._processes)
        for index, process in enumerate(self._processes):
            exit_code = process.poll()
            if exit_code is None:  # it is alive
                continue
            self._deaths_without_progress += 1
            if self._deaths_without_progress > allowed_deaths:
                raise RunError(f"the local workers keep dying (exit code {exit_code})")
            self._replace(index)

    def _replace(self, index: int) -> None:
        _clean_up(self._processes[index])
        self._processes[index] = _start_worker()
        _send_address(self._processes[index], self._scheduler_address)

    def stop(self) -> None:
        """Kill all the workers at once, and then wait for each."""
        for process in self._processes:
            process.kill()
        for process in self._processes:
            _clean_up(process)


def _start_worker() -> subprocess.Popen[bytes]:
    """Start a worker that imports what this process can. It waits for `_send_address`."""
    search_path = os.pathsep.join(entry or os.getcwd() for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "fmado_dist.engine.cluster.local_worker", str(os.getpid())],
        stdin=subprocess.PIPE,
        bufsize=0,
        env={**os.environ, **ONE_THREAD, "PYTHONPATH": search_path},
        start_new_session=True,  # Ctrl-C goes to the client, which stops them
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # the same, on Windows
    )


def _send_address(process: subprocess.Popen[bytes], address: str) -> None:
    assert process.stdin is not None
    with contextlib.suppress(OSError):  # `tend` will find it dead
        process.stdin.write(f"{address}\n".encode())


def _clean_up(process: subprocess.Popen[bytes]) -> None:
    """Close the pipe of a worker that has died or been killed, and wait until it is gone."""
    assert process.stdin is not None
    process.stdin.close()
    process.wait()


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
