"""Model-free errors of rank statistics, valid with values missing completely at random.

A statistic is the mean of φ(Û, V̂, …) over the complete rows. Each row moves it directly, if
the row is complete, and through the ranks of each margin that it has (Segers 2015).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Bools, Floats
from fmado_dist.errors import InputError
from fmado_dist.estimators.ranks import rank_rows

MAX_TERMS = 20_000_000
MULTIPLIER_DRAWS = 2000


@dataclass(frozen=True)
class RankedPair:
    """One sample on the unit scale, in an order that does not depend on the order given."""

    u: Floats
    v: Floats
    complete: Bools

    @classmethod
    def of(cls, x: Floats, y: Floats, denominator: str) -> RankedPair:
        """Rank `x` and `y`, each among its own observed values."""
        u, v = rank_rows(np.stack([x, y])).uniforms(denominator)
        complete = ~np.isnan(u + v)
        order = np.lexsort((v, u))
        return cls(u=u[order], v=v[order], complete=complete[order])

    @property
    def pairs(self) -> int:
        """The number of complete pairs."""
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
        return tied_share([self.u, self.v])

    def influence(self, phi: Floats, slope_u: Floats, slope_v: Floats) -> Floats:
        """Return each row's share of the error, from φ and its slopes at the complete pairs."""
        return influence_of_rows([self.u, self.v], self.complete, phi, [slope_u, slope_v])


def tied_share(margins: Iterable[Floats]) -> float:
    """Return the largest share of any margin that sits on one repeated value."""
    largest = 0.0
    for margin in margins:
        _, counts = np.unique(margin[~np.isnan(margin)], return_counts=True)
        if counts.size and counts.max() > 1:
            largest = max(largest, counts.max() / counts.sum())
    return largest


def influence_of_rows(
    margins: Iterable[Floats], complete: Bools, phi: Floats, slopes: Iterable[Floats]
) -> Floats:
    """Return each row's share of the error, from φ and its slopes at the `complete` rows."""
    shares = np.zeros((complete.size, phi.shape[1]))
    shares[complete] = (phi - phi.mean(axis=0)) / len(phi)
    for margin, slope in zip(margins, slopes, strict=True):
        seen = ~np.isnan(margin)
        effect = _effect_on_ranks(margin[seen], margin[complete], slope)
        shares[seen] += (effect - effect.mean(axis=0)) / seen.sum()
    return shares


def _effect_on_ranks(observed: Floats, paired: Floats, slope: Floats) -> Floats:
    """Return how each `observed` value moves the mean of φ, up to a constant.

    A value raises the rank of each `paired` value above it; at its own level, by a half.
    """
    order = np.argsort(paired, kind="stable")
    ascending = paired[order]
    below = np.searchsorted(ascending, observed, side="left")
    at_or_below = np.searchsorted(ascending, observed, side="right")
    running_slope = np.vstack([np.zeros(slope.shape[1]), np.cumsum(slope[order], axis=0)])
    return -(running_slope[below] + running_slope[at_or_below]) / (2 * paired.size)


def simultaneous_quantile(
    influence: Floats, scale: Floats, level: float, rng: np.random.Generator
) -> float:
    """Return the `level` quantile of max |Σ multiplier·influence| / `scale` over the columns."""
    rows, columns = influence.shape
    if rows > columns:
        # The triangular factor gives the sums the same law, from fewer multipliers.
        influence = np.asarray(np.linalg.qr(influence, mode="r"))
    standardised = influence / np.where(scale > 0, scale, np.inf)
    sums = rng.standard_normal((MULTIPLIER_DRAWS, len(influence))) @ standardised
    largest = np.abs(sums).max(axis=1, initial=0)
    return float(np.quantile(largest, level))
