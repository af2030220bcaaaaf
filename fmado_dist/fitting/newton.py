"""Newton's method within bounds, for costs with a gradient and few parameters."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Floats

# Returns a cost, which is infinite outside the domain, and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]

_STEP = 1e-5
_MAX_ITERATIONS = 200


@dataclass(frozen=True)
class Minimum:
    """Where the search ended. `hessian` is the last that it used."""

    point: Floats
    cost: float
    hessian: Floats
    on_bound: np.ndarray
    converged: bool


def _hessian(objective: Objective, point: Floats, gradient: Floats, high: Floats) -> Floats:
    rows = []
    for unit, room in zip(np.eye(point.size), high - point, strict=True):
        for step in (_STEP, -_STEP)[int(room < _STEP) :]:
            cost, moved = objective(point + step * unit)
            if np.isfinite(cost):
                break
        rows.append((moved - gradient) / step)
    return (np.array(rows) + np.array(rows).T) / 2


def central_hessian(objective: Objective, best: Minimum, low: Floats, high: Floats) -> Floats:
    """Return the Hessian at `best`, more exactly than the search needs it but as errors do."""
    step, rows = 30 * _STEP, best.hessian.copy()
    for index in np.flatnonzero((best.point - step > low) & (best.point + step < high)):
        shift = step * np.eye(low.size)[index]
        (cost_up, up), (cost_down, down) = (objective(best.point + s) for s in (shift, -shift))
        if np.isfinite(cost_up + cost_down):
            rows[index] = (up - down) / (2 * step)
    return (rows + rows.T) / 2


def minimize(
    objective: Objective,
    start: Floats,
    low: Floats,
    high: Floats,
    tolerance: float = 1e-5,
    curvature: Callable[[Floats], Floats] | None = None,
) -> Minimum:
    """Minimise from `start`, with parameters scaled so that 1 is a large step.

    It has converged only if the Hessian is positive and the gradient promises a further gain
    below `tolerance`.
    """
    point = np.clip(start, low, high)
    cost, gradient = objective(point)
    hessian, converged = np.eye(point.size), False
    held = np.zeros(point.size, dtype=bool)
    for _ in range(_MAX_ITERATIONS if np.isfinite(cost) and point.size else 0):
        hessian = curvature(point) if curvature else _hessian(objective, point, gradient, high)
        held = ((point <= low) & (gradient >= 0)) | ((point >= high) & (gradient <= 0))
        step, is_bowl = _newton_step(hessian, gradient, held)
        if -step @ gradient / 2 < tolerance:
            converged = is_bowl
            trial = np.clip(point + step, low, high)  # the last step doubles the correct digits
            if is_bowl and (trial_cost := objective(trial)[0]) <= cost + tolerance:
                point, cost = trial, trial_cost
            break
        # A parameter on its bound may be pushed outwards by the others.
        while (outward := ((point <= low) & (step < 0)) | ((point >= high) & (step > 0))).any():
            held = held | outward
            step = _newton_step(hessian, gradient, held)[0]
        step /= max(1, np.abs(step).max())
        for _ in range(30):
            trial = np.clip(point + step, low, high)
            trial_cost, trial_gradient = objective(trial)
            if trial_cost < cost:
                break
            step /= 3
        else:
            break
        point, cost, gradient = trial, trial_cost, trial_gradient
    return Minimum(
        point, cost, hessian, (point <= low) | (point >= high), converged or not point.size
    )


def _newton_step(hessian: Floats, gradient: Floats, held: np.ndarray) -> tuple[Floats, bool]:
    step = np.zeros(gradient.size)
    curvatures, axes = np.linalg.eigh(hessian[np.ix_(~held, ~held)])
    floor = 1e-11 * np.abs(curvatures).max(initial=0) + 1e-12
    step[~held] = -axes @ (axes.T @ gradient[~held] / np.maximum(np.abs(curvatures), floor))
    return step, bool(np.all(curvatures > floor))


def minimize_values(
    cost: Callable[[Floats], float], start: Floats, low: Floats, high: Floats, tolerance: float
) -> Minimum:
    """Do as `minimize`, with one set of differences of `cost` for the gradient and the Hessian."""
    steps = 10 * _STEP * np.eye(start.size)
    remembered = functools.lru_cache(maxsize=64)(lambda key: cost(np.frombuffer(key)))

    def at(point: Floats) -> float:
        return remembered(point.tobytes())

    def inside(point: Floats) -> Floats:
        return np.clip(point, low + 11 * _STEP, high - 11 * _STEP)

    def objective(point: Floats) -> tuple[float, Floats]:
        if np.isfinite(value := at(point)):
            slopes = np.array([at(inside(point) + h) - at(inside(point) - h) for h in steps])
            if np.isfinite(slopes).all():
                return value, slopes / (20 * _STEP)
        return np.inf, np.zeros(point.size)

    def curvature(point: Floats) -> Floats:
        point, hessian = inside(point), np.empty(steps.shape)
        for (i, a), (j, b) in itertools.combinations_with_replacement(enumerate(steps), 2):
            if i == j:
                hessian[i, i] = at(point + a) - 2 * at(point) + at(point - a)
            else:
                hessian[i, j] = hessian[j, i] = (
                    at(point + a + b) - at(point + a) - at(point + b) + at(point)
                )
        return np.nan_to_num(hessian, posinf=0, neginf=0) / (10 * _STEP) ** 2

    return minimize(objective, start, low, high, tolerance, curvature)
