"""How the engine behaves as sweeps grow, and the costs behind the capacity model.

Usage: python benchmarks/bench_scale.py [EMPTY_TASKS]
"""

from __future__ import annotations

import contextlib
import functools
import math
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from timing import describe_machine, report, side_by_side  # isort: skip

import psutil
from sweeps import start_run, write_sweep

import fmado_dist as fm
from fmado_dist.engine.cluster.local_cluster import local_cluster
from fmado_dist.engine.run import dispatch

TASKS = int(sys.argv[1]) if len(sys.argv) > 1 else 3000


class Watched(NamedTuple):
    seconds_to_first_chunk: float
    seconds: float
    client_megabytes: float
    worker_megabytes: float


def megabytes(process: psutil.Process) -> float:
    return process.memory_info().rss / 1e6


def watch(file: Path, stop_after: float = math.inf) -> Watched:
    """Run `file`, noting its times and the peak memory of the client and of any worker."""
    started = time.perf_counter()
    run = start_run(file)
    client = psutil.Process(run.pid)
    records = file.with_suffix(".zarr") / "ledger" / "records"
    first_chunk = math.inf
    client_peak = worker_peak = 0.0
    while run.poll() is None:
        now = time.perf_counter() - started
        if records.exists():
            first_chunk = min(first_chunk, now)
        with contextlib.suppress(psutil.Error):
            client_peak = max(client_peak, megabytes(client))
            for worker in client.children():
                worker_peak = max(worker_peak, megabytes(worker))
        if now > stop_after:
            run.send_signal(signal.SIGINT)
            run.wait()
        time.sleep(0.05 if first_chunk > now else 0.5)
    if run.returncode not in (0, 130):
        raise SystemExit(f"fmado run {file} exited with {run.returncode}")
    return Watched(
        seconds_to_first_chunk=first_chunk,
        seconds=time.perf_counter() - started,
        client_megabytes=client_peak,
        worker_megabytes=worker_peak,
    )


def many_tasks(folder: Path) -> None:
    for cells, replicates in ((100, 32_768_000), (100_000, 32_768)):
        theta = f"{{ start = 1, stop = 3, num = {cells} }}"
        file = folder / f"{cells}.toml"
        write_sweep(file, replicates, "summary", theta=theta, extra="chunk_replicates = 32768")
        run = watch(file, stop_after=20)
        label = f"10^5 tasks in {cells:,} cells: first chunk stored after"
        report(label, run.seconds_to_first_chunk, "s", at_most=5)
        label = "  client and scheduler, peak memory in 20 s"
        report(label, run.client_megabytes, "MB", at_most=500)


def ten_times(folder: Path) -> None:
    short = watch(write_sweep(folder / "short.toml", 10**6, "summary"))
    long = watch(write_sweep(folder / "long.toml", 10**7, "summary"))
    label = f"10^7 against 10^6 replicates: {long.seconds:.1f} s and {short.seconds:.1f} s"
    report(label, long.seconds / short.seconds, "×", at_most=11)
    label = f"  worker memory: {long.worker_megabytes:.0f} MB and {short.worker_megabytes:.0f} MB"
    report(label, long.worker_megabytes / short.worker_megabytes, "×", at_most=1.1)

    # Chunks of 512 are what a store that keeps its replicates has.
    watch(write_sweep(folder / "fine.toml", 10**6, "summary", extra="chunk_replicates = 512"))
    for name, what in (("short", "default chunks"), ("fine", "chunks of 512")):
        summarize = functools.partial(fm.summarize, folder / f"{name}.zarr")
        seconds = side_by_side({name: summarize}, rounds=2)[name]
        report(f"summary of 10^6 replicates × 981 λ, {what}", seconds, "s", at_most=5)


def cpu_seconds(call: Callable[[], object]) -> float:
    started = time.process_time()
    call()
    return time.process_time() - started


def coordination(folder: Path) -> None:
    """Measure the client and scheduler's CPU for each task, with a study that does nothing."""
    study = fm.Study(
        name="nothing",
        axes=[fm.Axis("a")],
        outputs={"x": fm.Output()},
        simulate=lambda cell, rng, n: rng.random(n),
        seconds=lambda cell: 1.0,
    )
    dispatch.task_seconds = lambda threads: 0.0  # one chunk to a task
    seconds = {}
    with local_cluster(2) as (client, _), client.as_current():
        # The first run only warms up: the second replaces its time.
        for run, tasks in enumerate((100, 100, TASKS + 100)):
            experiment = fm.Experiment(study, replicates=64 * tasks, a=1, keep="summary")
            store = folder / f"nothing{run}"
            run_it = functools.partial(experiment.run, store, progress=False)
            seconds[tasks] = cpu_seconds(run_it)
        peak = megabytes(psutil.Process())
        idle = cpu_seconds(lambda: time.sleep(5)) / 5
    per_task = (seconds[TASKS + 100] - seconds[100]) / TASKS
    report("CPU of client and scheduler for one task", 1e3 * per_task, "ms")
    report(f"  their memory after {TASKS:,} such tasks", peak, "MB", at_most=500)
    report("  their CPU with two idle workers", 100 * idle, "% of a core")
    listing = side_by_side({"status": lambda: fm.store_status(store)}, rounds=2)["status"]
    report("reading the ledger, for each chunk", 1e6 * listing / TASKS, "µs")


def main() -> None:
    describe_machine()
    with tempfile.TemporaryDirectory() as name:
        for benchmark in (many_tasks, ten_times, coordination):
            benchmark(Path(name))


if __name__ == "__main__":
    main()
