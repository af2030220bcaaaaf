"""A run's progress bar, on standard error."""

from __future__ import annotations

import sys
import time
from types import TracebackType

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

_LOG_SECONDS = 30.0
_FIRST_LOG_SECONDS = 5.0


class ProgressBar:
    """A live bar in a terminal or a notebook, and a line now and then in a log."""

    def __init__(self, total: int, shown: bool, is_live: bool = True) -> None:
        in_notebook = "ipykernel" in sys.modules
        is_terminal = (
            (in_notebook or None) if is_live else False
        )  # a live bar would hide a debugger
        console = Console(stderr=True, force_jupyter=False, force_terminal=is_terminal)
        self._logged = shown and not console.is_terminal
        self._last_line = time.monotonic() - _LOG_SECONDS + _FIRST_LOG_SECONDS
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(bar_width=30),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("elapsed,"),
            TimeRemainingColumn(),
            TextColumn("left"),
            TextColumn("{task.fields[slow]}", markup=False),
            console=console,
            disable=not shown,
            refresh_per_second=4,
            speed_estimate_period=300,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task("running", total=total, slow="")

    def __enter__(self) -> ProgressBar:
        self._bar.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def set_workers(self, threads: int) -> None:
        if threads == 0:
            text = "waiting for workers"
        elif threads == 1:
            text = "1 worker"
        else:
            text = f"{threads} workers"
        self._bar.update(self._task, description=text)
        self._log()

    def set_slow(self, calls: str) -> None:
        self._bar.update(self._task, slow=f"slow: {calls}" if calls else "")

    def set_remaining(self, work: int) -> None:
        done = self._bar.tasks[0].completed
        if done == 0 and work == 0:
            done = 1  # a run with nothing to count still ends at 100%
        self._bar.update(self._task, total=done + work, completed=done)

    def advance(self, work: int) -> None:
        self._bar.advance(self._task, work)
        self._log()

    def _log(self) -> None:
        if self._logged and time.monotonic() - self._last_line >= _LOG_SECONDS:
            self._last_line = time.monotonic()
            self._bar.console.print(self._bar.get_renderable())
