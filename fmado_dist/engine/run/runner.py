"""A run: claim the store, extend it, and compute what is missing."""

from __future__ import annotations

import contextlib
import dataclasses
import time
import warnings
from dataclasses import dataclass

import numpy as np

from fmado_dist._backend import active_backend, requested_backend
from fmado_dist.engine.cluster.destination import Destination
from fmado_dist.engine.run.dispatch import Dispatcher
from fmado_dist.engine.run.plan import Plan
from fmado_dist.engine.run.precision import next_checkpoint
from fmado_dist.engine.run.progress import Display
from fmado_dist.engine.run.tasks import Job, Outcome, Unit
from fmado_dist.engine.spec.grid import Grid
from fmado_dist.engine.spec.layout import Position
from fmado_dist.engine.spec.recipe import CellKernel, KernelError, Point, describe
from fmado_dist.engine.store.chunk_files import DamagedChunkError
from fmado_dist.engine.store.claim import Fence, claim
from fmado_dist.engine.store.ledger import STATUS_MEANINGS, Ledger
from fmado_dist.engine.store.storage import Storage
from fmado_dist.engine.store.zarr_metadata import commit
from fmado_dist.errors import ConvergenceWarning, FmadoWarning, RunError, StoreError

_LISTED_FAILURES = 10
_KEPT = "Finished work is kept: run the same command again to go on."


@dataclass(frozen=True)
class RunReport:
    """What a run did.

    Attributes
    ----------
    store : str
    cells : int
        Cells in the experiment.
    replicates : int
        Replicates that this run added, over all cells.
    seconds : float
    """

    store: str
    cells: int
    replicates: int
    seconds: float


def run(grid: Grid, storage: Storage, destination: Destination, progress: bool) -> RunReport:
    """Compute whatever `grid` asks for and the store lacks."""
    started = time.perf_counter()
    if requested_backend() == "numba":
        active_backend()
    Plan(grid, storage).check_room()  # before anything is written
    with claim(storage) as key:
        plan = Plan(grid, storage)  # again, now that no other run can change the store
        try:
            total = _execute(plan, key, destination, progress)
        except OSError as error:
            raise RunError(
                f"cannot write to {storage.name}: {error.strerror or error}. {_KEPT}"
            ) from None
        except RunError as error:
            raise RunError(f"{str(error).rstrip('.')}. {_KEPT}") from error.__cause__
    if failures := [total.failures[position] for position in sorted(total.failures)]:
        more = len(failures) - _LISTED_FAILURES
        lines = failures[:_LISTED_FAILURES] + [f"and {more} more"] * (more > 0)
        heading = f"{len(failures)} of {grid.cell_count} cells failed; the others are finished."
        raise RunError("\n  ".join([heading, *lines]))
    return RunReport(storage.name, grid.cell_count, total.replicates, time.perf_counter() - started)


def _execute(plan: Plan, key: str, destination: Destination, progress: bool) -> Outcome:
    ledger, storage = plan.ledger, plan.ledger.storage
    probes = _probes(plan)
    _compare_with_store(plan)
    if plan.stored is None:
        digests = {describe(point): f"{digest:016x}" for point, digest in probes}
        streams = {"version": plan.grid.study.stream_version, "digests": digests}
        ledger.manifest = dataclasses.replace(ledger.manifest, streams=streams)
    for useless in (*ledger.voided, *ledger.damaged, *ledger.litter):
        storage.remove(useless)
    pending = ledger.status() != STATUS_MEANINGS.index("done")
    chunks, replicates = plan.work(ledger.goal)
    to_judge = plan.in_grid & (ledger.precision > 0)
    if not (pieces := chunks + plan.exact_cells() + int(to_judge.sum())):
        commit(ledger)
        return Outcome()

    job = Job(plan.recipe, storage, key, requested_backend(), plan.grid.precision, probes)
    display = Display(replicates + plan.exact_cells(), progress)
    with contextlib.ExitStack() as cleanup, destination.connect(pieces) as pool, display:
        dispatcher = Dispatcher(pool, job, display)
        dispatcher.await_fit_workers()
        commit(ledger)
        cleanup.push(lambda kind, *_: _refresh_status(ledger, key, best_effort=bool(kind)))
        if plan.grid.precision:
            _run_to_precision(plan, dispatcher, display)
        else:
            dispatcher.run(plan.units(ledger.goal, pending), pieces)
        display.set_remaining(0)
    return dispatcher.total


def _refresh_status(ledger: Ledger, key: str, best_effort: bool) -> None:
    """Update the arrays that show progress to readers who use plain xarray."""
    with contextlib.suppress(*(OSError, StoreError, RunError) if best_effort else ()):
        Fence(ledger.storage, key).check()
        latest = Ledger(ledger.storage, ledger.manifest)
        # Killed workers leave scratch files. After an error, others may still be writing theirs.
        for useless in () if best_effort else latest.litter:
            ledger.storage.remove(useless)
        commit(latest)


def _probes(plan: Plan) -> list[tuple[Point, int]]:
    probes = []
    for point in plan.grid.corners()[::2] if plan.recipe.layout.outputs else []:
        with contextlib.suppress(KernelError):  # its own task will report it
            probes.append((point, CellKernel(plan.recipe, point).digest))
    return probes


def _compare_with_store(plan: Plan) -> None:
    """Warn if the store was made with other samplers; refuse if with another law."""
    ledger, grid = plan.ledger, plan.grid
    chunk = ledger.layout.chunk_replicates
    if grid.asked_chunk and grid.layout.chunk_replicates != chunk:
        warnings.warn(
            f"the store keeps its chunks of {chunk} replicates", FmadoWarning, stacklevel=2
        )
    if ledger.damaged:
        warnings.warn(
            f"{len(ledger.damaged)} damaged files are computed again", FmadoWarning, stacklevel=2
        )
    changed = []
    for box in grid.boxes if plan.stored else []:
        position = next((p for p in ledger.positions([box]) if ledger.counts.get(p)), None)
        with contextlib.suppress(KernelError, DamagedChunkError):  # both are reported elsewhere
            if position is not None and _sampler_changed(plan, position):
                changed.append(describe(plan.point(position)))
    if changed:
        warnings.warn(
            f"the store was begun with other random streams, for instance in cell ({changed[0]}). "
            "New replicates are valid and independent, but the store will not equal a fresh run",
            FmadoWarning,
            stacklevel=2,
        )


def _sampler_changed(plan: Plan, position: Position) -> bool:
    ledger, kernel = plan.ledger, CellKernel(plan.recipe, plan.point(position))
    record = ledger.files.read_record(position, *min(ledger.counts[position].items()))
    for name, now in kernel.exact().items() if ledger.layout.exact else ():
        was = ledger.files.read_array(name, position) if ledger.has_exact[position] else now
        if not np.allclose(now, was, rtol=1e-5, atol=1e-9, equal_nan=True):
            raise StoreError(
                f"this experiment cannot extend {ledger.storage.name}: the law of cell "
                f"({describe(plan.point(position))}) has changed, for its {name} "
                "differs from the store's. Use a new label or a new store"
            )
    return bool(record.origins["digest"][0] != kernel.digest)


def _run_to_precision(plan: Plan, dispatcher: Dispatcher, display: Display) -> None:
    """Take the open cells from checkpoint to checkpoint, judging them at each."""
    ledger, total = plan.ledger, dispatcher.total
    cap, size = ledger.goal, ledger.layout.chunk_replicates
    reached = np.zeros_like(cap)
    for position, chunks in ledger.counts.items():
        reached[position] = max((i * size + n for i, n in chunks.items()), default=0)
    judged = (ledger.precision > 0) & (reached <= cap)
    active, stage, imprecise = plan.in_grid.copy(), cap.copy(), 0
    while active.any():
        for position in plan.cells(active & judged):
            stage[position] = min(next_checkpoint(int(reached[position])), cap[position])
        goal = np.where(active, stage, 0)
        dispatcher.run(plan.units(goal, active), plan.work(goal)[0] + plan.exact_cells())
        ledger.has_exact[active] = True
        for position in plan.cells(active):
            for chunk, _, need in list(ledger.missing(position, int(stage[position]))):
                ledger.counts[position][chunk] = need
        active &= judged
        verdicts = (Unit("judge", p, plan.point(p), need=int(stage[p])) for p in plan.cells(active))
        dispatcher.run(verdicts, int(active.sum()))
        for position in (*total.precise, *total.failures):
            active[position] = False
        imprecise += int((active & (stage == cap)).sum())
        active &= stage < cap
        reached = stage + 1
        display.set_remaining(int((cap - stage)[active].sum()))
    if imprecise:
        warnings.warn(
            f"{imprecise} of {plan.grid.cell_count} cells reached the cap of "
            f"{plan.grid.replicates:,} replicates before the precision {plan.grid.precision:g}",
            ConvergenceWarning,
            stacklevel=2,
        )
