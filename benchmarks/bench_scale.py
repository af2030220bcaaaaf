"""How the engine behaves as sweeps grow, and the costs behind the capacity model.

Usage: python benchmarks/bench_scale.py [EMPTY_TASKS]
"""

from __future__ import annotations

import contextlib
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from timing import describe_machine, report, side_by_side  # isort: skip

import psutil
from sweeps import start_run, write_sweep

import fmado_dist as fm
from fmado_dist.engine.cluster.local_cluster import local_cluster
from fmado_dist.engine.run import dispatch

TASKS = int(sys.argv[1]) if len(sys.argv) > 1 else 3000


def watch(file: Path, seconds: float = float("inf")) -> tuple[float, float, float, float]:
    """Run `file`; return the times of its first result and its end, and peak MB on each side."""
    started, run = time.perf_counter(), start_run(file)
    client, records = psutil.Process(run.pid), file.with_suffix(".zarr") / "ledger" / "records"
    first, peaks = float("inf"), [0.0, 0.0]
    while run.poll() is None:
        now = time.perf_counter() - started
        first = min(first, now) if records.exists() else first
        with contextlib.suppress(psutil.Error):
            for side, processes in enumerate(([client], client.children())):
                peaks[side] = max([peaks[side], *(p.memory_info().rss / 1e6 for p in processes)])
        if now > seconds:
            run.send_signal(signal.SIGINT)
            run.wait()
        time.sleep(0.05 if first > now else 0.5)
    if run.returncode not in (0, 130):
        raise SystemExit(f"fmado run {file} exited with {run.returncode}")
    return first, time.perf_counter() - started, *peaks


def many_tasks(folder: Path) -> None:
    for cells, replicates in ((100, 32_768_000), (100_000, 32_768)):
        theta = f"{{ start = 1, stop = 3, num = {cells} }}"
        file = write_sweep(
            folder / f"{cells}.toml", replicates, "summary", theta, "chunk_replicates = 32768"
        )
        first, _, client, _ = watch(file, seconds=20)
        report(f"10^5 tasks in {cells:,} cells: first chunk stored after", first, "s", at_most=5)
        report("  client and scheduler, peak memory in 20 s", client, "MB", at_most=500)


def ten_times(folder: Path) -> None:
    _, short, _, small = watch(write_sweep(folder / "short.toml", 10**6, "summary"))
    _, long, _, large = watch(write_sweep(folder / "long.toml", 10**7, "summary"))
    report(
        f"10^7 against 10^6 replicates: {long:.1f} s and {short:.1f} s",
        long / short,
        "×",
        at_most=11,
    )
    report(f"  worker memory: {large:.0f} MB and {small:.0f} MB", large / small, "×", at_most=1.1)
    # Chunks of 512 are what a store that keeps its replicates has.
    watch(write_sweep(folder / "fine.toml", 10**6, "summary", extra="chunk_replicates = 512"))
    for name, what in (("short", "default chunks"), ("fine", "chunks of 512")):
        seconds = side_by_side({name: lambda name=name: fm.summarize(folder / f"{name}.zarr")}, 2)
        report(f"summary of 10^6 replicates × 981 λ, {what}", seconds[name], "s", at_most=5)


def costs_in_this_process(call: Callable[[], object]) -> float:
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
        for run, tasks in enumerate((100, 100, TASKS + 100)):
            experiment = fm.Experiment(study, replicates=64 * tasks, a=1, keep="summary")
            store = folder / f"nothing{run}"
            seconds[tasks] = costs_in_this_process(lambda: experiment.run(store, progress=False))  # noqa: B023
        peak = psutil.Process().memory_info().rss / 1e6
        idle = costs_in_this_process(lambda: time.sleep(5)) / 5
    report(
        "CPU of client and scheduler for one task",
        1e3 * (seconds[TASKS + 100] - seconds[100]) / TASKS,
        "ms",
    )
    report(f"  their memory after {TASKS:,} such tasks", peak, "MB", at_most=500)
    report("  their CPU with two idle workers", 100 * idle, "% of a core")
    listing = side_by_side({"status": lambda: fm.store_status(store)}, 2)["status"]
    report("reading the ledger, for each chunk", 1e6 * listing / TASKS, "µs")


def main() -> None:
    describe_machine()
    with tempfile.TemporaryDirectory() as name:
        for benchmark in (many_tasks, ten_times, coordination):
            benchmark(Path(name))


if __name__ == "__main__":
    main()
