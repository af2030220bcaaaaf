"""Exact max-stable fields on a large regular grid, by extremal functions.

As in `extremal_functions`, a candidate is first drawn at a few neighbours alone. Here that is done
for a batch of sites at once, against sites of earlier batches. A survivor is completed by a Fourier
draw, which kriging ties to its values at those neighbours.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.models.fields.circulant import Embedding
from fmado_dist.models.fields.extremal_functions import SpectralLaw

_NEIGHBOURS = 20
_LARGEST_BATCH = 2048
_TIME_SPAN = 8.0  # of the arrivals drawn at once; a site needs more with the chance exp(−8)
# A neighbour's variance given those before it, as a share of its own.
_WELL_APART = 1e-6
_DETERMINED = 1e-11


def log_fields_on_grid(embedding: Embedding, df: float, n: int, rng: np.random.Generator) -> Floats:
    """Return the logarithms of `n` fields at the sites of the embedding's lattice."""
    lattice = embedding.lattice
    law = _GridLaw(embedding, df)
    cells = lattice.cells[lattice.coarse_to_fine()]
    turn = np.full(lattice.shape, len(cells))  # holes never have one
    turn[tuple(cells.T)] = np.arange(len(cells))
    processes = embedding.draws(rng)

    fields = np.full((n, *lattice.shape), -np.inf)
    start = 0
    while start < len(cells):
        stop = start + min(1 + start // 4, _LARGEST_BATCH)
        batch = _Batch(law, cells[start:stop], cells[:start], turn)
        for field in fields:
            batch.add_functions(field, processes, rng)
        start = stop
    return fields[:, lattice.cells[:, 0], lattice.cells[:, 1]]


class _GridLaw(SpectralLaw):
    """Looks the dependence of cells up in the embedding's table."""

    def __init__(self, embedding: Embedding, df: float) -> None:
        self.df = df
        self.steps = embedding.lattice.steps
        self._table = embedding.table
        self._rows, self._columns = embedding.lattice.shape

    def between(self, first: Ints, second: Ints) -> Floats:
        """Return the dependence of cells, whose two indexes are on the last axis."""
        lags = first - second
        return self._table[lags[..., 0] + self._rows - 1, lags[..., 1] + self._columns - 1]

    def around(self, cell: Ints) -> Floats:
        """Return the dependence of the whole rectangle on one cell."""
        top = self._rows - 1 - cell[0]
        left = self._columns - 1 - cell[1]
        return self._table[top : top + self._rows, left : left + self._columns]

    def anchored_covariance(self, between: Floats, first: Floats, second: Floats) -> Floats:
        """Return that of two sites, from their dependence on each other and on the anchor."""
        if np.isinf(self.df):
            return first + second - between
        return between - first * second

    def kriged(self, near: Ints, weights: Floats, to_near: Floats, to_all: Floats) -> Floats:
        """Return Σ weight·`anchored_covariance` with the cells `near`, over the rectangle."""
        between = np.zeros(to_all.shape)
        for cell, weight in zip(near, weights, strict=True):
            if weight:
                between += weight * self.around(cell)
        if np.isinf(self.df):
            return weights.sum() * to_all + weights @ to_near - between
        return between - weights @ to_near * to_all


class _Candidates(NamedTuple):
    """Functions that have passed at the neighbours, by site and then by falling height."""

    site: Ints
    height: Floats
    radius: Floats
    at_near: Floats  # the anchored Gaussian process


class _Batch:
    """Sites whose candidates are screened together, at their nearest `earlier` cells."""

    def __init__(self, law: _GridLaw, cells: Ints, earlier: Ints, turn: Ints) -> None:
        self._law = law
        self._cells = cells
        self._turn = turn
        self._near = np.zeros((len(cells), 0, 2), dtype=int)
        if len(earlier):
            ranks = list(range(1, min(_NEIGHBOURS, len(earlier)) + 1))
            self._near = earlier[KDTree(earlier * law.steps).query(cells * law.steps, ranks)[1]]
        self._to_near = law.between(self._near, cells[:, None])
        among_near = law.between(self._near[:, :, None], self._near[:, None])
        covariance = law.anchored_covariance(
            among_near, self._to_near[:, :, None], self._to_near[:, None]
        )
        self._factor, self._is_drawn, self._screens = _factors(covariance)

    def add_functions(
        self, field: Floats, processes: Iterator[Floats], rng: np.random.Generator
    ) -> None:
        """Make `field` final at the batch's sites, in their order."""
        every_site = np.arange(len(self._cells))
        candidates = self._screened(field, every_site, 0.0, rng)
        may_need_more = self._floors(field, every_site) < -np.log(_TIME_SPAN)
        for site in np.union1d(candidates.site, every_site[may_need_more]):
            self._offer(field, site, candidates, processes)
            time = _TIME_SPAN
            while self._floors(field, site) < -np.log(time):
                self._offer(field, site, self._screened(field, site[None], time, rng), processes)
                time += _TIME_SPAN

    def _floors(self, field: Floats, sites: Ints) -> Floats:
        return field[self._cells[sites, 0], self._cells[sites, 1]]

    def _screened(
        self, field: Floats, sites: Ints, start: float, rng: np.random.Generator
    ) -> _Candidates:
        """Draw those that arrive in a span of time from `start`, and are above `field`."""
        latest = np.exp(-np.maximum(self._floors(field, sites), -np.log(start + _TIME_SPAN)))
        spans = np.maximum(latest - start, 0)
        counts = rng.poisson(spans)
        site = np.repeat(sites, counts)
        times = start + np.repeat(spans, counts) * (1 - rng.random(site.size))
        height = -np.log(times[np.lexsort((times, site))])

        near = self._near[site]
        noise = rng.standard_normal(near.shape[:2])
        at_near = np.einsum("cij,cj->ci", self._factor[site], noise)
        radius = self._law.radii(site.size, rng)
        logs = self._law.log_values(at_near, radius[:, None], self._to_near[site])
        is_under = height[:, None] + logs < field[near[..., 0], near[..., 1]]
        passed = (is_under | ~self._screens[site]).all(axis=1)
        return _Candidates(site[passed], height[passed], radius[passed], at_near[passed])

    def _offer(
        self, field: Floats, site: Ints, candidates: _Candidates, processes: Iterator[Floats]
    ) -> None:
        """Add the site's highest candidate that stays under `field` at all earlier sites."""
        cell = tuple(self._cells[site])
        for index in np.flatnonzero(candidates.site == site):
            height = candidates.height[index]
            if height <= field[cell]:
                return
            anchored = self._tied(next(processes), site, candidates.at_near[index])
            to_all = self._law.around(self._cells[site])
            function = height + self._law.log_values(anchored, candidates.radius[index], to_all)
            if not np.any((function >= field) & (self._turn < self._turn[cell])):
                np.maximum(field, function, out=field)
                return

    def _tied(self, process: Floats, site: Ints, at_near: Floats) -> Floats:
        """Anchor a Gaussian process at the site, and give it these values at the neighbours."""
        cell = self._cells[site]
        to_all = self._law.around(cell)
        anchored = self._law.anchored(process, process[tuple(cell)], to_all)
        drawn = self._is_drawn[site]
        near = self._near[site, drawn]
        factor = self._factor[site][drawn][:, drawn]
        gaps = at_near[drawn] - anchored[near[:, 0], near[:, 1]]
        weights = np.asarray(np.linalg.solve(factor @ factor.T, gaps), dtype=float)
        return np.add(anchored, self._law.kriged(near, weights, self._to_near[site, drawn], to_all))


def _factors(covariance: Floats) -> tuple[Floats, Bools, Bools]:
    """Return Cholesky factors of a stack of matrices, skipping rows that earlier ones nearly fix.

    Return too which rows are drawn, and which can screen: those, and any that are wholly fixed.
    """
    factor = np.zeros_like(covariance)
    is_drawn = np.zeros(covariance.shape[:2], dtype=bool)
    is_determined = np.zeros_like(is_drawn)
    for row in range(covariance.shape[1]):
        explained = np.einsum("sik,sk->si", factor[:, row:, :row], factor[:, row, :row])
        left = covariance[:, row:, row] - explained
        variance = covariance[:, row, row]
        is_drawn[:, row] = left[:, 0] > _WELL_APART * variance
        is_determined[:, row] = left[:, 0] <= _DETERMINED * variance
        factor[:, row:, row] = (
            left / np.sqrt(np.where(is_drawn[:, row], left[:, 0], np.inf))[:, None]
        )
    return factor, is_drawn, is_drawn | is_determined
