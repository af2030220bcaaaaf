"""A Gauss-Legendre mesh on [0, 1] fitted to one Pickands function."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from fmado_dist._checks import Floats

_NODES, _WEIGHTS = legendre.leggauss(12)
# Carries values at the nodes to the two ends of their panel.
_TO_ENDS = legendre.legvander([-1.0, 1.0], 11) @ np.linalg.inv(legendre.legvander(_NODES, 11))
_PANEL_ERROR = 1e-14
_MAX_HALVINGS = 40


def gauss_rule(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return nodes and weights on each panel from `low` to `high`, along a new last axis."""
    half = (high - low)[..., None] / 2
    return low[..., None] + half * (1 + _NODES), half * _WEIGHTS


def fitted_edges(pickands: Callable[[Floats], Floats]) -> Floats:
    """Return panel edges that crowd at 0, at 1, and wherever `pickands` bends sharply.

    The test extrapolates to each panel's ends, which also catches a corner that hides
    between the last node and the end.
    """
    towards_zero = 3.0 ** -np.arange(26, 1, -1)
    edges = np.concatenate([[0], towards_zero, [0.25, 0.5, 0.75], 1 - towards_zero[::-1], [1]])
    for _ in range(_MAX_HALVINGS):
        low = edges[:-1]
        high = edges[1:]
        nodes, _ = gauss_rule(low, high)
        at_ends = pickands(np.stack([low, high], axis=-1))
        extrapolated = pickands(nodes) @ _TO_ENDS.T
        error = np.abs(extrapolated - at_ends).max(axis=-1)
        rough = error * (high - low) > _PANEL_ERROR
        if not rough.any():
            break
        edges = np.union1d(edges, (low + high)[rough] / 2)
    return edges
