"""Process settings under which kernels run."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import platform
import sys
import threading
from collections.abc import Callable, Iterator

from threadpoolctl import ThreadpoolController

from fmado_dist.engine.cluster.processes import ONE_THREAD

# Parameters of glibc's mallopt.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


class SharedSetting:
    """A setting of the whole process, in force from its first user until its last has left."""

    def __init__(self, setting: Callable[[], contextlib.AbstractContextManager[object]]) -> None:
        self._setting = setting
        self._lock = threading.Lock()
        self._users = 0
        self._in_force = contextlib.ExitStack()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._in_force.enter_context(self._setting())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._in_force.close()


@functools.lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    """Find the thread pools. That is slow, and only an import can add one."""
    return ThreadpoolController()


@SharedSetting
def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """Limit BLAS to one thread, on which its last bits depend."""
    return _controller(modules_loaded=len(sys.modules)).limit(limits=1)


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
