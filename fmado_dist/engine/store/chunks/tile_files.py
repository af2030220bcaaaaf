"""Files that the cells of a tile share. They are compressed, so that unused room costs nothing."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.store.chunks.chunk_files import (
    CHECKSUM_BYTES,
    EXACT,
    HAS_EXACT,
    ORIGIN,
    ChunkFiles,
    Contents,
    Counts,
    DamagedChunkError,
    Finding,
    Record,
    Sizes,
    Slot,
    Stop,
    as_bytes,
    as_text,
    checksum,
    dotted,
    undotted,
)

ZSTD_LEVEL = -1  # removes runs, and passes random numbers through at twice the speed of level 1
_NOTE_BYTES = 45  # about the length of one cell's note
_HEADS_AT_ONCE = 1024
_HAS_TROUBLES = 2**63  # added to a cell's count


def _zstd() -> Any:
    from numcodecs import Zstd

    return Zstd(ZSTD_LEVEL)


def _note(record: Record) -> dict[str, Any]:
    """Return a cell's entry in the text of a record, with equal origins in runs."""
    runs = itertools.groupby(record.origins.tolist())
    return {"origins": [[len(list(run)), *origin] for origin, run in runs]} | record.extras()


def _origins(note: dict[str, Any]) -> np.ndarray:
    origins = np.array([tuple(run[1:]) for run in note["origins"]], dtype=ORIGIN)
    return np.repeat(origins, [run[0] for run in note["origins"]])


class TileFiles(ChunkFiles):
    """A record begins with a head that is enough to tell what is finished."""

    def _head_type(self, slot: Slot) -> np.dtype:
        arrays = len(self.variables(slot))
        return np.dtype(
            [
                ("size", "<u8"),
                ("array_sizes", "<u8", (arrays,)),
                ("seals", "<u8", (arrays,)),  # the checksums of the arrays before compression
                ("counts", "<u8", (math.prod(self.layout.tile_shape),)),
            ]
        )

    def _counts(self, slot: Slot, head: Any) -> Counts:
        cells = zip(self.layout.cells_in_tile(slot.tile), head["counts"].tolist(), strict=True)
        return {position: count % _HAS_TROUBLES for position, count in cells if count}

    def file_sizes(self, slot: Slot, counts: Iterable[int]) -> list[int]:
        counts = list(counts)
        sizes = [
            8 * sum(counts) * math.prod(self.layout.summary_shape(name)) + CHECKSUM_BYTES
            for name in self.variables(slot)
        ]
        record = self._head_type(slot).itemsize + CHECKSUM_BYTES
        if slot.chunk != EXACT:
            for count, cells in itertools.groupby(counts):
                record += len(list(cells)) * (self.node_bytes(count) + _NOTE_BYTES)
        return [*sizes, record]

    def read_array(self, name: str, slot: Slot) -> Floats:
        key = self.array_key(name, slot)
        values = np.frombuffer(_zstd().decode(self.read_checked(key)), "<f8")
        if values.size != math.prod(self.array_shape(name)):
            raise self.damage(key)
        return values.reshape(self.array_shape(name))

    def read_records(self, slot: Slot, total: int) -> dict[Position, Record]:
        return self._read_with_head(slot, total)[0]

    def _read_with_head(self, slot: Slot, total: int) -> tuple[dict[Position, Record], Any]:
        key = self.record_key(slot, total)
        body = self.read_checked(key)
        head_type = self._head_type(slot)
        if len(body) < head_type.itemsize:
            raise self.damage(key)
        head = body[: head_type.itemsize].view(head_type)[0]
        counts = self._counts(slot, head)
        if slot.chunk == EXACT:
            return dict.fromkeys(counts, HAS_EXACT), head

        node_bytes = [self.node_bytes(count) for count in counts.values()]
        *nodes, text = np.split(body[head_type.itemsize :], np.cumsum(node_bytes))
        cells = zip(counts.items(), nodes, json.loads(text.tobytes()), strict=True)
        records = {
            position: Record.of(count, _origins(note), self.nodes_from(part), note)
            for (position, count), part, note in cells
        }
        return records, head

    def read(self, slot: Slot, total: int) -> Contents:
        records, head = self._read_with_head(slot, total)
        arrays = {}
        for name, seal in zip(self.variables(slot), head["seals"].tolist(), strict=True):
            arrays[name] = self._vouched_for(name, self.read_array(name, slot), records)
            if checksum(as_bytes(arrays[name])) != seal:
                raise self.damage(self.array_key(name, slot))
        return Contents(records, arrays)

    def _vouched_for(self, name: str, stored: Floats, records: dict[Position, Record]) -> Floats:
        """Return a copy without what a run added before it could write its record."""
        values = np.full_like(stored, np.nan)
        for position, record in records.items():
            in_cell = self.layout.along_replicates(name, 0, record.count)
            index = self.layout.within_tile(position) + in_cell
            values[index] = stored[index]
        return values

    def write(self, slot: Slot, contents: Contents, durable: bool = False) -> None:
        head = np.zeros(1, self._head_type(slot))
        for index, name in enumerate(self.variables(slot)):
            plain = as_bytes(np.asarray(contents.arrays[name], "<f8"))
            packed = _zstd().encode(plain)
            self.write_checked(self.array_key(name, slot), packed, durable=durable)
            head["array_sizes"][0, index] = len(packed) + CHECKSUM_BYTES
            head["seals"][0, index] = checksum(plain)

        counts = contents.counts
        marked = {
            position: record.count + (_HAS_TROUBLES if record.notes.troubles else 0)
            for position, record in contents.records.items()
        }
        in_order = [marked.get(cell, 0) for cell in self.layout.cells_in_tile(slot.tile)]
        head["counts"] = np.array(in_order, dtype=np.uint64)
        rest = b""
        if slot.chunk != EXACT:
            records = [contents.records[position] for position in sorted(counts)]
            moments = [record.moment_bytes().tobytes() for record in records]
            rest = b"".join([*moments, as_text([_note(record) for record in records])])
        head["size"] = head.nbytes + len(rest) + CHECKSUM_BYTES
        key = self.record_key(slot, sum(counts.values()))
        self.write_checked(key, head.tobytes(), rest, durable=durable)

    def inspect(self, totals: Mapping[Slot, int], sizes: Sizes) -> Iterator[Finding]:
        limit = max(self._head_type(Slot((), chunk)).itemsize for chunk in (0, EXACT))
        slots = iter(totals)
        while some := list(itertools.islice(slots, _HEADS_AT_ONCE)):
            keys = [self.record_key(slot, totals[slot]) for slot in some]
            for slot, start in zip(some, self.storage.read_each(keys, limit), strict=True):
                if start is not None:  # else a run has just replaced it
                    yield self._inspect_one(slot, totals[slot], start, sizes)

    def _inspect_one(self, slot: Slot, total: int, start: bytes, sizes: Sizes) -> Finding:
        key = self.record_key(slot, total)
        head_type = self._head_type(slot)
        if len(start) < head_type.itemsize:
            return Finding(slot, {}, [key])
        head = np.frombuffer(start, head_type, count=1)[0]
        counts = self._counts(slot, head)
        if head["size"] != sizes[key] or sum(counts.values()) != total:
            return Finding(slot, {}, [key])

        array_keys = [self.array_key(name, slot) for name in self.variables(slot)]
        if missing := [key for key in array_keys if key not in sizes]:
            return Finding(slot, {}, missing)
        if [sizes[key] for key in array_keys] != head["array_sizes"].tolist():
            # An array may have grown just before a run was stopped, and is then still sound.
            try:
                self.read(slot, total)
            except DamagedChunkError as error:
                return Finding(slot, {}, [error.key])
            except FileNotFoundError:  # a run has just replaced the record
                pass
        return Finding(slot, counts, [], has_troubles=int(head["counts"].max()) >= _HAS_TROUBLES)

    def read_stops(self, keys: Iterable[str]) -> tuple[list[Stop], list[str]]:
        stops = []
        damaged = []
        for key in keys:
            if undotted(key.rpartition("/")[2], len(self.layout.cell_dims)) is None:
                continue
            try:
                entries = json.loads(self.read_checked(key).tobytes())
            except FileNotFoundError:
                continue
            except DamagedChunkError:
                damaged.append(key)
            else:
                stops += [Stop(tuple(cell), *rest) for cell, *rest in entries]
        return stops, damaged

    def add_stops(self, tile: Position, stops: list[Stop], durable: bool = False) -> None:
        key = f"{self.stops_folder}/{dotted(*tile)}"
        earlier, _ = self.read_stops([key])
        self.write_checked(key, as_text(sorted({*earlier, *stops})), durable=durable)
