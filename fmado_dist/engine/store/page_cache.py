"""Keeping a long stream of large files from filling the system's file cache.

Fresh memory for that cache can cost more than computing what goes in it, above all on a virtual
machine. Once older files have left it, new ones reuse their memory.
"""

from __future__ import annotations

import collections
import contextlib
import os
import threading
from pathlib import Path

_LARGE_FILE = 2**20
_KEPT_BYTES = 128 * 2**20  # of the latest files, which leaves the disk time to take them

_recent: collections.deque[tuple[Path, int]] = collections.deque()
_lock = threading.Lock()


def note_written(path: Path, size: int) -> None:
    """Let go of the large files that this process wrote a while ago. It is only advice."""
    if size < _LARGE_FILE or not hasattr(os, "posix_fadvise"):
        return
    older = []
    with _lock:
        _recent.append((path, size))
        while sum(size for _, size in _recent) > _KEPT_BYTES:
            older.append(_recent.popleft()[0])
    if older:
        # For the new file this starts the writing to disk, so that it can leave in its turn.
        for one in (path, *older):
            _advise_against_keeping(one)


def _advise_against_keeping(path: Path) -> None:
    with contextlib.suppress(OSError), open(path, "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
