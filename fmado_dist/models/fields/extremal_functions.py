"""Exact simulation of Gaussian-based max-stable fields (Dombry, Engelke and Oesting 2016).

Most candidate functions at a site are rejected at one of its neighbours. So a candidate is
first drawn there alone, and only a survivor is completed, conditionally, at the other sites.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.errors import InputError
from fmado_dist.models.factors import first_lowest, low_rank_factor, scattered, span_of

_NEIGHBOURS = 8
_CANDIDATES_AT_ONCE = 256
_MOST_TRIES = 16
_VALUES_AT_ONCE = 2**22


class SpectralLaw:
    """How a Gaussian process becomes a Brown-Resnick (`df` infinite) or extremal-t function."""

    df: float

    def anchored(self, gaussian: Floats, at_anchor: Floats, dependence: Floats) -> Floats:
        """Take the anchor's part out of a Gaussian process, or out of its factor."""
        if np.isinf(self.df):
            return gaussian - at_anchor
        return gaussian - dependence * at_anchor

    def radii(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw the divisors that make a Gaussian process a Student one."""
        if np.isinf(self.df):
            return np.ones(n)
        return np.sqrt(rng.chisquare(self.df + 1, n))

    def log_values(self, anchored: Floats, radii: Floats, dependence: Floats) -> Floats:
        """Return the logarithm of a function, from its `anchored` Gaussian process."""
        if np.isinf(self.df):
            return anchored - dependence
        with np.errstate(divide="ignore"):
            return self.df * np.log(np.maximum(dependence + anchored / radii, 0))


@dataclass(frozen=True)
class SpectralFunctions(SpectralLaw):
    """The functions of a field at any sites.

    `dependence` is the matrix of the semivariogram or of the correlation, and `factor` that
    of the Gaussian process behind it.
    """

    dependence: Floats
    factor: Floats
    df: float

    @classmethod
    def of(cls, dependence: Floats, df: float) -> SpectralFunctions:
        covariance = dependence
        if np.isinf(df):  # of the increments from the most central site
            middle = dependence[first_lowest(dependence.sum(axis=1))]
            covariance = middle[:, None] + middle - dependence
        factor = low_rank_factor(covariance)
        # The factor of a matrix that is no covariance overshoots some of its variances.
        variances = covariance.diagonal()
        if np.any(np.vecdot(factor, factor) - variances > 1e-3 * variances.max()):
            raise InputError("the field's dependence is no valid semivariogram or correlation")
        return cls(dependence, factor, df)

    def closeness(self, anchor: int) -> Floats:
        """Return a number for each site that grows with its dependence on `anchor`."""
        return -self.dependence[anchor] if np.isinf(self.df) else self.dependence[anchor]

    def complete(self, anchor: int, noise: Floats, radii: Floats) -> Floats:
        """Return the logarithms of the functions with this white noise, a row for each."""
        gaussian = noise @ self.factor.T
        dependence = self.dependence[anchor]
        anchored = self.anchored(gaussian, gaussian[:, anchor, None], dependence)
        return self.log_values(anchored, radii[:, None], dependence)

    def draw(self, anchor: int, n: int, rng: np.random.Generator) -> Floats:
        """Return the logarithms of `n` functions that are 1 at `anchor`."""
        noise = rng.standard_normal((n, self.factor.shape[1]))
        return self.complete(anchor, noise, self.radii(n, rng))

    def log_fields(self, n: int, rng: np.random.Generator) -> Floats:
        """Return the logarithms of `n` fields."""
        fields = np.full((n, len(self.dependence)), -np.inf)
        self.finish(fields, 0, rng)
        return fields

    def finish(self, fields: Floats, done: int, rng: np.random.Generator) -> None:
        """Complete log `fields` that have the functions of their first `done` sites, in place."""
        sites = len(self.dependence)
        step = max(1, _VALUES_AT_ONCE // sites)
        # In a scattered order, earlier sites soon surround each new one.
        rest = done + np.argsort(scattered(sites - done), kind="stable")
        order = np.concatenate([np.arange(done), rest])
        for start in range(0, len(fields), step):
            some_fields = fields[start : start + step]
            for count in range(done, sites):
                _NewSite(self, some_fields, order[count], order[:count]).add_functions(rng)


class _NewSite:
    """Gives each of `fields` the function that is its maximum at `site`, if it lacks it.

    Candidates arrive in falling order of their value at the site. One is taken if it stays
    under the field at all `earlier` sites, whose values are final.
    """

    def __init__(self, law: SpectralFunctions, fields: Floats, site: int, earlier: Ints) -> None:
        self._law = law
        self._fields = fields
        self._site = site
        self._earlier = earlier
        # Rounding keeps equal distances in one order on every processor.
        closeness = law.closeness(site)[earlier].astype(np.float32)
        near = earlier[np.argsort(-closeness, kind="stable")[:_NEIGHBOURS]]
        to_site = law.dependence[site, near, None]
        near_factor = law.anchored(law.factor[near], law.factor[site], to_site)
        # Only neighbours whose values depend on the noise through `_basis` alone can screen.
        self._basis, screens = span_of(near_factor)
        near = near[screens]
        self._near_dependence = to_site[screens]
        self._loadings = near_factor[screens] @ self._basis
        self._ceiling = fields[:, near].T

    def add_functions(self, rng: np.random.Generator) -> None:
        """Try candidates until each field has one, or the rest are below its value at the site."""
        floor = self._fields[:, self._site].copy()
        active = np.arange(len(self._fields))
        arrival = np.zeros(len(self._fields))
        while active.size:
            tries = min(_MOST_TRIES, max(1, _CANDIDATES_AT_ONCE // active.size))
            waits = rng.standard_exponential((active.size, tries))
            times = arrival[:, None] + waits.cumsum(axis=1)
            heights = -np.log(times)
            going = heights[:, -1] > floor[active]
            arrival = times[:, -1].copy()

            row, column = np.nonzero(heights > floor[active, None])
            passed, near_noise, radii = self._screen(active[row], heights[row, column], rng)
            if passed.size:
                row = row[passed]
                column = column[passed]
                taken = self._offer(active[row], heights[row, column], near_noise, radii, rng)
                # Later tries of these fields were not looked at, so they can be drawn afresh.
                going[row] = ~taken
                arrival[row] = times[row, column]
            active = active[going]
            arrival = arrival[going]

    def _screen(
        self, owners: Ints, heights: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Floats]:
        """Draw candidates at the neighbours alone.

        Return the position of each field's first survivor, with its noise and its radius.
        """
        noise = rng.standard_normal((self._basis.shape[1], owners.size))
        radii = self._law.radii(owners.size, rng)
        anchored = self._loadings @ noise
        at_neighbours = heights + self._law.log_values(anchored, radii, self._near_dependence)
        survivors = np.flatnonzero((at_neighbours < self._ceiling[:, owners]).all(axis=0))
        first = survivors[np.diff(owners[survivors], prepend=-1) > 0]
        return first, noise[:, first].T, radii[first]

    def _offer(
        self,
        owners: Ints,
        heights: Floats,
        near_noise: Floats,
        radii: Floats,
        rng: np.random.Generator,
    ) -> Bools:
        """Complete the survivors at all sites, and add those that fit. Return which did."""
        noise = rng.standard_normal((owners.size, len(self._basis)))
        noise += (near_noise - noise @ self._basis) @ self._basis.T
        functions = heights[:, None] + self._law.complete(self._site, noise, radii)
        current = self._fields[owners]
        is_under = functions < current
        fits = np.asarray(is_under[:, self._earlier].all(axis=1))
        self._fields[owners[fits]] = np.maximum(current[fits], functions[fits])
        return fits
