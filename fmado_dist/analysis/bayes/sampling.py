"""Running the chains on Dask, a segment at a time."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError

from fmado_dist._backend import Backend, requested_backend, use_backend
from fmado_dist.analysis.bayes.store import ChainStore
from fmado_dist.engine.cluster.destination import Destination
from fmado_dist.engine.cluster.pool import Pool
from fmado_dist.engine.cluster.threads import one_blas_thread
from fmado_dist.engine.run.progress import ProgressBar
from fmado_dist.errors import RunError
from fmado_dist.fitting.bayes.chain import Schedule, Segment, State, joined, run_segment, stacked
from fmado_dist.fitting.bayes.model import Model


def run_chains(
    model: Model,
    schedule: Schedule,
    chains: int,
    destination: Destination,
    store: ChainStore | None,
    progress: bool,
) -> State:
    """Return the draws of all chains, with the chain as their first axis.

    Segments that the `store` has are read from it, and the others are saved to it.
    """
    states: list[State | None] = [None] * chains
    draws: list[list[State]] = [[] for _ in range(chains)]
    cluster = (
        contextlib.nullcontext()
        if destination.is_this_process()
        else destination.connect(chains, progress)
    )
    with cluster as pool, ProgressBar(schedule.segments, progress) as bar:
        for segment in range(schedule.segments):
            results = store.load_segment(segment, chains) if store else None
            if results is None:
                results = _advance_chains(pool, model, schedule, segment, states)
                if store:
                    store.save_segment(segment, results)
            for chain, result in enumerate(results):
                states[chain] = result.state
                draws[chain].append(result.draws)
            bar.advance(1)
    return stacked([joined(segments) for segments in draws])


def _advance_chains(
    pool: Pool | None, model: Model, schedule: Schedule, segment: int, states: list[State | None]
) -> list[Segment]:
    """Take every chain through one segment."""
    backend = requested_backend()
    # Packed in a partial, so that Dask does not look for its own keys in the arguments.
    tasks = [
        functools.partial(_segment_task, backend, model, schedule, chain, segment, state)
        for chain, state in enumerate(states)
    ]
    return [task() for task in tasks] if pool is None else _gather(pool, tasks)


def _segment_task(
    backend: Backend,
    model: Model,
    schedule: Schedule,
    chain: int,
    segment: int,
    state: State | None,
) -> Segment:
    with use_backend(backend), one_blas_thread():
        return run_segment(model, schedule, chain, segment, state)


def _gather(pool: Pool, tasks: Sequence[Callable[[], Segment]]) -> list[Segment]:
    """Return the tasks' results in order, looking after the cluster every second meanwhile."""
    from distributed import KilledWorker

    futures = [pool.client.submit(task, pure=False) for task in tasks]
    results: list[Segment] = []
    while len(results) < len(futures):
        pool.tend(progressed=False, busy_with=lambda: f"chain {len(results)} is still sampling")
        awaited = futures[len(results)]
        try:
            with contextlib.suppress(TimeoutError):
                results.append(awaited.result(timeout=1))
        except (KilledWorker, CancelledError, OSError) as error:
            raise RunError(f"the cluster lost a chain: {error}") from None
    pool.watch.note_progress()
    return results
