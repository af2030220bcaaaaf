"""Plain files for each cell. Their names and sizes alone say what is finished."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.store.chunk_files import (
    CHECKSUM_BYTES,
    EXACT,
    HAS_EXACT,
    ORIGIN,
    ChunkFiles,
    Contents,
    Finding,
    Record,
    Sizes,
    Slot,
    Stop,
    as_bytes,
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
        body = self.read_checked(self.record_key(slot, total), self._record_bytes(total))
        split = self._origins_bytes(total)
        origins = body[:split].view(ORIGIN)
        return {slot.tile: Record(total, origins=origins, nodes=self.nodes_from(body[split:]))}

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
            parts = as_bytes(record.origins), as_bytes(np.asarray(record.nodes, "<f8"))
            self.write_checked(self.record_key(slot, record.count), *parts, durable=durable)

    def inspect(self, totals: Mapping[Slot, int], sizes: Sizes) -> Iterator[Finding]:
        array_bytes = functools.cache(self._array_bytes)
        record_bytes = functools.cache(self._record_bytes)
        for slot, total in totals.items():
            expected = {self.record_key(slot, total): record_bytes(total)}
            for name in self.layout.kept_outputs:
                expected[self.array_key(name, slot)] = array_bytes(name)
            damaged = [key for key, size in expected.items() if sizes.get(key) != size]
            yield Finding(slot, {slot.tile: total}, damaged)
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
                stops.append(Stop(numbers[:-1], numbers[-1], float(reached)))
        return stops, []

    def add_stops(self, tile: Position, stops: list[Stop], durable: bool = False) -> None:
        for stop in stops:
            name = f"{dotted(*stop.position, stop.replicates)}_{stop.precision!r}"
            self.storage.write(f"{self.stops_folder}/{name}", b"", durable=durable)
