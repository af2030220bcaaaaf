"""What a store has finished, read from the names and sizes of its files alone.

A *record* is written after a chunk's data, and says how many of its replicates are done.
A *stop* is an empty file that says where a cell reached a precision.
"""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Bools, Ints
from fmado_dist.engine.spec.grid import Box
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.store.chunk_files import RECORDS, STOPS, ChunkFiles
from fmado_dist.engine.store.manifest import NOT_ASKED, Manifest, read_manifest
from fmado_dist.engine.store.storage import (
    UNFINISHED,
    Storage,
    StorageOptions,
    StorePath,
    explained,
    open_storage,
)
from fmado_dist.errors import StoreError

STATUS_MEANINGS = ("not_asked", "pending", "done")
DONE = STATUS_MEANINGS.index("done")
STATUS_ATTRIBUTES = {"flag_values": [0, 1, 2], "flag_meanings": " ".join(STATUS_MEANINGS)}


def status_codes(asked: Bools, done: Bools) -> Ints:
    """Return each cell's position in `STATUS_MEANINGS`."""
    return asked.astype(np.int8) + (asked & done)


class Finished(NamedTuple):
    """Each cell's finished replicates."""

    total: Ints
    within_goal: Ints  # fewer, where an earlier run asked for more


class Ledger:
    """A snapshot of a store's progress.

    Attributes
    ----------
    counts : dict
        For each cell, the finished replicates in each of its chunks.
    goal : ndarray
        Each cell's wanted replicates: the request, or where it reached its precision.
    precision : ndarray
        The precision that a cell has still to reach, or 0.
    has_exact : ndarray
        Whether each cell has all its exact values.
    damaged : list of str
        Files that are missing or of the wrong size. Their work counts as not done.
    voided : list of str
        The records of those files.
    litter : list of str
        Unfinished writes, and records that longer ones have replaced.
    """

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage = storage
        self.manifest = manifest
        self.layout = manifest.layout
        self.files = ChunkFiles(storage, manifest.layout)
        self.goal, self.precision = manifest.asked()
        self.counts: dict[Position, dict[int, int]] = defaultdict(dict)
        self.has_exact = np.ones(manifest.shape, dtype=bool)
        self.damaged: list[str] = []
        self.voided: list[str] = []
        self.litter: list[str] = []
        self.stored_bytes = 0
        with explained(storage, "read"):
            self._read_stops()
            self._read_records()
            self._read_exact()

    @classmethod
    def open(cls, store: StorePath, storage_options: StorageOptions | None = None) -> Ledger:
        """Read the ledger of an existing store."""
        storage = open_storage(store, storage_options)
        manifest = read_manifest(storage)
        if manifest is None:
            raise StoreError(f"there is no store at {storage.name}")
        return cls(storage, manifest)

    def _list(self, folder: str) -> dict[str, int]:
        """Return the size of each file by its key, and count them into the litter and bytes."""
        sizes = {f"{folder}/{name}": size for name, size in self.storage.listing(folder).items()}
        self.litter += [key for key in sizes if key.endswith(UNFINISHED)]
        self.stored_bytes += sum(sizes.values())
        return sizes

    def _parse(self, dotted: str, extra: int) -> tuple[Position, list[int]] | None:
        """Split a name into a cell of this grid and `extra` more numbers."""
        parts = dotted.split(".")
        shape = self.goal.shape
        if len(parts) != len(shape) + extra or not all(map(str.isdecimal, parts)):
            return None
        numbers = list(map(int, parts))
        position = tuple(numbers[: len(shape)])
        if any(index >= size for index, size in zip(position, shape, strict=True)):
            return None  # a run has extended the store since the manifest was read
        return position, numbers[len(shape) :]

    def _read_stops(self) -> None:
        """Lower the goal of each cell that has reached its precision."""
        wanted = self.precision.copy()
        for key in self._list(STOPS):
            dotted, _, reached = key.removeprefix(f"{STOPS}/").partition("_")
            parsed = self._parse(dotted, 1)
            if key.endswith(UNFINISHED) or not reached or not parsed:
                continue
            position, (replicates,) = parsed
            if float(reached) <= wanted[position] and replicates <= self.goal[position]:
                self.goal[position] = replicates
                self.precision[position] = 0

    def _read_records(self) -> None:
        """Count the chunks whose record and data are there at their right sizes."""
        records = self._list(RECORDS)  # first, since a record is written after its data
        data = {name: self._list(name) for name in self.layout.kept_outputs}
        data_bytes = {name: self.files.array_bytes(name) for name in data}
        record_bytes = functools.cache(self.files.record_bytes)
        for key, size in records.items():
            parsed = self._parse(key.removeprefix(f"{RECORDS}/"), 2)
            if not parsed:
                continue
            position, (chunk, count) = parsed
            damaged = []
            if size != record_bytes(count):
                damaged.append(key)
            for name, sizes in data.items():
                data_key = self.files.array_key(name, position, chunk)
                if sizes.get(data_key) != data_bytes[name]:
                    damaged.append(data_key)
            if damaged:
                self.damaged += damaged
                self.voided.append(key)
            else:
                self._count_record(position, chunk, count)

    def _count_record(self, position: Position, chunk: int, count: int) -> None:
        """Note a sound record. Of two for one chunk, the shorter is litter."""
        other = self.counts[position].get(chunk)
        if other is not None:
            self.litter.append(self.files.record_key(position, chunk, min(other, count)))
            count = max(other, count)
        self.counts[position][chunk] = count

    def _read_exact(self) -> None:
        for name, dims in self.layout.exact.items():
            present = np.zeros_like(self.has_exact)
            expected_size = self.files.array_bytes(name)
            for key, size in self._list(name).items():
                parsed = self._parse(key.removeprefix(f"{name}/c."), len(dims))
                if not parsed:
                    continue
                position, _ = parsed
                present[position] = size == expected_size
                if size != expected_size:
                    self.damaged.append(key)
            self.has_exact &= present

    def finished(self) -> Finished:
        """Return each cell's finished replicates: all of them, and those within its goal."""
        total = np.zeros_like(self.goal)
        within_goal = np.zeros_like(self.goal)
        size = self.layout.chunk_replicates
        for position, chunks in self.counts.items():
            goal = int(self.goal[position])
            useful = 0
            for chunk, count in chunks.items():
                still_wanted = max(0, goal - chunk * size)
                useful += min(count, still_wanted)
            total[position] = sum(chunks.values())
            within_goal[position] = useful
        return Finished(total, within_goal)

    def status(self) -> Ints:
        """Return each cell's position in `STATUS_MEANINGS`."""
        done = (self.finished().within_goal >= self.goal) & self.has_exact
        return status_codes(self.goal != NOT_ASKED, done)

    def missing(self, position: Position, replicates: int) -> Iterator[tuple[int, int, int]]:
        """Yield (chunk, replicates it has, replicates it needs) up to `replicates`."""
        counts = self.counts.get(position, {})
        size = self.layout.chunk_replicates
        for chunk, start in enumerate(range(0, replicates, size)):
            have = counts.get(chunk, 0)
            need = min(size, replicates - start)
            if have < need:
                yield chunk, have, need

    def positions(self, boxes: list[Box]) -> Iterator[Position]:
        """Yield the cells of `boxes` that were asked for."""
        for box in boxes:
            for position in itertools.product(*self.manifest.indices(box)):
                if self.goal[position] != NOT_ASKED:
                    yield position
