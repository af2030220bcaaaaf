"""A whole ``fmado run`` on two workers, against the bare kernel and a plain write.

It writes 8 GB at a time under the temporary folder; set TMPDIR to measure another disk.
"""

from __future__ import annotations

import functools
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import describe_machine, report, side_by_side  # isort: skip

from bench_kernels import BLOCK, FINE, ours
from release import CHECKOUT, RELEASE, released
from sweeps import FMADO, timed_run, write_sweep

BYTES = 8 * 10**9


def bare_rate() -> float:
    """Return replicates a second on one core, sustained over some seconds."""
    ours("auto", FINE, p=1, blocks=10)
    started = time.perf_counter()
    ours("auto", FINE, p=1, blocks=5000)
    return 5000 * BLOCK / (time.perf_counter() - started)


def plain_write(path: Path) -> tuple[float, float]:
    """Return the seconds to write `BYTES`, and to have them flushed to the disk as well."""
    piece = os.urandom(8 * 10**6)
    started = time.perf_counter()
    with path.open("wb") as file:
        file.writelines([piece] * (BYTES // len(piece)))
        file.flush()
        written = time.perf_counter() - started
        os.fsync(file.fileno())
    flushed = time.perf_counter() - started
    path.unlink()
    return written, flushed


def help_time() -> None:
    run_quietly = functools.partial(subprocess.run, stdout=subprocess.DEVNULL)
    calls = {
        "help": lambda: run_quietly([*FMADO, "--help"]),
        "python": lambda: run_quietly([sys.executable, "-c", ""]),
    }
    seconds = side_by_side(calls)
    label = f"fmado --help (bare Python: {seconds['python']:.2f} s)"
    report(label, seconds["help"], "s", at_most=0.3)


def start_up(folder: Path) -> float:
    """Time a run with next to nothing to do, beside the release's. Return its seconds."""
    tiny = write_sweep(folder / "tiny.toml", 2 * BLOCK, "all", theta="[2, 3]")

    def run(package: Path) -> None:
        shutil.rmtree(tiny.with_suffix(".zarr"), ignore_errors=True)
        timed_run(tiny, package)

    with released() as old:
        seconds = side_by_side({"old": lambda: run(old), "new": lambda: run(CHECKOUT)}, rounds=6)
    label = f"next to nothing to do: {seconds['new']:.2f} s, against {RELEASE}"
    report(label, seconds["old"] / seconds["new"], "×", at_least=1.4)
    return seconds["new"]


def keeping_summaries(folder: Path) -> float:
    """Time a run of about a minute. Return the bare rate, as the mean of before and after."""
    rate_before = bare_rate()
    replicates = int(2 * rate_before * 55)
    seconds = timed_run(write_sweep(folder / "summary.toml", replicates, "summary"))
    rate = (rate_before + bare_rate()) / 2
    report("bare kernel on one core, a replicate", 1e6 / rate, "µs")
    share = 100 * replicates / seconds / (2 * rate)
    report(f'keep = "summary", {seconds:.0f} s, against twice that rate', share, "%", at_least=92)
    return rate


def keeping_everything(folder: Path, rate: float, start: float) -> None:
    """Time a run that stores `BYTES`, against the slower of computing and writing them.

    The seconds of its `start` are taken off.
    """
    replicates = BYTES // (2 * 8 * FINE.size)
    plain_times = {"written": [], "flushed": []}
    run_times = {"written": [], "flushed": []}
    for _ in range(3):
        written, flushed = plain_write(folder / "plain")
        plain_times["written"].append(written)
        plain_times["flushed"].append(flushed)

        seconds = timed_run(write_sweep(folder / "all.toml", replicates, "all")) - start
        started = time.perf_counter()
        os.sync()
        run_times["flushed"].append(seconds + time.perf_counter() - started)
        run_times["written"].append(seconds)
        shutil.rmtree(folder / "all.zarr")

    compute = replicates / (2 * rate)
    report("8 GB at twice the bare rate", compute, "s")
    for stage in ("written", "flushed"):
        plain = statistics.median(plain_times[stage])
        run = statistics.median(run_times[stage])
        label = f"8 GB {stage}: run {run:.2f} s, plain write {plain:.2f} s"
        report(label, 100 * max(compute, plain) / run, "%", at_least=55)


def main() -> None:
    describe_machine()
    help_time()
    with tempfile.TemporaryDirectory() as name:
        start = start_up(Path(name))
        rate = keeping_summaries(Path(name))
        keeping_everything(Path(name), rate, start)


if __name__ == "__main__":
    main()
