"""What the benchmark scripts share. Import it before NumPy, which reads the thread limits."""

from __future__ import annotations

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_name] = "1"


def processor_name() -> str:
    info = Path("/proc/cpuinfo")
    if info.exists():
        for line in info.read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(": ")[2]
    return platform.processor()


def describe_machine() -> None:
    """Print the hardware and the versions, and set up memory as a worker does."""
    from fmado_dist.engine.cluster.threads import tune_worker_process

    tune_worker_process()
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    versions = [f"{name} {installed.get(name, 'absent')}" for name in ("numpy", "numba")]
    machine = f"{processor_name()}, {os.cpu_count()} cores; Python {platform.python_version()}"
    print(machine, *versions, sep=", ")


def side_by_side(calls: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Return each call's best time in seconds. They take turns, so drift hits all alike."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            started = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - started)
    return best


def report(what: str, value: float, unit: str, *, at_least: float = 0, at_most: float = 0) -> None:
    """Print one figure beside its target."""
    verdict = ""
    if at_least or at_most:
        met = value >= at_least if at_least else value <= at_most
        target = f"at least {at_least:g}" if at_least else f"at most {at_most:g}"
        verdict = f"({target}: {'met' if met else 'MISSED'})"
    print(f"{what:<66}{value:>10,.4g} {unit} {verdict}".rstrip(), flush=True)


def peak_memory(code: str) -> tuple[float, float]:
    """Run `code` in a new process, and return its seconds and its peak megabytes (Linux)."""
    peak = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    started = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", code + peak], text=True)
    seconds = time.perf_counter() - started
    kibibytes = int(output.split()[-1])
    return seconds, kibibytes * 1024 / 1e6
