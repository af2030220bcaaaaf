"""Storms at a few given sites, by weighing every partition of the sites into storms."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp, stdtr, stdtrit

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.models.fields.conditional.storms import StormLaw, Storms
from fmado_dist.models.fields.set_densities import storm_parts
from fmado_dist.models.multivariate import sobol_points

MOST_SITES = 7  # which have 877 partitions
_POINTS = 512
_TRIES = (1, 4, 16, 64, 256)
_VALUES_AT_ONCE = 2**20
_TINY = 1e-300


def draw_storms(law: StormLaw, z: Floats, rng: np.random.Generator) -> Storms:
    """Draw the storms of each row of `z`. A partition weighs Π −∂_B V(z), over its sets B."""
    distinct, row_of = np.unique(z, axis=0, return_inverse=True)
    row_of = row_of.ravel()
    sets, partitions = _sets_and_partitions(law.size)
    storms = [_StormThrough(law, hits, distinct) for hits in sets]
    log_weights = np.column_stack([storm.log_weights() for storm in storms]) @ partitions.T
    chances = np.exp(log_weights - logsumexp(log_weights, axis=1, keepdims=True))
    passed = chances.cumsum(axis=1)[row_of, :-1] < rng.random((len(z), 1))
    chosen = partitions[passed.sum(axis=1)]

    owners = [np.flatnonzero(has_set) for has_set in chosen.T]
    levels = [storm.draw(row_of[owner], rng) for storm, owner in zip(storms, owners, strict=True)]
    return Storms(np.concatenate(levels), np.concatenate(owners))


@functools.cache
def _sets_and_partitions(sites: int) -> tuple[Bools, Bools]:
    """Return the sites of each non-empty set, and the sets of each partition."""

    def partitions_of(mask: int) -> Iterator[list[int]]:
        if not mask:
            yield []
        lowest = mask & -mask
        for part in range(1, mask + 1):
            if part & lowest and part & mask == part:
                yield from ([part, *rest] for rest in partitions_of(mask ^ part))

    masks = np.arange(1, 2**sites)
    sets = (masks[:, None] >> np.arange(sites) & 1).astype(bool)
    return sets, np.array([np.isin(masks, parts) for parts in partitions_of(2**sites - 1)])


class _StormThrough:
    """The storm that equals each row of `z` at the sites `hits`, and is lower at the others."""

    def __init__(self, law: StormLaw, hits: Bools, z: Floats) -> None:
        self._ceiling = law.levels_of(z)
        others = np.flatnonzero(~hits)
        self._parts = storm_parts(law.dependence, law.df, np.log(z), np.flatnonzero(hits), others)
        # With the tightest limit first, the others reject least.
        tightness = self._parts.upper.mean(axis=0) / np.sqrt(self._parts.covariance.diagonal())
        order = np.argsort(tightness)
        self._others = others[order]
        self._upper = self._parts.upper[:, order]
        self._factor = np.linalg.cholesky(self._parts.covariance[np.ix_(order, order)])

    def log_weights(self) -> Floats:
        """Return log(−∂_B V): the density at the hits, times the chance of staying lower."""
        size = self._others.size
        if not size:
            return self._parts.log_density
        uniforms = sobol_points(size, _POINTS if size > 1 else 1)
        log_chances = []
        for rows in _batches(np.arange(len(self._upper)), uniforms.size):
            _, log_steps = self._under_the_limits(rows, uniforms[:, None])
            log_chances.append(logsumexp(log_steps.sum(axis=0), axis=1))
        return self._parts.log_density + np.concatenate(log_chances) - math.log(uniforms.shape[1])

    def draw(self, rows: Ints, rng: np.random.Generator) -> Floats:
        """Draw the storm's levels for each of these `rows`."""
        levels = self._ceiling[rows]
        waiting = np.arange(rows.size if self._others.size else 0)
        for tries in _TRIES:
            if not waiting.size:
                break
            rejected = []
            for some in _batches(waiting, tries * self._others.size):
                values, is_accepted = self._propose(rows[some], tries, rng)
                depths = (self._upper[rows[some]] - values) * self._parts.scale[rows[some], None]
                levels[np.ix_(some, self._others)] = (
                    self._ceiling[np.ix_(rows[some], self._others)] - depths
                )
                rejected.append(some[~is_accepted])
            waiting = np.concatenate(rejected)
        return levels

    def _propose(self, rows: Ints, tries: int, rng: np.random.Generator) -> tuple[Floats, Bools]:
        """Return each row's first accepted proposal, which is exact, and whether it had one.

        Without one it takes a proposal by its weight, which is close to exact if they are many.
        """
        uniforms = 1 - rng.random((self._others.size, rows.size, tries))
        values, log_steps = self._under_the_limits(rows, uniforms)
        log_weights = log_steps[1:].sum(axis=0)  # the first step is the same for all
        is_accepted = -rng.standard_exponential(log_weights.shape) < log_weights
        by_weight = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
        has_one = np.asarray(is_accepted.any(axis=1))
        taken = np.where(has_one, is_accepted.argmax(axis=1), by_weight)
        return values[:, np.arange(rows.size), taken].T, has_one

    def _under_the_limits(self, rows: Ints, uniforms: Floats) -> tuple[Floats, Floats]:
        """Draw each variable under its limit, given those before it.

        Return the values, and the log chance of each step. Both are (variable, row, point).
        """
        shape = (self._others.size, rows.size, uniforms.shape[-1])
        noise = np.zeros(shape)
        log_steps = np.empty(shape)
        degrees = self._parts.degrees
        for i, loadings in enumerate(self._factor):
            room = (self._upper[rows, i, None] - np.tensordot(loadings, noise, 1)) / loadings[i]
            if math.isinf(degrees):
                log_steps[i] = log_ndtr(room)
                quantile = ndtri_exp(np.log(uniforms[i]) + log_steps[i])
            else:
                spread = np.sqrt((degrees + np.square(noise).sum(axis=0)) / (degrees + i))
                chance = np.maximum(stdtr(degrees + i, room / spread), _TINY)
                log_steps[i] = np.log(chance)
                quantile = spread * stdtrit(degrees + i, uniforms[i] * chance)
            noise[i] = np.minimum(quantile, room)
        return np.tensordot(self._factor, noise, 1), log_steps


def _batches(rows: Ints, values_in_a_row: int) -> list[Ints]:
    return np.array_split(rows, min(rows.size, 1 + rows.size * values_in_a_row // _VALUES_AT_ONCE))
