"""One chain: Hamiltonian steps for the margins, α and τ together, and Gibbs steps for the rest."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import lapack

from fmado_dist._checks import Floats
from fmado_dist.fitting.bayes.model import Model
from fmado_dist.fitting.bayes.storms import Evaluation, Partition
from fmado_dist.fitting.gev import margin_terms
from fmado_dist.fitting.kriging import exponential_correlation

State: TypeAlias = dict[str, np.ndarray]  # arrays alone, so that it can be stored

SEGMENT = 250  # iterations that share a generator, and so can be checkpointed
_LEAPFROGS = 4
_ACCEPTANCE = 0.8


def _logistic(x: Any) -> Any:
    return 1 / (1 + np.exp(-x))


@dataclass(frozen=True)
class _Likelihood:
    value: float
    gradient: Floats
    storms: Evaluation | None = None


def log_likelihood(model: Model, partition: Partition | None, point: Floats) -> _Likelihood:
    """Return the log-likelihood, with the priors of α and τ; −inf outside the support."""
    gradient, value, storms = np.zeros(point.size), 0.0, None
    if model.designs:
        location, scale, shape = model.margins(point)
        gumbel, jacobian, slopes, jacobian_slopes = margin_terms(
            np.where(model.seen, model.values, location), location, scale, shape
        )
        value = np.vdot(jacobian, model.seen)
    else:
        gumbel = np.log(np.where(model.seen, model.values, 1))
    if partition is None:
        tail = np.exp(-gumbel)
        value, in_gumbel = value - np.vdot(gumbel + tail, model.seen), (tail - 1) * model.seen
    else:
        alpha, tau = shares = _logistic(point[-2:])
        storms, (a, b) = (
            Evaluation(partition, gumbel, alpha, tau),
            np.array([model.priors.alpha, model.priors.tau]).T,
        )
        value, in_gumbel = (
            value + storms.value + a @ np.log(shares) + b @ np.log1p(-shares),
            storms.in_gumbel,
        )
        gradient[-2:] = (
            np.array([storms.in_alpha * alpha, storms.in_log_tau]) * (1 - shares)
            + a
            - (a + b) * shares
        )
    if model.designs:
        by_site = (in_gumbel * slopes + model.seen * jacobian_slopes).sum(axis=1)
        in_shape = model.priors.shape_sd * (
            by_site[2] if shape.size > 1 else by_site[2].sum(keepdims=True)
        )
        gradient[: model.margin_size] = np.concatenate([by_site[0], by_site[1] * scale, in_shape])
    if not np.isfinite(value + gradient.sum()):
        return _Likelihood(-math.inf, np.zeros(point.size))
    return _Likelihood(value, gradient, storms)


def initial_state(model: Model, rng: np.random.Generator) -> State:
    """Start from a Gumbel law at each site, scattered so that chains can disagree."""
    parts, (years, sites), processes = [], model.values.shape, len(model.designs)
    if processes:
        spread = max(float(np.sqrt(np.nanmean(np.nanvar(model.values, axis=0)))), 0.1)
        location = np.nanmean(model.values, axis=0) - spread * rng.uniform(0.2, 0.7)
        parts = [
            location,
            np.full(sites, math.log(spread * rng.uniform(0.7, 1.2))),
            np.zeros(model.margin_size - 2 * sites),
        ]
    if model.knots is not None:
        parts.append(rng.uniform([-1.4, -3], [1.4, -1]))
    return {
        "point": np.concatenate(parts),
        "storm": np.tile(np.arange(sites), (years, 1)),
        "sills": np.full(processes, 0.3),
        "ranges": rng.uniform(0.1, 0.5, processes),
        "information": np.eye(model.size),
        "step": np.array(0.2),
    }


def _inverse_factor(matrix: Floats) -> Floats:
    """Return W with WᵀW the inverse of `matrix`; NaN if that is not positive definite."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    return np.full_like(matrix, np.nan) if failed else lapack.dtrtri(factor, lower=True)[0]


class Chain:
    """Updates a `State` in place."""

    def __init__(self, model: Model, state: State, rng: np.random.Generator) -> None:
        self.model, self.state, self.rng = model, state, rng
        self._whiteners = [self._whitener(reach) for reach in state["ranges"]]
        self.coefficients = [np.zeros(design.shape[1]) for design in model.designs]
        self._use_partition()

    def _whitener(self, reach: float) -> Floats:
        return _inverse_factor(exponential_correlation(self.model.distances, reach))

    def _use_partition(self) -> None:
        self._partition = (
            None if self.model.knots is None else Partition(self.model, self.state["storm"])
        )
        self.likelihood = self._at(self.state["point"])

    def _at(self, point: Floats) -> _Likelihood:
        with np.errstate(all="ignore"):
            return log_likelihood(self.model, self._partition, point)

    def update(self) -> float:
        """Take one iteration. Return the chance that its Hamiltonian step had."""
        self.update_partition()
        # The coefficients are integrated out of this step, and drawn right after it.
        trends = [self._trend(index) for index in range(len(self.model.designs))]
        precision = np.zeros((self.model.size,) * 2)
        for index, (own, gain, _) in enumerate(trends):
            precision[self.model.process(index), self.model.process(index)] = own - gain.T @ gain
        if len(trends) == 2:
            precision[self.model.margin_size - 1, self.model.margin_size - 1] = 1
        chance = self._hamiltonian_step(precision)
        for index, (_, gain, root) in enumerate(trends):
            field = self.state["point"][self.model.process(index)]
            self.coefficients[index] = root.T @ (gain @ field + self.rng.standard_normal(len(root)))
            self._update_covariance(
                index, field - self.model.designs[index] @ self.coefficients[index]
            )
        return chance

    def update_partition(self) -> None:
        if self.likelihood.storms is not None:
            self.state["storm"] = self.likelihood.storms.new_partition(self.rng)
            self._use_partition()

    def _trend(self, index: int) -> tuple[Floats, Floats, Floats]:
        design, whitener = self.model.designs[index], self._whiteners[index]
        own = whitener.T @ whitener / self.state["sills"][index]
        root = _inverse_factor(
            design.T @ own @ design
            + np.eye(design.shape[1]) / self.model.coefficient_sd(index) ** 2
        )
        return own, root @ design.T @ own, root

    def _hamiltonian_step(self, precision: Floats) -> float:
        # The mass follows the prior's precision, so a small sill does not shrink the step.
        root, point, here = (
            _inverse_factor(precision + self.state["information"]),
            self.state["point"],
            self.likelihood,
        )
        step, momentum = (
            self.state["step"] * self.rng.uniform(0.5, 1.3),
            self.rng.standard_normal(point.size),
        )
        energy = (momentum @ momentum + point @ precision @ point) / 2 - here.value
        for leap in range(_LEAPFROGS):
            momentum += (step if leap else step / 2) * root @ (here.gradient - precision @ point)
            point = point + step * momentum @ root
            if (here := self._at(point)).value == -math.inf:
                return 0.0
        momentum += step / 2 * root @ (here.gradient - precision @ point)
        with np.errstate(over="ignore"):
            gain = energy + here.value - (momentum @ momentum + point @ precision @ point) / 2
        chance = math.exp(min(float(gain), 0.0))
        if self.rng.random() < chance:
            self.state["point"], self.likelihood = point, here
        return chance

    def _update_covariance(self, index: int, residual: Floats) -> None:
        """Move the range with the sill integrated out, since only their ratio is well known."""
        (shape, rate), (a, b) = self.model.priors.sill, self.model.priors.range
        shape += residual.size / 2

        def score(whitener: Floats, reach: float) -> tuple[float, float]:
            square = rate + np.square(whitener @ residual).sum() / 2
            prior = a * math.log(reach) + b * math.log1p(-reach)
            return np.log(whitener.diagonal()).sum() - shape * np.log(square) + prior, square

        reach = self.state["ranges"][index]
        proposal = _logistic(math.log(reach / (1 - reach)) + 1.2 * self.rng.standard_normal())
        whitener = self._whitener(proposal)
        (old, square), (new, new_square) = (
            score(self._whiteners[index], reach),
            score(whitener, proposal),
        )
        if new - old > -self.rng.standard_exponential():
            self.state["ranges"][index], self._whiteners[index], square = (
                proposal,
                whitener,
                new_square,
            )
        self.state["sills"][index] = square / self.rng.standard_gamma(shape)

    def adapt(self, iteration: int, warm_up: int, chance: float) -> None:
        """Tune the step, and now and then measure the likelihood's curvature anew."""
        state = self.state
        state["step"] = np.minimum(
            state["step"] * math.exp((chance - _ACCEPTANCE) / (1 + iteration / 4) ** 0.5), 1.0
        )
        if iteration < 0.7 * warm_up and (iteration & (iteration - 1) == 0 or iteration % 100 == 0):
            moved = [self._at(state["point"] + step) for step in 1e-6 * np.eye(self.model.size)]
            if all(np.isfinite(one.value) for one in moved):
                hessian = (
                    self.likelihood.gradient - np.array([one.gradient for one in moved])
                ) / 1e-6
                curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
                state["information"] = (
                    state["information"] + (axes * (np.abs(curvatures) + 0.1)) @ axes.T
                ) / 2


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
        return -(-self.iterations // SEGMENT)


def run_segment(
    model: Model, schedule: Schedule, chain: int, segment: int, state: State | None
) -> tuple[State, State]:
    """Return the state after one more segment, and the draws that it kept."""
    rng = np.random.default_rng(np.random.SeedSequence(schedule.seed, spawn_key=(chain, segment)))
    state = (
        initial_state(model, rng)
        if state is None
        else {key: np.array(value) for key, value in state.items()}
    )
    sampler, kept = Chain(model, state, rng), []
    for iteration in range(segment * SEGMENT, min((segment + 1) * SEGMENT, schedule.iterations)):
        chance = sampler.update()
        if iteration < schedule.warm_up:
            sampler.adapt(iteration, schedule.warm_up, chance)
        elif (iteration - schedule.warm_up + 1) % schedule.thin == 0:
            draw = {key: state[key].copy() for key in ("point", "sills", "ranges")}
            draw["coefficients"] = np.concatenate([np.zeros(0), *sampler.coefficients])
            if schedule.keep_effects and sampler.likelihood.storms is not None:
                draw["log_effects"] = sampler.likelihood.storms.log_effects(rng)
            kept.append(draw)
    return state, {key: np.array([draw[key] for draw in kept]) for key in (kept[0] if kept else ())}


def joined(segments: list[State]) -> State:
    """Return the draws of consecutive segments as one."""
    kept = [draws for draws in segments if draws]
    return {key: np.concatenate([draws[key] for draws in kept]) for key in kept[0]}


def run_chain(model: Model, schedule: Schedule, chain: int = 0) -> State:
    """Return a whole chain's draws."""
    state, segments = None, []
    for segment in range(schedule.segments):
        state, draws = run_segment(model, schedule, chain, segment, state)
        segments.append(draws)
    return joined(segments)
