"""Exceedances that come in clusters: declustering, and the extremal index."""

from __future__ import annotations

from typing import Literal, TypeAlias, get_args

import numpy as np

from fmado_dist._checks import Floats, Ints

Declustering: TypeAlias = Literal["runs", "blocks"]
DECLUSTERINGS: tuple[Declustering, ...] = get_args(Declustering)


def cluster_peaks(ratio: Floats, days: Ints, run: int, method: str) -> Ints:
    """Return the rows that stand for the clusters of `ratio` > 1.

    A gap in `days`, or a NaN, separates clusters: what happened then is not known.
    """
    above = np.flatnonzero(ratio > 1)
    stretch = np.cumsum(np.isnan(ratio) | (np.diff(days, prepend=days[:1]) != 1))[above]
    if method == "runs":
        cluster = np.cumsum(
            (np.diff(above, prepend=-run - 2) > run) | (np.diff(stretch, prepend=-1) > 0)
        )
        order = np.lexsort((-ratio[above], cluster))
        return above[order[np.diff(cluster[order], prepend=-1) > 0]]
    place, free = above + (run + 1) * stretch, np.ones(above.size, dtype=bool)
    low, high = np.searchsorted(place, place - run), np.searchsorted(place, place + run, "right")
    peaks = []
    for index in np.argsort(-ratio[above], kind="stable"):
        if free[index]:
            peaks.append(index)
            free[low[index] : high[index]] = False
    return above[np.sort(np.array(peaks, dtype=int))]


def peak_ratio(ratios: Floats) -> Floats:
    """Return each day's largest ratio to the threshold; NaN if a missing site might hide one."""
    largest = np.fmax.reduce(ratios, axis=1)
    return np.where((largest > 1) | ~np.isnan(ratios).any(axis=1), largest, np.nan)


def intervals_index(exceeds: np.ndarray) -> float:
    """Return Ferro and Segers' (2003) extremal index, from the waits between exceedances."""
    waits = np.diff(np.flatnonzero(exceeds)).astype(float)
    if waits.max() <= 2:
        return min(1.0, 2 * waits.sum() ** 2 / (waits.size * np.square(waits).sum()))
    return min(1.0, 2 * (waits - 1).sum() ** 2 / (waits.size * ((waits - 1) * (waits - 2)).sum()))
