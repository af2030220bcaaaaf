"""Simulating, measuring and fitting max-stable fields on one core.

Usage: python benchmarks/bench_fields.py [PYTHON_WITH_SPATIAL_EXTREMES]
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

from timing import describe_machine, peak_memory, report, side_by_side  # isort: skip

import dask
import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtr

import fmado_dist as fm
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.models.geometry import regular_grid

GRID, GEV = regular_grid(26, 13, 0.25), fm.GEV(25.71, 3.03, -0.12)
FIELD = fm.field("brown_resnick", range=3.39, smooth=0.81)
STATIONS = Path(__file__).parents[2] / "shared" / "data" / "stations"
PEER = """
import sys, time, numpy as np, spatial_extremes as peer
data = np.load(sys.argv[1])
started = time.perf_counter()
fit = peer.fit_pairwise_likelihood(peer.BrownResnickModel, data["z"], data["coords"])
print(time.perf_counter() - started, -fit.nllh)
"""
BINNING = """
import numpy as np, fmado_dist as fm
rng = np.random.default_rng(0)
binned = fm.binned_madogram(rng.random((42, 30_000)), coords=rng.random((30_000, 2)))
assert binned.n_pairs.sum() == 449_985_000
"""


def plain_fields(n: int) -> np.ndarray:
    """Extremal functions, vectorised over the fields, with one factorisation."""
    rng, gamma = np.random.default_rng(0), (cdist(GRID, GRID) / 3.39) ** 0.81
    factor = np.linalg.cholesky(gamma[0, :, None] + gamma[0] - gamma + 1e-10 * np.eye(len(GRID)))
    fields = np.full((n, len(GRID)), -np.inf)
    for k in range(len(GRID)):
        active, arrival = np.arange(n), rng.standard_exponential(n)
        while (going := -np.log(arrival) > fields[active, k]).any():
            active, arrival = active[going], arrival[going]
            w = rng.standard_normal((active.size, len(GRID))) @ factor.T
            y = w - w[:, [k]] - gamma[k] - np.log(arrival)[:, None]
            kept = (y[:, :k] < fields[active, :k]).all(axis=1)
            fields[active[kept]] = np.maximum(fields[active[kept]], y[kept])
            arrival += rng.standard_exponential(active.size)
    return np.exp(fields)


def plain_loglik(maxima: np.ndarray) -> float:
    """One evaluation of the Brown-Resnick pairwise likelihood."""
    i, j = np.triu_indices(len(GRID), 1)
    a, z = np.sqrt(2 * (pdist(GRID) / 3.39) ** 0.81), GEV.to_frechet(maxima)
    x, y = z[:, i], z[:, j]
    w = a / 2 + np.log(y / x) / a
    first, second = ndtr(w), ndtr(a - w)
    core = first * second + y * np.exp(-w * w / 2) / (a * np.sqrt(2 * np.pi))
    jacobian = (len(GRID) - 1) * np.sum((1 - GEV.shape) * np.log(z) - np.log(GEV.scale))
    return np.sum(np.log(core / (x * y) ** 2) - first / x - second / y) + jacobian


def against_peer() -> None:
    if not STATIONS.exists():
        print("skipped spatial-extremes: ../shared/data is not here")
        return
    rain = fm.read_sites(STATIONS / "rainfall_maxima.csv", STATIONS / "rainfall_stations.csv")
    z, coords = -1 / np.log(rank_rows(rain.values.T).uniforms().T), np.c_[rain.lon, rain.lat]
    ours = side_by_side({"fit": lambda: fm.fit_max_stable(rain, margins="ranks")})["fit"]
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/rain.npz", z=z, coords=coords)
        python = sys.argv[1] if len(sys.argv) > 1 else sys.executable
        result = subprocess.run(
            [python, "-c", PEER, f"{folder}/rain.npz"], capture_output=True, text=True
        )
    if result.returncode:
        print(f"skipped spatial-extremes: {result.stderr.splitlines()[-1]}")
        return
    theirs, loglik = map(float, result.stdout.split())
    report(
        f"rainfall fit, {ours:.3f} s against spatial-extremes' {theirs:.1f} s",
        theirs / ours,
        "×",
        50,
    )
    report(
        "  our log-likelihood above theirs",
        fm.fit_max_stable(rain, margins="ranks").loglik - loglik,
        "",
    )


def main() -> None:
    describe_machine()
    dask.config.set(scheduler="synchronous")
    # Moving the grid defeats the cache of factorisations.
    moved = (GRID + shift for shift in range(99))
    t = side_by_side(
        {"ours": lambda: FIELD.sample(next(moved), 420, 0), "plain": lambda: plain_fields(420)}
    )
    report(
        f"420 fields, {t['ours']:.2f} s against {t['plain']:.2f} s", t["plain"] / t["ours"], "×", 3
    )

    maxima = GEV.from_frechet(FIELD.sample(GRID, 42, 0))
    t = side_by_side(
        {
            "fit": lambda: fm.fit_max_stable(maxima, coords=GRID),
            "plain": lambda: plain_loglik(maxima),
        },
        3,
    )
    report(
        f"338 × 42 fit, {t['fit']:.2f} s, in plain evaluations",
        t["fit"] / t["plain"],
        "",
        at_most=100,
    )
    against_peer()

    values = np.random.default_rng(0).random((42, 2000))
    rows = rank_rows(values.T).uniforms()
    t = side_by_side(
        {
            "ours": lambda: fm.extremal_coefficients(values),
            "pdist": lambda: pdist(rows, "cityblock"),
        },
        15,
    )
    report(
        f"all pairs of 2,000 sites, {1e3 * t['ours']:.0f} ms, over pdist's",
        t["ours"] / t["pdist"],
        "×",
        at_most=2,
    )
    seconds, megabytes = peak_memory(BINNING)
    report(f"30,000 sites binned, on all cores in {seconds:.0f} s", megabytes, "MB", at_most=2000)


if __name__ == "__main__":
    main()
