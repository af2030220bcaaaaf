"""Sums for the λ-madogram from a table of powers of the ranks. Best for few values of λ."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats, Ints

_CACHED_VALUES = 2**16
_LAMBDAS_AT_ONCE = 128


def rank_powers(log_ranks: Floats, exponents: Floats) -> Floats:
    """Return r^exponent for each rank. Row 0 stands for an incomplete pair, and is 0."""
    powers = np.exp(np.multiply.outer(log_ranks, exponents))
    powers[0] = 0
    return powers


def table_sums(
    first: Ints,
    second: Ints,
    log_ranks: Floats,
    log_divisors: Floats,
    weight: Floats,
    lam: Floats,
    distance: Floats,
    margin_rows: int,
) -> Floats:
    """Fill `distance` with Σ weight·½|S − R|, and return Σ weight·(λS + (1−λ)R)/2.

    Parameters
    ----------
    first, second : ndarray, shape (rows, points)
        Positions in `log_ranks`.
    log_divisors : ndarray, shape (2, rows)
        What each margin's ranks are divided by.
    weight : ndarray, shape (rows,)
    lam : ndarray, shape (L,)
        In increasing order.
    distance : ndarray, shape (rows, L)
    margin_rows : int
        The number of leading rows for which the second sum is wanted.
    """
    rows, points = first.shape
    margins = np.empty((margin_rows, lam.size))
    halves = np.full(points, 0.5)  # a product with it is half of the sum over the points
    # (r/n)^λ = r^λ·n^−λ: the table takes the first row's n, and other rows are rescaled.
    shift = log_divisors[:, :1] - log_divisors
    rescale = shift.any()
    for low in range(0, lam.size, _LAMBDAS_AT_ONCE):
        part = slice(low, low + _LAMBDAS_AT_ONCE)
        power_x = lam[part]
        power_y = 1 - power_x
        table_x = rank_powers(log_ranks - log_divisors[0, 0], power_x)
        table_y = rank_powers(log_ranks - log_divisors[1, 0], power_y)
        step = max(1, _CACHED_VALUES // (points * power_x.size))
        for start in range(0, rows, step):
            batch = slice(start, start + step)
            # S and R are (row, point, λ). "clip" skips the check of bounds.
            s = table_x.take(first[batch], axis=0, mode="clip")
            r = table_y.take(second[batch], axis=0, mode="clip")
            if rescale:
                s *= np.exp(shift[0, batch, None, None] * power_x)
                r *= np.exp(shift[1, batch, None, None] * power_y)
            wanted = margin_rows - start
            if wanted > 0:
                half_sum_s = halves @ s[:wanted]
                half_sum_r = halves @ r[:wanted]
                margins[batch, part] = power_x * half_sum_s + power_y * half_sum_r
            s -= r
            np.abs(s, out=s)
            distance[batch, part] = halves @ s
    distance *= weight[:, None]
    return margins * weight[:margin_rows, None]
