"""Starting and ending the processes of local workers. Importing this is quick.

Workers are our own subprocesses, because Dask's rerun a script that has no ``__main__`` guard.
On Linux only the first loads the libraries, and the others are forked from it.
"""

from __future__ import annotations

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from fmado_dist._backend import requested_backend

if TYPE_CHECKING:
    import psutil

CAN_FORK = sys.platform == "linux"
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)

_started_early: list[Started] = []


class Started:
    """A new process, which loads its libraries and then waits for `connect`."""

    def __init__(self) -> None:
        self._reports, writing = os.pipe()  # for the ids of its copies
        self._reported = b""
        module = "fmado_dist.engine.cluster.local_worker"
        arguments = [str(os.getpid()), requested_backend(), str(writing)]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            bufsize=0,
            pass_fds=[writing] if CAN_FORK else [],
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(_search_path())},
            start_new_session=True,  # Ctrl-C goes to the client, which stops them
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # so on Windows
        )
        os.close(writing)

    def connect(self, address: str, copies: int = 0) -> None:
        """Tell it where the scheduler is, what it may import, and how often to fork."""
        assert self._process.stdin is not None
        orders = {"address": address, "path": _search_path(), "copies": copies}
        with contextlib.suppress(OSError):  # `exit_code` will find it dead
            self._process.stdin.write(f"{json.dumps(orders)}\n".encode())

    def copies(self) -> list[Forked] | None:
        """Return the copies that it has made, or None while it may still make some."""
        if not CAN_FORK:
            return []
        os.set_blocking(self._reports, False)
        try:
            while more := os.read(self._reports, 4096):
                self._reported += more
        except BlockingIOError:
            return None
        return [Forked(int(pid)) for pid in self._reported.split()]

    def exit_code(self) -> int | str | None:
        """Return None while it lives."""
        return self._process.poll()

    def kill(self) -> None:
        self._process.kill()

    def wait(self) -> None:
        """Wait until it is gone, once it has died or been killed."""
        assert self._process.stdin is not None
        self._process.wait()
        if not self._process.stdin.closed:
            self._process.stdin.close()
            os.close(self._reports)


class Forked:
    """A copy of a `Started` process. It is no child of ours, so it is watched by its id."""

    def __init__(self, pid: int) -> None:
        import psutil

        self._process: psutil.Process | None = None
        with contextlib.suppress(psutil.Error):
            self._process = psutil.Process(pid)

    def exit_code(self) -> int | str | None:
        """Return None while it lives."""
        import psutil

        with contextlib.suppress(psutil.Error):
            process = self._process
            if process and process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                return None
        return "unknown"

    def kill(self) -> None:
        if self._process and self.exit_code() is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._process.pid, signal.SIGKILL)

    def wait(self) -> None:
        """Wait until it is gone, once it has died or been killed."""
        while self.exit_code() is None:
            time.sleep(0.002)


def _search_path() -> list[str]:
    return [entry or os.getcwd() for entry in sys.path]


def start() -> Started:
    """Return a new process, or the one that had a head start."""
    return _started_early.pop() if _started_early else Started()


@contextlib.contextmanager
def head_start() -> Iterator[None]:
    """Let a first worker load its libraries while this process loads its own."""
    _started_early.append(Started())
    try:
        yield
    finally:
        while _started_early:
            unused = _started_early.pop()
            unused.kill()
            unused.wait()
