"""Asking the workers which of the study's calls have been running for long."""

from __future__ import annotations

import concurrent.futures
import functools
import time

from fmado_dist.engine.cluster.pool import Pool, in_thread
from fmado_dist.engine.run.worker.watch import running_calls

SLOW_SECONDS = 5.0
_NAMED = 3


class SlowCalls:
    """Never waits long for an answer, since a stuck worker may give none."""

    def __init__(self, pool: Pool) -> None:
        self._ask = functools.partial(pool.client.run, running_calls, on_error="ignore")
        self._pool = pool
        self._answer: concurrent.futures.Future[dict[str, list[tuple[float, str]]]] | None = None
        self._asked_at = -float("inf")
        self._started: list[tuple[float, str]] = []

    def look(self, wait: float = 0.0) -> None:
        """Take in an answer if there is one, and ask again if that is due or one is awaited."""
        pause = max(SLOW_SECONDS / 2, self._pool.threads / 50)  # each question goes to all workers
        if self._answer is None and (wait or time.monotonic() - self._asked_at > pause):
            self._answer = in_thread(self._ask)
            self._asked_at = time.monotonic()
        if self._answer and concurrent.futures.wait([self._answer], wait).done:
            by_worker = {} if self._answer.exception() else self._answer.result()
            calls = [call for some in by_worker.values() for call in some]
            self._started = sorted((self._asked_at - age, name) for age, name in calls)
            self._started = [call for call in self._started if self._is_slow(call[0], wait)]
            self._answer = None

    def _is_slow(self, started: float, wait: float) -> bool:
        return self._asked_at - started > (1.0 if wait else SLOW_SECONDS / 2)

    def forget(self) -> None:
        self._started = []

    def describe(self, most: int = _NAMED) -> str:
        """Name the oldest calls; empty if none is slow."""
        now = time.monotonic()
        names = [f"{name}, for {now - started:.0f} s" for started, name in self._started[:most]]
        if len(self._started) > most:
            names.append(f"and {len(self._started) - most} more")
        return "; ".join(names)
