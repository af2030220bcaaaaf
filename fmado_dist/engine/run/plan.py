"""What is left to do for an experiment in a store, and what that will cost."""

from __future__ import annotations

import collections
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Bools, Ints
from fmado_dist.engine.cluster.threads import one_blas_thread
from fmado_dist.engine.run.dispatch import task_seconds
from fmado_dist.engine.run.tasks import Unit
from fmado_dist.engine.spec.grid import Grid
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import CellKernel, Point, Recipe
from fmado_dist.engine.store.extension import manifest_for
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.engine.store.manifest import read_manifest
from fmado_dist.engine.store.storage import Storage
from fmado_dist.errors import StoreError

_BYTE_UNITS = ("B", "kB", "MB", "GB", "TB", "PB", "EB")
_SAMPLED_CELLS = 1000
_TIMED_CELLS = 12
_TIMING_SECONDS = 3.0
_START_SECONDS = 2.0


def readable_bytes(size: float) -> str:
    """Write a size in decimal units."""
    thousands = int(math.log10(max(size, 1))) // 3
    power = min(thousands, len(_BYTE_UNITS) - 1)
    return f"{size / 1000**power:.3g} {_BYTE_UNITS[power]}"


@dataclass(frozen=True)
class Forecast:
    """What a run would do; see `Experiment.dry_run`.

    Attributes
    ----------
    cells : int
        Cells in the experiment.
    replicates, chunks, bytes : int
        What is still to compute and to write. With a `precision`, these are upper bounds.
    tasks : int
        About how many Dask tasks that makes.
    core_seconds, seconds : float
        Estimated from a few blocks timed here: on one core, and on `workers`.
    """

    cells: int
    replicates: int
    chunks: int
    tasks: int
    bytes: int
    core_seconds: float
    seconds: float
    workers: int


class Work(NamedTuple):
    """An amount of simulation."""

    chunks: int
    replicates: int


class Plan:
    """The store as it would be with `grid` in it, and the work that is missing.

    Attributes
    ----------
    stored : Manifest or None
        The store as it is, if there is one.
    in_grid : ndarray of bool
        Which of the store's cells this experiment asks for.
    """

    def __init__(self, grid: Grid, storage: Storage) -> None:
        self.grid = grid
        self.stored = read_manifest(storage)
        manifest = manifest_for(grid, self.stored, storage.name)
        self.ledger = Ledger(storage, manifest)
        self.recipe = Recipe(grid.study, manifest.layout)
        self.in_grid = np.zeros(manifest.shape, dtype=bool)
        for box in grid.boxes:
            self.in_grid[manifest.cells_of(box)] = True

    def point(self, position: Position) -> Point:
        return self.grid.point(self.ledger.manifest.labels_at(position))

    def cells(self, chosen: Bools) -> Iterator[Position]:
        """Yield the positions that the mask `chosen` marks."""
        return (tuple(index.tolist()) for index in np.argwhere(chosen & self.in_grid))

    def lacking(self, goal: Ints) -> collections.Counter[tuple[int, int]]:
        """Count the chunks by the replicates that they have and that they need."""
        tally: collections.Counter[tuple[int, int]] = collections.Counter()
        untouched = self.in_grid.copy()
        for position in self.ledger.counts:
            if self.in_grid[position]:
                untouched[position] = False
                missing = self.ledger.missing(position, int(goal[position]))
                tally.update((have, need) for _, have, need in missing)

        # Cells with nothing yet may be very many, so those with the same goal count together.
        size = self.ledger.layout.chunk_replicates
        goals, cell_counts = np.unique(goal[untouched], return_counts=True)
        for replicates, cells in zip(goals.tolist(), cell_counts.tolist(), strict=True):
            full_chunks, rest = divmod(replicates, size)
            if full_chunks:
                tally[0, size] += cells * full_chunks
            if rest:
                tally[0, rest] += cells
        return tally

    def exact_cells(self) -> int:
        """Return how many cells lack their exact values."""
        return int(np.count_nonzero(self.in_grid & ~self.ledger.has_exact))

    def cells_to_judge(self) -> int:
        """Return how many cells have yet to reach their precision."""
        return int(np.count_nonzero(self.in_grid & (self.ledger.precision > 0)))

    def work(self, goal: Ints) -> Work:
        """Return what is missing up to `goal`."""
        tally = self.lacking(goal)
        replicates = sum((need - have) * chunks for (have, need), chunks in tally.items())
        return Work(chunks=tally.total(), replicates=replicates)

    def units(self, goal: Ints, chosen: Bools) -> Iterator[Unit]:
        """Yield the missing work of the `chosen` cells, without ever holding it all."""
        for position in self.cells(chosen):
            point = self.point(position)
            if not self.ledger.has_exact[position]:
                yield Unit("exact", position, point)
            for chunk, have, need in self.ledger.missing(position, int(goal[position])):
                yield Unit("simulate", position, point, chunk=chunk, have=have, need=need)

    def new_bytes(self) -> int:
        """Return how much the run will add to the store."""
        files = self.ledger.files
        exact_bytes = sum(files.array_bytes(name) for name in files.layout.exact)
        chunk_bytes = sum(files.array_bytes(name) for name in files.layout.kept_outputs)
        total = self.exact_cells() * exact_bytes
        for (have, need), chunks in self.lacking(self.ledger.goal).items():
            total += chunks * files.record_bytes(need)
            if have == 0:  # a chunk that was begun has its full size already
                total += chunks * chunk_bytes
        return total

    def check_room(self) -> None:
        """Refuse a run that cannot fit on the disk."""
        storage = self.ledger.storage
        needed = self.new_bytes()
        free = storage.free_bytes()
        if free is None or needed <= free:
            return
        advice = 'set keep = "summary"' if self.ledger.layout.kept_outputs else "shrink the grid"
        raise StoreError(
            f"the results need {readable_bytes(needed)} more, and the disk of {storage.name} "
            f"has {readable_bytes(free)} free: make room, or {advice}"
        )

    def forecast(self, workers: int) -> Forecast:
        """Estimate the run from a few cells timed in this process."""
        missing = self.work(self.ledger.goal)
        unit_count = missing.chunks + self.exact_cells()
        core_seconds = 0.0
        seconds = 0.0
        if unit_count:
            per_replicate, per_exact = self._time_cells()
            core_seconds = missing.replicates * per_replicate + self.exact_cells() * per_exact
            seconds = _START_SECONDS + core_seconds / min(workers, unit_count)
        full_tasks = math.ceil(core_seconds / task_seconds(workers))
        return Forecast(
            cells=self.grid.cell_count,
            replicates=missing.replicates,
            chunks=missing.chunks,
            tasks=min(unit_count, max(2 * workers, full_tasks)),
            bytes=self.new_bytes(),
            core_seconds=core_seconds,
            seconds=seconds,
            workers=workers,
        )

    def _time_cells(self) -> tuple[float, float]:
        """Return the mean seconds of one replicate, and of one cell's exact values."""
        layout = self.recipe.layout
        points, guesses = self._sample_with_guesses()
        block_seconds = []
        exact_seconds = []
        started = time.perf_counter()
        with one_blas_thread():
            for point in points[:_TIMED_CELLS]:
                kernel = CellKernel(self.recipe, point)
                block_seconds.append(_time(kernel.block, 0) if layout.outputs else 0.0)
                exact_seconds.append(_time(kernel.exact) if layout.exact else 0.0)
                if time.perf_counter() - started > _TIMING_SECONDS:
                    break
        # The timed cells show how far off the guesses are, and that corrects them all.
        guessed = sum(guesses[: len(block_seconds)])
        pace = sum(block_seconds) / layout.block_size / guessed
        return pace * float(np.mean(guesses)), float(np.mean(exact_seconds))

    def _sample_with_guesses(self) -> tuple[list[Point], list[float]]:
        """Return some cells at random, and the study's guess of one replicate's time in each."""
        positions = np.random.default_rng(0).permutation(np.argwhere(self.in_grid))
        points = [self.point(tuple(position)) for position in positions[:_SAMPLED_CELLS].tolist()]
        cost = self.recipe.study.seconds
        if cost is None:
            return points, [1.0] * len(points)
        guesses = [cost(self.recipe.cell(point)) for point in points]
        # Cells that would keep the user waiting go last.
        patience = max(_TIMING_SECONDS / self.recipe.layout.block_size, min(guesses))
        order = sorted(range(len(points)), key=lambda index: guesses[index] > patience)
        return [points[index] for index in order], [guesses[index] for index in order]


def _time(function: Callable[..., object], *arguments: int) -> float:
    """Time a call; a quick one twice, since the first pays for loading and compiling."""
    for _ in range(2):
        started = time.perf_counter()
        function(*arguments)
        seconds = time.perf_counter() - started
        if seconds > 10 * _TIMING_SECONDS:
            break
    return seconds
