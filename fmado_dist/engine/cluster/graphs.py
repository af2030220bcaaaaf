"""Computing an analysis's Dask graphs at a `Destination`, looking after it meanwhile."""

from __future__ import annotations

import contextlib
import functools
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextvars import ContextVar
from typing import Any

import dask
from dask.core import flatten
from dask.delayed import Delayed
from dask.system import CPU_COUNT

from fmado_dist._version import __version__
from fmado_dist.engine.cluster.activity import note_progress
from fmado_dist.engine.cluster.destination import Destination, current_client
from fmado_dist.engine.cluster.pool import POLL_SECONDS, RECOUNT_SECONDS, Pool, in_thread
from fmado_dist.errors import RunError

_TASKS_FOR_A_THREAD = 4  # in one wave

_POOL: ContextVar[Pool | None] = ContextVar("pool", default=None)


@contextlib.contextmanager
def computing_at(destination: Destination) -> Iterator[None]:
    """Send Dask's computations to `destination`. By default they stay in this process's threads."""
    if destination.is_default():
        yield
        return
    if destination.is_this_process():
        with dask.config.set(scheduler="synchronous"):
            yield
        return
    with destination.connect(pieces=CPU_COUNT, shows_link=True) as pool:
        if not pool.local:
            _check_workers(pool)
        token = _POOL.set(pool)
        try:
            with dask.config.set(scheduler=functools.partial(_get, pool)):
                yield
        finally:
            _POOL.reset(token)


def _check_workers(pool: Pool) -> None:
    # Nested, so that it is sent by value to workers that may lack the package.
    def version() -> str:
        try:
            return __import__("fmado_dist").__version__
        except ImportError:
            return "no version"

    for address, found in pool.ask(lambda: pool.client.run(version)).items():
        if found != __version__:
            raise RunError(f"the worker at {address} has {found} of fmado_dist, not {__version__}")


def _get(pool: Pool, graph: Any, keys: Any, **_: Any) -> Any:
    """Be a scheduler for Dask's collections."""
    from distributed import KilledWorker

    with _without_advice_on_size():
        futures = pool.client.get(graph, keys, sync=False)
    gathering = in_thread(lambda: pool.client.gather(futures))
    try:
        _tend_until(gathering, pool)
        return gathering.result()
    except KilledWorker:
        raise RunError("a task keeps killing its workers: give them more memory") from None
    except CancelledError as error:
        raise RunError(f"the cluster lost a task: {error}") from None
    finally:
        if not gathering.done():
            pool.release(lambda: pool.client.cancel(list(flatten([futures]))))


def _tend_until(gathering: Any, pool: Pool) -> None:
    """Wait for a result. Other tasks running than before count as progress."""
    running: set[Any] = set()
    asked_at = time.monotonic()
    while not gathering.done():
        with contextlib.suppress(TimeoutError, CancelledError):
            gathering.exception(POLL_SECONDS)
        progressed = gathering.done()
        if not progressed and time.monotonic() - asked_at > RECOUNT_SECONDS:
            before = running
            running = {key for keys in pool.ask(pool.client.processing).values() for key in keys}
            progressed = bool(before - running)
            asked_at = time.monotonic()
        pool.tend(progressed, busy_with=lambda: "the same tasks are still running")


@contextlib.contextmanager
def _without_advice_on_size() -> Iterator[None]:
    """Tasks carry their data on purpose, so Dask's advice would only puzzle the user."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _client() -> Any:
    """Return the client to which computations go, or None if they stay in this process."""
    if pool := _POOL.get():
        return pool.client
    if dask.config.get("scheduler", None) in ("dask.distributed", "distributed"):
        return current_client()
    return None


def placed(value: object) -> Any:
    """Return an argument for many tasks, which travels to a cluster only once."""
    client = _client()
    if client is None:
        return dask.delayed(lambda: value, pure=False)()
    with _without_advice_on_size():
        return client.submit(lambda: value, pure=False)  # unlike scattered data, it can be redone


def computed(tasks: Sequence[Delayed]) -> Sequence[Any]:
    """Return the results of tasks that may carry data."""
    with _without_advice_on_size():
        return dask.compute(*tasks)


def in_waves(tasks: Sequence[Delayed], what: str) -> Iterator[Any]:
    """Yield the tasks' results in order, holding few at a time. `what` names them in the plural."""
    done = 0
    while done < len(tasks):
        note_progress(f"{done:,} of {len(tasks):,} {what}")
        wave = tasks[done : done + _TASKS_FOR_A_THREAD * threads_at_hand()]
        yield from computed(wave)
        done += len(wave)
    note_progress("")


def threads_at_hand() -> int:
    """Return how many tasks can run at once, or will when a batch system's jobs start."""
    if pool := _POOL.get():
        return max(pool.threads, pool.most_threads)
    client = _client()
    return max(1, sum(client.nthreads().values())) if client else CPU_COUNT
