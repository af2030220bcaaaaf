"""How far a store has got, whether its files are sound, and where its blocks came from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.store.chunk_files import BACKEND_CODES, DamagedChunkError
from fmado_dist.engine.store.claim import running
from fmado_dist.engine.store.ledger import DONE, Ledger
from fmado_dist.engine.store.manifest import NOT_ASKED
from fmado_dist.engine.store.storage import StorageOptions, StorePath, explained

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class StoreStatus:
    """The state of a store.

    Attributes
    ----------
    study : str
    cells, cells_done : int
    replicates, replicates_done : int
        Over all cells. A cell that has yet to reach its precision counts with its cap.
    bytes : int
    running : str or None
        The process that is writing to the store.
    damaged : list of str
        Files found damaged. Their work counts as not done.
    """

    study: str
    cells: int
    cells_done: int
    replicates: int
    replicates_done: int
    bytes: int
    running: str | None
    damaged: list[str]


def store_status(
    store: StorePath, *, verify: bool = False, storage_options: StorageOptions | None = None
) -> StoreStatus:
    """Report a store's progress, during a run or after it.

    Parameters
    ----------
    store : path or str
    verify : bool
        Read every chunk and check its checksum. Damaged chunks are removed, so that the
        next run computes them again. Without it, only missing and truncated ones are found.
    storage_options : dict, optional
        Passed to ``s3fs``.
    """
    ledger = Ledger.open(store, storage_options)
    damaged = _verify_and_remove(ledger) if verify else ledger.damaged
    if verify and damaged:
        ledger = Ledger(ledger.storage, ledger.manifest)
    with explained(ledger.storage, "read"):
        holder = running(ledger.storage)
    asked = ledger.goal != NOT_ASKED
    return StoreStatus(
        study=ledger.layout.study,
        cells=int(np.count_nonzero(asked)),
        cells_done=int(np.count_nonzero(ledger.status() == DONE)),
        replicates=int(ledger.goal[asked].sum()),
        replicates_done=int(ledger.finished().within_goal.sum()),
        bytes=ledger.stored_bytes,
        running=holder,
        damaged=sorted(set(damaged)),
    )


class _File(NamedTuple):
    """A file of finished work."""

    key: str
    size: int
    record: str | None  # the key of the record that vouches for it


def _verify_and_remove(ledger: Ledger) -> list[str]:
    """Check every checksum. Remove the damaged files with their records, and return their keys."""
    storage = ledger.storage
    with explained(storage, "read"):
        failed = [file for file in _finished_files(ledger) if _fails_checksum(ledger, file)]
    damaged = ledger.damaged + [file.key for file in failed]
    records = [file.record for file in failed if file.record] + ledger.voided
    with explained(storage, f"remove the damaged {', '.join(damaged[:5])} from"):
        # Records go first, so that none is left to vouch for data that are gone.
        for key in (*records, *damaged):
            storage.remove(key)
    return damaged


def _finished_files(ledger: Ledger) -> Iterator[_File]:
    files = ledger.files
    for index in np.argwhere(ledger.has_exact).tolist():
        for name in ledger.layout.exact:
            key = files.array_key(name, tuple(index))
            yield _File(key, files.array_bytes(name), record=None)
    for position, chunks in ledger.counts.items():
        for chunk, count in chunks.items():
            record = files.record_key(position, chunk, count)
            yield _File(record, files.record_bytes(count), record)
            for name in ledger.layout.kept_outputs:
                key = files.array_key(name, position, chunk)
                yield _File(key, files.array_bytes(name), record)


def _fails_checksum(ledger: Ledger, file: _File) -> bool:
    try:
        ledger.files.read_checked(file.key, file.size)
    except FileNotFoundError:  # a run has replaced it
        return False
    except DamagedChunkError:
        return True
    return False


class _Span(NamedTuple):
    """A run of replicates with one origin. Its fields are columns of `provenance`."""

    start: int
    stop: int
    stream_digest: str
    backend: str
    mixed: bool

    def is_continued_by(self, other: _Span) -> bool:
        return (
            other.start == self.stop
            and other.stream_digest == self.stream_digest
            and other.backend == self.backend
            and other.mixed == self.mixed
        )


def provenance(store: StorePath, *, storage_options: StorageOptions | None = None) -> pd.DataFrame:
    """List which random streams and which backend made a store's replicates.

    Returns
    -------
    pandas.DataFrame
        A row for each run of replicates from ``start`` up to ``stop`` in a cell, with its
        ``stream_digest`` and ``backend``. ``mixed`` marks a block whose first replicates
        come from an earlier digest or backend.
    """
    import pandas as pd

    ledger = Ledger.open(store, storage_options)
    rows = []
    for position in ledger.positions([ledger.manifest.sorted_labels()]):
        spans: list[_Span] = []
        for block in _block_spans(ledger, position):
            if spans and spans[-1].is_continued_by(block):
                spans[-1] = spans[-1]._replace(stop=block.stop)
            else:
                spans.append(block)
        labels = ledger.manifest.labels_at(position).values()
        rows += [[*labels, *span] for span in spans]
    return pd.DataFrame(rows, columns=[*ledger.layout.cell_dims, *_Span._fields])


def _block_spans(ledger: Ledger, position: Position) -> Iterator[_Span]:
    """Yield a span for each finished block of a cell, in order."""
    layout = ledger.layout
    for chunk, count in sorted(ledger.counts.get(position, {}).items()):
        with explained(ledger.storage, "read"):
            origins = ledger.files.read_record(position, chunk, count).origins
        chunk_start = chunk * layout.chunk_replicates
        for index, (digest, backend_code, mixed) in enumerate(origins.tolist()):
            start = chunk_start + index * layout.block_size
            yield _Span(
                start=start,
                stop=min(start + layout.block_size, chunk_start + count),
                stream_digest=f"{digest:016x}",
                backend=BACKEND_CODES[backend_code],
                mixed=bool(mixed),
            )
