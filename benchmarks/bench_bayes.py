"""The HKEVP's sampler on 30 sites, 30 knots and 50 years, on one core."""

from __future__ import annotations

import importlib.util
import time
from typing import Any

from timing import describe_machine, report, side_by_side  # isort: skip

import numpy as np
from scipy.spatial.distance import cdist

import fmado_dist as fm
from fmado_dist.analysis.bayes.result import load_arviz
from fmado_dist.fitting.bayes.chain import Schedule, run_chain
from fmado_dist.fitting.bayes.model import Priors, build_model
from fmado_dist.models.fields.hkevp import log_stable_factor, log_weights

COORDS = np.random.default_rng(0).uniform(0, 10, (30, 2))


def one_at_a_time(maxima: np.ndarray, iterations: int) -> None:
    """Random-walk Metropolis for each A, each companion B, each site's margins, ξ, α and τ.

    The Gibbs steps for trends, sills and ranges are left out, which favours it.
    """
    rng, (years, sites) = np.random.default_rng(0), maxima.shape
    effects, angles = np.ones((years, sites)), np.full((years, sites), 0.5)
    margins, shared = np.stack([maxima.mean(0), np.log(maxima.std(0))]), np.array([0.05, 0.5, 1.5])
    precision = np.linalg.inv(np.exp(-cdist(COORDS, COORDS) / 5))

    def accepts(gain: float) -> bool:
        return bool(gain > -rng.exponential())

    def stable(a: Any, b: Any, alpha: float) -> Any:
        log_c, power = log_stable_factor(alpha, b) / (1 - alpha), alpha / (1 - alpha)
        return np.log(power) + log_c - np.log(a) * power - np.exp(log_c) * a**-power

    def rates(y: Any, own: Any, shape: float, alpha: float) -> Any:
        return (1 + shape * (y - own[0]) / np.exp(own[1])) ** (-1 / (shape * alpha))

    def loglik(y: Any, own: Any, sums: Any, shape: float, alpha: float) -> float:
        x = rates(y, own, shape, alpha)
        return np.sum(np.log(sums * x / alpha) + shape * alpha * np.log(x) - own[1] - sums * x)

    def whole(shape: float, alpha: float, tau: float) -> float:
        sums = effects @ np.exp(log_weights(COORDS, COORDS, tau) / alpha).T
        return loglik(maxima, margins, sums, shape, alpha) + stable(effects, angles, alpha).sum()

    for _ in range(iterations):
        shape, alpha, tau = shared
        kernels, x = (
            np.exp(log_weights(COORDS, COORDS, tau) / alpha),
            rates(maxima, margins, shape, alpha),
        )
        sums = effects @ kernels.T
        for at in np.ndindex(effects.shape):
            year, a, new_a = at[0], effects[at], effects[at] * np.exp(rng.normal())
            moved = sums[year] + (new_a - a) * kernels[:, at[1]]
            gain = np.sum(np.log(moved / sums[year]) - (moved - sums[year]) * x[year])
            now, then = (stable(value, angles[at], alpha) for value in (a, new_a))
            if accepts(gain + then - now):
                effects[at], sums[year], now = new_a, moved, then
            if accepts(stable(effects[at], new_b := rng.random(), alpha) - now):
                angles[at] = new_b
        for which, site in np.ndindex(margins.shape):
            new = margins.copy()
            new[which, site] += 0.1 * rng.normal()
            old_score, new_score = (
                loglik(maxima[:, site], m[:, site], sums[:, site], shape, alpha)
                - (m[which] - m[which].mean()) @ precision @ (m[which] - m[which].mean()) / 2
                for m in (margins, new)
            )
            margins = new if accepts(new_score - old_score) else margins
        for step in 0.005 * np.diag(rng.normal(size=3)):
            shared = shared + step if accepts(whole(*shared + step) - whole(*shared)) else shared


def main() -> None:
    describe_machine()
    backends = ["numpy", "numba"] if importlib.util.find_spec("numba") else ["numpy"]
    for alpha in (0.3, 0.7):
        z = fm.field("hkevp", alpha=alpha, tau=1.5).sample(COORDS, 50, 0)
        maxima = fm.GEV(30 + COORDS[:, 0], 5, 0.1).from_frechet(z)
        model = build_model(maxima, COORDS, COORDS, [[], []], {}, Priors())[0]
        for backend in backends:
            with fm.use_backend(backend):
                calls = {
                    "ours": lambda m=model: run_chain(m, Schedule(100, 200, 1, 0)),
                    "plain": lambda y=maxima: one_at_a_time(y, 30),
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
