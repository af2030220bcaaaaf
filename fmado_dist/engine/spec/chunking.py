"""How many replicates and cells go in one chunk, and the limits on chunks.

A chunk is both a file and the least work that a worker can be given. So it grows until it is
large, or slow, or there would be too few to share out.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Bools
from fmado_dist.engine.spec.layout import FORMAT_VERSION, Layout
from fmado_dist.errors import InputError

MAX_CHUNKS = 5_000_000
MAX_CHUNK_BYTES = 256 * 2**20
MAX_TILE_CELLS = 4096
_USUAL_BYTES = 8 * 2**20
_USUAL_CHUNKS = 250_000
_MAX_USUAL_REPLICATES = 2**20
_HARMLESS_PADDING = 2**20  # over all cells
_QUICK_SECONDS = 0.5
_LONGEST_SECONDS = 30.0
_FEW_CHUNKS = 32  # enough for one machine
_MANY_CHUNKS = 256  # enough for a cluster, so a chunk may take longer
_SUMMARY_BYTES = 80  # about what a record holds for each value
_SKETCH_BYTES = 32_000


@dataclass(frozen=True)
class Demand:
    """What an experiment asks of a store.

    Attributes
    ----------
    asked : ndarray of bool
        Which of the store's cells.
    replicates : int
        How many each is expected to get.
    seconds : float or None
        The time of the slowest replicate, if the study says.
    """

    asked: Bools
    replicates: int
    seconds: float | None

    def tiles(self, layout: Layout) -> int:
        return int(np.count_nonzero(over_tiles(self.asked, layout.tile_shape)))

    def chunks(self, layout: Layout) -> int:
        return self.tiles(layout) * max(1, math.ceil(self.replicates / layout.chunk_replicates))


def over_tiles(values: np.ndarray, tile: tuple[int, ...]) -> np.ndarray:
    """Return the largest of the cells' `values` in each tile."""
    for axis, side in enumerate(tile):
        if side > 1:
            values = np.maximum.reduceat(values, np.arange(0, values.shape[axis], side), axis)
    return values


def chosen_chunks(
    layout: Layout, demand: Demand, replicates: int | None, cells: int | None
) -> Layout:
    """Return a new store's layout. `replicates` and `cells` are the user's sizes, if any."""
    if replicates is not None:
        chunk = layout.block_size
        while chunk < replicates:
            chunk *= 2
        shortest = longest = dataclasses.replace(layout, chunk_replicates=chunk)
    else:
        longest = _lengthened(layout, demand)
        shortest = _without_spare_replicates(longest, demand, layout.block_size)
    tiled = _widened(shortest, demand, cells)
    is_chosen = replicates is not None or cells is not None
    return dataclasses.replace(tiled if tiled.tile else longest, is_chunk_chosen=is_chosen)


def larger_chunks(layout: Layout, demand: Demand) -> Layout:
    """Return the layout in which a store would be rewritten for `demand`."""
    tiled = dataclasses.replace(
        layout,
        tile=list(layout.tile_shape),  # tiles are compressed, so older cells are not padded
        generation=layout.generation + 1,
        version=FORMAT_VERSION,
    )
    longest = _lengthened(tiled, demand)
    return _widened(_without_spare_replicates(longest, demand, layout.chunk_replicates), demand)


def _without_spare_replicates(layout: Layout, demand: Demand, least: int) -> Layout:
    chunk = layout.chunk_replicates
    while chunk > least and chunk // 2 >= demand.replicates:
        chunk //= 2
    return dataclasses.replace(layout, chunk_replicates=chunk)


def _replicate_bytes(layout: Layout) -> int:
    return 8 * layout.values_per_replicate if layout.keep == "all" else 0


def _chunk_bytes(layout: Layout) -> int:
    """Return about what a worker holds for one chunk."""
    kept = layout.chunk_replicates * _replicate_bytes(layout)
    if math.prod(layout.tile_shape) == 1:
        return kept
    exact = 8 * sum(math.prod(layout.shape(name)) for name in layout.exact)
    sketch = min(_SKETCH_BYTES, 20 * layout.chunk_replicates) if layout.is_sketched else 0
    summary = (_SUMMARY_BYTES + sketch) * layout.values_per_replicate
    return math.prod(layout.tile_shape) * (kept + exact + summary)


def _lengthened(layout: Layout, demand: Demand) -> Layout:
    """Double the replicates of a chunk while that does no harm, or chunks are far too many."""
    while True:
        longer = dataclasses.replace(layout, chunk_replicates=2 * layout.chunk_replicates)
        are_too_many = demand.chunks(layout) > _USUAL_CHUNKS
        can_help = layout.chunk_replicates < demand.replicates
        must_grow = are_too_many and can_help and _chunk_bytes(longer) <= MAX_CHUNK_BYTES / 4
        if not (must_grow or _is_comfortable_length(longer, demand)):
            return layout
        layout = longer


def _is_comfortable_length(layout: Layout, demand: Demand) -> bool:
    size = layout.chunk_replicates
    tiles = demand.tiles(layout)
    cells = int(np.count_nonzero(demand.asked))
    if demand.seconds:
        seconds = size * demand.seconds * cells / tiles
        are_many = tiles * demand.replicates >= size * _MANY_CHUNKS
        is_quick = seconds <= (_LONGEST_SECONDS if are_many else _QUICK_SECONDS)
    else:
        is_quick = tiles * demand.replicates >= size * _FEW_CHUNKS
    # Zarr stores the last chunk at full size, which is free only if it is compressed.
    padding = 0 if layout.tile else cells * (-demand.replicates % size) * _replicate_bytes(layout)
    data = cells * demand.replicates * _replicate_bytes(layout)
    is_thrifty = padding <= max(_HARMLESS_PADDING, data / 4)
    is_small = _chunk_bytes(layout) <= _USUAL_BYTES and size <= _MAX_USUAL_REPLICATES
    return is_quick and is_thrifty and is_small


def _widened(layout: Layout, demand: Demand, cells: int | None = None) -> Layout:
    """Double the cells of a tile up to `cells`, or else while chunks are small and many."""
    while wider := _doubled_tile(layout, demand):
        if cells is None:
            is_wanted = _is_comfortable_width(wider, demand)
        else:
            is_wanted = math.prod(layout.tile_shape) < cells
        if not is_wanted:
            break
        layout = wider
    return layout


def _doubled_tile(layout: Layout, demand: Demand) -> Layout | None:
    """Return the doubling that leaves the fewest tiles in use, if any leaves fewer."""
    options = [layout]
    for axis in reversed(range(len(layout.cell_dims))):
        tile = list(layout.tile_shape)
        tile[axis] *= 2
        options.append(dataclasses.replace(layout, tile=tile))
    best = min(options, key=demand.chunks)
    return None if best is layout else best


def _is_comfortable_width(layout: Layout, demand: Demand) -> bool:
    cells = math.prod(layout.tile_shape)
    replicates = cells * layout.chunk_replicates
    if demand.seconds:
        is_quick = replicates * demand.seconds <= _LONGEST_SECONDS
    else:
        is_quick = replicates <= _MAX_USUAL_REPLICATES
    is_small = cells <= MAX_TILE_CELLS and _chunk_bytes(layout) <= _USUAL_BYTES
    return is_quick and is_small and demand.chunks(layout) >= _MANY_CHUNKS


def check_chunks(layout: Layout, demand: Demand) -> None:
    """Refuse chunks that are too large to hold, or too many to list."""
    size = max(_chunk_bytes(layout), 8 * layout.values_per_replicate * layout.block_size)
    if size > MAX_CHUNK_BYTES:
        rows = layout.chunk_replicates if layout.keep == "all" else layout.block_size
        setting = "chunk_replicates or chunk_cells" if layout.tile else "chunk_replicates"
        raise InputError(
            f"a chunk of {rows:,} replicates takes {size / 2**20:,.0f} MiB, past the limit of "
            f"{MAX_CHUNK_BYTES // 2**20} MiB: lower {setting}, or use fewer values"
        )
    chunks = demand.chunks(layout)
    if chunks > MAX_CHUNKS:
        raise InputError(
            f"the grid needs {chunks:,} chunks of {layout.chunk_replicates:,} replicates, past "
            f'the limit of {MAX_CHUNKS:,}: use keep = "summary" or a larger chunk_replicates, '
            "in a new store"
        )
