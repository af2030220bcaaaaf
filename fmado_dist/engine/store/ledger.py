"""What a store has finished, read from the names and sizes of its files alone."""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fmado_dist._checks import Ints
from fmado_dist.engine.spec.grid import Box
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.store.chunk_files import RECORDS, STOPS, ChunkFiles
from fmado_dist.engine.store.manifest import NOT_ASKED, Manifest, read_manifest
from fmado_dist.engine.store.storage import UNFINISHED, Storage, StorePath, explained, open_storage
from fmado_dist.errors import StoreError

STATUS_MEANINGS = ("not_asked", "pending", "done")
STATUS_ATTRIBUTES = {"flag_values": [0, 1, 2], "flag_meanings": " ".join(STATUS_MEANINGS)}


def status_codes(asked: np.ndarray, done: np.ndarray) -> Ints:
    """Return each cell's position in `STATUS_MEANINGS`."""
    return asked.astype(np.int8) + (asked & done)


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
    damaged : list of str
        Files that are missing or of the wrong size. Their work counts as not done.
    voided : list of str
        The records of those files.
    litter : list of str
        Unfinished writes, and records that longer ones have replaced.
    """

    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage, self.manifest, self.layout = storage, manifest, manifest.layout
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
    def open(cls, store: StorePath, storage_options: Mapping[str, Any] | None = None) -> Ledger:
        """Read the ledger of an existing store."""
        storage = open_storage(store, storage_options)
        manifest = read_manifest(storage)
        if manifest is None:
            raise StoreError(f"there is no store at {storage.name}")
        return cls(storage, manifest)

    def _list(self, folder: str) -> dict[str, int]:
        sizes = {f"{folder}/{name}": size for name, size in self.storage.listing(folder).items()}
        self.litter += [key for key in sizes if key.endswith(UNFINISHED)]
        self.stored_bytes += sum(sizes.values())
        return sizes

    def _parse(self, dotted: str, extra: int) -> tuple[Position, list[int]] | None:
        """Split a name into a cell of this grid and `extra` more numbers."""
        parts, shape = dotted.split("."), self.goal.shape
        if len(parts) != len(shape) + extra or not all(map(str.isdecimal, parts)):
            return None
        numbers = list(map(int, parts))
        position = tuple(numbers[: len(shape)])
        # A run may have extended the store since the manifest was read.
        inside = all(index < size for index, size in zip(position, shape, strict=True))
        return (position, numbers[len(shape) :]) if inside else None

    def _read_stops(self) -> None:
        targets = self.precision.copy()
        for key in self._list(STOPS):
            dotted, _, reached = key.rpartition("/")[2].partition("_")
            if not key.endswith(UNFINISHED) and reached and (parsed := self._parse(dotted, 1)):
                position, (replicates,) = parsed
                if float(reached) <= targets[position] and replicates <= self.goal[position]:
                    self.goal[position], self.precision[position] = replicates, 0

    def _read_records(self) -> None:
        records = self._list(RECORDS)  # first, since a record is written after its data
        data = {name: self._list(name) for name in self.layout.kept_outputs}
        data_bytes = {name: self.files.array_bytes(name) for name in data}
        record_bytes = functools.cache(self.files.record_bytes)
        for key, size in records.items():
            if not (parsed := self._parse(key.rpartition("/")[2], 2)):
                continue
            position, (chunk, count) = parsed
            wrong = [key] if size != record_bytes(count) else []
            for name, sizes in data.items():
                data_key = self.files.array_key(name, position, chunk)
                wrong += [data_key] if sizes.get(data_key) != data_bytes[name] else []
            if wrong:
                self.damaged += wrong
                self.voided.append(key)
                continue
            if (earlier := self.counts[position].get(chunk)) is not None:
                self.litter.append(self.files.record_key(position, chunk, min(earlier, count)))
            self.counts[position][chunk] = max(earlier or 0, count)

    def _read_exact(self) -> None:
        for name, dims in self.layout.exact.items():
            present, expected = np.zeros_like(self.has_exact), self.files.array_bytes(name)
            for key, size in self._list(name).items():
                if not (parsed := self._parse(key.removeprefix(f"{name}/c."), len(dims))):
                    continue
                present[parsed[0]] = size == expected
                if size != expected:
                    self.damaged.append(key)
            self.has_exact &= present

    def finished(self) -> tuple[Ints, Ints]:
        """Return each cell's finished replicates: all of them, and those within its goal."""
        total, useful = np.zeros_like(self.goal), np.zeros_like(self.goal)
        size = self.layout.chunk_replicates
        for position, chunks in self.counts.items():
            goal = int(self.goal[position])
            total[position] = sum(chunks.values())
            useful[position] = sum(max(0, min(n, goal - i * size)) for i, n in chunks.items())
        return total, useful

    def status(self) -> Ints:
        """Return each cell's position in `STATUS_MEANINGS`."""
        done = (self.finished()[1] >= self.goal) & self.has_exact
        return status_codes(self.goal != NOT_ASKED, done)

    def missing(self, position: Position, replicates: int) -> Iterator[tuple[int, int, int]]:
        """Yield (chunk, replicates it has, replicates it needs) up to `replicates`."""
        have, size = self.counts.get(position, {}), self.layout.chunk_replicates
        for chunk, start in enumerate(range(0, replicates, size)):
            if (need := min(size, replicates - start)) > have.get(chunk, 0):
                yield chunk, have.get(chunk, 0), need

    def positions(self, boxes: list[Box]) -> Iterator[Position]:
        """Yield the cells of `boxes` that were asked for."""
        for box in boxes:
            for position in itertools.product(*self.manifest.indices(box)):
                if self.goal[position] != NOT_ASKED:
                    yield position
