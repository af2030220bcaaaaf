"""Functions of a standard Gumbel value, as tables. They may have corners."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.models.copulas.base import Copula

FARTHEST = 150.0
_LOWEST = -3.2
# Nodes are _MIDDLE + _WIDTH·sinh(u), with even steps in u: 0.03 apart at first, and then wider.
_MIDDLE = 2.0
_WIDTH = 6.0
_STEP = 0.005
_DIFFERENCES = np.geomspace(0.005, 2 * FARTHEST, 800)


def _position(g: Floats | float) -> Floats:
    return np.arcsinh((g - _MIDDLE) / _WIDTH) / _STEP


class GumbelGrid:
    """The `nodes` of a table up to `reach`, and their `weights` in an expectation."""

    def __init__(self, reach: float = FARTHEST) -> None:
        self._first = math.floor(_position(_LOWEST))
        u = _STEP * np.arange(self._first, math.ceil(_position(reach)) + 1)
        self.nodes = _MIDDLE + _WIDTH * np.sinh(u)
        weights = np.exp(-self.nodes - np.exp(-self.nodes)) * np.cosh(u)
        self.weights = weights / weights.sum()

    def locate(self, g: Floats) -> tuple[Ints, Floats]:
        """Return the node below each value, and the share of the way to the next."""
        position = np.clip(_position(g) - self._first, 0, self.nodes.size - 1)
        below = np.minimum(position.astype(int), self.nodes.size - 2)
        return below, position - below

    def covariances(self, tables: Floats, copulas: Iterable[Copula]) -> Floats:
        """Return Cov(tableₖ(G₁), tableₗ(G₂)) under symmetric copulas, as (copulas, k, l).

        It is Hoeffding's sum of Δtableₖ·Δtableₗ·(F(g₁, g₂) − F(g₁)F(g₂)) over pairs of cells.
        """
        rises = np.diff(tables, axis=1)
        middles = (self.nodes[1:] + self.nodes[:-1]) / 2
        # F has a ridge on the diagonal, where two points of a cell are a third of it apart.
        apart = np.abs(middles[:, None] - middles) + np.diag(np.diff(self.nodes) / 3)
        rarer = np.exp(-(middles[:, None] + middles + apart) / 2)
        independent = np.exp(-rarer * (1 + np.exp(apart)))
        position = np.interp(np.log(apart), np.log(_DIFFERENCES), np.arange(_DIFFERENCES.size))
        below = position.astype(int)
        beyond = position - below

        found = []
        for copula in copulas:
            shared = copula.gap_below_one(_DIFFERENCES) * (1 + np.exp(_DIFFERENCES))
            at_cells = shared[below] + beyond * np.diff(shared)[below]
            found.append(rises @ (independent * np.expm1(rarer * at_cells)) @ rises.T)
        return np.array(found)
