"""How far a store has got, whether its files are sound, and where its blocks came from."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fmado_dist.engine.store.chunk_files import BACKEND_CODES, DamagedChunkError
from fmado_dist.engine.store.claim import running
from fmado_dist.engine.store.ledger import STATUS_MEANINGS, Ledger
from fmado_dist.engine.store.storage import StorePath, explained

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
    store: StorePath, *, verify: bool = False, storage_options: Mapping[str, Any] | None = None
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
    storage, damaged = ledger.storage, list(ledger.damaged)
    if verify:
        with explained(storage, "read"):
            found = list(_failed_checksums(ledger))
        damaged += [key for key, _ in found]
        records = [record for _, record in found if record]
        with explained(storage, f"remove the damaged {', '.join(damaged[:5])} from"):
            for key in (*records, *ledger.voided, *damaged):  # records first: they vouch
                storage.remove(key)
        ledger = Ledger(storage, ledger.manifest) if damaged else ledger
    status = ledger.status()
    with explained(storage, "read"):
        holder = running(storage)
    return StoreStatus(
        study=ledger.layout.study,
        cells=int(np.count_nonzero(status)),
        cells_done=int(np.count_nonzero(status == STATUS_MEANINGS.index("done"))),
        replicates=int(ledger.goal[status > 0].sum()),
        replicates_done=int(ledger.finished()[1].sum()),
        bytes=ledger.stored_bytes,
        running=holder,
        damaged=sorted(set(damaged)),
    )


def _failed_checksums(ledger: Ledger) -> Iterator[tuple[str, str | None]]:
    """Yield each damaged file, with the record that vouches for it."""
    files, layout = ledger.files, ledger.layout

    def is_damaged(key: str, size: int) -> bool:
        try:
            with contextlib.suppress(FileNotFoundError):  # a run has replaced it
                files.read_checked(key, size)
        except DamagedChunkError:
            return True
        return False

    for position in map(tuple, np.argwhere(ledger.has_exact).tolist()):
        for name in layout.exact:
            if is_damaged(key := files.array_key(name, position), files.array_bytes(name)):
                yield key, None
    for position, chunks in ledger.counts.items():
        for chunk, count in chunks.items():
            if is_damaged(
                record := files.record_key(position, chunk, count), files.record_bytes(count)
            ):
                yield record, record
            for name in layout.kept_outputs:
                if is_damaged(
                    key := files.array_key(name, position, chunk), files.array_bytes(name)
                ):
                    yield key, record


def provenance(
    store: StorePath, *, storage_options: Mapping[str, Any] | None = None
) -> pd.DataFrame:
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
    layout, rows = ledger.layout, []
    for position in ledger.positions([ledger.manifest.sorted_labels()]):
        spans: list[list[Any]] = []
        for chunk, count in sorted(ledger.counts.get(position, {}).items()):
            with explained(ledger.storage, "read"):
                origins = ledger.files.read_record(position, chunk, count).origins
            first = chunk * layout.chunk_replicates
            edges = [*range(first, first + count, layout.block_size), first + count]
            for (start, stop), block in zip(
                itertools.pairwise(edges), origins.tolist(), strict=True
            ):
                origin = [f"{block[0]:016x}", BACKEND_CODES[block[1]], bool(block[2])]
                if spans and spans[-1][1:] == [start, *origin]:
                    spans[-1][1] = stop
                else:
                    spans.append([start, stop, *origin])
        rows += [[*ledger.manifest.labels_at(position).values(), *span] for span in spans]
    columns = [*layout.cell_dims, "start", "stop", "stream_digest", "backend", "mixed"]
    return pd.DataFrame(rows, columns=columns)
