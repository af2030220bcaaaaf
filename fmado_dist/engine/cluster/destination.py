"""Where a run's tasks go: to local workers, a scheduler, a batch system or the current client."""

from __future__ import annotations

import contextlib
import importlib.util
import math
import sys
from collections.abc import Iterator
from typing import Any

from fmado_dist._checks import Interval, real, whole
from fmado_dist._files import FilePath
from fmado_dist.engine.cluster.jobqueue import JobQueue
from fmado_dist.engine.cluster.local_cluster import local_cluster, quiet_dask
from fmado_dist.engine.cluster.pool import Pool
from fmado_dist.errors import InputError, RunError, missing_extra

MAX_LOCAL_WORKERS = 512


def current_client() -> Any:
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
        self,
        workers: int | None,
        scheduler: str | None,
        cluster: FilePath | None,
        *,
        stall_timeout: float | None = None,
        dashboard: bool = False,
    ) -> None:
        chosen = [choice for choice in (workers, scheduler, cluster) if choice is not None]
        if len(chosen) > 1:
            raise InputError("give only one of workers, scheduler and cluster")
        self._workers = None if workers is None else whole("workers", workers, 0, MAX_LOCAL_WORKERS)
        self._scheduler = scheduler
        self._queue = None if cluster is None else JobQueue.from_toml(cluster)
        if scheduler is not None and (not isinstance(scheduler, str) or "@" in scheduler):
            raise InputError(
                "a scheduler's address looks like tcp://host:8786, without credentials"
            )
        self._stall_timeout = stall_timeout
        if stall_timeout is not None:
            real("stall_timeout", stall_timeout, Interval(0, math.inf, open_low=True))
        self._dashboard = dashboard
        if dashboard and scheduler is None and importlib.util.find_spec("bokeh") is None:
            raise missing_extra("The dashboard", "dashboard")

    def is_default(self) -> bool:
        """Tell whether none of the three was given."""
        return self._workers is None and self._scheduler is None and self._queue is None

    def is_this_process(self) -> bool:
        """Tell ``workers=0``, and a kernel's own work, which must not wait on its cluster."""
        if self._workers == 0:
            return True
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
        return CPU_COUNT if self._workers is None else max(self._workers, 1)

    @contextlib.contextmanager
    def connect(self, pieces: int, shows_link: bool = False) -> Iterator[Pool]:
        """Yield the cluster. A default local one has no more workers than `pieces` of work."""
        with self._pool(pieces) as pool, contextlib.closing(pool):
            if self._dashboard or (shows_link and not pool.local):
                pool.show_dashboard()
            yield pool

    @contextlib.contextmanager
    def _pool(self, pieces: int) -> Iterator[Pool]:
        limit = self._stall_timeout
        if self._queue:
            with quiet_dask(), self._queue.client(self._dashboard) as (client, jobs):
                yield Pool(client, limit, most_threads=self._queue.most_threads, jobs=jobs)
        elif self._scheduler is not None:
            with quiet_dask(), self._reach_scheduler() as client:
                yield Pool(client, limit)
        elif self._workers is None and (client := current_client()):
            yield Pool(client, limit)
        else:
            count = self._workers or min(self.expected_threads(), pieces)
            with local_cluster(count, self._dashboard) as (client, workers):
                yield Pool(client, limit, most_threads=count, local=workers)

    def _reach_scheduler(self) -> Any:
        from distributed import Client

        try:
            return Client(self._scheduler, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(f"{self._scheduler!r} is no scheduler's address: {error}") from None
        except (OSError, RuntimeError) as error:
            raise RunError(f"cannot reach the scheduler at {self._scheduler}: {error}") from None
