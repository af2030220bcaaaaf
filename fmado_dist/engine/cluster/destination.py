"""Where a run's tasks go: to local workers, a scheduler, a batch system or the current client."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from fmado_dist._checks import whole
from fmado_dist._files import FilePath
from fmado_dist.engine.cluster.jobqueue import JobQueue
from fmado_dist.engine.cluster.local_cluster import LocalWorkers, local_cluster, quiet_dask
from fmado_dist.errors import InputError, RunError

MAX_LOCAL_WORKERS = 512


@dataclass
class Pool:
    """A connected cluster."""

    client: Any
    most_threads: int = 1  # how far it is known to grow
    local: LocalWorkers | None = None

    def threads(self) -> int:
        """Return the number of tasks that can run at once now."""
        self.check_scheduler()
        try:
            return sum(self.client.nthreads().values())
        except Exception as error:  # Dask reports a broken connection in several ways
            raise RunError(f"the scheduler was lost: {error}") from None

    def check_scheduler(self) -> None:
        if self.client.status != "running":
            raise RunError("the scheduler was lost")


def _current_client() -> Any:
    """Return the user's Dask client or None, without loading Dask to find out."""
    if "distributed" not in sys.modules:
        return None
    try:
        client = sys.modules["distributed"].Client.current()
    except ValueError:
        return None
    if client.asynchronous:
        raise InputError("the current Dask client is asynchronous: pass workers= or scheduler=")
    return client


class Destination:
    """A checked choice among local workers, a scheduler, a cluster file and a current client."""

    def __init__(
        self, workers: int | None, scheduler: str | None, cluster: FilePath | None
    ) -> None:
        chosen = [choice for choice in (workers, scheduler, cluster) if choice is not None]
        if len(chosen) > 1:
            raise InputError("give only one of workers, scheduler and cluster")
        self._workers = None if workers is None else whole("workers", workers, 1, MAX_LOCAL_WORKERS)
        self._scheduler = scheduler
        self._queue = None if cluster is None else JobQueue.from_toml(cluster)
        if scheduler is not None and (not isinstance(scheduler, str) or "@" in scheduler):
            raise InputError(
                "a scheduler's address looks like tcp://host:8786, without credentials"
            )

    def is_this_task(self) -> bool:
        """Tell work that a study's kernel asks for, which must not wait on its own cluster."""
        if self._workers or self._scheduler or self._queue or "distributed" not in sys.modules:
            return False
        try:
            sys.modules["distributed"].get_worker()
        except ValueError:
            return False
        return True

    def expected_threads(self) -> int:
        """Return the cores to reckon with, without connecting to anything."""
        from dask.system import CPU_COUNT

        if self._queue:
            return self._queue.most_threads
        return self._workers or CPU_COUNT

    @contextlib.contextmanager
    def connect(self, pieces: int) -> Iterator[Pool]:
        """Yield the cluster. A default local one has no more workers than `pieces` of work."""
        if self._queue:
            with quiet_dask(), self._queue.client() as client:
                yield Pool(client, most_threads=self._queue.most_threads)
        elif self._scheduler is not None:
            with quiet_dask(), self._reach_scheduler() as client:
                yield Pool(client)
        elif self._workers is None and (client := _current_client()):
            yield Pool(client)
        else:
            count = self._workers or min(self.expected_threads(), pieces)
            with local_cluster(count) as (client, workers):
                yield Pool(client, most_threads=count, local=workers)

    def _reach_scheduler(self) -> Any:
        from distributed import Client

        try:
            return Client(self._scheduler, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"{self._scheduler!r} is no scheduler's address: {error}") from None
        except (OSError, RuntimeError) as error:
            raise RunError(f"cannot reach the scheduler at {self._scheduler}: {error}") from None
