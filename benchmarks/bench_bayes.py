"""The HKEVP's sampler on 30 sites, 30 knots and 50 years, on one core."""

from __future__ import annotations

import importlib.util
import time

from timing import describe_machine, report, side_by_side  # isort: skip

import numpy as np
from scipy.spatial.distance import cdist

import fmado_dist as fm
from fmado_dist.analysis.bayes.result import load_arviz
from fmado_dist.fitting.bayes.chain import Schedule, run_chain
from fmado_dist.fitting.bayes.model import Model, Priors, build_model
from fmado_dist.models.fields.hkevp import log_stable_factor, log_weights

COORDS = np.random.default_rng(0).uniform(0, 10, (30, 2))


Values = np.ndarray | float


def log_stable_density(effect: Values, angle: Values, alpha: float) -> Values:
    """Return the joint log density of a positive stable A and its uniform companion B."""
    log_c = log_stable_factor(alpha, angle) / (1 - alpha)
    power = alpha / (1 - alpha)
    return np.log(power) + log_c - np.log(effect) * power - np.exp(log_c) * effect**-power


def rates(y: np.ndarray, margins: np.ndarray, shape: float, alpha: float) -> np.ndarray:
    """Return Z^(−1/α). The rows of `margins` are the location and the log scale."""
    return (1 + shape * (y - margins[0]) / np.exp(margins[1])) ** (-1 / (shape * alpha))


def loglik(
    y: np.ndarray, margins: np.ndarray, sums: np.ndarray, shape: float, alpha: float
) -> float:
    x = rates(y, margins, shape, alpha)
    return np.sum(np.log(sums * x / alpha) + shape * alpha * np.log(x) - margins[1] - sums * x)


class PlainSampler:
    """Random-walk Metropolis for each A, each companion B, each site's margins, ξ, α and τ.

    The Gibbs steps for trends, sills and ranges are left out, which favours it.
    """

    def __init__(self, maxima: np.ndarray) -> None:
        self.maxima = maxima
        self.rng = np.random.default_rng(0)
        self.effects = np.ones(maxima.shape)
        self.angles = np.full(maxima.shape, 0.5)
        self.margins = np.stack([maxima.mean(0), np.log(maxima.std(0))])
        self.shared = np.array([0.05, 0.5, 1.5])  # ξ, α and τ
        self.precision = np.linalg.inv(np.exp(-cdist(COORDS, COORDS) / 5))

    def run(self, iterations: int) -> None:
        for _ in range(iterations):
            shape, alpha, tau = self.shared
            sums = self.update_effects(shape, alpha, tau)
            self.update_margins(sums, shape, alpha)
            self.update_shared()

    def accepts(self, gain: float) -> bool:
        return bool(gain > -self.rng.exponential())

    def update_effects(self, shape: float, alpha: float, tau: float) -> np.ndarray:
        """Move each A and its B. Return Σ A·w^(1/α) for each year and site."""
        kernels = np.exp(log_weights(COORDS, COORDS, tau) / alpha)
        x = rates(self.maxima, self.margins, shape, alpha)
        sums = self.effects @ kernels.T
        for at in np.ndindex(self.effects.shape):
            year, knot = at
            effect = self.effects[at]
            new_effect = self.effects[at] * np.exp(self.rng.normal())
            moved = sums[year] + (new_effect - effect) * kernels[:, knot]
            gain = np.sum(np.log(moved / sums[year]) - (moved - sums[year]) * x[year])
            prior = log_stable_density(effect, self.angles[at], alpha)
            new_prior = log_stable_density(new_effect, self.angles[at], alpha)
            if self.accepts(gain + new_prior - prior):
                self.effects[at] = new_effect
                sums[year] = moved
                prior = new_prior
            new_angle = self.rng.random()
            if self.accepts(log_stable_density(self.effects[at], new_angle, alpha) - prior):
                self.angles[at] = new_angle
        return sums

    def update_margins(self, sums: np.ndarray, shape: float, alpha: float) -> None:
        def score(margins: np.ndarray, row: int, site: int) -> float:
            fit = loglik(self.maxima[:, site], margins[:, site], sums[:, site], shape, alpha)
            process = margins[row]
            penalty = (process - process.mean()) @ self.precision @ (process - process.mean()) / 2
            return fit - penalty

        for row, site in np.ndindex(self.margins.shape):
            new = self.margins.copy()
            new[row, site] += 0.1 * self.rng.normal()
            if self.accepts(score(new, row, site) - score(self.margins, row, site)):
                self.margins = new

    def update_shared(self) -> None:
        def score(shape: float, alpha: float, tau: float) -> float:
            sums = self.effects @ np.exp(log_weights(COORDS, COORDS, tau) / alpha).T
            prior = log_stable_density(self.effects, self.angles, alpha).sum()
            return loglik(self.maxima, self.margins, sums, shape, alpha) + prior

        for step in 0.005 * np.diag(self.rng.normal(size=3)):
            new = self.shared + step
            if self.accepts(score(*new) - score(*self.shared)):
                self.shared = new


def time_of_an_iteration(model: Model, maxima: np.ndarray, alpha: float, backend: str) -> None:
    calls = {
        "ours": lambda: run_chain(model, Schedule(warm_up=100, draws=200, thin=1, seed=0)),
        "plain": lambda: PlainSampler(maxima).run(30),
    }
    with fm.use_backend(backend):
        seconds = side_by_side(calls, rounds=3)
    ours = 1e3 * seconds["ours"] / 300
    plain = 1e3 * seconds["plain"] / 30
    label = f"α = {alpha}, {backend}: {ours:.1f} ms an iteration against {plain:.0f} ms"
    report(label, plain / ours, "×", at_least=5)


def effective_draws(model: Model) -> None:
    schedule = Schedule(warm_up=500, draws=1000, thin=1, seed=0)
    started = time.process_time()
    points = np.array([run_chain(model, schedule, chain)["point"] for chain in range(4)])
    seconds = time.process_time() - started
    arviz = load_arviz()
    for name, index in (("α", -2), ("τ", -1), ("ξ", -3)):
        draws = points[..., index]
        label = f"  {name} (R-hat {arviz.rhat(draws):.3f}), warm-up included"
        report(label, arviz.ess(draws) / seconds, "effective draws a CPU-second")


def main() -> None:
    describe_machine()
    backends = ["numpy", "numba"] if importlib.util.find_spec("numba") else ["numpy"]
    for alpha in (0.3, 0.7):
        z = fm.field("hkevp", alpha=alpha, tau=1.5).sample(COORDS, 50, 0)
        maxima = fm.GEV(30 + COORDS[:, 0], 5, 0.1).from_frechet(z)
        model = build_model(maxima, COORDS, COORDS, [[], []], {}, Priors())[0]
        for backend in backends:
            time_of_an_iteration(model, maxima, alpha, backend)
        effective_draws(model)


if __name__ == "__main__":
    main()
