"""What is left to do for an experiment in a store."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Bools, Ints
from fmado_dist.engine.run.units import Kind, Part, Unit
from fmado_dist.engine.spec.chunking import Demand, check_chunks, larger_chunks, over_tiles
from fmado_dist.engine.spec.grid import Grid
from fmado_dist.engine.spec.layout import Layout, Position
from fmado_dist.engine.spec.recipe import Point, Recipe
from fmado_dist.engine.store.chunks.chunk_files import EXACT, Slot
from fmado_dist.engine.store.extension import manifest_for
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.engine.store.manifest import read_manifest
from fmado_dist.engine.store.rewriting import as_rewritten
from fmado_dist.engine.store.storage import Storage

# The chunks that a rewrite must save, by format version. Older releases cannot read the result.
_WORTH_A_REWRITE = {1: 1000, 2: 8}


class Work(NamedTuple):
    """What is missing."""

    chunks: int
    replicates: int
    exact_tiles: int
    exact_cells: int

    @property
    def units(self) -> int:
        return self.chunks + self.exact_tiles


class Plan:
    """The store as it would be with `grid` in it, and the work that is missing.

    Attributes
    ----------
    stored : Manifest or None
        The store as it is, if there is one.
    as_stored, ledger : Ledger
        Before and after any rewrite with larger chunks; else they are the same.
    in_grid : ndarray of bool
        Which of the store's cells this experiment asks for.
    """

    def __init__(self, grid: Grid, storage: Storage) -> None:
        self.grid = grid
        self.stored = read_manifest(storage)
        manifest = manifest_for(grid, self.stored, storage.name)
        self.in_grid = grid.cells_among(manifest.labels)
        self.as_stored = self.ledger = Ledger(storage, manifest)
        demand = grid.demand(self.in_grid)
        if layout := self._better_layout(demand):
            self.ledger = as_rewritten(self.as_stored, layout)
        check_chunks(self.ledger.layout, demand)
        self.recipe = Recipe(grid.study, self.ledger.layout)

    @property
    def rewrites(self) -> bool:
        return self.ledger is not self.as_stored

    def _better_layout(self, demand: Demand) -> Layout | None:
        """Return larger chunks, if the store's would make over twice as many new files."""
        layout = self.as_stored.layout
        is_chosen = layout.is_chunk_chosen or self.grid.layout.is_chunk_chosen
        if self.stored is None or is_chosen:
            return None
        larger = larger_chunks(layout, demand)
        begun = sum(slot.chunk != EXACT for slot in self.as_stored.totals)
        old_chunks = demand.chunks(layout)
        allowed = 2 * demand.chunks(larger) + _WORTH_A_REWRITE[layout.version]
        is_growing = self.work(self.ledger.goal).units > begun / 10
        return larger if old_chunks > allowed and is_growing else None

    def point(self, position: Position) -> Point:
        return self.grid.point(self.ledger.manifest.labels_at(position))

    def cells(self, chosen: Bools) -> Iterator[Position]:
        """Yield the positions that the mask `chosen` marks."""
        return (tuple(index.tolist()) for index in np.argwhere(chosen & self.in_grid))

    def tiles(self, chosen: Bools) -> Iterator[tuple[Position, list[Position]]]:
        """Yield each tile that has `chosen` cells, with those cells."""
        wanted = chosen & self.in_grid
        sides = self.ledger.layout.tile_shape
        for tile in np.argwhere(over_tiles(wanted, sides)):
            corner = tile * sides
            in_tile = wanted[tuple(map(slice, corner, corner + sides))]
            cells = (np.argwhere(in_tile) + corner).tolist()
            yield tuple(tile.tolist()), list(map(tuple, cells))

    def cells_to_judge(self) -> int:
        """Return how many cells have yet to reach their precision."""
        return int(np.count_nonzero(self.in_grid & (self.ledger.precision > 0)))

    def work(self, goal: Ints) -> Work:
        """Return what is missing up to `goal`."""
        ledger = self.ledger
        layout = ledger.layout
        begun = [position for position in ledger.counts if self.in_grid[position]]
        # Cells with nothing yet may be very many, so they are counted together.
        untouched_goal = np.where(self.in_grid, goal, 0)
        for position in begun:
            untouched_goal[position] = 0
        whole_chunks = -(-over_tiles(untouched_goal, layout.tile_shape) // layout.chunk_replicates)

        replicates = int(untouched_goal.sum())
        other_slots = set()
        for position in begun:
            for chunk, have, need in ledger.missing(position, int(goal[position])):
                replicates += need - have
                tile = layout.tile_of(position)
                if chunk >= whole_chunks[tile]:
                    other_slots.add((tile, chunk))
        lacks_exact = self.in_grid & ~ledger.has_exact
        return Work(
            chunks=int(whole_chunks.sum()) + len(other_slots),
            replicates=replicates,
            exact_tiles=int(np.count_nonzero(over_tiles(lacks_exact, layout.tile_shape))),
            exact_cells=int(np.count_nonzero(lacks_exact)),
        )

    def units(self, goal: Ints, chosen: Bools) -> Iterator[Unit]:
        """Yield the missing work of the `chosen` cells, without ever holding it all."""
        ledger = self.ledger
        size = ledger.layout.chunk_replicates
        for tile, cells in self.tiles(chosen):
            points = {position: self.point(position) for position in cells}
            if parts := [Part(cell, points[cell]) for cell in cells if not ledger.has_exact[cell]]:
                yield self._unit("exact", Slot(tile, EXACT), parts)
            goals = {position: int(goal[position]) for position in cells}
            for chunk, start in enumerate(range(0, max(goals.values()), size)):
                parts = []
                for position, point in points.items():
                    have = ledger.counts.get(position, {}).get(chunk, 0)
                    need = min(size, goals[position] - start)
                    if have < need:
                        parts.append(Part(position, point, have, need))
                if parts:
                    yield self._unit("simulate", Slot(tile, chunk), parts)

    def _unit(self, kind: Kind, slot: Slot, parts: list[Part]) -> Unit:
        return Unit(kind, slot, parts, {slot: self.ledger.totals.get(slot, 0)})

    def comparisons(self) -> Iterator[Unit]:
        """Yield the units that set the study beside each cell that the store has begun."""
        ledger = self.ledger
        is_begun = ledger.has_exact & bool(ledger.layout.exact)
        for position, chunks in ledger.counts.items():
            is_begun[position] |= 0 in chunks
        for tile, cells in self.tiles(is_begun):
            parts = []
            for cell in cells:
                has_block = 0 in ledger.counts.get(cell, {})
                has_exact = bool(ledger.layout.exact and ledger.has_exact[cell])
                parts.append(Part(cell, self.point(cell), int(has_block), int(has_exact)))
            yield self._unit("compare", Slot(tile, 0), parts)

    def judgements(self, target: Ints, chosen: Bools) -> Iterator[Unit]:
        """Yield the tests of the `chosen` cells' precision at `target` replicates."""
        totals = self.ledger.totals
        for tile, cells in self.tiles(chosen):
            parts = [Part(cell, self.point(cell), need=int(target[cell])) for cell in cells]
            chunks = self.ledger.layout.chunk_counts(max(part.need for part in parts))
            slots = [Slot(tile, chunk) for chunk in range(len(chunks))]
            known = {slot: totals[slot] for slot in slots if slot in totals}
            yield Unit("judge", slots[0], parts, known)
