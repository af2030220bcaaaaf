"""Gauss-Legendre meshes on [0, 1] that adapt to a Pickands function, or to its relatives."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from fmado_dist._checks import Floats, Ints

_NODES, _WEIGHTS = legendre.leggauss(12)
# Carries values at the nodes to the two ends of their panel.
_TO_ENDS = legendre.legvander([-1.0, 1.0], 11) @ np.linalg.inv(legendre.legvander(_NODES, 11))
_PANEL_ERROR = 1e-14
_MAX_HALVINGS = 40
_FIRST_EDGES = np.array([0, 0.1, 0.3, 0.6, 1])


def gauss_rule(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return nodes and weights on each panel from `low` to `high`, along a new last axis."""
    half = (high - low)[..., None] / 2
    return low[..., None] + half * (1 + _NODES), half * _WEIGHTS


def fitted_edges(
    pickands: Callable[[Floats], Floats], finest: float = 0, tolerance: float = _PANEL_ERROR
) -> Floats:
    """Return panel edges that crowd at 0, at 1, and wherever `pickands` bends sharply.

    The test extrapolates to each panel's ends, which also catches a corner that hides
    between the last node and the end. The crowding stops at about `finest` from an end.
    """
    towards_zero = 3.0 ** -np.arange(26, 1, -1)
    towards_zero = towards_zero[towards_zero > finest]
    edges = np.concatenate([[0], towards_zero, [0.25, 0.5, 0.75], 1 - towards_zero[::-1], [1]])
    for _ in range(_MAX_HALVINGS):
        low = edges[:-1]
        high = edges[1:]
        nodes, _ = gauss_rule(low, high)
        at_ends = pickands(np.stack([low, high], axis=-1))
        extrapolated = pickands(nodes) @ _TO_ENDS.T
        error = np.abs(extrapolated - at_ends).max(axis=-1)
        rough = error * (high - low) > tolerance
        if not rough.any():
            break
        edges = np.union1d(edges, (low + high)[rough] / 2)
    return edges


def unit_integrals(
    integrand: Callable[[Ints, Floats], Floats], count: int, error: float, points_at_once: int
) -> Floats:
    """Integrate `count` functions over [0, 1], halving panels until each errs by under `error`.

    ``integrand(owner, t)`` returns a row of values for each point t of the function `owner`.
    """
    owner = np.repeat(np.arange(count), _FIRST_EDGES.size - 1)
    low = np.tile(_FIRST_EDGES[:-1], count)
    high = np.tile(_FIRST_EDGES[1:], count)
    finished_owners = []
    finished_parts = []
    for halvings in range(_MAX_HALVINGS + 1):
        nodes, weights = gauss_rule(low, high)
        points = np.column_stack([nodes, low, high])
        owners = np.repeat(owner, points.shape[1])
        batches = [slice(at, at + points_at_once) for at in range(0, points.size, points_at_once)]
        values = np.concatenate([integrand(owners[some], points.ravel()[some]) for some in batches])
        values = values.reshape(*points.shape, -1)
        at_nodes = values[:, :-2]
        at_ends = values[:, -2:]
        miss = np.abs(_TO_ENDS @ at_nodes - at_ends).max(axis=(1, 2))
        is_rough = (miss * (high - low) > error) & (halvings < _MAX_HALVINGS)
        finished_owners.append(owner[~is_rough])
        finished_parts.append((weights[..., None] * at_nodes).sum(axis=1)[~is_rough])
        if not is_rough.any():
            break
        middle = (low + high)[is_rough] / 2
        owner = np.tile(owner[is_rough], 2)
        low = np.concatenate([low[is_rough], middle])
        high = np.concatenate([middle, high[is_rough]])
    integrals = np.zeros((count, values.shape[-1]))
    np.add.at(integrals, np.concatenate(finished_owners), np.concatenate(finished_parts))
    return integrals
