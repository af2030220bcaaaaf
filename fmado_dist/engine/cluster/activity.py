"""Saying which step a long analysis is at, and now and then how far it has got."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar

from fmado_dist.engine.cluster.stalls import duration, say

_FIRST_LINE_SECONDS = 10.0
_SECONDS_BETWEEN_LINES = {"terminal": 10.0, "log": 30.0}


class _Activity:
    """The current step. A thread of its own reports on it, so that no silence is long."""

    def __init__(self) -> None:
        self.ended = threading.Event()
        self.begin("Reading")

    def begin(self, step: str) -> None:
        self.step = step
        self.detail = ""
        self._began = time.monotonic()
        self._next_line = _FIRST_LINE_SECONDS

    def report(self) -> None:
        pause = _SECONDS_BETWEEN_LINES["terminal" if sys.stderr.isatty() else "log"]
        while not self.ended.wait(min(1.0, _FIRST_LINE_SECONDS)):
            elapsed = time.monotonic() - self._began
            if elapsed >= self._next_line:
                self._next_line = elapsed + pause
                detail = f": {self.detail}" if self.detail else ""
                say(f"  {self.step}, {duration(elapsed)} so far{detail}")


_CURRENT: ContextVar[_Activity | None] = ContextVar("activity", default=None)


@contextlib.contextmanager
def showing_activity() -> Iterator[None]:
    """Show steps and progress on standard error. Outside this, they are silent."""
    activity = _Activity()
    token = _CURRENT.set(activity)
    reporter = threading.Thread(target=activity.report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        activity.ended.set()
        reporter.join()
        _CURRENT.reset(token)


def begin_step(step: str) -> None:
    """Announce a step."""
    if activity := _CURRENT.get():
        activity.begin(step)
        say(f"{step}...")


def note_progress(detail: str) -> None:
    """Set what the next line says of the current step."""
    if activity := _CURRENT.get():
        activity.detail = detail


def remark(text: str) -> None:
    """Say something at once, if steps are shown."""
    if _CURRENT.get():
        say(f"  {text}")
