"""What a store has finished, read without reading its results.

A *record* is written after a chunk's data, and says how many of its replicates are done.
A *stop* says where a cell reached a precision.
"""

from __future__ import annotations

import itertools
import operator
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from fmado_dist._checks import Bools, Ints
from fmado_dist.engine.spec.grid import Box
from fmado_dist.engine.spec.layout import Layout, Position
from fmado_dist.engine.store.address import open_storage
from fmado_dist.engine.store.chunks.cell_files import CellFiles
from fmado_dist.engine.store.chunks.cell_reader import CellReader
from fmado_dist.engine.store.chunks.chunk_files import EXACT, ChunkFiles, Counts, Slot, Stop
from fmado_dist.engine.store.chunks.tile_files import TileFiles
from fmado_dist.engine.store.manifest import NOT_ASKED, ROOT, Manifest, read_manifest
from fmado_dist.engine.store.storage import (
    UNFINISHED,
    Storage,
    StorageOptions,
    StorePath,
    explained,
)
from fmado_dist.errors import StoreError

Answer = TypeVar("Answer")

_REREADS = 20
STATUS_MEANINGS = ("not_asked", "pending", "done")
DONE = STATUS_MEANINGS.index("done")
STATUS_ATTRIBUTES = {"flag_values": [0, 1, 2], "flag_meanings": " ".join(STATUS_MEANINGS)}
_OF_ANY_GENERATION = re.compile(r"(records|stops)(_\d+)?")
_CHUNK_NAME = re.compile(r"(c\.)?\d+(\.\d+)*")


def chunk_files(storage: Storage, layout: Layout) -> ChunkFiles:
    return TileFiles(storage, layout) if layout.tile else CellFiles(storage, layout)


def status_codes(asked: Bools, done: Bools) -> Ints:
    """Return each cell's position in `STATUS_MEANINGS`."""
    return asked.astype(np.int8) + (asked & done)


class Finished(NamedTuple):
    """Each cell's finished replicates."""

    total: Ints
    within_goal: Ints  # fewer, where an earlier run asked for more


class Ledger:
    """A snapshot of a store's progress.

    Records that the ledger `known` has are taken on trust, which saves reading them again.

    Attributes
    ----------
    counts : dict
        For each cell, the finished replicates in each of its chunks.
    totals : dict
        The total of each slot, which names its record.
    troubled : set
        The slots whose records may note failures or warnings.
    goal : ndarray
        Each cell's wanted replicates: the request, or where it reached its precision.
    precision : ndarray
        The precision that a cell has still to reach, or 0.
    has_exact : ndarray
        Whether each cell has all its exact values.
    sizes : dict
        The size of every file of results, by key.
    damaged : list of str
        Files that are missing or of the wrong size. Their work counts as not done.
    voided : list of str
        The records of those files.
    litter : list of str
        Unfinished writes, records that longer ones have replaced, and other generations' chunks.
    """

    def __init__(
        self,
        storage: Storage,
        manifest: Manifest,
        *,
        known: Ledger | None = None,
        is_read: bool = True,
    ) -> None:
        self.storage = storage
        self.manifest = manifest
        self.layout = manifest.layout
        self.files = chunk_files(storage, manifest.layout)
        self.goal, self.precision, self._is_of_mean = manifest.asked()
        self.counts: dict[Position, dict[int, int]] = defaultdict(dict)
        self.totals: dict[Slot, int] = {}
        self.troubled: set[Slot] = set()
        self.reader = CellReader(self.files, self.totals)
        self.has_exact = np.full(manifest.shape, not self.layout.exact)
        self.stops: list[Stop] = []
        self.sizes: dict[str, int] = {}
        self.damaged: list[str] = []
        self.voided: list[str] = []
        self.litter: list[str] = []
        if is_read:
            with explained(storage, "read"):
                self._read_stops()
                self._read_slots(known)

    @classmethod
    def open(cls, store: StorePath, storage_options: StorageOptions | None = None) -> Ledger:
        """Read the ledger of an existing store."""
        storage = open_storage(store, storage_options)
        manifest = read_manifest(storage)
        if manifest is None:
            raise StoreError(f"there is no store at {storage.name}")
        return cls(storage, manifest)

    def _list(self, folder: str) -> list[str]:
        """Return the keys in a folder, and note their sizes and which are litter."""
        listing = self.storage.listing(folder).items()
        sizes = {f"{folder}/{name}": size for name, size in listing if name != ROOT and size >= 0}
        self.litter += [key for key in sizes if key.endswith(UNFINISHED)]
        self.sizes |= sizes
        return list(sizes)

    def _is_in_grid(self, position: Position) -> bool:
        """A run may have extended the store since the manifest was read."""
        return all(map(operator.lt, position, self.goal.shape))

    def _read_stops(self) -> None:
        stops, damaged = self.files.read_stops(self._list(self.files.stops_folder))
        self.damaged += damaged
        self.note_stops(stop for stop in stops if self._is_in_grid(stop.position))

    def note_stops(self, stops: Iterable[Stop]) -> None:
        """Lower the goal of each cell that has reached its precision."""
        wanted = self.precision.copy()
        for stop in stops:
            self.stops.append(stop)
            position = stop.position
            is_enough = (
                stop.precision <= wanted[position] and stop.replicates <= self.goal[position]
            )
            if is_enough and stop.is_of_mean == self._is_of_mean[position]:
                self.goal[position] = stop.replicates
                self.precision[position] = 0

    def _read_slots(self, known: Ledger | None) -> None:
        """Count the slots whose record and data are there at their right sizes."""
        totals = self._latest_records()  # first, since a record is written after its data
        for name in (*self.layout.kept_outputs, *self.layout.exact):
            self.litter += filter(self._is_of_other_generation, self._list(name))
        if known and self.layout.tile:
            for slot in [slot for slot in totals if totals[slot] == known.totals.get(slot)]:
                self.note(slot, known.held(slot), totals.pop(slot))
            self.troubled = known.troubled & self.totals.keys()
        for slot, counts, damaged, has_troubles in self.files.inspect(totals, self.sizes):
            if has_troubles and not damaged:
                self.troubled.add(slot)
            if not damaged:
                self.note(slot, counts)
                continue
            self.damaged += damaged
            if slot in totals:
                self.voided.append(self.files.record_key(slot, totals[slot]))

    def _latest_records(self) -> dict[Slot, int]:
        """Return each slot's total. Of two records for one slot, the shorter is litter."""
        totals: dict[Slot, int] = {}
        for slot, total in self.files.recorded(self._list(self.files.records_folder)):
            if slot in totals:
                self.litter.append(self.files.record_key(slot, min(total, totals[slot])))
            totals[slot] = max(total, totals.get(slot, 0))
        return totals

    def _is_of_other_generation(self, key: str) -> bool:
        name = key.partition("/")[2]
        has_other_prefix = name.startswith("c.") != bool(self.files.chunk_prefix)
        return has_other_prefix and _CHUNK_NAME.fullmatch(name) is not None

    def note(self, slot: Slot, counts: Counts, total: int | None = None) -> None:
        """Count what a slot holds."""
        if slot in self.totals and slot.chunk != EXACT:
            for position in self.held(slot).keys() - counts.keys():
                del self.counts[position][slot.chunk]
        self.totals[slot] = sum(counts.values()) if total is None else total
        for position in filter(self._is_in_grid, counts):
            if slot.chunk == EXACT:
                self.has_exact[position] = True
            else:
                self.counts[position][slot.chunk] = counts[position]

    def held(self, slot: Slot) -> Counts:
        """Return what `note` was told of a slot."""
        cells = filter(self._is_in_grid, self.layout.cells_in_tile(slot.tile))
        if slot.chunk == EXACT:
            return {position: 1 for position in cells if self.has_exact[position]}
        counts = {position: self.counts.get(position, {}).get(slot.chunk, 0) for position in cells}
        return {position: count for position, count in counts.items() if count}

    def refresh(self) -> None:
        """Read again what is finished."""
        latest = Ledger(self.storage, self.manifest, known=self)
        self.counts = latest.counts
        self.totals = latest.totals
        self.troubled = latest.troubled
        self.has_exact = latest.has_exact
        self.reader = latest.reader

    def read_steadily(self, read: Callable[[], Answer]) -> Answer:
        """Call `read` again whenever a run has replaced a record by a longer one."""
        for _ in range(_REREADS):
            try:
                return read()
            except FileNotFoundError:
                self.refresh()
        raise StoreError(f"{self.storage.name} changes faster than it can be read: try again")

    def remove_litter(self) -> None:
        """Remove what no reader needs. Only the holder of the claim may."""
        for key in self.litter:
            self.storage.remove(key)
        in_use = (self.files.records_folder, self.files.stops_folder)
        for name in self.storage.listing("ledger"):
            if _OF_ANY_GENERATION.fullmatch(name) and f"ledger/{name}" not in in_use:
                self.storage.remove_folder(f"ledger/{name}")

    def finished(self) -> Finished:
        """Return each cell's finished replicates: all of them, and those within its goal."""
        total = np.zeros_like(self.goal)
        within_goal = np.zeros_like(self.goal)
        size = self.layout.chunk_replicates
        pieces = [
            (*position, chunk, count)
            for position, chunks in self.counts.items()
            for chunk, count in chunks.items()
        ]
        if pieces:
            *indices, chunk, count = np.array(pieces).T
            cells = tuple(indices)
            still_wanted = np.maximum(self.goal[cells] - chunk * size, 0)
            np.add.at(total, cells, count)
            np.add.at(within_goal, cells, np.minimum(count, still_wanted))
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
