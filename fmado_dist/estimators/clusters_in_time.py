"""Exceedances that come in clusters: declustering, and the extremal index."""

from __future__ import annotations

from typing import Literal, TypeAlias, get_args

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints

Declustering: TypeAlias = Literal["runs", "blocks"]
DECLUSTERINGS: tuple[Declustering, ...] = get_args(Declustering)


def cluster_peaks(ratio: Floats, days: Ints, run: int, method: str) -> Ints:
    """Return the rows that stand for the clusters of `ratio` > 1.

    A gap in `days`, or a NaN, separates clusters: what happened then is not known.
    """
    above = np.flatnonzero(ratio > 1)
    after_gap = np.diff(days, prepend=days[:1]) != 1
    stretch = np.cumsum(np.isnan(ratio) | after_gap)[above]  # numbers the unbroken records
    if method == "runs":
        return above[_peaks_of_runs(ratio[above], above, stretch, run)]
    return above[_peaks_of_blocks(ratio[above], above, stretch, run)]


def _peaks_of_runs(heights: Floats, rows: Ints, stretch: Ints, run: int) -> Ints:
    """Return the highest exceedance of each cluster, which `run` days below or a gap ends."""
    after_quiet_days = np.diff(rows, prepend=-run - 2) > run
    in_new_stretch = np.diff(stretch, prepend=-1) > 0
    cluster = np.cumsum(after_quiet_days | in_new_stretch)
    order = np.lexsort((-heights, cluster))  # by cluster, and the highest first in each
    leads_cluster = np.diff(cluster[order], prepend=-1) > 0
    return order[leads_cluster]


def _peaks_of_blocks(heights: Floats, rows: Ints, stretch: Ints, run: int) -> Ints:
    """Keep the highest exceedance, drop those within `run` days of it, and so on."""
    place = rows + (run + 1) * stretch  # puts the stretches out of each other's reach
    block_start = np.searchsorted(place, place - run)
    block_stop = np.searchsorted(place, place + run, side="right")
    free = np.ones(rows.size, dtype=bool)
    peaks = []
    for index in np.argsort(-heights, kind="stable"):
        if free[index]:
            peaks.append(index)
            free[block_start[index] : block_stop[index]] = False
    return np.sort(np.array(peaks, dtype=int))


def peak_ratio(ratios: Floats) -> Floats:
    """Return each day's largest ratio to the threshold; NaN if a missing site might hide one."""
    largest = np.fmax.reduce(ratios, axis=1)
    all_observed = ~np.isnan(ratios).any(axis=1)
    return np.where((largest > 1) | all_observed, largest, np.nan)


def intervals_index(exceeds: Bools) -> float:
    """Return Ferro and Segers' (2003) extremal index, from the waits between exceedances."""
    waits = np.diff(np.flatnonzero(exceeds)).astype(float)
    if waits.max() <= 2:  # the less biased form below would divide by 0
        linear_sum = waits.sum()
        quadratic_sum = np.square(waits).sum()
    else:
        linear_sum = (waits - 1).sum()
        quadratic_sum = ((waits - 1) * (waits - 2)).sum()
    return min(1.0, 2 * linear_sum**2 / (waits.size * quadratic_sum))
