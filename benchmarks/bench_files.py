"""The files and bytes of very large grids, and how near a dry run's forecast comes.

Usage: python benchmarks/bench_files.py
"""

from __future__ import annotations

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import describe_machine, report, side_by_side  # isort: skip

import fmado_dist as fm

UNIFORM = fm.Study(
    name="uniform",
    axes=[fm.Axis("a", integer=True)],
    outputs={"x": fm.Output()},
    simulate=lambda cell, rng, n: rng.random(n),
)


def file_sizes(store: Path) -> list[int]:
    return [path.stat().st_size for path in store.rglob("*") if path.is_file()]


def worker_seconds(experiment: fm.Experiment, store: Path) -> float:
    """Run on one worker, and return its CPU time."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    experiment.run(store, workers=1, progress=False)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def forecast_against_run(label: str, experiment: fm.Experiment, store: Path, start: float) -> None:
    forecast = experiment.dry_run(workers=1).core_seconds
    taken = worker_seconds(experiment, store) - start
    off = max(forecast / taken, taken / forecast)
    report(f"{label}: forecast {forecast:.1f} s, took {taken:.1f} s", off, "×", at_most=3)


def small_cells(folder: Path, start: float) -> None:
    models = [{"name": "gumbel", "theta": {"start": 1.01, "stop": 3, "num": 1000}}]
    madogram = fm.Experiment(replicates=64, T=range(10, 110), lam=0.5, model=models)
    uniform = fm.Experiment(UNIFORM, replicates=100, a=range(10**5))
    for name, experiment, values in (("madogram", madogram, 128), ("own study", uniform, 100)):
        store = folder / name
        forecast_against_run(f"10^5 cells of the {name}", experiment, store, start)
        sizes = file_sizes(store)
        report("  files", len(sizes), "", at_most=5000)
        report("  bytes, over those of the replicates", sum(sizes) / (8e5 * values), "×", at_most=3)
        status = [sys.executable, "-m", "fmado_dist", "status", str(store)]
        calls = {"status": lambda command=status: subprocess.check_output(command)}
        report("  fmado status", side_by_side(calls, rounds=3)["status"], "s", at_most=2)


def large_samples(folder: Path, start: float) -> None:
    models = [{"name": "gumbel", "theta": 2}]
    experiment = fm.Experiment(replicates=10, T=[100, 10**6], lam=0.5, model=models)
    forecast_against_run("10 replicates at T = 100 and 10^6", experiment, folder / "long", start)


def pilot(folder: Path) -> None:
    for keep in ("summary", "all"):
        for store, sizes in (("grown", (100, 10**6)), ("fresh", (10**6,))):
            for replicates in sizes:
                experiment = fm.Experiment(UNIFORM, a=range(10), replicates=replicates, keep=keep)
                experiment.run(folder / keep / store, progress=False)
        grown, fresh = (len(file_sizes(folder / keep / store)) for store in ("grown", "fresh"))
        label = f"pilot grown to 10^6, keep = {keep}: {grown} files, against {fresh}"
        report(label, grown / fresh, "×", at_most=3)


def main() -> None:
    describe_machine()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        start = worker_seconds(fm.Experiment(UNIFORM, replicates=1, a=1), folder / "start")
        pilot(folder)
        large_samples(folder, start)
        small_cells(folder, start)


if __name__ == "__main__":
    main()
