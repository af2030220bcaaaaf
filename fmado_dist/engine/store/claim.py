"""One run at a time on a store, with no lock that can go stale.

A run writes a claim and then looks for others, so two runs cannot both miss each other.
A claim whose process is gone, or whose heartbeat has stopped, is removed. Workers check
that their run's claim still stands before they write.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from typing import NotRequired, TypedDict

import psutil

from fmado_dist.engine.store.storage import UNFINISHED, Storage, explained
from fmado_dist.errors import RunError, StoreError

RUNS = "ledger/runs"
HEARTBEAT_SECONDS = 2.0
SILENCE_SECONDS = 12.0
_TIE_SECONDS = 1.0


class StoreInUseError(StoreError):
    """Another run holds the store."""


class Holder(TypedDict):
    """What a claim's file says of its run."""

    machine: str
    pid: int
    started: float  # tells the process from a later one with the same id
    beat: int
    store: NotRequired[str]  # its identity, since a copy of the store has the claim too


class Fence:
    """Stops the workers of a run that has ended or been replaced."""

    def __init__(self, storage: Storage, key: str) -> None:
        self._storage = storage
        self._key = key
        self._checked = -float("inf")

    def check(self) -> None:
        """Raise if the claim is gone. The store is asked a few times a second at most."""
        if time.monotonic() - self._checked < self._storage.fence_seconds:
            return
        if self._storage.size(self._key) is None:
            raise RunError(
                f"this run's claim on {self._storage.name} is gone: "
                "another run took the store over, or it was removed"
            )
        self._checked = time.monotonic()


def _machine() -> str:
    """Name the space in which process ids mean something; containers have their own."""
    try:
        namespace = os.readlink("/proc/self/ns/pid")
    except OSError:
        namespace = ""
    return f"{socket.gethostname()} {namespace}"


def _read(storage: Storage, key: str) -> Holder | None:
    try:
        return json.loads(storage.read(key))
    except (FileNotFoundError, ValueError):
        return None


def _describe_with_host(holder: Holder) -> str:
    host = holder["machine"].split()[0]
    return f"process {holder['pid']} on {host}"


def _lives_here(holder: Holder) -> bool:
    try:
        process = psutil.Process(holder["pid"])
        is_same_process = abs(process.create_time() - holder["started"]) < 2
        return is_same_process and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _is_of_another_store(storage: Storage, holder: Holder) -> bool:
    return holder.get("store", storage.identity()) != storage.identity()


def _is_alive(storage: Storage, key: str, holder: Holder) -> bool:
    if holder["machine"] == _machine():
        if not _lives_here(holder):
            return False
        # Some mounts change a folder's identity, so only silence proves that this is a copy.
        if not _is_of_another_store(storage, holder):
            return True
    deadline = time.monotonic() + SILENCE_SECONDS  # clocks differ, so watch for a change
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 4)
        latest = _read(storage, key)
        if latest != holder:
            return latest is not None
    return False


def _claims(storage: Storage) -> list[str]:
    return [f"{RUNS}/{name}" for name in storage.listing(RUNS) if not name.endswith(UNFINISHED)]


def _make_way(storage: Storage, own_key: str) -> None:
    """Remove the claims of dead runs, and raise if a live one holds the store."""
    # Earliest first, or a run could wait for a later one while an earlier one gives up on it.
    for key in sorted(_claims(storage)):
        if key == own_key:
            continue
        holder = _read(storage, key)
        if holder and _is_alive(storage, key, holder):
            if own_key < key:  # of two that start together, the later one withdraws
                time.sleep(_TIE_SECONDS)
            if _read(storage, key):
                raise StoreInUseError(
                    f"another run is writing to {storage.name} ({_describe_with_host(holder)}): "
                    "wait for it, or stop it"
                )
        storage.remove(key)


@contextlib.contextmanager
def claim(storage: Storage) -> Iterator[str]:
    """Hold the store, and yield the key of the claim."""
    key = f"{RUNS}/{time.time_ns()}-{secrets.token_hex(4)}"
    machine = _machine()
    started = psutil.Process().create_time()
    released = threading.Event()

    def write(beat: int) -> None:
        holder = Holder(machine=machine, pid=os.getpid(), started=started, beat=beat)
        with contextlib.suppress(FileNotFoundError):  # the first claim creates the folder
            holder["store"] = storage.identity()
        storage.write(key, json.dumps(holder).encode())

    def keep_beating() -> None:
        for beat in itertools.count(1):
            if released.wait(HEARTBEAT_SECONDS):
                return
            with contextlib.suppress(OSError):  # the workers report a failing store
                if storage.size(key) is not None:
                    write(beat)

    heart = threading.Thread(target=keep_beating, daemon=True)
    heart.start()
    try:
        with explained(storage, "write to"):
            write(0)
            write(0)  # now with the identity of a folder that may be new
            _make_way(storage, key)
        yield key
    finally:
        released.set()
        heart.join()
        with contextlib.suppress(OSError):
            storage.remove(key)
            storage.prune(RUNS)


def running(storage: Storage) -> str | None:
    """Describe the run that holds the store, without waiting for its heartbeat."""
    for key in _claims(storage):
        holder = _read(storage, key)
        if not holder or _is_of_another_store(storage, holder):
            continue
        if holder["machine"] != _machine():
            return f"{_describe_with_host(holder)}, if still alive"
        if _lives_here(holder):
            return f"process {holder['pid']} on this machine"
    return None
