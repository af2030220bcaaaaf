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
    seen_u = ~np.isnan(u)
    seen_v = ~np.isnan(v)
    s = u if lam is None else u**lam
    r = v if lam is None else v ** (1 - lam)
    years: int | Floats  # that each pair has in common
    if seen_u.all() and seen_v.all():
        years = u.shape[1]
        sums_s = s.sum(axis=1)[:, None]
        sums_r = r.sum(axis=1)
        total = cdist(s, r, "cityblock")
    else:
        s = np.where(seen_u, s, 0)
        r = np.where(seen_v, r, 0)
        seen_u = seen_u.astype(float)
        seen_v = seen_v.astype(float)
        years = seen_u @ seen_v.T
        years = np.where(years > 0, years, np.nan)
        sums_s = s @ seen_v.T
        sums_r = seen_u @ r.T
        # With gaps as 0, a year that only one site has adds just that site's value: take it off.
        total = cdist(s, r, "cityblock") - s @ (1 - seen_v).T - (1 - seen_u) @ r.T
        np.maximum(total, 0, out=total)  # below 0 by rounding alone
    if lam is None or not corrected:
        total /= 2 * years
        return total
    return (total + lam * sums_s + (1 - lam) * sums_r) / (2 * years) + correction_constant(lam)


def partition_around_medoids(distances: Floats, clusters: int) -> tuple[Ints, Ints]:
    """Return the medoids and each site's cluster, by Kaufman and Rousseeuw's (1990) PAM.

    The cost is the sum of the sites' distances to their medoids. A site is swapped for a medoid
    for as long as that lowers it.
    """
    medoids = _first_medoids(distances, clusters)
    while True:
        cluster = distances[medoids].argmin(axis=0)
        cluster[medoids] = np.arange(clusters)  # even where two sites are identical
        nearest, second_nearest = np.sort(distances[medoids], axis=0)[:2]
        costs = _swap_costs(distances, nearest, second_nearest, np.eye(clusters)[cluster])
        costs[medoids] = np.inf
        entering, leaving = np.unravel_index(costs.argmin(), costs.shape)
        if costs[entering, leaving] >= nearest.sum() * (1 - 1e-12):
            return np.array(medoids), cluster
        medoids[leaving] = int(entering)


def _first_medoids(distances: Floats, clusters: int) -> list[int]:
    """Start from the most central site, and keep adding the one that lowers the cost most."""
    medoids = [int(distances.sum(axis=1).argmin())]
    while len(medoids) < clusters:
        nearest = distances[medoids].min(axis=0)
        costs = np.minimum(distances, nearest).sum(axis=1)
        costs[medoids] = np.inf
        medoids.append(int(costs.argmin()))
    return medoids


def _swap_costs(
    distances: Floats, nearest: Floats, second_nearest: Floats, membership: Floats
) -> Floats:
    """Return the cost after each swap, by (entering site, leaving medoid)."""
    after_entry = np.minimum(distances, nearest)
    # The members of a medoid that leaves go to the new one, or to their second nearest.
    extra_for_leaving = (np.minimum(distances, second_nearest) - after_entry) @ membership
    return after_entry.sum(axis=1)[:, None] + extra_for_leaving


def silhouettes(distances: Floats, cluster: Ints) -> Floats:
    """Return (b − a)/max(a, b), from a site's mean distances within and to the next cluster.

    A site alone in its cluster gets 0.
    """
    is_member = np.eye(cluster.max() + 1, dtype=bool)[cluster]
    sums = distances @ is_member
    sizes = is_member.sum(axis=0)
    within = sums[is_member] / np.maximum(sizes[cluster] - 1, 1)
    between = np.where(is_member, np.inf, sums / sizes).min(axis=1)
    larger = np.maximum(within, between)
    has_company = sizes[cluster] > 1
    return (between - within) / np.maximum(larger, 1e-300) * has_company
