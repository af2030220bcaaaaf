"""Sampling, ranking and estimating on one core, against direct NumPy.

Usage: python benchmarks/bench_kernels.py [PYTHON_WITH_CLAYTON]
"""

from __future__ import annotations

import functools
import importlib.util
import subprocess
import sys

from timing import describe_machine, report, side_by_side  # isort: skip

import numpy as np

import fmado_dist as fm
from fmado_dist.engine.spec.streams import block_generator
from fmado_dist.studies.madogram.madogram_variance import STUDY

T = 256
BLOCK = STUDY.block_size
GUMBEL = fm.copula("gumbel", theta=2)
FINE = np.linspace(0.01, 0.99, 981)
COARSE = np.linspace(0.1, 0.9, 9)
CLAYTON = """
import time, numpy as np
from clayton.rng.evd import Logistic
model = Logistic(theta=0.5, n_samples=256, dim=2)
lam = np.linspace(0.01, 0.99, 981)
replicates = 20
started = time.perf_counter()
for _ in range(replicates):
    u, v = ((model.sample_unimargin().argsort(0).argsort(0) + 1) / 257).T
    [0.5 * abs(u**w - v ** (1 - w)).mean() for w in lam]
print((time.perf_counter() - started) / replicates)
"""


def direct(lam: np.ndarray, p: float, blocks: int) -> np.ndarray:
    """Rank a block of replicates at once, then evaluate the definition for each λ."""
    for block in range(blocks):
        rng = block_generator(1, block)
        data = GUMBEL.sample(BLOCK * T, rng).T.reshape(2, BLOCK, T)
        seen = rng.random(data.shape) < p if p < 1 else np.ones((2, 1, T), dtype=bool)
        order = np.argsort(np.where(seen, data, 2.0) if p < 1 else data)
        ranks = np.empty(data.shape)
        np.put_along_axis(ranks, order, np.arange(1.0, T + 1), axis=-1)
        u, v = ranks / (seen.sum(-1, keepdims=True) + 1)
        if p == 1:
            out = [0.5 * abs(u**w - v ** (1 - w)).mean(-1) for w in lam]
            continue
        weight = seen.all(0) / seen.all(0).sum(-1, keepdims=True)
        out = []
        for w in lam:
            s = u**w
            r = v ** (1 - w)
            hybrid = 0.5 * np.vecdot(abs(s - r), weight)
            shift = w / 2 * (1 - np.vecdot(s, weight)) + (1 - w) / 2 * (1 - np.vecdot(r, weight))
            corrected = hybrid - shift + (1 - w + w * w) / (2 * (2 - w) * (1 + w))
            out.append((hybrid, corrected))
    return np.array(out)


def ours(backend: str, lam: np.ndarray, p: float, blocks: int) -> None:
    """Run the study's own block kernel, which gives both estimators."""
    cell = {"model": GUMBEL, "T": T, "p": p, "lam": lam, "denominator": "n+1"}
    cell["estimator"] = np.array(["corrected", "hybrid"])
    with fm.use_backend(backend):
        for block in range(blocks):
            STUDY.simulate(cell, block_generator(1, block), BLOCK)


def floor(blocks: int) -> None:
    """Only draw two uniforms for each point, and sort them."""
    for block in range(blocks):
        block_generator(1, block).random((2, BLOCK, T)).sort()


def microseconds_per_replicate(backends: list[str], lam: np.ndarray, p: float) -> dict[str, float]:
    blocks = dict.fromkeys([*backends, "direct", "floor"], 100)
    if lam is FINE:
        blocks |= dict.fromkeys(backends, 50)
        blocks["direct"] = 2
    calls = {name: functools.partial(ours, name, lam, p, blocks[name]) for name in backends}
    calls["direct"] = functools.partial(direct, lam, p, blocks["direct"])
    calls["floor"] = functools.partial(floor, blocks["floor"])
    seconds = side_by_side(calls, rounds=9)
    return {name: 1e6 * seconds[name] / BLOCK / blocks[name] for name in calls}


def main() -> None:
    describe_machine()
    backends = ["numpy"]
    if importlib.util.find_spec("numba"):
        backends.append("numba")
    else:
        print("skipped the compiled kernels: Numba is not installed")
    cases = [
        (FINE, 1, {"numpy": 20, "numba": 120}),
        (FINE, 0.75, {"numpy": 10, "numba": 35}),
        (COARSE, 1, {"numpy": 2, "numba": 3.5}),
    ]
    for lam, p, targets in cases:
        micro = microseconds_per_replicate(backends, lam, p)
        report(f"L = {lam.size}, p = {p}: direct NumPy, a replicate", micro["direct"], "µs")
        for name in backends:
            label = f"  {name} ({micro[name]:.1f} µs) against direct NumPy"
            report(label, micro["direct"] / micro[name], "×", at_least=targets[name])
        if lam is FINE and p == 1:
            best = micro[backends[-1]]
            report(f"  time over the floor ({micro['floor']:.1f} µs)", best / micro["floor"], "×")
            against_clayton(best)


def against_clayton(microseconds: float) -> None:
    python = sys.argv[1] if len(sys.argv) > 1 else sys.executable
    result = subprocess.run([python, "-c", CLAYTON], capture_output=True, text=True)
    if result.returncode:
        print(f"  skipped clayton: {result.stderr.splitlines()[-1]}")
        return
    theirs = 1e6 * float(result.stdout)
    report(f"  against clayton's sampler and a loop ({theirs:,.0f} µs)", theirs / microseconds, "×")


if __name__ == "__main__":
    main()
