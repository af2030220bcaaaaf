"""Run on a worker that Dask has paused for memory.

Dask waits for the worker's results to be spilled or released. Ours go straight to the store,
so a worker that holds nothing else would wait for ever.
"""

from __future__ import annotations

import ctypes
import gc
import platform
from typing import Any

_SAVED = "fmado_pause_fraction"
_LITTLE_DATA = 0.05  # of the worker's limit


def relieve(dask_worker: Any) -> tuple[bool, list[str]]:
    """Return whether the pause was lifted, and if not, the keys of the tasks that wait here."""
    from distributed import Status

    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)  # we ask glibc to keep freed arrays
    manager = dask_worker.memory_manager
    limit = manager.memory_limit
    fraction = manager.memory_pause_fraction
    if dask_worker.status != Status.paused:
        return False, []
    if limit and fraction and dask_worker.state.nbytes <= _LITTLE_DATA * limit:
        if dask_worker.monitor.get_process_memory() <= fraction * limit:
            return False, []  # Dask will resume it
        setattr(dask_worker, _SAVED, fraction)
        manager.memory_pause_fraction = False
        dask_worker.status = Status.running
        return True, []
    # It holds others' results, which would be lost if it were killed.
    return False, [task.key for task in dask_worker.state.ready]


def restore(dask_worker: Any) -> None:
    """Undo `relieve`."""
    if fraction := vars(dask_worker).pop(_SAVED, None):
        dask_worker.memory_manager.memory_pause_fraction = fraction
