"""What is left to do for an experiment in a store, and what that will cost."""

from __future__ import annotations

import collections
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Ints
from fmado_dist.engine.cluster.threads import one_blas_thread
from fmado_dist.engine.run.dispatch import task_seconds
from fmado_dist.engine.run.tasks import Unit
from fmado_dist.engine.spec.grid import Grid
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import CellKernel, Point, Recipe
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.engine.store.manifest import manifest_for, read_manifest
from fmado_dist.engine.store.storage import Storage
from fmado_dist.errors import StoreError

_TIMED_CELLS = 12
_TIMING_SECONDS = 3.0
_START_SECONDS = 2.0


def readable_bytes(size: float) -> str:
    """Write a size in decimal units."""
    power = min(int(math.log10(max(size, 1))) // 3, 6)
    return f"{size / 1000**power:.3g} {['B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB'][power]}"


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


class Plan:
    """The store as it would be with `grid` in it, and the work that is missing."""

    def __init__(self, grid: Grid, storage: Storage) -> None:
        self.grid, self.stored = grid, read_manifest(storage)
        self.ledger = Ledger(storage, manifest_for(grid, self.stored, storage.name))
        self.recipe = Recipe(grid.study, self.ledger.layout)
        self.in_grid = np.zeros(self.ledger.manifest.shape, dtype=bool)
        for box in grid.boxes:
            self.in_grid[np.ix_(*self.ledger.manifest.indices(box))] = True

    def point(self, position: Position) -> Point:
        return self.grid.point(self.ledger.manifest.labels_at(position))

    def cells(self, chosen: np.ndarray) -> Iterator[Position]:
        """Yield the positions that the mask `chosen` marks."""
        return (tuple(index.tolist()) for index in np.argwhere(chosen & self.in_grid))

    def lacking(self, goal: Ints) -> collections.Counter[tuple[int, int]]:
        """Count the chunks by the replicates that they have and that they need."""
        ledger, size = self.ledger, self.ledger.layout.chunk_replicates
        tally: collections.Counter[tuple[int, int]] = collections.Counter()
        untouched = self.in_grid.copy()
        for position in ledger.counts:
            if self.in_grid[position]:
                untouched[position] = False
                tally.update(work[1:] for work in ledger.missing(position, int(goal[position])))
        for replicates, cells in zip(*np.unique(goal[untouched], return_counts=True), strict=True):
            full, rest = divmod(int(replicates), size)
            tally[0, size] += int(cells) * full
            tally[0, rest] += int(cells) * (rest > 0)
        return +tally

    def exact_cells(self) -> int:
        """Return how many cells lack their exact values."""
        return int(np.count_nonzero(self.in_grid & ~self.ledger.has_exact))

    def work(self, goal: Ints) -> tuple[int, int]:
        """Return the chunks and the replicates missing up to `goal`."""
        tally = self.lacking(goal)
        return tally.total(), sum((need - have) * n for (have, need), n in tally.items())

    def units(self, goal: Ints, chosen: np.ndarray) -> Iterator[Unit]:
        """Yield the missing work of the `chosen` cells, without ever holding it all."""
        for position in self.cells(chosen):
            point = self.point(position)
            if not self.ledger.has_exact[position]:
                yield Unit("exact", position, point)
            for work in self.ledger.missing(position, int(goal[position])):
                yield Unit("simulate", position, point, *work)

    def new_bytes(self) -> int:
        files, layout = self.ledger.files, self.ledger.layout
        data = sum(map(files.array_bytes, layout.kept_outputs))
        return self.exact_cells() * sum(map(files.array_bytes, layout.exact)) + sum(
            n * (files.record_bytes(need) + data * (have == 0))
            for (have, need), n in self.lacking(self.ledger.goal).items()
        )

    def check_room(self) -> None:
        """Refuse a run that cannot fit on the disk."""
        storage = self.ledger.storage
        needed, free = self.new_bytes(), storage.free_bytes()
        if free is not None and needed > free:
            advice = (
                'set keep = "summary"' if self.ledger.layout.kept_outputs else "shrink the grid"
            )
            raise StoreError(
                f"the results need {readable_bytes(needed)} more, and the disk of {storage.name} "
                f"has {readable_bytes(free)} free: make room, or {advice}"
            )

    def forecast(self, workers: int) -> Forecast:
        """Estimate the run from a few cells timed in this process."""
        chunks, replicates = self.work(self.ledger.goal)
        units = chunks + self.exact_cells()
        per_replicate, per_exact = self._time_cells() if units else (0.0, 0.0)
        core_seconds = replicates * per_replicate + self.exact_cells() * per_exact
        tasks = min(units, max(2 * workers, math.ceil(core_seconds / task_seconds(workers))))
        seconds = _START_SECONDS + core_seconds / min(workers, units) if units else 0.0
        sizes = (self.grid.cell_count, replicates, chunks, tasks, self.new_bytes())
        return Forecast(*sizes, core_seconds, seconds, workers)

    def _time_cells(self) -> tuple[float, float]:
        study, layout = self.recipe.study, self.recipe.layout
        everywhere = np.argwhere(self.in_grid)
        sample = np.random.default_rng(0).permutation(everywhere)[:1000].tolist()
        points = [self.point(tuple(position)) for position in sample]
        guesses = [study.seconds(self.recipe.cell(p)) if study.seconds else 1.0 for p in points]
        if study.seconds:  # cells that would keep the user waiting go last
            patience = max(_TIMING_SECONDS / layout.block_size, min(guesses))
            order = sorted(range(len(points)), key=lambda index: guesses[index] > patience)
            points, guesses = [points[i] for i in order], [guesses[i] for i in order]
        simulated, exact, started = [], [], time.perf_counter()
        with one_blas_thread():
            for point in points[:_TIMED_CELLS]:
                kernel = CellKernel(self.recipe, point)
                simulated.append(_time(kernel.block, 0) if layout.outputs else 0.0)
                exact.append(_time(kernel.exact) if layout.exact else 0.0)
                if time.perf_counter() - started > _TIMING_SECONDS:
                    break
        pace = sum(simulated) / layout.block_size / sum(guesses[: len(simulated)])
        return pace * float(np.mean(guesses)), float(np.mean(exact))


def _time(function: Callable[..., object], *arguments: int) -> float:
    """Time a call; a quick one twice, since the first pays for loading and compiling."""
    for _ in range(2):
        started = time.perf_counter()
        function(*arguments)
        if (seconds := time.perf_counter() - started) > 10 * _TIMING_SECONDS:
            break
    return seconds
