"""A run: claim the store, compute what it lacks, and report."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass

from fmado_dist._backend import active_backend, requested_backend
from fmado_dist.engine.cluster.destination import Destination
from fmado_dist.engine.cluster.stalls import say
from fmado_dist.engine.run.continuity import (
    code_fingerprint,
    compare_with_store,
    may_be_edited,
    note_streams,
    probe_samplers,
    refuse_edited_study,
)
from fmado_dist.engine.run.dispatch import Dispatcher
from fmado_dist.engine.run.forecast import check_room
from fmado_dist.engine.run.in_process import InProcess
from fmado_dist.engine.run.plan import Plan
from fmado_dist.engine.run.precision_loop import run_to_precision
from fmado_dist.engine.run.progress import ProgressBar
from fmado_dist.engine.run.reckoning import Reckoning
from fmado_dist.engine.run.units import Outcome
from fmado_dist.engine.run.verdict import report_failures
from fmado_dist.engine.run.worker.job import Job
from fmado_dist.engine.spec.grid import Grid
from fmado_dist.engine.spec.user_code import importable
from fmado_dist.engine.store.claim import Fence, claim
from fmado_dist.engine.store.ledger import DONE, Ledger
from fmado_dist.engine.store.rewriting import rewrite
from fmado_dist.engine.store.stopped import forget_stuck
from fmado_dist.engine.store.storage import Storage
from fmado_dist.engine.store.zarr_metadata import check_case, commit
from fmado_dist.errors import RunError, StoreError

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
    failed : int
        The experiment's replicates that raised or gave an infinite value, in any run.
    """

    store: str
    cells: int
    replicates: int
    seconds: float
    failed: int = 0


def run(
    grid: Grid,
    storage: Storage,
    destination: Destination,
    progress: bool,
    time_limit: float | None = None,
) -> RunReport:
    """Compute whatever `grid` asks for and the store lacks.

    A cell that fails does not stop the others: failures are raised together at the end.
    """
    started = time.perf_counter()
    _refuse_impossible_run(grid, storage)

    fingerprint = code_fingerprint(grid)  # before any call can fill the study's caches

    with claim(storage) as claim_key, importable(grid.folder):
        plan = Plan(grid, storage)  # under the claim, so that no other run can outdate it
        with _errors_say_how_to_resume(storage):
            probes = probe_samplers(plan)
            compare_with_store(plan)
            check_case(plan.ledger)
            _remove_damage_and_litter(plan.as_stored)
            if plan.rewrites:
                _rewrite(plan, Fence(storage, claim_key))
            layout = plan.ledger.layout
            job = Job(
                recipe=plan.recipe,
                storage=storage,
                claim_key=claim_key,
                backend=requested_backend(),
                precision=grid.precision,
                is_of_mean=grid.precision_of == "mean",
                time_limit=time_limit,
                probes=probes,
                folder=grid.folder,
                reordered=grid.reordered,
                needs_witness=bool(fingerprint) and layout.keep == "summary" and layout.version > 1,
            )
            is_edited = may_be_edited(plan, fingerprint)
            outcome = _compute_missing(plan, job, fingerprint, destination, progress)
            forget_stuck(storage)
        failed = report_failures(plan, outcome.failures, is_edited)

    return RunReport(
        store=storage.name,
        cells=grid.cell_count,
        replicates=outcome.replicates,
        seconds=time.perf_counter() - started,
        failed=failed,
    )


def _refuse_impossible_run(grid: Grid, storage: Storage) -> None:
    """Raise, before anything is written, if the backend, the store or its disk will not do."""
    if requested_backend() == "numba":
        active_backend()  # raises if Numba is not installed
    check_room(Plan(grid, storage))


@contextlib.contextmanager
def _errors_say_how_to_resume(storage: Storage) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise RunError(f"cannot write to {storage.name}: {cause}. {_KEPT}") from None
    except RunError as error:
        message = str(error).rstrip(".")
        raise RunError(f"{message}. {_KEPT}") from error.__cause__


def _remove_damage_and_litter(ledger: Ledger) -> None:
    # The voided records go first, so that none is left to vouch for data that are gone.
    for key in (*ledger.voided, *ledger.damaged):
        ledger.storage.remove(key)
    ledger.remove_litter()
    forget_stuck(ledger.storage)


def _rewrite(plan: Plan, fence: Fence) -> None:
    old = plan.as_stored
    message = f"Rewriting {old.storage.name} with larger chunks, to keep its files few."
    if old.layout.version != plan.ledger.layout.version:
        message += f" It becomes format version {plan.ledger.layout.version}."
    if left_out := old.finished().total.sum() - plan.ledger.finished().total.sum():
        message += f" {left_out:,} replicates that follow gaps will have to be computed again."
    say(message)
    rewrite(old, plan.ledger, fence.check)


def _compute_missing(
    plan: Plan, job: Job, fingerprint: str, destination: Destination, progress: bool
) -> Outcome:
    """Connect to the workers, write the store's metadata, and have them fill in its chunks."""
    ledger = plan.ledger
    missing = plan.work(ledger.goal)
    unit_count = missing.units + plan.cells_to_judge()
    if may_be_edited(plan, fingerprint):
        unit_count += sum(1 for _ in plan.comparisons())
    if unit_count == 0:
        commit(ledger)  # the request may be new, even though its results are all there
        return Outcome()

    is_here = destination.is_this_process()
    bar = ProgressBar(missing.replicates + missing.exact_cells, progress, is_live=not is_here)
    reckoning = Reckoning(ledger, bar)
    cluster = contextlib.nullcontext() if is_here else destination.connect(unit_count, progress)
    with (
        contextlib.ExitStack() as after_disconnecting,  # entered first, so it is left last
        cluster as pool,
        bar,
    ):
        dispatcher: Dispatcher | InProcess
        if pool is None:
            dispatcher = InProcess(job, reckoning)
        else:
            dispatcher = Dispatcher(pool, job, reckoning)
            dispatcher.await_compatible_workers()
        refuse_edited_study(plan, fingerprint, dispatcher)
        note_streams(plan, job.probes, fingerprint)
        commit(ledger)  # after those checks, so that a refused request is not stored
        after_disconnecting.enter_context(_status_saved_at_end(ledger, job.claim_key))

        if plan.grid.precision:
            run_to_precision(plan, dispatcher, bar)
        else:
            is_unfinished = ledger.status() != DONE
            dispatcher.run(plan.units(ledger.goal, is_unfinished), unit_count)
        bar.set_remaining(0)
    return dispatcher.total


@contextlib.contextmanager
def _status_saved_at_end(ledger: Ledger, claim_key: str) -> Iterator[None]:
    """However the run ends, update ``status`` and ``n_done`` for readers who use plain xarray."""
    try:
        yield
    except BaseException:
        # A second error must not hide the first. Scratch files stay: workers may be writing them.
        with contextlib.suppress(OSError, StoreError, RunError):
            commit(_read_again(ledger, claim_key))
        raise
    latest = _read_again(ledger, claim_key)
    latest.remove_litter()  # killed workers leave scratch files
    commit(latest)


def _read_again(ledger: Ledger, claim_key: str) -> Ledger:
    """Return the ledger with what the workers wrote, if the store is still this run's."""
    Fence(ledger.storage, claim_key).check()  # raises if the claim is gone
    return Ledger(ledger.storage, ledger.manifest, known=ledger)
