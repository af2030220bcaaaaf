"""The first release, from the git history, to be timed beside the checkout."""

from __future__ import annotations

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

RELEASE = "0fc390c"
CHECKOUT = Path(__file__).parents[1]
_TIMER = """
import sys, time
for line in sys.stdin:
    started = time.perf_counter()
    eval(line)
    print(time.perf_counter() - started, flush=True)
"""


@contextlib.contextmanager
def released() -> Iterator[Path]:
    """Yield a folder from which the release can be imported."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "fmado_dist"], cwd=CHECKOUT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def importing_from(folder: Path) -> dict[str, str]:
    """Return an environment in which Python, with -P, takes the package from `folder`."""
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return environment


def against_release(setup: str, calls: list[str], rounds: int = 7) -> list[tuple[float, float]]:
    """Return each call's best seconds in the release and in the checkout, which take turns."""
    command = [sys.executable, "-P", "-c", setup + _TIMER]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}

    def seconds(process: subprocess.Popen[str], call: str) -> float:
        process.stdin.write(f"{call}\n")
        return float(process.stdout.readline())

    with (
        released() as folder,
        subprocess.Popen(command, env=importing_from(folder), **pipes) as old,
        subprocess.Popen(command, env=importing_from(CHECKOUT), **pipes) as new,
    ):
        best = []
        for call in calls:
            times = [(seconds(old, call), seconds(new, call)) for _ in range(rounds)]
            best.append((min(one for one, _ in times), min(one for _, one in times)))
        return best
