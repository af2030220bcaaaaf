"""The HKEVP's sampler on 30 sites, 30 knots and 50 years, on one core."""

from __future__ import annotations

import importlib.util
import time

from timing import describe_machine, report, side_by_side  # isort: skip

import numpy as np

import fmado_dist as fm
from fmado_dist.analysis.bayes_result import load_arviz
from fmado_dist.fitting.bayes.chain import Schedule, run_chain
from fmado_dist.fitting.bayes.model import Priors, build_model
from fmado_dist.models.hkevp import log_stable_factor, log_weights

COORDS = np.random.default_rng(0).uniform(0, 10, (30, 2))


def one_at_a_time(z: np.ndarray, alpha: float, iterations: int) -> None:
    """Only the Metropolis steps for each A and its companion B; a whole sampler does more."""
    rng, kernels = np.random.default_rng(0), np.exp(log_weights(COORDS, COORDS, 1.5) / alpha)
    effects, angles, x = np.ones((50, 30)), np.full((50, 30), 0.5), z ** (-1 / alpha)

    def prior(a: float, b: float) -> float:
        log_c = log_stable_factor(alpha, b) / (1 - alpha)
        return log_c - np.log(a) * alpha / (1 - alpha) - np.exp(log_c) * a ** (-alpha / (1 - alpha))

    for _ in range(iterations):
        sums = effects @ kernels.T
        for year, knot in np.ndindex(effects.shape):
            a, b = effects[year, knot], angles[year, knot]
            new_a, new_b = a * np.exp(rng.normal()), rng.random()
            moved = sums[year] + (new_a - a) * kernels[:, knot]
            gain = np.sum(np.log(moved / sums[year]) - (moved - sums[year]) * x[year])
            if gain + prior(new_a, new_b) - prior(a, b) > -rng.exponential():
                effects[year, knot], angles[year, knot], sums[year] = new_a, new_b, moved


def main() -> None:
    describe_machine()
    backends = ["numpy", "numba"] if importlib.util.find_spec("numba") else ["numpy"]
    for alpha in (0.3, 0.7):
        z = fm.field("hkevp", alpha=alpha, tau=1.5).sample(COORDS, 50, 0)
        model = build_model(
            fm.GEV(30 + COORDS[:, 0], 5, 0.1).from_frechet(z),
            COORDS,
            COORDS,
            [[], []],
            {},
            Priors(),
        )[0]
        for backend in backends:
            with fm.use_backend(backend):
                calls = {
                    "ours": lambda m=model: run_chain(m, Schedule(100, 200, 1, 0)),
                    "plain": lambda z=z, a=alpha: one_at_a_time(z, a, 30),
                }
                t = side_by_side(calls, 3)
            ours, plain = 1e3 * t["ours"] / 300, 1e3 * t["plain"] / 30
            report(
                f"α = {alpha}, {backend}: {ours:.1f} ms an iteration against {plain:.0f} ms",
                plain / ours,
                "×",
                5,
            )
        started = time.process_time()
        points = np.array(
            [run_chain(model, Schedule(500, 1000, 1, 0), chain)["point"] for chain in range(4)]
        )
        seconds = time.process_time() - started
        for name, index in (("α", -2), ("τ", -1), ("ξ", -3)):
            arviz, draws = load_arviz(), points[..., index]
            report(
                f"  {name} (R-hat {arviz.rhat(draws):.3f}), warm-up included",
                arviz.ess(draws) / seconds,
                "effective draws a CPU-second",
            )


if __name__ == "__main__":
    main()
