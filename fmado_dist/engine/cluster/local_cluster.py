"""A Dask cluster on this machine's loopback interface.

Workers are plain subprocesses. Dask's own are spawned through `multiprocessing`, which runs
the calling script again and so fails in one without a ``__main__`` guard.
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

_DEATHS_PER_WORKER = 10


class LocalWorkers:
    """Worker processes that are replaced when they die."""

    def __init__(self, count: int) -> None:
        self._address = ""
        self._deaths = 0
        self._processes = [self._start() for _ in range(count)]

    def _start(self) -> subprocess.Popen[bytes]:
        path = os.pathsep.join(entry or os.getcwd() for entry in sys.path)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "fmado_dist.engine.cluster.local_worker"],
            stdin=subprocess.PIPE,
            bufsize=0,
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C goes to the client, which stops them
        )

    def _introduce(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin is not None
        with contextlib.suppress(OSError):  # `tend` will find it dead
            process.stdin.write(f"{self._address}\n".encode())

    def connect(self, address: str) -> None:
        self._address = address
        for process in self._processes:
            self._introduce(process)

    def tend(self, progressed: bool) -> None:
        """Replace dead workers, unless they only die and no task ever ends."""
        self._deaths *= not progressed
        for index, process in enumerate(self._processes):
            if (code := process.poll()) is not None:
                self._deaths += 1
                if self._deaths > _DEATHS_PER_WORKER * len(self._processes):
                    raise RunError(f"the local workers keep dying (exit code {code})")
                self._end(process)
                self._processes[index] = self._start()
                self._introduce(self._processes[index])

    @staticmethod
    def _end(process: subprocess.Popen[bytes]) -> None:
        with process:
            process.kill()

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
        for process in self._processes:
            self._end(process)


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
def local_cluster(count: int) -> Iterator[tuple[Any, LocalWorkers]]:
    """Yield a client and its workers, and stop both afterwards."""
    workers = LocalWorkers(count)  # first, so that they load while the scheduler does
    try:
        import dask.config
        from distributed import Client, LocalCluster, Security

        security = Security(require_encryption=False)
        with (
            quiet_dask(),
            dask.config.set({**QUIET_DASK, "distributed.scheduler.http.routes": []}),
            LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                protocol="tcp://",
                security=security,
                dashboard_address=None,
                silence_logs=False,  # or it would raise the level again
                scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
            ) as cluster,
        ):
            workers.connect(cluster.scheduler_address)
            with Client(cluster, set_as_default=False, security=security) as client:
                try:
                    yield client, workers
                finally:
                    workers.stop()
    finally:
        workers.stop()
