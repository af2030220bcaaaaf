"""The bytes and names of a store's chunks and records.

A chunk is little-endian float64 followed by its CRC-32C, as Zarr's ``bytes`` and ``crc32c``
codecs define.

The writer is not Zarr's, which copies each chunk to append its checksum and skips one of all NaN.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import google_crc32c
import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.layout import Layout, Position
from fmado_dist.engine.spec.study import REPLICATE
from fmado_dist.engine.store.moments import ROWS, node_levels
from fmado_dist.engine.store.storage import Storage
from fmado_dist.errors import StoreError

RECORDS = "ledger/records"
STOPS = "ledger/stops"
CHECKSUM_BYTES = 4
BACKEND_CODES = ("numpy", "numba")
# Where each block came from. `mixed`: it begins with replicates of another digest or backend.
ORIGIN = np.dtype([("digest", "<u8"), ("backend", "<u4"), ("mixed", "<u4")])


class DamagedChunkError(StoreError):
    """A file whose size or checksum is wrong."""


@dataclass(frozen=True)
class Record:
    """Proof that a chunk's first `count` replicates are done, with their moments."""

    count: int
    origins: np.ndarray  # an `ORIGIN` for each block
    nodes: Floats  # (node, moment, value)


def _dotted(*numbers: int) -> str:
    return ".".join(map(str, numbers))


@dataclass(frozen=True)
class ChunkFiles:
    """Reads and writes the chunks of one store."""

    storage: Storage
    layout: Layout

    def array_key(self, name: str, position: Position, chunk: int = 0) -> str:
        within_cell = [chunk if dim == REPLICATE else 0 for dim in self.layout.dims(name)]
        return f"{name}/c.{_dotted(*position, *within_cell)}"

    def record_key(self, position: Position, chunk: int, count: int) -> str:
        return f"{RECORDS}/{_dotted(*position, chunk, count)}"

    def stop_key(self, position: Position, replicates: int, precision: float) -> str:
        return f"{STOPS}/{_dotted(*position, replicates)}_{precision!r}"

    def array_bytes(self, name: str) -> int:
        return 8 * math.prod(self.layout.shape(name)) + CHECKSUM_BYTES

    def record_bytes(self, count: int) -> int:
        nodes = len(node_levels(count, self.layout.block_size))
        node_bytes = 8 * ROWS * self.layout.values_per_replicate
        return self._origins_bytes(count) + nodes * node_bytes + CHECKSUM_BYTES

    def _origins_bytes(self, count: int) -> int:
        return ORIGIN.itemsize * self.layout.block_count(count)

    def write_array(self, name: str, position: Position, chunk: int, values: Floats) -> None:
        key = self.array_key(name, position, chunk)
        self._write(key, np.ascontiguousarray(values, "<f8"))

    def read_array(self, name: str, position: Position, chunk: int = 0) -> Floats:
        key = self.array_key(name, position, chunk)
        body = self.read_checked(key, self.array_bytes(name))
        return body.view("<f8").reshape(self.layout.shape(name))

    def write_record(self, position: Position, chunk: int, record: Record) -> None:
        key = self.record_key(position, chunk, record.count)
        self._write(key, record.origins, np.ascontiguousarray(record.nodes, "<f8"))

    def read_record(self, position: Position, chunk: int, count: int) -> Record:
        key = self.record_key(position, chunk, count)
        body = self.read_checked(key, self.record_bytes(count))
        split = self._origins_bytes(count)
        origins = body[:split].view(ORIGIN)
        nodes = body[split:].view("<f8").reshape(-1, ROWS, self.layout.values_per_replicate)
        return Record(count=count, origins=origins, nodes=nodes)

    def read_checked(self, key: str, size: int) -> np.ndarray:
        """Return the bytes of `key` without their checksum, once it has been verified."""
        content = self.storage.read(key)
        body = np.frombuffer(content, np.uint8)[:-CHECKSUM_BYTES]
        if len(content) != size or _checksum(body) != content[-CHECKSUM_BYTES:]:
            raise DamagedChunkError(
                f"{key} in {self.storage.name} is damaged: run `fmado status --verify` on the "
                "store, then run the experiment again"
            )
        return body

    def _write(self, key: str, *arrays: np.ndarray) -> None:
        parts = [array.reshape(-1).view(np.uint8) for array in arrays]
        self.storage.update(key, *parts, _checksum(*parts))


def _checksum(*parts: np.ndarray) -> bytes:
    value = 0
    for part in parts:
        value = google_crc32c.extend(value, part)
    return value.to_bytes(CHECKSUM_BYTES, "little")
