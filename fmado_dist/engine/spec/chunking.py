"""How many replicates go in one chunk, and the limits on chunks."""

from __future__ import annotations

import math

from fmado_dist.engine.spec.layout import Layout
from fmado_dist.errors import InputError

MAX_CHUNKS = 5_000_000
MAX_CHUNK_BYTES = 256 * 2**20
_USUAL_BYTES = 8 * 2**20
_USUAL_SECONDS = 0.5
_USUAL_CHUNKS = 250_000
_HARMLESS_PADDING = 64 * 2**10
_MAX_USUAL_REPLICATES = 2**20
_FEWEST_UNTIMED_CHUNKS = 32  # to share among workers, where a study does not give its time


def choose_chunk(
    layout: Layout, cells: int, replicates: int, seconds: float | None, asked: int | None
) -> int:
    """Return the chunk size: always a power of two of blocks.

    `seconds` is the time of the slowest replicate, if the study says. `asked` is the
    user's own choice, which is rounded up.
    """
    chunk = layout.block_size
    if asked is not None:
        while chunk < asked:
            chunk *= 2
        return chunk

    replicate_bytes = 8 * layout.values_per_replicate if layout.keep == "all" else 0
    all_replicates = cells * replicates

    def is_comfortable(size: int) -> bool:
        if seconds:
            is_quick = size * seconds <= _USUAL_SECONDS
        else:
            is_quick = size * _FEWEST_UNTIMED_CHUNKS <= all_replicates
        unused = -replicates % size  # Zarr stores the last chunk at full size
        allowed_padding = max(_HARMLESS_PADDING, replicates * replicate_bytes / 4)
        is_thrifty = unused * replicate_bytes <= allowed_padding
        is_small = size * replicate_bytes <= _USUAL_BYTES and size <= _MAX_USUAL_REPLICATES
        return is_quick and is_thrifty and is_small

    def must_grow(size: int) -> bool:
        """Tell whether chunks of `size` are too many, and doubling them can help."""
        are_too_many = all_replicates > size * _USUAL_CHUNKS
        double_fits = 2 * size * replicate_bytes <= MAX_CHUNK_BYTES / 4
        return are_too_many and size < replicates and double_fits

    while is_comfortable(2 * chunk):
        chunk *= 2
    while must_grow(chunk):
        chunk *= 2
    return chunk


def check_chunks(layout: Layout, cells: int, replicates: int) -> None:
    """Refuse chunks that are too large to hold, or too many to list."""
    rows = layout.chunk_replicates if layout.keep == "all" else layout.block_size
    size = 8 * layout.values_per_replicate * rows
    if size > MAX_CHUNK_BYTES:
        raise InputError(
            f"a chunk of {rows:,} replicates takes {size / 2**20:,.0f} MiB, past the limit of "
            f"{MAX_CHUNK_BYTES // 2**20} MiB: lower chunk_replicates, or use fewer values"
        )
    chunks = cells * math.ceil(replicates / layout.chunk_replicates)
    if chunks > MAX_CHUNKS:
        raise InputError(
            f"the grid needs {chunks:,} chunks of {layout.chunk_replicates:,} replicates, past "
            f'the limit of {MAX_CHUNKS:,}: use keep = "summary" or a larger chunk_replicates, '
            "in a new store"
        )
