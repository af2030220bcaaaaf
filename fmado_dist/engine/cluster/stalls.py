"""Saying what a run waits for, and ending it if the user set a limit to waiting."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable

from fmado_dist.errors import RunError

FIRST_NOTICE_SECONDS = 30.0
_LONGEST_SILENCE_SECONDS = 1800.0


def say(message: str) -> None:
    """Tell the user, on a line of its own even under a progress bar."""
    clear_line = "\r\x1b[2K" if sys.stderr.isatty() else ""
    print(f"{clear_line}{message}", file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


class StallWatch:
    """Counts the time since any work was finished. `limit` is in seconds."""

    def __init__(self, limit: float | None) -> None:
        self._limit = limit
        self._usual_gap = 0.0
        self._last_progress = time.monotonic()
        self._next_notice = FIRST_NOTICE_SECONDS

    def note_progress(self, is_task: bool = True) -> None:
        """Start again. Where tasks are slow, so is the next notice."""
        now = time.monotonic()
        self._usual_gap = now - self._last_progress if is_task else 0.0
        self._last_progress = now
        notice = max(FIRST_NOTICE_SECONDS, 2 * self._usual_gap)
        self._next_notice = min(notice, _LONGEST_SILENCE_SECONDS)

    def check(self, cause: Callable[[], str]) -> None:
        """Say the `cause` of waiting if that is due, and raise past the limit."""
        waited = time.monotonic() - self._last_progress
        if self._limit is not None and waited > self._limit:
            raise RunError(f"nothing was finished in {duration(waited)}: {cause()}")
        if waited > self._next_notice:
            self._next_notice = waited + min(waited, _LONGEST_SILENCE_SECONDS)
            say(f"Nothing has been finished for {duration(waited)}: {cause()}.")
