"""The maximum and the number of values in spans of an array's first axis, in NumPy or Dask.

So that one pass over the data gives both, they travel in one array, as alternate rows: the first
span's maximum, its count, the second span's maximum, and so on.
"""

from __future__ import annotations

from typing import TypeAlias

import dask.array
import numpy as np

from fmado_dist._checks import Floats, Ints

_Array: TypeAlias = np.ndarray | dask.array.Array

_PEAKS = slice(0, None, 2)
_COUNTS = slice(1, None, 2)


def peaks_and_counts(data: _Array, spans: Ints) -> tuple[_Array, _Array]:
    """Return the maximum and the number of values, NaN aside, in each span (start, stop)."""
    rows = _lazy_rows(data, spans) if isinstance(data, dask.array.Array) else _rows(data, spans)
    return rows[_PEAKS], rows[_COUNTS]


def _rows(data: np.ndarray, spans: Ints) -> Floats:
    backwards = tuple(axis for axis in range(1, data.ndim) if data.strides[axis] < 0)
    if backwards:
        # Latitudes turned around after reading: NumPy is three times as fast in the file's order.
        in_file_order = np.flip(data, backwards)
        return np.flip(_rows(in_file_order, spans), backwards)
    rows = []
    for start, stop in spans:
        part = data[start:stop]
        peak = part.max(axis=0)
        count = stop - start
        if np.isnan(peak).any():  # the usual case needs no second pass
            peak = np.fmax.reduce(part, axis=0)
            count = count - np.isnan(part).sum(axis=0)
        rows.append(peak)
        rows.append(np.broadcast_to(count, np.shape(peak)))
    return np.array(rows, dtype=float)


def _lazy_rows(data: dask.array.Array, spans: Ints) -> dask.array.Array:
    """Reduce each chunk's share of each span, then pool the shares. Other chunks are not read."""
    time_chunks, *space_chunks = data.chunks
    edges = np.cumsum([0, *time_chunks])
    chunk_starts = edges[:-1, None, None]
    chunk_lengths = np.diff(edges)[:, None, None]
    # (chunk, span, 2): the start and the stop of each span, counted within each chunk.
    shares = np.clip(spans - chunk_starts, 0, chunk_lengths)
    overlaps = shares[..., 1] > shares[..., 0]  # (chunk, span)
    needed = np.flatnonzero(overlaps.any(axis=1))
    own_shares = [shares[chunk, overlaps[chunk]] for chunk in needed]

    def reduce_chunk(block: np.ndarray, block_id: tuple[int, ...]) -> Floats:
        return _rows(block, own_shares[block_id[0]])

    meta = np.empty((0,) * data.ndim)
    rows_of_each_chunk = tuple(2 * len(own) for own in own_shares)
    by_chunk = data.blocks[needed].map_blocks(
        reduce_chunk, chunks=(rows_of_each_chunk, *space_chunks), meta=meta
    )
    rows_of_each_span = 2 * overlaps.sum(axis=0)
    by_span = by_chunk.rechunk({0: tuple(rows_of_each_span.tolist())})
    pooled_rows = (2,) * len(spans)
    return by_span.map_blocks(_pool, chunks=(pooled_rows, *space_chunks), meta=meta)


def _pool(rows: Floats) -> Floats:
    """Return the two rows of a span from those of its shares."""
    peak = np.fmax.reduce(rows[_PEAKS], axis=0)
    count = rows[_COUNTS].sum(axis=0)
    return np.stack([peak, count])
