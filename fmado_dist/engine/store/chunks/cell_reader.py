"""Reading cell by cell from files that cells may share."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.store.chunks.chunk_files import EXACT, ChunkFiles, Record, Slot

_KEPT_BYTES = 128 * 2**20
_RECORD_OVERHEAD = 500  # of the Python objects for one cell


class CellReader:
    """Keeps the files of the latest tiles in memory. `totals` names each slot's record."""

    def __init__(self, files: ChunkFiles, totals: Mapping[Slot, int]) -> None:
        self.layout = files.layout
        self._files = files
        self._totals = totals
        self._kept: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._kept_bytes = 0

    def record(self, position: Position, chunk: int) -> Record:
        slot = Slot(self.layout.tile_of(position), chunk)
        total = self._totals[slot]

        def read() -> tuple[dict[Position, Record], int]:
            records = self._files.read_records(slot, total)
            sizes = [one.nodes.nbytes + one.origins.nbytes for one in records.values()]
            sizes += [
                2 * each.bins.nbytes for one in records.values() for each in one.notes.sketches
            ]
            return records, sum(sizes) + _RECORD_OVERHEAD * len(records)

        return self._remembered((slot, total), read)[position]

    def values(self, name: str, position: Position, chunk: int = EXACT) -> Floats:
        """Return a cell's exact value, or one chunk of its replicates."""
        slot = Slot(self.layout.tile_of(position), chunk)

        def read() -> tuple[Floats, int]:
            values = self._files.read_array(name, slot)
            return values, values.nbytes

        of_tile = self._remembered((slot, name), read)
        return of_tile[(*self.layout.within_tile(position), ...)]

    def _remembered(self, key: Hashable, read: Callable[[], tuple[Any, int]]) -> Any:
        if self.layout.tile is None:
            return read()[0]
        if key not in self._kept:
            while self._kept_bytes > _KEPT_BYTES:
                _, (_, size) = self._kept.popitem(last=False)
                self._kept_bytes -= size
            self._kept[key] = read()
            self._kept_bytes += self._kept[key][1]
        self._kept.move_to_end(key)
        return self._kept[key][0]
