"""Process settings under which kernels run."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import platform
import sys
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
# Parameters of glibc's mallopt.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3

_lock = threading.Lock()
_limits: list[Any] = []  # the one limit in force, once for each of its users


@functools.lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    """Find the thread pools. That is slow, and only an import can add one."""
    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, on which its last bits depend, until the last user leaves."""
    with _lock:
        if _limits:
            _limits.append(_limits[0])
        else:
            controller = _controller(modules_loaded=len(sys.modules))
            _limits.append(controller.limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


def tune_worker_process() -> None:
    """Give Numba one thread, and keep freed arrays for reuse."""
    numba = sys.modules.get("numba")
    if numba is None:
        os.environ.update(ONE_THREAD)
    elif numba.config.NUMBA_NUM_THREADS > 1:
        numba.set_num_threads(1)
    if platform.libc_ver()[0] == "glibc":
        # Dask tells glibc to give memory back at once, so each block would fault it in anew.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
