"""Rewriting a store with larger chunks, when it has outgrown those that it began with.

The new files are written beside the old ones, under other names. The root then switches from
the old to the new in one write, so a stop at any point leaves one of them whole.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from fmado_dist.engine.spec.layout import Layout, Position
from fmado_dist.engine.store.chunks.chunk_files import (
    EXACT,
    HAS_EXACT,
    Contents,
    Counts,
    Record,
    Slot,
)
from fmado_dist.engine.store.chunks.notes import NO_NOTES
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.engine.store.moments import MomentTree, node_levels, stacked
from fmado_dist.engine.store.zarr_metadata import commit


def as_rewritten(old: Ledger, layout: Layout) -> Ledger:
    """Return the ledger that the store will have in `layout`.

    A chunk holds a cell's replicates without gaps, so those that follow a gap are left out.
    """
    new = Ledger(old.storage, dataclasses.replace(old.manifest, layout=layout), is_read=False)
    slots: dict[Slot, Counts] = defaultdict(dict)
    for position, chunks in old.counts.items():
        for chunk, count in sorted(chunks.items()):
            merged, start = divmod(chunk * old.layout.chunk_replicates, layout.chunk_replicates)
            counts = slots[Slot(layout.tile_of(position), merged)]
            if counts.get(position, 0) == start:
                counts[position] = start + count
    if layout.exact:
        for index in np.argwhere(old.has_exact).tolist():
            slots[Slot(layout.tile_of(tuple(index)), EXACT)][tuple(index)] = 1
    for slot, counts in slots.items():
        if counts:
            new.note(slot, counts)
    new.troubled = set(new.totals) if old.troubled else set()  # which ones is not worth finding
    new.note_stops(old.stops)
    return new


def rewrite(old: Ledger, new: Ledger, check_claim: Callable[[], None]) -> None:
    """Copy all finished work into the files of `new`, switch to them, and remove the old ones."""
    for slot in sorted(new.totals):
        contents = _gathered(old, new, slot)
        check_claim()
        new.files.write(slot, contents, durable=True)  # it will soon be the only copy
    by_tile = sorted(new.stops, key=lambda stop: new.layout.tile_of(stop.position))
    for tile, stops in itertools.groupby(by_tile, lambda stop: new.layout.tile_of(stop.position)):
        new.files.add_stops(tile, list(stops), durable=True)
    check_claim()
    commit(new)
    Ledger(new.storage, new.manifest, known=new).remove_litter()


def _gathered(old: Ledger, new: Ledger, slot: Slot) -> Contents:
    names = new.files.variables(slot)
    arrays = {name: np.full(new.files.array_shape(name), np.nan) for name in names}
    contents = Contents({}, arrays)
    for position, count in new.held(slot).items():
        if slot.chunk == EXACT:
            contents.records[position] = HAS_EXACT
            for name, values in arrays.items():
                values[new.layout.within_tile(position)] = old.reader.values(name, position)
        else:
            _copy_replicates(old, new.layout, slot, position, count, contents)
    return contents


def _copy_replicates(
    old: Ledger, layout: Layout, slot: Slot, position: Position, count: int, contents: Contents
) -> None:
    old_size = old.layout.chunk_replicates
    first_chunk = slot.chunk * layout.chunk_replicates // old_size
    tree = MomentTree()
    origins = []
    notes = NO_NOTES
    for chunk, start in enumerate(range(0, count, old_size), first_chunk):
        record = old.reader.record(position, chunk)
        tree.extend(node_levels(record.count, layout.block_size), record.nodes)
        origins.append(record.origins)
        notes = notes.then(record.notes)
        for name, values in contents.arrays.items():
            source = layout.along_replicates(name, 0, record.count)
            target = layout.along_replicates(name, start, start + record.count)
            in_cell = values[layout.within_tile(position)]
            in_cell[target] = old.reader.values(name, position, chunk)[source]
    contents.records[position] = Record(count, np.concatenate(origins), stacked(tree.nodes), notes)
