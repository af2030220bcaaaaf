"""Newton's method for many small likelihoods at once: their maxima, and limits of levels.

A point has the shape last. Its other coordinates are scaled so that 1 is a large step.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.fitting.margins.likelihood import Curves

# Both take the numbers of some rows, and a point for each.
Likelihoods: TypeAlias = Callable[[Ints, Floats], Curves]
Levels: TypeAlias = Callable[[Ints, Floats], tuple[Floats, Floats]]  # with their slopes

_MAX_TRIALS = 150
_MAX_TRIALS_FOR_LIMITS = 100
_SHORTEST = 2.0**-25  # of a step's length, below which the search has stalled


def climb(likelihoods: Likelihoods, start: Floats) -> tuple[Floats, Curves, Bools]:
    """Return the points where the search ended, the curves there, and which are maxima."""
    point = start.copy()
    active = np.arange(len(point))  # the rows that are still climbing
    here = likelihoods(active, point)
    converged = np.zeros(len(point), dtype=bool)
    share = np.ones(len(point))  # of each row's step that is tried next
    for _ in range(_MAX_TRIALS):
        inverse, is_concave = uphill_inverse(here.information[active])
        step = np.einsum("sij,sj->si", inverse, here.gradient[active])
        is_last = np.vecdot(step, here.gradient[active]) < 1e-11
        converged[active] = is_last & is_concave & np.isfinite(here.loglik[active])

        trial = point[active] + share[active, None] * _shortened(step)
        there = likelihoods(active, trial)
        # The last step gains too little to show, but doubles the number of correct digits.
        better = there.loglik > here.loglik[active] - 1e-9 * is_last
        point[active[better]] = trial[better]
        here.put(active, there, better)
        share[active] = np.where(better, 1, share[active] / 2)

        active = active[~is_last & (share[active] > _SHORTEST)]
        if not active.size:
            break
    return point, here, converged


def climb_from_either(
    likelihoods: Likelihoods, start: Floats, fallback: Floats
) -> tuple[Floats, Curves, Bools]:
    """Do as `climb`, and again from `fallback` for the rows that reach no maximum."""
    point, curves, converged = climb(likelihoods, start)
    rows = np.flatnonzero(~converged)
    if rows.size:
        point[rows], again, converged[rows] = climb(
            lambda some, points: likelihoods(rows[some], points), fallback[rows]
        )
        curves.put(rows, again, np.ones(rows.size, dtype=bool))
    return point, curves, converged


def profile_limits(
    likelihoods: Likelihoods, levels: Levels, best: Floats, drop: Floats | float, side: Floats
) -> Floats:
    """Return each row's most extreme level whose log-likelihood is within `drop` of the best.

    It is the highest where `side` is 1, and the lowest where it is −1. These are the ends of
    the profile-likelihood interval. Each step goes to the extreme point of the ellipsoid that
    the local quadratic gives, as in Venzon and Moolgavkar (1988).
    """
    point = best.copy()
    active = np.arange(len(point))
    here = likelihoods(active, point)
    floor = here.loglik - drop
    level, slopes = levels(active, point)
    settled = np.zeros(len(point), dtype=bool)
    share = np.ones(len(point))
    for _ in range(_MAX_TRIALS_FOR_LIMITS):
        inverse, _ = uphill_inverse(here.information[active])
        gradient = here.gradient[active]
        surplus = here.loglik[active] - floor[active]
        outward = side[active, None] * slopes[active]
        step, worth = _step_to_edge(inverse, gradient, surplus, outward)

        trial = point[active] + share[active, None] * _shortened(step)
        there = likelihoods(active, trial)
        with np.errstate(all="ignore"):
            trial_level, trial_slopes = levels(active, trial)
            # A step is judged by the level that it gains, less twice the price of its shortfall.
            rise = side[active] * (trial_level - level[active])
            shortfall = np.maximum(floor[active] - there.loglik, 0)
            better = rise > 2 * worth * (shortfall - np.maximum(-surplus, 0))
        moved = active[better]
        point[moved] = trial[better]
        level[moved] = trial_level[better]
        slopes[moved] = trial_slopes[better]
        here.put(active, there, better)
        share[active] = np.where(better, np.minimum(2 * share[active], 1), share[active] / 2)

        settled[active] = (np.abs(np.vecdot(step, outward)) < 1e-4 * worth) & (abs(surplus) < 1e-3)
        active = active[~settled[active] & (share[active] > _SHORTEST)]
        if not active.size:
            break
    # An upper limit that is still rising with a heavy tail is hundreds of deviations away.
    runs_away = ~settled & (side > 0) & (point[:, -1] > 0)
    return np.where(runs_away, np.inf, level)


def _step_to_edge(
    inverse: Floats, gradient: Floats, surplus: Floats, outward: Floats
) -> tuple[Floats, Floats]:
    """Return the step, and the level that a unit of log-likelihood is worth at its end."""
    to_top = np.einsum("sij,sj->si", inverse, gradient)
    room = np.maximum(surplus + np.vecdot(to_top, gradient) / 2, 1e-3)
    direction = np.einsum("sij,sj->si", inverse, outward)
    worth = np.sqrt(np.vecdot(direction, outward) / (2 * room))
    return to_top + direction / worth[:, None], worth


def uphill_inverse(information: Floats) -> tuple[Floats, Bools]:
    """Return each matrix's inverse, and whether it is positive definite."""
    curvatures, axes = np.linalg.eigh(information)
    # With absolute curvatures a step goes uphill even at a saddle.
    scaled = axes / np.maximum(np.abs(curvatures), 1e-8)[:, None]
    return scaled @ axes.swapaxes(1, 2), curvatures[:, 0] > 0


def _shortened(step: Floats) -> Floats:
    """Move the shape by 1/4 at most, and the logarithm of the scale by 1."""
    size = np.maximum(4 * np.abs(step[:, -1]), np.abs(step[:, -2]))
    return step / np.maximum(size, 1)[:, None]
