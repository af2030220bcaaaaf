"""Plain files for each cell. Their names and sizes say what is finished."""

from __future__ import annotations

import functools
import json
import math
from collections.abc import Iterable, Iterator, Mapping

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
    DamagedChunkError,
    Finding,
    Record,
    Sizes,
    Slot,
    Stop,
    as_bytes,
    as_text,
    dotted,
    undotted,
)
from fmado_dist.engine.store.storage import UNFINISHED


class CellFiles(ChunkFiles):
    """Each tile is one cell. Exact values need no record, and a stop is an empty file."""

    def _array_bytes(self, name: str) -> int:
        return 8 * math.prod(self.layout.shape(name)) + CHECKSUM_BYTES

    def _origins_bytes(self, count: int) -> int:
        return ORIGIN.itemsize * self.layout.block_count(count)

    def _record_bytes(self, count: int) -> int:
        return self._origins_bytes(count) + self.node_bytes(count) + CHECKSUM_BYTES

    def file_sizes(self, slot: Slot, counts: Iterable[int]) -> list[int]:
        sizes = [self._array_bytes(name) for name in self.variables(slot)]
        if slot.chunk != EXACT:
            sizes.append(self._record_bytes(sum(counts)))
        return sizes

    def read_array(self, name: str, slot: Slot) -> Floats:
        body = self.read_checked(self.array_key(name, slot), self._array_bytes(name))
        return body.view("<f8").reshape(self.array_shape(name))

    def read_records(self, slot: Slot, total: int) -> dict[Position, Record]:
        if slot.chunk == EXACT:
            return {slot.tile: HAS_EXACT}
        key = self.record_key(slot, total)
        body = self.read_checked(key)
        end_of_moments = self._record_bytes(total) - CHECKSUM_BYTES
        if len(body) < end_of_moments:
            raise self.damage(key)
        origins, nodes, text = np.split(body, [self._origins_bytes(total), end_of_moments])
        extras = json.loads(text.tobytes() or "{}")
        return {slot.tile: Record.of(total, origins.view(ORIGIN), self.nodes_from(nodes), extras)}

    def read(self, slot: Slot, total: int) -> Contents:
        records = self.read_records(slot, total)
        arrays = {name: self.read_array(name, slot).copy() for name in self.variables(slot)}
        return Contents(records, arrays)

    def write(self, slot: Slot, contents: Contents, durable: bool = False) -> None:
        for name, values in contents.arrays.items():
            body = as_bytes(np.asarray(values, "<f8"))
            self.write_checked(self.array_key(name, slot), body, durable=durable)
        if slot.chunk != EXACT:
            record = contents.records[slot.tile]
            extras = record.extras()
            parts = (
                as_bytes(record.origins),
                record.moment_bytes(),
                as_text(extras) if extras else b"",
            )
            self.write_checked(self.record_key(slot, record.count), *parts, durable=durable)

    def inspect(self, totals: Mapping[Slot, int], sizes: Sizes) -> Iterator[Finding]:
        array_bytes = functools.cache(self._array_bytes)
        record_bytes = functools.cache(self._record_bytes)
        for slot, total in totals.items():
            keys = {name: self.array_key(name, slot) for name in self.layout.kept_outputs}
            damaged = [key for name, key in keys.items() if sizes.get(key) != array_bytes(name)]
            has_troubles = False
            key = self.record_key(slot, total)
            if sizes[key] != record_bytes(total):  # it has notes, or was cut short
                try:
                    has_troubles = bool(self.read_records(slot, total)[slot.tile].notes.troubles)
                except DamagedChunkError:
                    damaged.append(key)
                except FileNotFoundError:  # a run has just replaced it
                    pass
            yield Finding(slot, {slot.tile: total}, damaged, has_troubles)
        yield from self._inspect_exact(sizes)

    def _inspect_exact(self, sizes: Sizes) -> Iterator[Finding]:
        expected = {name: self._array_bytes(name) for name in self.layout.exact}
        keys = (key for key in sizes if key.partition("/")[0] in expected)
        for slot in filter(None, set(map(self.slot_of_array, keys))):
            found = {name: sizes.get(self.array_key(name, slot)) for name in expected}
            wrong = [name for name, size in found.items() if size not in (None, expected[name])]
            if wrong or found == expected:  # else its writing was cut short
                damaged = [self.array_key(name, slot) for name in wrong]
                yield Finding(slot, {slot.tile: 1}, damaged)

    def read_stops(self, keys: Iterable[str]) -> tuple[list[Stop], list[str]]:
        stops = []
        for key in keys:
            place, _, reached = key.rpartition("/")[2].partition("_")
            numbers = undotted(place, len(self.layout.cell_dims) + 1)
            if numbers and reached and not key.endswith(UNFINISHED):
                precision, _, target = reached.partition("_")
                stops.append(Stop(numbers[:-1], numbers[-1], float(precision), target == "mean"))
        return stops, []

    def add_stops(self, tile: Position, stops: list[Stop], durable: bool = False) -> None:
        for stop in stops:
            name = f"{dotted(*stop.position, stop.replicates)}_{stop.precision!r}"
            name += "_mean" if stop.is_of_mean else ""
            self.storage.write(f"{self.stops_folder}/{name}", b"", durable=durable)
