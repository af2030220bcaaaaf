"""Doing one unit: reading its files, computing what they lack, and writing them."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Bools, Floats
from fmado_dist.engine.results.statistics import cell_totals
from fmado_dist.engine.run.precision import is_precise, next_checkpoint
from fmado_dist.engine.run.units import Outcome, Part, Unit
from fmado_dist.engine.run.worker.edits import changed_exact, changed_output
from fmado_dist.engine.run.worker.growing_chunk import GrowingChunk
from fmado_dist.engine.run.worker.job import Job
from fmado_dist.engine.run.worker.watch import OnError, WatchedKernel
from fmado_dist.engine.spec.layout import Position, spread_over
from fmado_dist.engine.spec.recipe import KernelError
from fmado_dist.engine.store.chunks.cell_reader import CellReader
from fmado_dist.engine.store.chunks.chunk_files import (
    HAS_EXACT,
    ChunkFiles,
    Contents,
    DamagedChunkError,
    Record,
    Stop,
)
from fmado_dist.engine.store.moments import EXPONENT, MEAN


@dataclass
class SlotWorker:
    """Does units, and notes them in `outcome`. Every write comes after a check of the fence."""

    job: Job
    files: ChunkFiles
    outcome: Outcome
    on_error: OnError | None
    _latest: tuple[Position, WatchedKernel] | None = None

    def _kernel(self, part: Part) -> WatchedKernel:
        """A cell's chunks in a row share a kernel, unless guards must watch each one anew."""
        if self.job.guards or self._latest is None or self._latest[0] != part.position:
            kernel = WatchedKernel(self.job.recipe, part.point, part.position, self.on_error)
            self._latest = (part.position, kernel)
        return self._latest[1]

    def do(self, unit: Unit) -> None:
        """A cell whose kernel fails is noted, and the others go on."""
        parts = [part for part in unit.parts if part.position not in self.outcome.failures]
        if not parts:
            return
        if unit.kind == "judge":
            self._judge(unit, parts)
        elif unit.kind == "compare":
            self._compare(unit, parts)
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
            self.job.fence.check()
            self.files.write(unit.slot, contents)
            old_total = unit.totals.get(unit.slot, 0)
            if old_total not in (0, sum(counts.values())):
                self.files.storage.remove(self.files.record_key(unit.slot, old_total))
        if counts:
            self.outcome.written[unit.slot] = counts
        if any(record.notes.troubles for record in contents.records.values()):
            self.outcome.troubled.add(unit.slot)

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
        layout = self.files.layout
        kernel = self._kernel(part)
        in_tile = layout.within_tile(part.position)
        if unit.kind == "exact":
            for name, values in kernel.exact().items():
                contents.arrays[name][in_tile] = values
            return HAS_EXACT
        kept = {name: values[in_tile] for name, values in contents.arrays.items()}
        before = contents.records.get(part.position)
        chunk = GrowingChunk(layout, unit.slot.chunk, before, kept, self.job.needs_witness)
        record = chunk.extend(kernel, part.need)
        if guards := self.job.guards:
            self.outcome.cautions += guards.before_writing(kernel, is_first=unit.is_audited)
        return record

    def _blank_unfinished(self, part: Part, contents: Contents, finished: int) -> None:
        layout = self.files.layout
        for name, values in contents.arrays.items():
            unfinished = layout.along_replicates(name, finished, layout.chunk_replicates)
            values[layout.within_tile(part.position) + unfinished] = np.nan

    def _compare(self, unit: Unit, parts: list[Part]) -> None:
        reader = CellReader(self.files, unit.totals)
        for part in parts:
            with contextlib.suppress(KernelError, DamagedChunkError):  # both are told elsewhere
                kernel = self._kernel(part)
                changed = changed_exact(kernel, reader, part.position) if part.need else None
                if part.have and not changed:
                    changed = changed_output(kernel, reader, part.position)
                if changed:
                    self.outcome.edits[part.position] = changed
                    return

    def _judge(self, unit: Unit, parts: list[Part]) -> None:
        job = self.job
        assert job.precision is not None
        reader = CellReader(self.files, unit.totals)
        stops = []
        for part in parts:
            chunks = range(len(self.files.layout.chunk_counts(part.need)))
            moments, *_ = cell_totals(reader, part.position, chunks).moments.values()
            may_be_constant = self._may_be_constant(reader, part.position, moments)
            if not is_precise(moments, job.precision, job.is_of_mean, may_be_constant):
                continue
            self.outcome.precise.append(part.position)
            if part.need == next_checkpoint(part.need):  # a fresh run would not stop at an old cap
                stops.append(Stop(part.position, part.need, job.precision, job.is_of_mean))
        if stops:
            job.fence.check()
            self.files.add_stops(unit.slot.tile, stops)

    def _may_be_constant(self, reader: CellReader, position: Position, moments: Floats) -> Bools:
        """Tell where the study's exact values allow the first output not to vary."""
        layout = self.files.layout
        name, output = next(iter(layout.outputs.items()))

        def exact(key: str) -> Floats:
            values = reader.values(key, position)
            return spread_over(values, layout.dims(key), layout.summary_dims(name))

        # Built-in madograms are constant at λ = 0 and 1. A coverage may only look so.
        allowed = np.array(self.job.recipe.study._is_built_in and output.scale is not None)
        if output.limit:
            allowed = allowed | (exact(output.limit) == 0)
        if output.truth:
            mean = np.ldexp(moments[MEAN], moments[EXPONENT].astype(int))
            allowed = allowed | np.isclose(mean, exact(output.truth), rtol=1e-13, atol=0)
        return allowed


def _all_nan(shape: tuple[int, ...]) -> np.ndarray:
    return np.full(shape, np.nan)
