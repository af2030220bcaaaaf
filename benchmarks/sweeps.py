"""Running the ``fmado`` command on the benchmarks' sweep: Gumbel, T = 256, L = 981."""

from __future__ import annotations

import subprocess
import sys
import time
from pathlib import Path

from release import CHECKOUT, importing_from

FMADO = [sys.executable, "-P", "-m", "fmado_dist"]


def write_sweep(path: Path, replicates: int, keep: str, theta: str = "2", extra: str = "") -> Path:
    path.write_text(
        f'replicates = {replicates}\nkeep = "{keep}"\nT = 256\n{extra}\n'
        "lam = { start = 0.01, stop = 0.99, num = 981 }\n"
        f'[[model]]\nname = "gumbel"\ntheta = {theta}\n'
    )
    return path


def start_run(file: Path, package: Path = CHECKOUT) -> subprocess.Popen[bytes]:
    command = [*FMADO, "run", file, "--store", file.with_suffix(".zarr"), "--workers", "2"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen(command, env=importing_from(package), **quiet)


def timed_run(file: Path, package: Path = CHECKOUT) -> float:
    """Return the seconds of the whole command, start-up and final table included."""
    started = time.perf_counter()
    if code := start_run(file, package).wait():
        raise SystemExit(f"fmado run {file} exited with {code}")
    return time.perf_counter() - started
