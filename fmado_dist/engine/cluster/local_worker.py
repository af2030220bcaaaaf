"""A local Dask worker that lives exactly as long as the process that started it."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import sys
import threading
import time

import psutil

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


async def _serve() -> None:
    import dask.config
    from distributed import Security, Worker

    dask.config.set(QUIET_DASK)
    for handler in logging.getLogger("distributed").handlers:
        handler.setLevel(logging.CRITICAL)
    address = sys.stdin.readline().strip()  # sent once the scheduler is up
    if not address:
        return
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


if __name__ == "__main__":
    try:
        client_process = psutil.Process(int(sys.argv[1]))
    except psutil.NoSuchProcess:
        sys.exit()
    threading.Thread(target=_exit_with, args=[client_process], daemon=True).start()
    asyncio.run(_serve())
