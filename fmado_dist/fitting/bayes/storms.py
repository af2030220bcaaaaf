"""The HKEVP's likelihood with its stable effects A integrated out.

Given A, the parameters can barely move, which makes the usual sampler slow. Here each year
instead carries a partition of its sites into storms (Stephenson and Tawn 2005). With
a_sl = (w_l(s)·exp(−g_s))^(1/α) and T_l = Σ_s a_sl, integrating against the stable density gives

    exp(−Σ_l T_l^α) · Π_storms Σ_l [ Π_{i<j} (i − α)/α · T_l^(α−j) · Π_{s in storm} a_sl ]

for storms of j sites. A is then drawn exactly, given the partition.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from fmado_dist._backend import compiled_in
from fmado_dist._checks import Floats, Ints
from fmado_dist.fitting.bayes.model import Model
from fmado_dist.models.hkevp import log_stable

_FLOOR = 1e-280
_SWEEPS = 2


def stable_terms(
    alpha: float, log_totals: Floats, powers: Floats, sizes: Ints
) -> tuple[float, float]:
    """Return −ΣT^α + Σ log Π(i − α)/α, which the stable density leaves, and its slope in α."""
    larger = np.cumsum(np.bincount(sizes)[::-1])[::-1][2:]  # storms of more than i sites
    i = np.arange(1, larger.size + 1)
    value = larger @ np.log((i - alpha) / alpha) - powers.sum()
    return value, float(-larger @ (1 / (i - alpha) + 1 / alpha) - np.vdot(powers, log_totals))


class Partition:
    """Which storm each value belongs to: `storm` numbers them within each year."""

    def __init__(self, model: Model, storm: Ints) -> None:
        self.model, self.storm = model, storm
        years, sites = np.nonzero(model.seen)
        self.keys, index, self.sizes = np.unique(
            years * len(model.places) + storm[years, sites], return_inverse=True, return_counts=True
        )
        self.year, count = self.keys // len(model.places), self.keys.size
        members = np.zeros((count, len(model.places)))
        members[index, sites] = 1
        self.squared = members @ model.squared_to_knots
        starts = np.searchsorted(self.year, np.arange(len(storm) + 1))
        self.by_year = csr_array(
            (np.ones(count), np.arange(count), starts), shape=(len(storm), count)
        )


class Evaluation:
    """The log-likelihood of Gumbel-scale values and a partition, with its slopes."""

    def __init__(self, partition: Partition, gumbel: Floats, alpha: float, tau: float) -> None:
        model, self.partition, self.alpha = partition.model, partition, alpha
        reach, counts = model.squared_to_knots / tau**2, model.seen.sum(axis=0)
        nearest = reach.min(axis=1, keepdims=True)
        weights = np.exp((nearest - reach) / 2)
        normaliser = np.log(weights.sum(axis=1, keepdims=True)) - nearest / 2
        log_weights, mean_reach = (
            -reach / 2 - normaliser,
            np.vecdot(weights, reach) / weights.sum(axis=1),
        )

        # Scaled so that the largest of each year, and of each knot, is 1.
        heights = np.where(model.seen, -gumbel, -np.inf)
        top_year, top_knot = heights.max(axis=1, keepdims=True), log_weights.max(axis=0)
        x, self.kernels = (
            np.exp((heights - top_year) / alpha),
            np.exp((log_weights - top_knot) / alpha),
        )
        self.totals = np.maximum(x @ self.kernels, _FLOOR)
        self.log_totals = np.log(self.totals) + (top_year + top_knot) / alpha
        self.powers = np.exp(alpha * self.log_totals)

        exponent, at_storms = (alpha - partition.sizes)[:, None], self.log_totals[partition.year]
        logits = exponent * at_storms - partition.squared * (0.5 / (tau**2 * alpha))
        top = logits.max(axis=1, keepdims=True)
        self.chances = chances = np.exp(logits - top)  # of each storm's knot
        sums = chances.sum(axis=1, keepdims=True)
        chances /= sums
        own = np.vdot(gumbel, model.seen) + counts @ normaliser[:, 0]
        stable, stable_slope = stable_terms(alpha, self.log_totals, self.powers, partition.sizes)
        self.value = stable + top.sum() + np.log(sums).sum() - own / alpha

        pull = (partition.by_year @ (exponent * chances) - alpha * self.powers) / self.totals
        by_value, by_weight = x * (pull @ self.kernels.T), self.kernels * (x.T @ pull)
        spread = np.vdot(chances, partition.squared) / tau**2
        self.in_gumbel = -(by_value + model.seen) / alpha
        through_totals = np.vdot(by_value, gumbel) - np.vdot(by_weight, log_weights)
        self.in_alpha = (
            stable_slope
            + np.vdot(chances, at_storms)
            + (spread / 2 + own + through_totals) / alpha**2
        )
        self.in_log_tau = (
            np.vdot(by_weight, reach - mean_reach[:, None]) + spread - counts @ mean_reach
        ) / alpha

    def _knots(self, rng: np.random.Generator) -> Ints:
        passed = self.chances.cumsum(axis=1) < rng.random((len(self.chances), 1))
        return np.minimum(passed.sum(axis=1), self.chances.shape[1] - 1)

    def new_partition(self, rng: np.random.Generator) -> Ints:
        """Give each storm a knot, then let each site in turn choose its storm again."""
        partition = self.partition
        knot, sizes = np.zeros((2, partition.storm.size), dtype=np.int64)
        knot[partition.keys], sizes[partition.keys] = self._knots(rng), partition.sizes
        storm, uniforms = partition.storm.copy(), rng.random((_SWEEPS, *partition.storm.shape))
        tables = (knot.reshape(storm.shape), sizes.reshape(storm.shape), partition.model.seen)
        reassign(storm, *tables, self.kernels, 1 / self.totals, self.powers, self.alpha, uniforms)
        return storm

    def log_effects(self, rng: np.random.Generator) -> Floats:
        """Draw log A: a stable variable tilted by T, plus a gamma one for the knot's storms."""
        partition, alpha, logs = self.partition, self.alpha, self.log_totals.ravel()
        shapes = np.bincount(
            partition.year * self.chances.shape[1] + self._knots(rng),
            partition.sizes - alpha,
            logs.size,
        )
        with np.errstate(divide="ignore"):
            gamma = (
                np.log(rng.standard_gamma(shapes + 1))
                - rng.standard_exponential(logs.size) / shapes
                - logs
            )
        # In this many parts, each is accepted at least once in e tries.
        parts = np.maximum(np.ceil(self.powers.ravel()), 1).astype(int)
        owner = np.repeat(np.arange(logs.size), parts)
        pieces, waiting = np.empty(owner.size), np.arange(owner.size)
        while waiting.size:
            pieces[waiting] = (
                log_stable(alpha, waiting.shape, rng) - np.log(parts[owner[waiting]]) / alpha
            )
            waiting = waiting[
                pieces[waiting] + logs[owner[waiting]]
                > np.log(rng.standard_exponential(waiting.size))
            ]
        tilted = np.logaddexp.reduceat(pieces, np.cumsum(parts) - parts)
        return np.logaddexp(tilted, gamma).reshape(self.totals.shape)


@compiled_in("fmado_dist.fitting.bayes._compiled")
def reassign(
    storm: Ints,
    knot: Ints,
    sizes: Ints,
    seen: np.ndarray,
    kernels: Floats,
    inverse_totals: Floats,
    powers: Floats,
    alpha: float,
    uniforms: Floats,
) -> None:
    """Gibbs-update `storm` in place, all years at once.

    A site joins a storm of j others at knot l with weight (j − α)/α·a_sl/T_l, or starts one
    there with weight T_l^α·a_sl/T_l.
    """
    sites = storm.shape[1]
    for sweep in uniforms:
        for site in range(sites):
            years = np.flatnonzero(seen[:, site])
            sizes[years, storm[years, site]] -= 1
            share, own = kernels[site] * inverse_totals[years], sizes[years]
            joining = np.maximum(own - alpha, 0) / alpha * np.take_along_axis(share, knot[years], 1)
            running = np.hstack([joining, share * powers[years]]).cumsum(axis=1)
            choice = np.sum(running <= sweep[years, site, None] * running[:, -1:], axis=1)
            is_new = choice >= sites
            chosen = np.where(is_new, own.argmin(axis=1), choice)
            knot[years[is_new], chosen[is_new]] = np.minimum(
                choice[is_new] - sites, powers.shape[1] - 1
            )
            storm[years, site] = chosen
            sizes[years, chosen] += 1
