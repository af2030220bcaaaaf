"""Why cells were stopped: kept for `status`, and as a word from a worker that had to end itself."""

from __future__ import annotations

import contextlib
import json

from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.store.chunks.chunk_files import dotted
from fmado_dist.engine.store.storage import UNFINISHED, Storage

_STOPPED = "ledger/stopped.json"
_STUCK = "ledger/stuck"


def read_stopped(storage: Storage) -> dict[Position, str]:
    """Return the message of each cell that its latest run gave up."""
    with contextlib.suppress(FileNotFoundError, ValueError, TypeError):
        return {tuple(cell): str(text) for cell, text in json.loads(storage.read(_STOPPED))}
    return {}


def write_stopped(storage: Storage, messages: dict[Position, str]) -> None:
    if messages:
        storage.update(_STOPPED, json.dumps(sorted(messages.items())).encode())
    else:
        storage.remove(_STOPPED)


def note_stuck(storage: Storage, position: Position, message: str) -> None:
    storage.write(f"{_STUCK}/{dotted(*position)}", message.encode())


def read_stuck(storage: Storage) -> dict[Position, str]:
    names = [name for name in storage.listing(_STUCK) if not name.endswith(UNFINISHED)]
    return {
        tuple(map(int, name.split("."))): storage.read(f"{_STUCK}/{name}").decode()
        for name in names
    }


def forget_stuck(storage: Storage) -> None:
    storage.remove_folder(_STUCK)
