"""Model-free errors of rank statistics, valid with values missing completely at random.

A statistic is the mean of φ(Û, V̂) over the complete pairs. Each row moves it directly, if
the row is complete, and through the ranks of each margin that it has (Segers 2015).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError
from fmado_dist.estimators.ranks import rank_rows

MAX_TERMS = 20_000_000
MULTIPLIER_DRAWS = 2000


@dataclass(frozen=True)
class RankedPair:
    """One sample on the unit scale, in an order that does not depend on the order given."""

    u: Floats
    v: Floats
    complete: np.ndarray

    @classmethod
    def of(cls, x: Floats, y: Floats, denominator: str) -> RankedPair:
        u, v = rank_rows(np.stack([x, y])).uniforms(denominator)
        order = np.lexsort((v, u))
        return cls(u[order], v[order], ~np.isnan(u + v)[order])

    @property
    def pairs(self) -> int:
        return int(self.complete.sum())

    def columns(self, values: int) -> tuple[Floats, Floats]:
        """Return Û and V̂ of the complete pairs as columns, to be spread over `values`."""
        if self.u.size * values > MAX_TERMS:
            raise InputError(
                f"{self.u.size:,} rows at {values:,} values are past the limit of {MAX_TERMS:,} "
                "terms for standard errors: use fewer values"
            )
        return self.u[self.complete, None], self.v[self.complete, None]

    def observed(self) -> tuple[Floats, Floats]:
        """Return all of each margin's own values."""
        return self.u[~np.isnan(self.u)], self.v[~np.isnan(self.v)]

    def tied_share(self) -> float:
        """Return the largest share of a margin that sits on one repeated value."""
        counts = [np.unique(margin, return_counts=True)[1] for margin in self.observed()]
        return max((c.max() / c.sum() for c in counts if c.size and c.max() > 1), default=0.0)

    def influence(self, phi: Floats, in_u: Floats, in_v: Floats) -> Floats:
        """Return each row's share of the error, from φ and its slopes at the complete pairs."""
        rows = np.zeros((self.u.size, phi.shape[1]))
        rows[self.complete] = (phi - phi.mean(axis=0)) / self.pairs
        for margin, slope in ((self.u, in_u), (self.v, in_v)):
            seen, order = ~np.isnan(margin), np.argsort(margin[self.complete], kind="stable")
            below = np.vstack([np.zeros(phi.shape[1]), np.cumsum(slope[order], axis=0)])
            # A value raises the rank of each pair above it; at its own level, by a half.
            sides = [
                np.searchsorted(margin[self.complete][order], margin[seen], side)
                for side in ("left", "right")
            ]
            effect = -(below[sides[0]] + below[sides[1]]) / (2 * self.pairs)
            rows[seen] += (effect - effect.mean(axis=0)) / seen.sum()
        return rows


def simultaneous_quantile(
    influence: Floats, scale: Floats, level: float, rng: np.random.Generator
) -> float:
    """Return the `level` quantile of max |Σ multiplier·influence| / `scale` over the columns."""
    if len(influence) > influence.shape[1]:
        influence = np.asarray(
            np.linalg.qr(influence, mode="r")
        )  # the same law, from fewer multipliers
    standardised = influence / np.where(scale > 0, scale, np.inf)
    draws = rng.standard_normal((MULTIPLIER_DRAWS, len(influence))) @ standardised
    return float(np.quantile(np.abs(draws).max(axis=1, initial=0), level))
