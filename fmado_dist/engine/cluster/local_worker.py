"""A local Dask worker that lives exactly as long as its parent keeps standard input open."""

from __future__ import annotations

import asyncio
import logging
import os
import sys
import threading

LOOPBACK = "127.0.0.1"
# Dask's profiler and frequent ticks take the interpreter away from the kernels.
QUIET_DASK = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


def _exit_with_parent() -> None:
    """End this process when standard input closes, as it does however the parent ends."""
    while os.read(0, 1):
        pass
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
    threading.Thread(target=_exit_with_parent, daemon=True).start()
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
    asyncio.run(_serve())
