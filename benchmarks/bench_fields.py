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
from release import RELEASE, against_release
from scipy.spatial.distance import cdist, pdist
from scipy.special import ndtr

import fmado_dist as fm
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.models.geometry import regular_grid

GRID = regular_grid(26, 13, 0.25)
GEV = fm.GEV(25.71, 3.03, -0.12)
RANGE = 3.39
SMOOTH = 0.81
FIELD = fm.field("brown_resnick", range=RANGE, smooth=SMOOTH)
STATIONS = Path(__file__).parents[2] / "shared" / "data" / "stations"
PEER = """
import sys, time, numpy as np, spatial_extremes as peer
data = np.load(sys.argv[1])
started = time.perf_counter()
fit = peer.fit_pairwise_likelihood(peer.BrownResnickModel, data["z"], data["coords"])
print(time.perf_counter() - started, -fit.nllh)
"""
SETUP = """
import itertools, warnings, fmado_dist as fm
from fmado_dist.models.geometry import regular_grid
warnings.simplefilter("ignore")
grids = (regular_grid(26, 13, 0.25) + shift for shift in itertools.count())
series = fm.GEV(25.71, 3.03, -0.12).sample(42 * 2000, 0).reshape(42, 2000)
brown_resnick = fm.field("brown_resnick", range=3.39, smooth=0.81)
extremal_t = fm.field("extremal_t", range=3, smooth=1, df=4)
"""
BINNING = """
import numpy as np, fmado_dist as fm
rng = np.random.default_rng(0)
binned = fm.binned_madogram(rng.random((42, 30_000)), coords=rng.random((30_000, 2)))
assert binned.n_pairs.sum() == 449_985_000
"""


def plain_fields(n: int) -> np.ndarray:
    """Extremal functions, vectorised over the fields, with one factorisation."""
    rng = np.random.default_rng(0)
    gamma = (cdist(GRID, GRID) / RANGE) ** SMOOTH
    factor = np.linalg.cholesky(gamma[0, :, None] + gamma[0] - gamma + 1e-10 * np.eye(len(GRID)))
    fields = np.full((n, len(GRID)), -np.inf)
    for k in range(len(GRID)):
        active = np.arange(n)
        arrival = rng.standard_exponential(n)
        while (going := -np.log(arrival) > fields[active, k]).any():
            active = active[going]
            arrival = arrival[going]
            w = rng.standard_normal((active.size, len(GRID))) @ factor.T
            y = w - w[:, [k]] - gamma[k] - np.log(arrival)[:, None]
            kept = (y[:, :k] < fields[active, :k]).all(axis=1)
            fields[active[kept]] = np.maximum(fields[active[kept]], y[kept])
            arrival += rng.standard_exponential(active.size)
    return np.exp(fields)


def plain_loglik(maxima: np.ndarray) -> float:
    """One evaluation of the Brown-Resnick pairwise likelihood."""
    i, j = np.triu_indices(len(GRID), 1)
    a = np.sqrt(2 * (pdist(GRID) / RANGE) ** SMOOTH)
    z = GEV.to_frechet(maxima)
    x = z[:, i]
    y = z[:, j]
    w = a / 2 + np.log(y / x) / a
    first = ndtr(w)
    second = ndtr(a - w)
    core = first * second + y * np.exp(-w * w / 2) / (a * np.sqrt(2 * np.pi))
    jacobian = (len(GRID) - 1) * np.sum((1 - GEV.shape) * np.log(z) - np.log(GEV.scale))
    return np.sum(np.log(core / (x * y) ** 2) - first / x - second / y) + jacobian


def against_peer() -> None:
    if not STATIONS.exists():
        print("skipped spatial-extremes: ../shared/data is not here")
        return
    rain = fm.read_sites(STATIONS / "rainfall_maxima.csv", STATIONS / "rainfall_stations.csv")
    z = -1 / np.log(rank_rows(rain.values.T).uniforms().T)
    coords = np.c_[rain.lon, rain.lat]
    ours = side_by_side({"fit": lambda: fm.fit_max_stable(rain, margins="ranks")})["fit"]
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/rain.npz", z=z, coords=coords)
        python = sys.argv[1] if len(sys.argv) > 1 else sys.executable
        command = [python, "-c", PEER, f"{folder}/rain.npz"]
        result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        print(f"skipped spatial-extremes: {result.stderr.splitlines()[-1]}")
        return
    theirs, their_loglik = map(float, result.stdout.split())
    label = f"rainfall fit, {ours:.3f} s against spatial-extremes' {theirs:.1f} s"
    report(label, theirs / ours, "×", at_least=50)
    our_loglik = fm.fit_max_stable(rain, margins="ranks").loglik
    report("  our log-likelihood above theirs", our_loglik - their_loglik, "")


def simulation() -> None:
    # Moving the grid defeats the cache of factorisations.
    moved = (GRID + shift for shift in range(99))
    calls = {
        "ours": lambda: FIELD.sample(next(moved), 420, 0),
        "plain": lambda: plain_fields(420),
    }
    seconds = side_by_side(calls)
    label = f"420 fields, {seconds['ours']:.2f} s against {seconds['plain']:.2f} s"
    report(label, seconds["plain"] / seconds["ours"], "×", at_least=3)


def beside_the_release() -> None:
    work = {
        "420 Brown-Resnick fields": ("brown_resnick.sample(next(grids), 420, 0)", 2),
        "420 extremal-t fields": ("extremal_t.sample(next(grids), 420, 0)", 2),
        "GEV of 2,000 series, without levels": ("fm.fit_gev(series, periods=[])", 3),
    }
    times = against_release(SETUP, [call for call, _ in work.values()], rounds=15)
    for (label, (_, target)), (old, new) in zip(work.items(), times, strict=True):
        report(f"{label}, {new:.2f} s, against {RELEASE}", old / new, "×", at_least=target)


def fitting() -> None:
    maxima = GEV.from_frechet(FIELD.sample(GRID, 42, 0))
    calls = {
        "fit": lambda: fm.fit_max_stable(maxima, coords=GRID),
        "plain": lambda: plain_loglik(maxima),
    }
    seconds = side_by_side(calls, rounds=3)
    label = f"338 × 42 fit, {seconds['fit']:.2f} s, in plain evaluations"
    report(label, seconds["fit"] / seconds["plain"], "", at_most=9)


def all_pairs() -> None:
    values = np.random.default_rng(0).random((42, 2000))
    rows = rank_rows(values.T).uniforms()
    calls = {
        "ours": lambda: fm.extremal_coefficients(values),
        "pdist": lambda: pdist(rows, "cityblock"),
    }
    seconds = side_by_side(calls, rounds=15)
    label = f"all pairs of 2,000 sites, {1e3 * seconds['ours']:.0f} ms, over pdist's"
    report(label, seconds["ours"] / seconds["pdist"], "×", at_most=2)


def binning() -> None:
    seconds, megabytes = peak_memory(BINNING)
    report(f"30,000 sites binned, on all cores in {seconds:.0f} s", megabytes, "MB", at_most=2000)


def main() -> None:
    describe_machine()
    dask.config.set(scheduler="synchronous")
    simulation()
    beside_the_release()
    fitting()
    against_peer()
    all_pairs()
    binning()


if __name__ == "__main__":
    main()
