"""Exact simulation of Gaussian-based max-stable fields (Dombry, Engelke and Oesting 2016).

Most candidate functions at a site are rejected at one of its neighbours. So a candidate is
first drawn there alone, and only a survivor is completed, conditionally, at the other sites.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fmado_dist._checks import Floats

_NEIGHBOURS = 8
_CANDIDATES_AT_ONCE = 256
_VALUES_AT_ONCE = 2**22


def low_rank_factor(covariance: Floats) -> Floats:
    """Return F with F·Fᵀ = `covariance`, and no more columns than its rank."""
    factor, pivots, rank, _ = lapack.dpstrf(covariance, lower=True)
    return np.tril(factor)[np.argsort(pivots), : max(rank, 1)] * (rank > 0)


@dataclass(frozen=True)
class SpectralFunctions:
    """The functions of a Brown-Resnick field (`df` infinite) or of an extremal-t field.

    `dependence` is the matrix of the semivariogram or of the correlation, and `factor` that
    of the Gaussian process behind it.
    """

    dependence: Floats
    factor: Floats
    df: float

    @classmethod
    def of(cls, dependence: Floats, df: float) -> SpectralFunctions:
        if np.isinf(df):
            middle = dependence[dependence.sum(axis=1).argmin()]
            return cls(dependence, low_rank_factor(middle[:, None] + middle - dependence), df)
        return cls(dependence, low_rank_factor(dependence), df)

    def closeness(self, anchor: int) -> Floats:
        return -self.dependence[anchor] if np.isinf(self.df) else self.dependence[anchor]

    def anchored(self, gaussian: Floats, at_anchor: Floats, dependence: Floats) -> Floats:
        """Take the anchor's part out of a Gaussian process, or out of its factor."""
        return gaussian - (at_anchor if np.isinf(self.df) else dependence * at_anchor)

    def radii(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return np.ones(shape) if np.isinf(self.df) else np.sqrt(rng.chisquare(self.df + 1, shape))

    def log_values(self, anchored: Floats, radii: Floats, dependence: Floats) -> Floats:
        if np.isinf(self.df):
            return anchored - dependence
        with np.errstate(divide="ignore"):
            return self.df * np.log(np.maximum(dependence + anchored / radii, 0))

    def complete(self, anchor: int, noise: Floats, radii: Floats) -> Floats:
        """Return the logarithms of the functions with this white noise, a row for each."""
        gaussian, dependence = noise @ self.factor.T, self.dependence[anchor]
        anchored = self.anchored(gaussian, gaussian[:, anchor, None], dependence)
        return self.log_values(anchored, radii[:, None], dependence)

    def draw(self, anchor: int, n: int, rng: np.random.Generator) -> Floats:
        """Return the logarithms of `n` functions that are 1 at `anchor`."""
        noise = rng.standard_normal((n, self.factor.shape[1]))
        return self.complete(anchor, noise, self.radii((n,), rng))

    def log_fields(self, n: int, rng: np.random.Generator) -> Floats:
        """Return the logarithms of `n` fields."""
        sites = len(self.dependence)
        fields, step = np.full((n, sites), -np.inf), max(1, _VALUES_AT_ONCE // sites)
        # In a scattered order, earlier sites soon surround each new one.
        order = np.argsort(np.arange(sites) * (np.sqrt(5) - 1) / 2 % 1, kind="stable")
        for start in range(0, n, step):
            for count, site in enumerate(order):
                self._add_site(fields[start : start + step], site, order[:count], rng)
        return fields

    def _add_site(
        self, fields: Floats, site: int, earlier: np.ndarray, rng: np.random.Generator
    ) -> None:
        near = earlier[np.argsort(-self.closeness(site)[earlier], kind="stable")[:_NEIGHBOURS]]
        dependence = self.dependence[site, near, None]
        # The values at the neighbours depend on the noise only through `basis`.
        basis, triangle = np.linalg.qr(
            self.anchored(self.factor[near], self.factor[site], dependence).T
        )
        active, arrival = np.arange(len(fields)), np.zeros(len(fields))
        floor, ceiling = fields[:, site].copy(), fields[:, near].T
        while active.size:
            tries = min(16, max(1, _CANDIDATES_AT_ONCE // active.size))
            times = arrival[:, None] + rng.standard_exponential((active.size, tries)).cumsum(axis=1)
            heights = -np.log(times)
            row, column = np.nonzero(heights > floor[active, None])
            seen, radii = (
                rng.standard_normal((len(triangle), row.size)),
                self.radii((row.size,), rng),
            )
            local = heights[row, column] + self.log_values(triangle.T @ seen, radii, dependence)
            passed = np.flatnonzero((local < ceiling[:, active[row]]).all(axis=0))
            passed = passed[np.diff(row[passed], prepend=-1) > 0]  # each field's first survivor
            row, column = row[passed], column[passed]

            going, arrival = heights[:, -1] > floor[active], times[:, -1].copy()
            if row.size:
                noise = rng.standard_normal((row.size, len(basis)))
                noise += (seen[:, passed].T - noise @ basis) @ basis.T
                functions = heights[row, column, None] + self.complete(site, noise, radii[passed])
                current = fields[active[row]]
                kept = (functions < current)[:, earlier].all(axis=1)
                fields[active[row[kept]]] = np.maximum(current[kept], functions[kept])
                # Later tries of these fields were not looked at, so they can be drawn afresh.
                going[row], arrival[row] = ~kept, times[row, column]
            active, arrival = active[going], arrival[going]
