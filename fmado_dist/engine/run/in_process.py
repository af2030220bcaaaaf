"""Doing a run's units one by one in this process, where a debugger can reach them."""

from __future__ import annotations

import traceback
from collections.abc import Iterator

from fmado_dist.engine.cluster.stalls import say
from fmado_dist.engine.run.reckoning import Reckoning
from fmado_dist.engine.run.units import Unit
from fmado_dist.engine.run.worker.job import Job
from fmado_dist.engine.run.worker.tasks import do_units
from fmado_dist.engine.run.worker.watch import Call
from fmado_dist.engine.spec.user_code import place_of_error


class InProcess:
    """Stands in for a `Dispatcher`. It prints the traceback of each new kind of exception."""

    def __init__(self, job: Job, reckoning: Reckoning) -> None:
        self._job = job
        self._reckoning = reckoning
        self._shown: set[tuple[type, str]] = set()
        self.total = reckoning.total

    def run(self, units: Iterator[Unit], count: int) -> None:
        for unit in self._reckoning.still_wanted(units):
            self._reckoning.add(do_units(self._job, [unit], on_error=self._show))

    def _show(self, call: Call, error: BaseException) -> None:
        kind = type(error), place_of_error(error)
        if isinstance(error, KeyboardInterrupt | SystemExit):
            say(f"Still running: {call}.")
        elif kind not in self._shown:
            self._shown.add(kind)
            say(f"In {call}:\n{''.join(traceback.format_exception(error))}")
