"""Return levels from a generalised Pareto tail, with errors that allow for clusters of days."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist.estimators.clusters_in_time import intervals_index
from fmado_dist.fitting.limits import multiplier
from fmado_dist.fitting.margins.climbing import profile_limits
from fmado_dist.fitting.margins.gpd import Tail
from fmado_dist.fitting.margins.likelihood import Curves, level_at
from fmado_dist.models.gev import unshaped

MIN_BLOCKS_WITH_EXCEEDANCES = 5


@dataclass(frozen=True)
class TailErrors:
    """The errors of (log of the rate of clusters, log σ, ξ)."""

    if_independent: Floats  # a covariance
    changes: Floats | None = None  # (3, blocks), whose square is the jackknife's covariance
    index: float = 1.0  # the extremal index

    @classmethod
    def of_independent_days(cls, tail: Tail) -> TailErrors:
        """Return the inverse information, with a Poisson number of exceedances."""
        information = _curves(tail, np.append(0, tail.point)[None]).information[0]
        return cls(np.linalg.inv(information))

    @classmethod
    def of_blocks(cls, tail: Tail, exceeds: Bools, block: Ints) -> TailErrors:
        """Leave out one block of days at a time, refitting by one Newton step.

        `exceeds` and `block` have an entry for each observed day.
        """
        _, scores, bends = tail.excesses.terms(tail.point[None])
        changes = []
        for label in np.unique(block):
            kept = block != label
            information = -bends[:, :, 0, kept[exceeds]].sum(axis=-1)
            if np.linalg.eigvalsh(information)[0] <= 0:
                information = -bends[:, :, 0].sum(axis=-1)
            step = np.linalg.solve(information, scores[:, 0, kept[exceeds]].sum(axis=-1))
            cluster_rate = exceeds[kept].mean() * intervals_index(exceeds[kept])
            changes.append([np.log(cluster_rate), *step])
        count = len(changes)
        centred = (changes - np.mean(changes, axis=0)).T * np.sqrt((count - 1) / count)
        independent = cls.of_independent_days(tail).if_independent
        return cls(independent, centred, intervals_index(exceeds))

    def with_index_from(self, years: int, row: int = 0) -> TailErrors:
        """Add the error of an index from so many yearly maxima, to the `row` of the rate."""
        assert self.changes is not None
        added = years**-0.5 * np.eye(len(self.changes))[row]
        widened = np.column_stack([self.changes, added])
        return TailErrors(self.if_independent, widened, self.index)

    def along(self, slopes: Floats) -> tuple[Floats, Floats, float]:
        """Return each row's variance, its ratio to that of independence, and degrees of freedom.

        A record that lacks a large cluster has a small jackknife variance by chance. So the
        variance is at least that of one independent value for each cluster.
        """
        independent = np.vecdot(slopes @ self.if_independent, slopes)
        if self.changes is None:
            return independent, np.ones(len(slopes)), np.inf
        changes = slopes @ self.changes
        variance = np.maximum(np.vecdot(changes, changes), independent / self.index)
        return variance, variance / independent, changes.shape[1] - 1


def _curves(tail: Tail, point: Floats) -> Curves:
    """Return the log-likelihood at (change in the log of the rate, log σ, ξ)."""
    of_excesses = tail.excesses.curves(np.arange(len(point)), point[:, 1:])
    of_rate = -tail.exceedances * point[:, 0]
    information = np.zeros((len(point), 3, 3))
    information[:, 0, 0] = tail.exceedances
    information[:, 1:, 1:] = of_excesses.information
    return Curves(
        loglik=of_excesses.loglik + of_rate * point[:, 0] / 2,
        gradient=np.column_stack([of_rate, of_excesses.gradient]),
        information=information,
    )


def index_for_levels(tail: Tail, series: Floats, years: list[Floats], index: float) -> float:
    """Return `index`, or the one that the maxima of these `years` show if they contradict it.

    With seasons or slow swings, days above a low threshold cluster far more than those at the
    levels. For a maximum M of n days, −n·log F(M) is exponential with the index as its rate
    (Northrop 2015).
    """
    maxima = np.array([year.max() for year in years])
    excess = np.maximum(maxima - tail.threshold, 0) / tail.scale
    if_above = tail.rate * np.exp(-unshaped(tail.shape, excess))
    if_below = (np.sum(series > maxima[:, None], axis=1) + 0.5) / (series.size + 1)
    chances = np.where(maxima > tail.threshold, if_above, if_below)
    total = -np.log1p(-np.minimum(chances, 1 - 1e-12)) @ [year.size for year in years]
    if 0.1 < gammainc(len(years), index * total) < 0.9:
        return index
    return min(1.0, len(years) / max(float(total), 1e-12))


def tail_levels(
    tail: Tail, errors: TailErrors | None, rarity: Floats, confidence: float
) -> dict[str, Floats]:
    """Return the levels u + σ(exp(ξ·rarity) − 1)/ξ, with errors and limits if there are `errors`.

    The limits are those of the profile likelihood, whose scale is corrected by the ratio of
    the variances (Rotnitzky and Jewell 1990).
    """
    both_sides = np.repeat(rarity, 2)

    def levels(rows: Ints, point: Floats) -> tuple[Floats, Floats]:
        gumbel = both_sides[rows] + point[:, 0]
        level, slopes = level_at(point * [0, 1, 1], gumbel)
        slopes[:, 0] = np.exp(point[:, 1] + point[:, 2] * gumbel)
        return level, slopes

    best = np.tile(np.append(0, tail.point), (both_sides.size, 1))
    level, slopes = levels(np.arange(both_sides.size), best)
    variance = limits = np.full(both_sides.size, np.nan)
    if errors is not None and rarity.size:
        variance, ratio, degrees = errors.along(slopes)
        drop = ratio * multiplier(degrees, confidence) ** 2 / 2
        side = np.tile([-1.0, 1.0], rarity.size)
        limits = profile_limits(lambda _, point: _curves(tail, point), levels, best, drop, side)
    unit = tail.excesses.mean
    return {
        "return_level": tail.threshold + unit * level[::2],
        "return_level_se": unit * np.sqrt(variance[::2]),
        "lower": tail.threshold + unit * limits[::2],
        "upper": tail.threshold + unit * limits[1::2],
    }
