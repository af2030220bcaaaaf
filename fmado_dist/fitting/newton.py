"""Newton's method within bounds, for costs with a gradient and few parameters."""

from __future__ import annotations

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
    """Where the search ended. `hessian` is the Hessian there."""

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


def minimize(
    objective: Objective, start: Floats, low: Floats, high: Floats, tolerance: float = 1e-5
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
        hessian = _hessian(objective, point, gradient, high)
        held = ((point <= low) & (gradient >= 0)) | ((point >= high) & (gradient <= 0))
        step, is_bowl = _newton_step(hessian, gradient, held)
        if -step @ gradient / 2 < tolerance:
            converged = is_bowl
            trial = np.clip(point + step, low, high)  # the last step doubles the correct digits
            if is_bowl and (trial_cost := objective(trial)[0]) <= cost:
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
