"""Doing one unit: reading its files, computing what they lack, and writing them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fmado_dist.engine.results.statistics import cell_moments
from fmado_dist.engine.run.growing_chunk import GrowingChunk
from fmado_dist.engine.run.precision import next_checkpoint, relative_error
from fmado_dist.engine.run.units import Outcome, Part, Unit
from fmado_dist.engine.spec.recipe import CellKernel, KernelError, Recipe
from fmado_dist.engine.store.cell_reader import CellReader
from fmado_dist.engine.store.chunk_files import (
    HAS_EXACT,
    ChunkFiles,
    Contents,
    DamagedChunkError,
    Record,
    Stop,
)


@dataclass
class SlotWorker:
    """Does units, and notes them in `outcome`. Every write comes after `check_claim`."""

    recipe: Recipe
    files: ChunkFiles
    check_claim: Callable[[], None]
    precision: float | None
    outcome: Outcome

    def do(self, unit: Unit) -> None:
        """A cell whose kernel fails is noted, and the others go on."""
        parts = [part for part in unit.parts if part.position not in self.outcome.failures]
        if not parts:
            return
        if unit.kind == "judge":
            self._judge(unit, parts)
        else:
            self._extend(unit, parts)

    def _extend(self, unit: Unit, parts: list[Part]) -> None:
        contents = self._read(unit)
        before = contents.counts
        for part in parts:
            try:
                if before.get(part.position, 0) < part.need:
                    contents.records[part.position] = self._compute(unit, part, contents)
            except KernelError as error:
                self.outcome.failures[part.position] = str(error)
                self._blank_unfinished(part, contents, before.get(part.position, 0))
                continue
            if unit.kind == "exact":
                self.outcome.exact_cells += 1
            else:
                self.outcome.replicates += part.need - part.have

        counts = contents.counts
        if counts != before:
            self.check_claim()
            self.files.write(unit.slot, contents)
            old_total = unit.totals.get(unit.slot, 0)
            if old_total not in (0, sum(counts.values())):
                self.files.storage.remove(self.files.record_key(unit.slot, old_total))
        if counts:
            self.outcome.written[unit.slot] = counts

    def _read(self, unit: Unit) -> Contents:
        """Return what the slot holds; nothing if that is damaged and all of it is asked for."""
        files = self.files
        if total := unit.totals.get(unit.slot):
            try:
                with contextlib.suppress(FileNotFoundError):
                    return files.read(unit.slot, total)
                # This task is a retry, and replaced the record before.
                return files.read(unit.slot, files.latest_total(unit.slot))
            except (DamagedChunkError, FileNotFoundError):
                if sum(part.have for part in unit.parts) < total:
                    raise files.damage(f"a chunk of {files.record_key(unit.slot, total)}") from None
        # One cell's chunk is filled in whole, and may be large.
        blank = np.empty if files.layout.tile is None else _all_nan
        arrays = {name: blank(files.array_shape(name)) for name in files.variables(unit.slot)}
        return Contents({}, arrays)

    def _compute(self, unit: Unit, part: Part, contents: Contents) -> Record:
        layout = self.recipe.layout
        kernel = CellKernel(self.recipe, part.point)
        in_tile = layout.within_tile(part.position)
        if unit.kind == "exact":
            for name, values in kernel.exact().items():
                contents.arrays[name][in_tile] = values
            return HAS_EXACT
        kept = {name: values[in_tile] for name, values in contents.arrays.items()}
        chunk = GrowingChunk(layout, unit.slot.chunk, contents.records.get(part.position), kept)
        return chunk.extend(kernel, part.need)

    def _blank_unfinished(self, part: Part, contents: Contents, finished: int) -> None:
        layout = self.recipe.layout
        for name, values in contents.arrays.items():
            unfinished = layout.along_replicates(name, finished, layout.chunk_replicates)
            values[layout.within_tile(part.position) + unfinished] = np.nan

    def _judge(self, unit: Unit, parts: list[Part]) -> None:
        assert self.precision is not None
        reader = CellReader(self.files, unit.totals)
        stops = []
        for part in parts:
            chunks = range(len(self.recipe.layout.chunk_counts(part.need)))
            first_output, *_ = cell_moments(reader, part.position, chunks).values()
            if relative_error(first_output) > self.precision:
                continue
            self.outcome.precise.append(part.position)
            if part.need == next_checkpoint(part.need):  # a fresh run would not stop at an old cap
                stops.append(Stop(part.position, part.need, self.precision))
        if stops:
            self.check_claim()
            self.files.add_stops(unit.slot.tile, stops)


def _all_nan(shape: tuple[int, ...]) -> np.ndarray:
    return np.full(shape, np.nan)
