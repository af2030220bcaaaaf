"""How many replicates go in one chunk, and the limits on chunks."""

from __future__ import annotations

from fmado_dist.engine.spec.layout import Layout
from fmado_dist.errors import InputError

MAX_CHUNKS = 5_000_000
MAX_CHUNK_BYTES = 256 * 2**20
_USUAL_BYTES = 8 * 2**20
_USUAL_SECONDS = 0.5
_USUAL_CHUNKS = 250_000
_HARMLESS_PADDING = 64 * 2**10


def choose_chunk(
    layout: Layout, cells: int, replicates: int, seconds: float | None, asked: int | None
) -> int:
    """Return the chunk size: always a power of two of blocks.

    `seconds` is the time of the slowest replicate, if the study says. `asked` is the
    user's own choice, which is rounded up.
    """
    chunk = layout.block_size
    row_bytes = 8 * layout.values_per_replicate * (layout.keep == "all")
    if asked is not None:
        while chunk < asked:
            chunk *= 2
        return chunk

    def is_comfortable(size: int) -> bool:
        padding = -replicates % size * row_bytes  # Zarr stores the last chunk at full size
        quick = size * seconds <= _USUAL_SECONDS if seconds else size * 32 <= cells * replicates
        thrifty = padding <= max(_HARMLESS_PADDING, replicates * row_bytes / 4)
        return quick and thrifty and size * row_bytes <= _USUAL_BYTES and size <= 2**20

    while is_comfortable(2 * chunk):
        chunk *= 2
    while (
        chunk < replicates
        and cells * replicates > chunk * _USUAL_CHUNKS
        and 2 * chunk * row_bytes <= MAX_CHUNK_BYTES / 4
    ):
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
    chunks = cells * -(-replicates // layout.chunk_replicates)
    if chunks > MAX_CHUNKS:
        raise InputError(
            f"the grid needs {chunks:,} chunks of {layout.chunk_replicates:,} replicates, past "
            f'the limit of {MAX_CHUNKS:,}: use keep = "summary" or a larger chunk_replicates, '
            "in a new store"
        )
