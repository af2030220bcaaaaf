"""What a run will cost: its files, its bytes and its time."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmado_dist.engine.cluster.threads import one_blas_thread
from fmado_dist.engine.run.dispatch import task_seconds
from fmado_dist.engine.run.plan import Plan, Work
from fmado_dist.engine.run.worker.growing_chunk import block_summary
from fmado_dist.engine.spec.recipe import CellKernel, Point, RaisedError
from fmado_dist.engine.store.chunks.chunk_files import EXACT, Slot
from fmado_dist.engine.store.ledger import DONE
from fmado_dist.errors import StoreError

_BYTE_UNITS = ("B", "kB", "MB", "GB", "TB", "PB", "EB")
_SAMPLED_CELLS = 1000
_TIMED_CELLS = 12
_TIMING_SECONDS = 3.0
_START_SECONDS = 2.0
# What is not timed: the engine's work for each cell in a chunk, and a local disk.
_PART_SECONDS = 5e-5
_FILE_SECONDS = 2e-4
_BYTE_SECONDS = 1e-9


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
    files, disk_bytes : int
        The files of results that the run adds, and the room that they take in whole blocks.
    rewrites : bool
        Whether the run first rewrites the store with larger chunks.
    """

    cells: int
    replicates: int
    chunks: int
    tasks: int
    bytes: int
    core_seconds: float
    seconds: float
    workers: int
    files: int = 0
    disk_bytes: int = 0
    rewrites: bool = False


class Growth(NamedTuple):
    """What a run adds to a store."""

    files: int
    bytes: int
    disk_bytes: int


def growth(plan: Plan, work: Work) -> Growth:
    """Estimate the new files from the average chunk. A rewrite needs room for a second copy."""
    ledger = plan.ledger
    block = ledger.storage.room().block
    cells = np.count_nonzero(plan.in_grid)
    tiles = plan.grid.demand(plan.in_grid).tiles(ledger.layout)
    cells_in_tile = round(cells / tiles)
    kinds = []
    if work.chunks:
        count = round(work.replicates / work.chunks / cells_in_tile)
        count = min(max(count, 1), ledger.layout.chunk_replicates)
        kinds.append((work.chunks, ledger.files.file_sizes(Slot((), 0), [count] * cells_in_tile)))
    if work.exact_tiles:
        ones = [1] * round(work.exact_cells / work.exact_tiles)
        kinds.append((work.exact_tiles, ledger.files.file_sizes(Slot((), EXACT), ones)))
    if plan.rewrites:
        for slot in ledger.totals:
            kinds.append((1, ledger.files.file_sizes(slot, ledger.held(slot).values())))

    files = total = on_disk = 0
    for slots, sizes in kinds:
        files += slots * len(sizes)
        total += slots * sum(sizes)
        on_disk += slots * sum(block * math.ceil(size / block) for size in sizes)
    return _less_files_that_are_there(plan, Growth(files, total, on_disk))


def _less_files_that_are_there(plan: Plan, new: Growth) -> Growth:
    """A chunk that was begun has its files already, and in plain files its full size too."""
    ledger = plan.ledger
    begun = {
        Slot(ledger.layout.tile_of(position), chunk)
        for position in ledger.counts
        if plan.in_grid[position]
        for chunk, have, _ in ledger.missing(position, int(ledger.goal[position]))
        if have
    }
    *array_sizes, _ = ledger.files.file_sizes(Slot((), 0), [1])
    there = 0 if ledger.layout.tile else len(begun) * sum(array_sizes)
    files = new.files - len(begun) * (len(array_sizes) + 1)
    return Growth(files, new.bytes - there, new.disk_bytes - there)


def check_room(plan: Plan) -> None:
    """Refuse a run that cannot fit on the disk."""
    storage = plan.ledger.storage
    needed = growth(plan, plan.work(plan.ledger.goal))
    room = storage.room()
    if room.bytes is not None and needed.disk_bytes > room.bytes:
        advice = 'set keep = "summary"' if plan.ledger.layout.kept_outputs else "shrink the grid"
        raise StoreError(
            f"the results need {readable_bytes(needed.disk_bytes)} more, and the disk of "
            f"{storage.name} has {readable_bytes(room.bytes)} free: make room, or {advice}"
        )
    if room.files is not None and needed.files > room.files:
        raise StoreError(
            f"the results need {needed.files:,} more files, and the disk of {storage.name} has "
            f"room for {room.files:,}: make room, or raise chunk_replicates or chunk_cells"
        )


class _Costs(NamedTuple):
    """Mean seconds, over the cells."""

    start: float  # of work on a cell
    block: float
    exact: float


def forecast(plan: Plan, workers: int) -> Forecast:
    """Estimate the run from a few cells timed in this process."""
    work = plan.work(plan.ledger.goal)
    added = growth(plan, work)
    core_seconds = seconds = 0.0
    if work.units:
        costs = _time_cells(plan)
        parts, blocks = _parts_and_blocks(plan)
        core_seconds = (
            (parts + work.exact_cells) * (costs.start + _PART_SECONDS)
            + blocks * costs.block
            + work.exact_cells * costs.exact
            + added.files * _FILE_SECONDS
            + added.bytes * _BYTE_SECONDS
        )
        seconds = _START_SECONDS + core_seconds / min(workers, work.units)
    full_tasks = math.ceil(core_seconds / task_seconds(workers))
    return Forecast(
        cells=plan.grid.cell_count,
        replicates=work.replicates,
        chunks=work.chunks,
        tasks=min(work.units, max(2 * workers, full_tasks)),
        bytes=added.bytes,
        core_seconds=core_seconds,
        seconds=seconds,
        workers=workers,
        files=added.files,
        disk_bytes=added.disk_bytes,
        rewrites=plan.rewrites,
    )


def _parts_and_blocks(plan: Plan) -> tuple[int, int]:
    """Count the cells' chunks and blocks that lack anything. A block is always drawn whole."""
    layout = plan.ledger.layout
    done = plan.ledger.finished().within_goal
    is_lacking = plan.in_grid & (done < plan.ledger.goal)
    done = done[is_lacking]
    goal = plan.ledger.goal[is_lacking]

    def pieces(size: int) -> int:
        return int(np.sum(np.ceil(goal / size) - done // size))

    return pieces(layout.chunk_replicates), pieces(layout.block_size)


def _time_cells(plan: Plan) -> _Costs:
    points, guesses = _sample_with_guesses(plan)
    timed: list[_Costs] = []
    with one_blas_thread():
        for point, guess in zip(points[:_TIMED_CELLS], guesses, strict=False):
            timed.append(_time_cell(plan, point, guess))
            if len(timed) == 1:
                started = time.perf_counter()  # the first has paid for loading and compiling
            elif time.perf_counter() - started > _TIMING_SECONDS:
                break
            if timed[-1].block + timed[-1].exact > _TIMING_SECONDS:
                break
    start, block, exact = np.mean(timed, axis=0).tolist()
    # The timed cells show how far off the guesses are, and that corrects them all.
    share = float(np.mean(guesses) / np.mean(guesses[: len(timed)]))
    return _Costs(start=start, block=block * share, exact=exact)


def _time_cell(plan: Plan, point: Point, guess: float) -> _Costs:
    layout = plan.recipe.layout
    kernel = CellKernel(plan.recipe, point)
    exact = _time(kernel.exact) if layout.exact else 0.0
    if not layout.outputs:
        return _Costs(start=_time(lambda: CellKernel(plan.recipe, point)), block=0.0, exact=exact)
    start = _time(lambda: CellKernel(plan.recipe, point).digest)
    # A whole block of a very slow cell would keep the user waiting.
    affordable = int(_TIMING_SECONDS / guess) if plan.recipe.study.seconds else layout.block_size
    if affordable < layout.block_size:
        count = max(affordable // 2, 1)
        block = _time(lambda: kernel.trial(count)) * layout.block_size / count
    else:
        block = _time(lambda: block_summary(layout, kernel.block(0)))
    return _Costs(start=start, block=block, exact=exact)


def _sample_with_guesses(plan: Plan) -> tuple[list[Point], list[float]]:
    """Return some cells, and the study's guess of one replicate's time in each.

    A cell comes first with a chance in proportion to its guess, since slow ones take the time.
    """
    rng = np.random.default_rng(0)
    is_unfinished = plan.in_grid & (plan.ledger.status() != DONE)
    positions = rng.permutation(np.argwhere(is_unfinished))
    points = [plan.point(tuple(position)) for position in positions[:_SAMPLED_CELLS].tolist()]
    cost = plan.recipe.study.seconds
    if cost is None:
        return points, [1.0] * len(points)
    guesses = [max(cost(plan.recipe.cell(point)), 1e-9) for point in points]
    # Cells of which one replicate would keep the user waiting go last.
    patience = max(_TIMING_SECONDS, min(guesses))
    clocks = rng.standard_exponential(len(points)) / guesses
    order = np.lexsort((clocks, np.array(guesses) > patience)).tolist()
    return [points[index] for index in order], [guesses[index] for index in order]


def _time(function: Callable[[], object]) -> float:
    """Time a call; a quick one twice, since the first pays for loading and compiling."""
    for _ in range(2):
        started = time.perf_counter()
        with contextlib.suppress(RaisedError):  # a run would count it, and go on
            function()
        seconds = time.perf_counter() - started
        if seconds > 10 * _TIMING_SECONDS:
            break
    return seconds
