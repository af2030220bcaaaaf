"""Calls of a study's functions under watch: their warnings, their age, and their time limit."""

from __future__ import annotations

import contextlib
import ctypes
import faulthandler
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from fmado_dist.engine.cluster.threads import SharedSetting
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import CellKernel, Point, Recipe, TimeIsUp, as_one_line, describe
from fmado_dist.engine.spec.user_code import place_of_caller

GRACE_SECONDS = 10.0  # for a call that is past its limit to return to Python
_LOOK_SECONDS = 0.05
_NOT_OF_RESULTS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


class Said(NamedTuple):
    """A warning."""

    message: str
    place: str


@dataclass
class Call:
    position: Position
    point: Point
    what: str  # such as "replicate 7"
    started: float = field(default_factory=time.monotonic)
    said: set[Said] = field(default_factory=set)
    is_interrupted: bool = False

    def __str__(self) -> str:
        return f"cell ({describe(self.point)}), {self.what}"


OnError: TypeAlias = Callable[[Call, BaseException], None]

_calls: dict[int, Call] = {}  # by thread
_lock = threading.Lock()


def running_calls() -> list[tuple[float, str]]:
    """Return the age and the name of each call in this process."""
    return [(time.monotonic() - call.started, str(call)) for call in list(_calls.values())]


@SharedSetting
@contextlib.contextmanager
def hearing_warnings() -> Iterator[None]:
    """Send warnings to the call of their thread."""
    show_as_usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
        if call := _calls.get(threading.get_ident()):
            text = as_one_line(category, message)
            call.said.add(Said(text, place_of_caller(sys._getframe(1))))
        else:
            show_as_usual(message, category, *rest, **options)

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        for category in _NOT_OF_RESULTS:
            warnings.simplefilter("ignore", category)
        warnings.showwarning = show
        yield


def _raise_in(thread: int, kind: type[BaseException] | None) -> None:
    """Have a thread raise `kind` at its next line of Python; None takes that back."""
    exception = ctypes.py_object(kind) if kind else None
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), exception)


class WatchedKernel(CellKernel):
    """A kernel whose calls can be seen from outside. `said` has the warnings of the latest."""

    def __init__(
        self, recipe: Recipe, point: Point, position: Position, on_error: OnError | None = None
    ) -> None:
        self._on_error = on_error
        self._position = position
        self.said: set[Said] = set()
        super().__init__(recipe, point)

    def _call(self, what: str, function: Callable[..., Any], *arguments: Any) -> Any:
        thread = threading.get_ident()
        call = Call(self._position, self.point, what)
        outer = _calls.get(thread)  # a study may run an experiment of its own
        self.said = call.said
        try:
            _calls[thread] = call
            return function(*arguments)
        except BaseException as error:
            if self._on_error:
                self._on_error(call, error)
            raise
        finally:
            with _lock:
                if outer:
                    _calls[thread] = outer
                else:
                    del _calls[thread]
                if call.is_interrupted:
                    _raise_in(thread, None)


@contextlib.contextmanager
def time_limit(seconds: float | None, last_words: Callable[[Call], None] | None) -> Iterator[None]:
    """Interrupt each call of this thread that takes longer than `seconds`.

    Compiled code cannot be interrupted. With `last_words`, the process then ends after them.
    """
    if seconds is None:
        yield
        return
    thread = threading.get_ident()
    is_over = threading.Event()

    def keep_watch() -> None:
        with open(os.devnull, "w") as nowhere:
            while not is_over.wait(_LOOK_SECONDS):
                if last_words:  # for code that does not even let this thread run
                    faulthandler.dump_traceback_later(
                        seconds + 2 * GRACE_SECONDS, exit=True, file=nowhere
                    )
                _enforce(thread, seconds, last_words)
            if last_words:
                faulthandler.cancel_dump_traceback_later()

    watcher = threading.Thread(target=keep_watch, daemon=True)
    with _waits_can_be_broken():
        watcher.start()
        try:
            yield
        finally:
            is_over.set()
            watcher.join()


def _takes_signals(thread: int) -> bool:
    return thread == threading.main_thread().ident and hasattr(signal, "pthread_kill")


@contextlib.contextmanager
def _waits_can_be_broken() -> Iterator[None]:
    """In the main thread, a signal wakes a call that sleeps or waits, so that it can raise."""
    if not _takes_signals(threading.get_ident()):
        yield
        return
    earlier = signal.signal(signal.SIGUSR1, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGUSR1, earlier)


def _enforce(thread: int, seconds: float, last_words: Callable[[Call], None] | None) -> None:
    with _lock:
        call = _calls.get(thread)
        age = time.monotonic() - call.started if call else 0
        if call and age > seconds and not call.is_interrupted:
            call.is_interrupted = True
            _raise_in(thread, TimeIsUp)
            if _takes_signals(thread):
                signal.pthread_kill(thread, signal.SIGUSR1)
    if call and last_words and age > seconds + GRACE_SECONDS:
        with contextlib.suppress(OSError):
            last_words(call)
        os._exit(1)
