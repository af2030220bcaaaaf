"""A local Dask worker that lives exactly as long as the process that started it."""

from __future__ import annotations

import asyncio
import contextlib
import gc
import json
import logging
import os
import sys
import threading
import time

import psutil

from fmado_dist._backend import backend_named, use_backend
from fmado_dist.engine.cluster.processes import CAN_FORK

LOOPBACK = "127.0.0.1"
_WATCH_SECONDS = 0.25
# Dask's profiler and frequent ticks take the interpreter away from the kernels.
QUIET_DASK = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


def _exit_with(parent: psutil.Process) -> None:
    """End this process however `parent` ends.

    A thread that waited on standard input instead would hang the loading of OpenBLAS on Windows.
    """
    with contextlib.suppress(psutil.Error):
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    os._exit(0)


def _load_libraries(backend: str) -> None:
    """Load what every worker needs. That makes no garbage, so collecting would only cost time."""
    gc.disable()
    import dask.config
    import distributed  # noqa: F401

    dask.config.set(QUIET_DASK)
    for handler in logging.getLogger("distributed").handlers:
        handler.setLevel(logging.CRITICAL)
    # Numba loads most of itself at the first call. A job will tell of any trouble with it.
    with contextlib.suppress(Exception), use_backend(backend_named(backend)):
        from fmado_dist.engine.store.moments import load_kernels

        load_kernels()
    gc.freeze()
    gc.enable()


def _fork(copies: int, reports: int) -> None:
    """Make copies of this process. Each writes its id to `reports`, and returns as this does."""
    import numpy as np

    for _ in range(copies):
        if os.fork() == 0:
            os.write(reports, f"{os.getpid()}\n".encode())
            np.random.seed()  # noqa: NPY002 (or a study's stray draws would repeat in each copy)
            break
    os.close(reports)


async def _serve(address: str) -> None:
    from distributed import Security, Worker

    worker = Worker(
        address,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        nthreads=1,
        memory_limit=0,
        security=Security(require_encryption=False),
    )
    async with worker:
        await worker.finished()


def _main(client_pid: str, backend: str, reports: str) -> None:
    try:
        client = psutil.Process(int(client_pid))
    except psutil.NoSuchProcess:
        return
    _load_libraries(backend)
    line = sys.stdin.readline()  # sent once the scheduler is up; empty if the client has ended
    if not line:
        return
    orders = json.loads(line)
    sys.path[:0] = [entry for entry in orders["path"] if entry not in sys.path]
    if CAN_FORK:
        _fork(orders["copies"], int(reports))  # before there is any thread
    threading.Thread(target=_exit_with, args=[client], daemon=True).start()
    asyncio.run(_serve(orders["address"]))


if __name__ == "__main__":
    _main(*sys.argv[1:])
