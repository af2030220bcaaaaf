"""One chain: Hamiltonian steps for the margins, α and τ together, and Gibbs steps for the rest.

Each Gaussian process is f ~ N(Xβ, sill·R) at the sites, with R the exponential correlation.
Below, Q is the inverse of sill·R.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import lapack

from fmado_dist._checks import Floats
from fmado_dist.fitting.bayes.likelihood import Likelihood, log_likelihood
from fmado_dist.fitting.bayes.model import Model, logistic
from fmado_dist.fitting.bayes.storms import Partition
from fmado_dist.fitting.margins.kriging import exponential_correlation

State: TypeAlias = dict[str, np.ndarray]  # arrays alone, so that it can be stored

SEGMENT = 250  # iterations that share a generator, and so can be checkpointed
_LEAPS = 4  # an even number
_KICK_SHARE = 0.21178
_LONGEST_STEP = 0.6  # further, a path would near the half turn that only mirrors the point
_ACCEPTANCE = 0.8  # what the warm-up tunes the step for
_RANGE_STEP = 1.2  # of the random walk on the logit of a range
_DIFFERENCE = 1e-6  # for the likelihood's curvature


def initial_state(model: Model, rng: np.random.Generator) -> State:
    """Start from a Gumbel law at each site, scattered so that chains can disagree."""
    years, sites = model.values.shape
    processes = len(model.designs)
    parts = []
    if processes:
        variance = np.nanmean(np.nanvar(model.values, axis=0))
        spread = max(float(np.sqrt(variance)), 0.1)
        location = np.nanmean(model.values, axis=0) - spread * rng.uniform(0.2, 0.7)
        log_scale = np.full(sites, math.log(spread * rng.uniform(0.7, 1.2)))
        shape = np.zeros(model.margin_size - 2 * sites)
        parts += [location, log_scale, shape]
    if model.knots is not None:
        parts.append(rng.uniform([-1.4, -3], [1.4, -1]))  # the logits of α and τ
    return {
        "point": np.concatenate(parts),
        "storm": np.tile(np.arange(sites), (years, 1)),  # each value is a storm of its own
        "sills": np.full(processes, 0.3),
        "ranges": rng.uniform(0.1, 0.5, processes),
        "information": np.eye(model.size),  # the likelihood's curvature, which `adapt` measures
        "step": np.array(0.2),  # of the Hamiltonian path
    }


def _inverse_factor(matrix: Floats) -> Floats:
    """Return W with WᵀW the inverse of `matrix`; NaN if that is not positive definite."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        return np.full_like(matrix, np.nan)
    inverse, _ = lapack.dtrtri(factor, lower=True)
    return inverse


class _Trend(NamedTuple):
    """The law of a process's coefficients: β given f is N(rootᵀ·gain·f, rootᵀ·root)."""

    root: Floats
    gain: Floats
    precision: Floats  # of f with β integrated out: Q − gainᵀ·gain


class Chain:
    """Updates a `State` in place."""

    def __init__(self, model: Model, state: State, rng: np.random.Generator) -> None:
        self.model = model
        self.state = state
        self.rng = rng
        self.coefficients = [np.zeros(design.shape[1]) for design in model.designs]
        self._whiteners = [self._whitener(reach) for reach in state["ranges"]]
        self._partition: Partition | None = None
        self._use_partition()

    def update(self) -> float:
        """Take one iteration. Return the chance that its Hamiltonian step had."""
        self.update_partition()
        # The coefficients are integrated out of this step, and drawn right after it.
        trends = [self._trend(index) for index in range(len(self.model.designs))]
        chance = self._hamiltonian_step(self._prior_precision(trends))
        for index, trend in enumerate(trends):
            field = self.state["point"][self.model.process(index)]
            noise = self.rng.standard_normal(len(trend.root))
            self.coefficients[index] = trend.root.T @ (trend.gain @ field + noise)
            residual = field - self.model.designs[index] @ self.coefficients[index]
            self._update_covariance(index, residual)
        return chance

    def update_partition(self) -> None:
        """Draw the storms again, if the model has them."""
        if self.likelihood.storms is not None:
            self.state["storm"] = self.likelihood.storms.new_partition(self.rng)
            self._use_partition()

    def _use_partition(self) -> None:
        if self.model.knots is not None:
            self._partition = Partition(self.model, self.state["storm"])
        self.likelihood = self._likelihood_at(self.state["point"])

    def _likelihood_at(self, point: Floats) -> Likelihood:
        with np.errstate(all="ignore"):
            return log_likelihood(self.model, self._partition, point)

    def _whitener(self, reach: float) -> Floats:
        """Return W with WᵀW the inverse of R, for the range `reach`."""
        return _inverse_factor(exponential_correlation(self.model.distances, reach))

    def _trend(self, index: int) -> _Trend:
        design = self.model.designs[index]
        whitener = self._whiteners[index]
        q = whitener.T @ whitener / self.state["sills"][index]
        prior_of_beta = np.eye(design.shape[1]) / self.model.coefficient_sd(index) ** 2
        root = _inverse_factor(design.T @ q @ design + prior_of_beta)
        gain = root @ design.T @ q
        return _Trend(root=root, gain=gain, precision=q - gain.T @ gain)

    def _prior_precision(self, trends: list[_Trend]) -> Floats:
        """Return the precision of the point's normal prior, which leaves out α and τ."""
        precision = np.zeros((self.model.size, self.model.size))
        for index, trend in enumerate(trends):
            block = self.model.process(index)
            precision[block, block] = trend.precision
        if self.model.has_single_shape:
            shape_at = self.model.margin_size - 1
            precision[shape_at, shape_at] = 1
        return precision

    def _hamiltonian_step(self, precision: Floats) -> float:
        """Propose a point along the Hamiltonian path, and return its chance of being accepted."""
        # The mass follows the prior's precision, so a small sill does not shrink the step.
        # Momenta are whitened by `root`, which makes them standard normal.
        root = _inverse_factor(precision + self.state["information"])
        step = self.state["step"] * self.rng.uniform(0.5, 1.3)
        point = self.state["point"]
        likelihood = self.likelihood
        momentum = self.rng.standard_normal(point.size)
        energy = (momentum @ momentum + point @ precision @ point) / 2 - likelihood.value

        # The two-stage integrator of Blanes, Casas and Sanz-Serna (2014), whose kicks take turns
        # at being long and short. It keeps the energy over far longer steps than leapfrog does.
        short_kick = 4 * _KICK_SHARE * step
        for leap in range(_LEAPS):
            kick = 2 * step - short_kick if leap % 2 else short_kick
            force = likelihood.gradient - precision @ point
            momentum += (kick / 2 if leap == 0 else kick) * (root @ force)
            point = point + step * momentum @ root
            likelihood = self._likelihood_at(point)
            if likelihood.value == -math.inf:
                return 0.0
        momentum += short_kick / 2 * (root @ (likelihood.gradient - precision @ point))

        with np.errstate(over="ignore"):
            quadratic = (momentum @ momentum + point @ precision @ point) / 2
            energy_lost = energy + likelihood.value - quadratic
        chance = math.exp(min(float(energy_lost), 0.0))
        if self.rng.random() < chance:
            self.state["point"] = point
            self.likelihood = likelihood
        return chance

    def _update_covariance(self, index: int, residual: Floats) -> None:
        """Move the range with the sill integrated out, since only their ratio is well known.

        Then draw the sill, which is inverse gamma given the range.
        """
        prior_shape, prior_rate = self.model.priors.sill
        a, b = self.model.priors.range
        shape = prior_shape + residual.size / 2

        def posterior(whitener: Floats, reach: float) -> tuple[float, float]:
            """Return the log-density of the range's logit, and the rate of the sill's law."""
            rate = prior_rate + np.square(whitener @ residual).sum() / 2
            log_determinant = np.log(whitener.diagonal()).sum()
            log_prior = a * math.log(reach) + b * math.log1p(-reach)
            return log_determinant - shape * np.log(rate) + log_prior, rate

        reach = self.state["ranges"][index]
        logit = math.log(reach / (1 - reach))
        new_reach = logistic(logit + _RANGE_STEP * self.rng.standard_normal())
        new_whitener = self._whitener(new_reach)
        log_density, rate = posterior(self._whiteners[index], reach)
        new_log_density, new_rate = posterior(new_whitener, new_reach)
        if new_log_density - log_density > -self.rng.standard_exponential():
            self.state["ranges"][index] = new_reach
            self._whiteners[index] = new_whitener
            rate = new_rate
        self.state["sills"][index] = rate / self.rng.standard_gamma(shape)

    def adapt(self, iteration: int, warm_up: int, chance: float) -> None:
        """Tune the step, and now and then measure the likelihood's curvature anew."""
        factor = math.exp((chance - _ACCEPTANCE) / (1 + iteration / 4) ** 0.5)
        self.state["step"] = np.minimum(self.state["step"] * factor, _LONGEST_STEP)
        is_due = iteration.bit_count() == 1 or iteration % 100 == 0  # 0, 1, 2, 4, ..., 100, ...
        # The end of the warm-up is left for the step to settle.
        if is_due and iteration < 0.7 * warm_up:
            self._measure_information()

    def _measure_information(self) -> None:
        """Average the information with the curvature here, made positive definite."""
        shifts = _DIFFERENCE * np.eye(self.model.size)
        neighbours = [self._likelihood_at(self.state["point"] + shift) for shift in shifts]
        if not all(np.isfinite(neighbour.value) for neighbour in neighbours):
            return
        gradients = np.array([neighbour.gradient for neighbour in neighbours])
        hessian = (self.likelihood.gradient - gradients) / _DIFFERENCE
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        measured = (axes * (np.abs(curvatures) + 0.1)) @ axes.T
        self.state["information"] = (self.state["information"] + measured) / 2

    def draw(self, with_effects: bool) -> State:
        """Return what is kept of this iteration. The effects A are drawn for the purpose."""
        draw = {key: self.state[key].copy() for key in ("point", "sills", "ranges")}
        draw["coefficients"] = np.concatenate([np.zeros(0), *self.coefficients])
        if with_effects and self.likelihood.storms is not None:
            draw["log_effects"] = self.likelihood.storms.log_effects(self.rng)
        return draw


@dataclass(frozen=True)
class Schedule:
    """How long chains run, and from which seed."""

    warm_up: int
    draws: int
    thin: int
    seed: int
    keep_effects: bool = True

    @property
    def iterations(self) -> int:
        return self.warm_up + self.draws * self.thin

    @property
    def segments(self) -> int:
        return math.ceil(self.iterations / SEGMENT)


class Segment(NamedTuple):
    """A chain's state after a segment, and the draws that it kept: none during the warm-up."""

    state: State
    draws: State


def run_segment(
    model: Model, schedule: Schedule, chain: int, segment: int, state: State | None
) -> Segment:
    """Run one more segment from `state`, which is None before the first and is left as it is."""
    rng = np.random.default_rng(np.random.SeedSequence(schedule.seed, spawn_key=(chain, segment)))
    if state is None:
        state = initial_state(model, rng)
    else:
        state = {key: np.array(value) for key, value in state.items()}
    sampler = Chain(model, state, rng)

    start = segment * SEGMENT
    stop = min(start + SEGMENT, schedule.iterations)
    kept = []
    for iteration in range(start, stop):
        chance = sampler.update()
        if iteration < schedule.warm_up:
            sampler.adapt(iteration, schedule.warm_up, chance)
        elif (iteration - schedule.warm_up + 1) % schedule.thin == 0:
            kept.append(sampler.draw(with_effects=schedule.keep_effects))
    return Segment(state=state, draws=stacked(kept))


def stacked(states: list[State]) -> State:
    """Return the arrays of `states` along a new first axis."""
    if not states:
        return {}
    return {key: np.array([state[key] for state in states]) for key in states[0]}


def joined(segments: list[State]) -> State:
    """Return the draws of consecutive segments as one."""
    kept = [draws for draws in segments if draws]
    return {key: np.concatenate([draws[key] for draws in kept]) for key in kept[0]}


def run_chain(model: Model, schedule: Schedule, chain: int = 0) -> State:
    """Return a whole chain's draws."""
    state = None
    segments = []
    for segment in range(schedule.segments):
        state, draws = run_segment(model, schedule, chain, segment, state)
        segments.append(draws)
    return joined(segments)
