"""Square roots of covariances that come out the same on every processor.

Pivoting picks the largest variance. On a grid many are equal but for rounding, which differs
between processors, and another pivot turns the same noise into another field.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fmado_dist._checks import Bools, Floats, Ints

_GOLDEN = (5**0.5 - 1) / 2
# Shares of the largest variance. Each is far above rounding, so that no rank depends on that.
_NEGLIGIBLE = 1e-11
_WELL_APART = 1e-6
_IN_THE_SPAN = 1e-20


def scattered(count: int) -> Floats:
    """Return distinct numbers in [0, 1), with neighbours far apart."""
    return np.asarray(np.arange(count) * _GOLDEN % 1)


def first_lowest(values: Floats) -> int:
    """Return the first position of the lowest value, overlooking rounding."""
    lowest = values.min()
    return int(np.argmax(values <= lowest + 1e-9 * abs(lowest)))


def pivoted_factor(covariance: Floats) -> tuple[Floats, Ints]:
    """Return `low_rank_factor`, and an order of all its rows in which they are a triangle.

    Ties between pivots are broken by fixed weights.
    """
    weights = 1 + scattered(len(covariance)) / 4
    weighted = covariance * weights[:, None]
    weighted *= weights
    tolerance = _NEGLIGIBLE * covariance.diagonal().max(initial=0)
    factor, pivots, rank, _ = lapack.dpstrf(weighted.T, tol=tolerance, lower=True, overwrite_a=True)
    in_order = np.tril(factor[:, :rank])[np.argsort(pivots)]
    first = pivots[:rank] - 1
    by_weight = np.argsort(weights, kind="stable")
    order = np.concatenate([first, by_weight[~np.isin(by_weight, first)]])
    return (in_order / weights[:, None] if rank else np.zeros((len(covariance), 1))), order


def low_rank_factor(covariance: Floats) -> Floats:
    """Return F with F·Fᵀ = `covariance`, and no more columns than its rank."""
    return pivoted_factor(covariance)[0]


class Spans(NamedTuple):
    """For each set of rows: orthonormal rows or zeros, and the set's parts along those.

    `holds` tells the rows that are made of those parts alone.
    """

    bases: Floats
    loadings: Floats
    holds: Bools


def spans_of(rows: Floats) -> Spans:
    """Return the span of each set in `rows` (set, row, column), by Gram and Schmidt.

    It leaves out directions so faint that rounding would turn them.
    """
    largest = np.vecdot(rows, rows).max(axis=1, initial=0)
    bases = np.zeros(rows.shape)
    holds = np.empty(rows.shape[:2], dtype=bool)
    for index in range(rows.shape[1]):
        known = bases[:, :index]
        rest = rows[:, [index]]
        for _ in range(2):  # the second pass takes out the rounding of the first
            rest -= rest @ known.mT @ known
        square = np.vecdot(rest, rest)[:, 0]
        is_new = square > _WELL_APART * largest
        holds[:, index] = is_new | (square <= _IN_THE_SPAN * largest)
        bases[:, index] = rest[:, 0] / np.sqrt(np.where(is_new, square, np.inf))[:, None]
    return Spans(bases, rows @ bases.mT, holds)
