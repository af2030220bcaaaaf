"""Markov chains over the storms at the given sites.

A chain holds each storm's level at every given site, not only the partition. So a step needs
univariate normal laws alone, where the partition's own weights need integrals over all the sites.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.models.fields.conditional.storms import StormLaw, Storms

_FAR_BELOW = 6  # deviations under the ceiling, from where log Φ is under 10⁻⁹
_LOG_ROOT_OF_2_PI = math.log(2 * math.pi) / 2


class Chains:
    """A chain for each row of `ceiling`, the given levels. `law` is that of the first site.

    The storms of all the chains share one pool, in which a dead storm has no `_hits`.
    """

    def __init__(self, law: StormLaw, ceiling: Floats, rng: np.random.Generator) -> None:
        self._rng = rng
        self._ceiling = ceiling.T.copy()  # (site, chain)
        self._levels = self._ceiling.copy()  # (site, storm), with room for more storms
        self._owner = np.arange(len(ceiling))
        self._hits = np.ones(len(ceiling), dtype=int)  # the sites whose value a storm makes
        self._hitter = np.tile(self._owner, (len(self._ceiling), 1))  # (site, chain)
        self._law = law
        self._draw_scales()

    def storms(self) -> Storms:
        """Return the storms of all the chains."""
        self._bury()
        return Storms(self._levels[:, : self._owner.size].T, self._owner)

    def counts(self) -> Ints:
        """Return each chain's number of storms."""
        return np.bincount(self._owner[self._hits > 0])

    def add_site(self, law: StormLaw) -> None:
        """Take in the last site of `law`, whose other sites the chains have already."""
        self._law = law
        self._assign(law.size - 1, is_lone=np.zeros(self._ceiling.shape[1], dtype=bool))

    def sweep(self) -> None:
        """Draw anew each storm's scale, and then the levels and the storm of each site."""
        self._bury()
        self._draw_scales()
        for site in range(self._law.size):
            hitters = self._hitter[site]
            self._hits[hitters] -= 1
            self._assign(site, is_lone=self._hits[hitters] == 0)

    def _assign(self, site: int, is_lone: Bools) -> None:
        """Draw which storm makes the value at `site`: one of other sites, or a new one.

        Where a storm had this site alone, it stands as the new one (Neal 2000, algorithm 8).
        """
        ceiling = self._ceiling[site]
        winners, log_waits = self._race(site)
        log_wait_of_new = self._log_exponentials(ceiling.size) - self._law.log_rate(ceiling)
        is_new_first = log_wait_of_new < log_waits
        winners = np.where(is_lone & is_new_first, self._hitter[site], winners)
        born, storms = self._try_new_storms(site, np.flatnonzero(is_new_first & ~is_lone))
        winners[born] = storms
        self._hitter[site] = winners
        self._hits[winners] += 1
        self._levels[site, winners] = ceiling

    def _draw_scales(self) -> None:
        levels = self._levels[: self._law.size, : self._owner.size]
        self._scales = self._law.draw_scales(levels.T, self._rng)

    def _race(self, site: int) -> tuple[Ints, Floats]:
        """Draw each storm's level at `site` under the ceiling, and pick one to reach it.

        Each waits an exponential time, whose rate is its density there over its chance below.
        Return each chain's first storm, and the logarithm of its wait.
        """
        law = self._law
        alive = np.flatnonzero(self._hits)
        owner = self._owner[alive]
        ceiling = self._ceiling[site]
        levels = self._levels[: law.size, : self._owner.size]
        own_precision = law.precision[site, site]
        levels[site] = 0
        mean = (law.pull[site] - (law.precision[site] @ levels)[alive]) / own_precision
        spread = self._scales[alive] / math.sqrt(own_precision)
        room = (ceiling[owner] - mean) / spread
        near = np.flatnonzero(room < _FAR_BELOW)
        log_below = np.zeros(alive.size)
        log_below[near] = log_ndtr(room[near])
        levels[site, alive] = mean + spread * self._normals_under(room, log_below)

        log_rates = -room * room / 2 - _LOG_ROOT_OF_2_PI - np.log(spread) - log_below
        log_waits = self._log_exponentials(alive.size) - log_rates
        shortest = np.full(ceiling.size, np.inf)
        np.minimum.at(shortest, owner, log_waits)
        first = np.flatnonzero(log_waits == shortest[owner])
        winners = np.zeros(ceiling.size, dtype=int)
        winners[owner[first]] = alive[first]
        return winners, shortest

    def _log_exponentials(self, count: int) -> Floats:
        return np.log(self._rng.standard_exponential(count))

    def _normals_under(self, room: Floats, log_below: Floats) -> Floats:
        """Draw standard normals below `room`. Most are below it at the first try."""
        normals = self._rng.standard_normal(room.size)
        over = np.flatnonzero(normals >= room)
        normals[over] = ndtri_exp(log_below[over] - self._rng.standard_exponential(over.size))
        return np.minimum(normals, room)

    def _try_new_storms(self, site: int, chains: Ints) -> tuple[Ints, Ints]:
        """Draw a storm through `site` for each chain, and keep it if it is lower elsewhere.

        Return the chains that got one, and the storms' places in the pool.
        """
        sites = self._law.size
        levels, scales = self._law.draw_through(site, self._ceiling[site, chains], self._rng)
        is_under = self._ceiling[:sites, chains] > levels.T
        is_under[site] = True
        fits = is_under.all(axis=0)
        born = chains[fits]
        size = self._owner.size + born.size
        places = np.arange(self._owner.size, size)
        if size > self._levels.shape[1]:
            self._levels = np.pad(self._levels, [(0, 0), (0, size)])
        self._levels[:sites, places] = levels[fits].T
        self._owner = np.concatenate([self._owner, born])
        self._scales = np.concatenate([self._scales, scales[fits]])
        self._hits = np.concatenate([self._hits, np.zeros(born.size, dtype=int)])
        return born, places

    def _bury(self) -> None:
        """Take the dead storms out of the pool."""
        sites = self._law.size
        alive = np.flatnonzero(self._hits)
        self._hitter[:sites] = (np.cumsum(self._hits > 0) - 1)[self._hitter[:sites]]
        self._levels[:sites, : alive.size] = self._levels[:sites, alive]
        self._owner = self._owner[alive]
        self._scales = self._scales[alive]
        self._hits = self._hits[alive]
