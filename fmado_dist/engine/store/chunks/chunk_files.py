"""The names of a store's chunks and records, and what both ways of keeping them share.

A chunk is little-endian float64 followed by its CRC-32C, as Zarr's ``bytes`` and ``crc32c``
codecs define.

The writer is not Zarr's, which copies each chunk to append its checksum and skips one of all NaN.
"""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import google_crc32c
import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.layout import Layout, Position
from fmado_dist.engine.spec.study import REPLICATE
from fmado_dist.engine.store.chunks.notes import NO_NOTES, Notes
from fmado_dist.engine.store.moments import EXPONENT, ROWS, node_levels
from fmado_dist.engine.store.storage import Storage
from fmado_dist.errors import StoreError

Counts: TypeAlias = dict[Position, int]  # each cell's finished replicates in one chunk
Sizes: TypeAlias = Mapping[str, int]  # of files, by key

CHECKSUM_BYTES = 4
EXACT = -1  # stands for a chunk's number, in the slot of the exact values
BACKEND_CODES = ("numpy", "numba")
# Where each block came from. `mixed`: it begins with replicates of another digest or backend.
ORIGIN = np.dtype([("digest", "<u8"), ("backend", "<u4"), ("mixed", "<u4")])


class DamagedChunkError(StoreError):
    """A file whose size or checksum is wrong."""

    key = ""


class Slot(NamedTuple):
    """The files that are written together: one chunk of one tile, or its exact values."""

    tile: Position
    chunk: int


@dataclass(frozen=True)
class Record:
    """Proof that a cell's first `count` replicates in a chunk are done, with their moments."""

    count: int
    origins: np.ndarray  # an `ORIGIN` for each block
    nodes: Floats  # (node, moment, value)
    notes: Notes = NO_NOTES

    def moment_bytes(self) -> np.ndarray:
        return as_bytes(np.asarray(self.nodes[:, :ROWS], "<f8"))

    def extras(self) -> dict[str, Any]:
        """Return what goes in a record's text, beside the origins."""
        extras = self.notes.to_json()
        if self.nodes.shape[1] > ROWS:
            extras["exponents"] = self.nodes[:, EXPONENT].astype(int).tolist()
        return extras

    @classmethod
    def of(cls, count: int, origins: np.ndarray, nodes: Floats, extras: dict[str, Any]) -> Record:
        if "exponents" in extras:
            nodes = np.concatenate([nodes, np.array(extras["exponents"])[:, None]], axis=1)
        return cls(count, origins, nodes, Notes.from_json(extras))


HAS_EXACT = Record(count=1, origins=np.empty(0, ORIGIN), nodes=np.empty(0))


class Contents(NamedTuple):
    """All that a slot holds. Each array has the shape of a tile, and then that of a cell."""

    records: dict[Position, Record]
    arrays: dict[str, Floats]

    @property
    def counts(self) -> Counts:
        return {position: record.count for position, record in self.records.items()}


class Finding(NamedTuple):
    """What a listing shows of a slot: its counts, or the files that are damaged."""

    slot: Slot
    counts: Counts
    damaged: list[str]
    has_troubles: bool = False


class Stop(NamedTuple):
    """The count at which a cell reached a precision."""

    position: Position
    replicates: int
    precision: float
    is_of_mean: bool = False


def as_text(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def dotted(*numbers: int) -> str:
    return ".".join(map(str, numbers))


def undotted(text: str, count: int) -> tuple[int, ...] | None:
    """Return the `count` numbers of a dotted name, or None if it is something else."""
    parts = text.split(".")
    if len(parts) != count or not all(map(str.isdecimal, parts)):
        return None
    return tuple(map(int, parts))


def checksum(*parts: Any) -> int:
    value = 0
    for part in parts:
        value = google_crc32c.extend(value, part)
    return value


def as_bytes(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


@dataclass(frozen=True)
class ChunkFiles(ABC):
    """Reads and writes the chunks of one store.

    A record's name ends in its *total*, the sum of its counts. So a record is never written
    over, and of two for one slot the one with the larger total stands.
    """

    storage: Storage
    layout: Layout

    @property
    def records_folder(self) -> str:
        return self._of_generation("ledger/records")

    @property
    def stops_folder(self) -> str:
        return self._of_generation("ledger/stops")

    def _of_generation(self, folder: str) -> str:
        return f"{folder}_{self.layout.generation}" if self.layout.generation else folder

    @property
    def chunk_prefix(self) -> str:
        """Generations take turns between Zarr's two ways of naming chunks, so both can coexist."""
        return "" if self.layout.generation % 2 else "c."

    def variables(self, slot: Slot) -> list[str]:
        return list(self.layout.exact) if slot.chunk == EXACT else self.layout.kept_outputs

    def array_key(self, name: str, slot: Slot) -> str:
        within_cell = [slot.chunk if dim == REPLICATE else 0 for dim in self.layout.dims(name)]
        return f"{name}/{self.chunk_prefix}{dotted(*slot.tile, *within_cell)}"

    def slot_of_array(self, key: str) -> Slot | None:
        """Undo `array_key`; None for any other file."""
        name, _, file = key.partition("/")
        dims = self.layout.dims(name)
        tile_ndim = len(self.layout.cell_dims)
        numbers = undotted(file.removeprefix(self.chunk_prefix), tile_ndim + len(dims))
        if numbers is None or not file.startswith(self.chunk_prefix):
            return None
        chunk = sum(numbers[tile_ndim:]) if REPLICATE in dims else EXACT
        return Slot(numbers[:tile_ndim], chunk)

    def record_key(self, slot: Slot, total: int) -> str:
        chunk = "exact" if slot.chunk == EXACT else slot.chunk
        return f"{self.records_folder}/{dotted(*slot.tile)}.{chunk}.{total}"

    def recorded(self, keys: Iterable[str]) -> Iterator[tuple[Slot, int]]:
        """Yield the slot and the total of each record among `keys`."""
        tile_ndim = len(self.layout.cell_dims)
        for key in keys:
            name = key.rpartition("/")[2]
            if numbers := undotted(name.replace(".exact.", ".0."), tile_ndim + 2):
                chunk = EXACT if ".exact." in name else numbers[-2]
                yield Slot(numbers[:tile_ndim], chunk), numbers[-1]

    def latest_total(self, slot: Slot) -> int:
        """Look for a slot's record, which takes a listing. Return 0 if it has none."""
        records = self.recorded(self.storage.listing(self.records_folder))
        return max((total for other, total in records if other == slot), default=0)

    def array_shape(self, name: str) -> tuple[int, ...]:
        return self.layout.tile_shape + self.layout.shape(name)

    def node_bytes(self, count: int) -> int:
        nodes = len(node_levels(count, self.layout.block_size))
        return nodes * 8 * ROWS * self.layout.values_per_replicate

    def nodes_from(self, body: np.ndarray) -> Floats:
        return body.view("<f8").reshape(-1, ROWS, self.layout.values_per_replicate)

    def read_checked(self, key: str, size: int | None = None) -> np.ndarray:
        """Return the bytes of `key` without their checksum, once it has been verified."""
        content = self.storage.read(key)
        body = np.frombuffer(content, np.uint8)[:-CHECKSUM_BYTES]
        has_size = len(content) >= CHECKSUM_BYTES and size in (None, len(content))
        if not has_size or checksum(body) != int.from_bytes(content[-CHECKSUM_BYTES:], "little"):
            raise self.damage(key)
        return body

    def damage(self, key: str) -> DamagedChunkError:
        error = DamagedChunkError(
            f"{key} in {self.storage.name} is damaged: run `fmado status --verify` on the "
            "store, then run the experiment again"
        )
        error.key = key
        return error

    def write_checked(self, key: str, *parts: Any, durable: bool = False) -> None:
        ending = checksum(*parts).to_bytes(CHECKSUM_BYTES, "little")
        self.storage.update(key, *parts, ending, durable=durable)

    @abstractmethod
    def read_array(self, name: str, slot: Slot) -> Floats:
        """Return a variable's chunk, which cannot be written to."""

    @abstractmethod
    def read_records(self, slot: Slot, total: int) -> dict[Position, Record]: ...

    @abstractmethod
    def read(self, slot: Slot, total: int) -> Contents:
        """Return a slot's records, and copies of the arrays that they vouch for."""

    @abstractmethod
    def write(self, slot: Slot, contents: Contents, durable: bool = False) -> None:
        """Store a slot's arrays, and then the record that vouches for them."""

    @abstractmethod
    def inspect(self, totals: Mapping[Slot, int], sizes: Sizes) -> Iterator[Finding]:
        """Check the slots that have these `totals` for files that are missing or cut short."""

    @abstractmethod
    def read_stops(self, keys: Iterable[str]) -> tuple[list[Stop], list[str]]:
        """Return the stops in the files `keys`, and the keys of those that are damaged."""

    @abstractmethod
    def add_stops(self, tile: Position, stops: list[Stop], durable: bool = False) -> None: ...

    @abstractmethod
    def file_sizes(self, slot: Slot, counts: Iterable[int]) -> list[int]:
        """Return about how large the files of a slot are, with cells that have these `counts`."""
