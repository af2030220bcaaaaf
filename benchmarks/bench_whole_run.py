"""A whole ``fmado run`` on two workers, against the bare kernel and a plain write.

It writes 2 GB at a time under the temporary folder; set TMPDIR to measure another disk.
"""

from __future__ import annotations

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
from sweeps import FMADO, timed_run, write_sweep

BYTES = 2 * 10**9


def bare_rate() -> float:
    """Return replicates a second on one core, sustained over some seconds."""
    ours("auto", FINE, 1, 10)
    started = time.perf_counter()
    ours("auto", FINE, 1, 5000)
    return 5000 * BLOCK / (time.perf_counter() - started)


def plain_write(path: Path) -> tuple[float, float]:
    """Return the seconds to write `BYTES`, and to have them flushed to the disk as well."""
    piece, started = os.urandom(8 * 10**6), time.perf_counter()
    with path.open("wb") as file:
        file.writelines([piece] * (BYTES // len(piece)))
        file.flush()
        written = time.perf_counter() - started
        os.fsync(file.fileno())
    flushed = time.perf_counter() - started
    path.unlink()
    return written, flushed


def main() -> None:
    describe_machine()
    commands = {"help": [*FMADO, "--help"], "python": [sys.executable, "-c", ""]}
    seconds = side_by_side(
        {k: lambda c=c: subprocess.run(c, stdout=subprocess.DEVNULL) for k, c in commands.items()}
    )
    report(
        f"fmado --help (bare Python: {seconds['python']:.2f} s)", seconds["help"], "s", at_most=0.3
    )
    with tempfile.TemporaryDirectory() as name:
        folder, before = Path(name), bare_rate()
        start_up = timed_run(write_sweep(folder / "tiny.toml", 2 * BLOCK, "all", "[2, 3]"))
        report("a run with next to nothing to do", start_up, "s")
        replicates = int(2 * before * 55)
        seconds = timed_run(write_sweep(folder / "summary.toml", replicates, "summary"))
        rate = (before + bare_rate()) / 2
        report("bare kernel on one core, a replicate", 1e6 / rate, "µs")
        share = 100 * replicates / seconds / (2 * rate)
        report(f'keep = "summary", {seconds:.0f} s, against twice that rate', share, "%", 80)

        replicates, trials = BYTES // (2 * 8 * FINE.size), []
        for _ in range(5):
            written, flushed = plain_write(folder / "plain")
            run = timed_run(write_sweep(folder / "all.toml", replicates, "all"))
            started = time.perf_counter()
            os.sync()
            trials.append((written, flushed, run, run + time.perf_counter() - started))
            shutil.rmtree(folder / "all.zarr")
        written, flushed, run, run_flushed = map(statistics.median, zip(*trials, strict=True))
        compute = replicates / (2 * rate)
        report("2 GB at twice the bare rate", compute, "s")
        for what, plain, whole in (("written", written, run), ("flushed", flushed, run_flushed)):
            label = f"2 GB {what}: run {whole:.2f} s, plain write {plain:.2f} s"
            report(label, 100 * max(compute, plain) / whole, "%", 60)


if __name__ == "__main__":
    main()
