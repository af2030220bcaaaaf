"""Madograms between two sets of sites, and the clustering of sites by them."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from fmado_dist._checks import Floats, Ints
from fmado_dist.estimators.madogram import correction_constant


def madogram_tile(u: Floats, v: Floats, lam: float | None = None, corrected: bool = True) -> Floats:
    """Return the F-madogram, or the λ-madogram, between each row of `u` and each of `v`.

    The rows are ranks on the unit scale. A pair without a common year gives NaN.
    """
    seen_u, seen_v = ~np.isnan(u), ~np.isnan(v)
    s, r = (u, v) if lam is None else (u**lam, v ** (1 - lam))
    if seen_u.all() and seen_v.all():
        count, sums_s, sums_r = u.shape[1], s.sum(axis=1)[:, None], r.sum(axis=1)
        total = cdist(s, r, "cityblock")
    else:
        # With gaps as 0, a year that only one site has adds just that site's value.
        s, r, seen_u, seen_v = (
            np.where(seen_u, s, 0),
            np.where(seen_v, r, 0),
            1.0 * seen_u,
            1.0 * seen_v,
        )
        count, sums_s, sums_r = seen_u @ seen_v.T, s @ seen_v.T, seen_u @ r.T
        count = np.where(count > 0, count, np.nan)  # type: ignore[assignment]
        total = cdist(s, r, "cityblock") - s @ (1 - seen_v).T - (1 - seen_u) @ r.T
        np.maximum(total, 0, out=total)  # below 0 by rounding alone
    if lam is None or not corrected:
        total /= 2 * count
        return total
    return (total + lam * sums_s + (1 - lam) * sums_r) / (2 * count) + correction_constant(lam)


def partition_around_medoids(distances: Floats, clusters: int) -> tuple[Ints, Ints]:
    """Return the medoids and each site's cluster, by Kaufman and Rousseeuw's (1990) PAM."""
    medoids = [int(distances.sum(axis=1).argmin())]
    while len(medoids) < clusters:
        costs = np.minimum(distances, distances[medoids].min(axis=0)).sum(axis=1)
        costs[medoids] = np.inf
        medoids.append(int(costs.argmin()))
    while True:
        cluster = distances[medoids].argmin(axis=0)
        cluster[medoids] = np.arange(clusters)  # even where two sites are identical
        nearest, second = np.sort(distances[medoids], axis=0)[:2]
        # The cost of bringing a site in, and the extra where a medoid leaves, for all swaps.
        kept = np.minimum(distances, nearest)
        costs = (
            kept.sum(axis=1)[:, None]
            + (np.minimum(distances, second) - kept) @ np.eye(clusters)[cluster]
        )
        costs[medoids] = np.inf
        site, leaving = np.unravel_index(costs.argmin(), costs.shape)
        if costs[site, leaving] >= nearest.sum() * (1 - 1e-12):
            return np.array(medoids), cluster
        medoids[leaving] = int(site)


def silhouettes(distances: Floats, cluster: Ints) -> Floats:
    """Return (b − a)/max(a, b), from a site's mean distances within and to the next cluster."""
    member = np.eye(cluster.max() + 1, dtype=bool)[cluster]
    sums, sizes = distances @ member, member.sum(axis=0)
    within = sums[member] / np.maximum(sizes[cluster] - 1, 1)
    between = np.where(member, np.inf, sums / sizes).min(axis=1)
    return (
        (between - within) / np.maximum(np.maximum(within, between), 1e-300) * (sizes[cluster] > 1)
    )
