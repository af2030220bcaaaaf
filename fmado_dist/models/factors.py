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


def _pivoted(covariance: Floats, negligible: float) -> tuple[Floats, Ints]:
    """Return Cholesky's factor and its pivots, with ties broken by fixed weights."""
    weights = 1 + scattered(len(covariance)) / 4
    weighted = covariance * weights[:, None]
    weighted *= weights
    tolerance = negligible * covariance.diagonal().max(initial=0)
    factor, pivots, rank, _ = lapack.dpstrf(weighted.T, tol=tolerance, lower=True, overwrite_a=True)
    in_order = np.tril(factor[:, :rank])[np.argsort(pivots)]
    return in_order / weights[:, None], pivots[:rank] - 1


def low_rank_factor(covariance: Floats) -> Floats:
    """Return F with F·Fᵀ = `covariance`, and no more columns than its rank."""
    factor, pivots = _pivoted(covariance, _NEGLIGIBLE)
    return factor if pivots.size else np.zeros((len(covariance), 1))


class Span(NamedTuple):
    """Orthonormal columns, and which of some rows are combinations of them."""

    basis: Floats
    holds: Bools


def span_of(rows: Floats) -> Span:
    """Return the span of `rows`, without directions so faint that rounding would turn them."""
    if not rows.any():
        return Span(np.zeros((rows.shape[1], 0)), np.ones(len(rows), dtype=bool))
    products = rows @ rows.T
    _, independent = _pivoted(products, _WELL_APART)
    basis, triangle = np.linalg.qr(rows[independent].T)
    basis *= np.sign(triangle.diagonal())
    outside = rows - rows @ basis @ basis.T
    return Span(basis, np.vecdot(outside, outside) <= _IN_THE_SPAN * products.diagonal().max())
