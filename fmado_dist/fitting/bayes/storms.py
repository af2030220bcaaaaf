"""The HKEVP's likelihood with its stable effects A integrated out.

Given A, the parameters can barely move, which makes the usual sampler slow. Here each year
instead carries a partition of its sites into storms (Stephenson and Tawn 2005). With
a_sl = (w_l(s)·exp(−g_s))^(1/α) and T_l = Σ_s a_sl, integrating against the stable density gives

    exp(−Σ_l T_l^α) · Π_storms Σ_l [ Π_{i<j} (i − α)/α · T_l^(α−j) · Π_{s in storm} a_sl ]

for storms of j sites. A is then drawn exactly, given the partition.
"""

from __future__ import annotations

import numpy as np

from fmado_dist._backend import compiled_in
from fmado_dist._checks import Floats, Ints
from fmado_dist.fitting.bayes.model import Model
from fmado_dist.models.fields.hkevp import log_stable

_FLOOR = 1e-280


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
        self.year = self.keys // len(model.places)
        # Most storms have one site, and matrix products can sum over their knots.
        self.shared, is_alone = self.sizes > 1, self.sizes[index] == 1
        self.alone = np.zeros(storm.shape)
        self.alone[years[is_alone], sites[is_alone]] = 1
        self.lone_site = np.empty(self.keys.size, dtype=int)
        self.lone_site[index] = sites
        members = np.zeros((np.count_nonzero(self.shared), len(model.places)))
        members[(np.cumsum(self.shared) - 1)[index[~is_alone]], sites[~is_alone]] = 1
        self.squared = np.ascontiguousarray(
            (members @ model.squared_to_knots).T
        )  # (knots, shared storms)
        self.shared_year, self.shared_size = self.year[self.shared], self.sizes[self.shared]
        self.by_year = 1.0 * (self.shared_year[:, None] == np.arange(len(storm)))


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

        exponent, at_storms = (
            alpha - partition.shared_size,
            self.log_totals.T.take(partition.shared_year, axis=1),
        )
        logits = exponent * at_storms - partition.squared * (0.5 / (tau**2 * alpha))
        top = logits.max(axis=0)
        self._shared_chances = chances = np.exp(logits - top)  # of each storm's knot
        sums = chances.sum(axis=0)
        chances /= sums
        self._fresh = self.powers / self.totals
        lone_sums = np.maximum(self._fresh @ self.kernels.T, _FLOOR)
        lone = np.vdot(partition.alone, np.log(lone_sums) + (normaliser.T - top_year) / alpha)
        own = np.vdot(gumbel, model.seen) + counts @ normaliser[:, 0]
        stable, stable_slope = stable_terms(alpha, self.log_totals, self.powers, partition.sizes)
        self.value = stable + top.sum() + np.log(sums).sum() + lone - own / alpha

        lone_shares = partition.alone / lone_sums
        lone_by_year, lone_by_site = (
            self._fresh * (lone_shares @ self.kernels),
            self.kernels * (lone_shares.T @ self._fresh),
        )
        pull = (
            ((exponent * chances) @ partition.by_year).T
            + (alpha - 1) * lone_by_year
            - alpha * self.powers
        ) / self.totals
        by_value, by_weight = x * (pull @ self.kernels.T), self.kernels * (x.T @ pull)
        spread = np.vdot(chances, partition.squared) / tau**2 + np.vdot(lone_by_site, reach)
        self.in_gumbel = -(by_value + model.seen) / alpha
        at_knots = np.vdot(chances, at_storms) + np.vdot(lone_by_year, self.log_totals)
        through_totals = np.vdot(by_value, gumbel) - np.vdot(by_weight, log_weights)
        self.in_alpha = stable_slope + at_knots + (spread / 2 + own + through_totals) / alpha**2
        self.in_log_tau = (
            np.vdot(by_weight, reach - mean_reach[:, None]) + spread - counts @ mean_reach
        ) / alpha

    def _knots(self, rng: np.random.Generator) -> Ints:
        """Draw each storm's knot."""
        partition, count = self.partition, self.totals.shape[1]
        weights = self._fresh[partition.year] * self.kernels[partition.lone_site]
        weights[partition.shared] = self._shared_chances.T
        running = np.tri(count) @ weights.T  # several times as fast as cumsum
        return np.minimum((running < rng.random(len(weights)) * running[-1]).sum(axis=0), count - 1)

    def new_partition(self, rng: np.random.Generator) -> Ints:
        """Give each storm a knot, then let each site in turn choose its storm again."""
        partition = self.partition
        knot, sizes = np.zeros((2, partition.storm.size), dtype=np.int64)
        knot[partition.keys], sizes[partition.keys] = self._knots(rng), partition.sizes
        storm, uniforms = partition.storm.copy(), rng.random(partition.storm.shape)
        tables = (knot.reshape(storm.shape), sizes.reshape(storm.shape), partition.model.seen)
        reassign(storm, *tables, self.kernels, 1 / self.totals, self.powers, self.alpha, uniforms)
        return storm

    def log_effects(self, rng: np.random.Generator) -> Floats:
        """Draw log A: a stable variable tilted by T, plus a gamma one for the knot's storms."""
        partition, alpha, logs = self.partition, self.alpha, self.log_totals.ravel()
        shapes = np.bincount(
            partition.year * self.totals.shape[1] + self._knots(rng),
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
    for site in range(sites):
        years = np.flatnonzero(seen[:, site])
        sizes[years, storm[years, site]] -= 1
        share, own = kernels[site] * inverse_totals[years], sizes[years]
        joining = np.maximum(own - alpha, 0) / alpha * np.take_along_axis(share, knot[years], 1)
        running = np.hstack([joining, share * powers[years]]).cumsum(axis=1)
        choice = np.sum(running <= uniforms[years, site, None] * running[:, -1:], axis=1)
        is_new = choice >= sites
        chosen = np.where(is_new, own.argmin(axis=1), choice)
        knot[years[is_new], chosen[is_new]] = np.minimum(
            choice[is_new] - sites, powers.shape[1] - 1
        )
        storm[years, site] = chosen
        sizes[years, chosen] += 1
