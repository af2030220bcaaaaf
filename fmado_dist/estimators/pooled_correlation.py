"""Pearson's correlation from sums that can be pooled over pairs of sites."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats


def standardised(values: Floats) -> Floats:
    """Shift and scale all values alike, so that sums of their squares do not cancel."""
    spread = np.nanstd(values) or 1
    return (values - np.nanmean(values)) / spread


def standardised_rows(values: Floats) -> Floats:
    """Give each row the mean 0 and the variance 1. One that is constant, or too short, is NaN."""
    count = np.sum(~np.isnan(values), axis=1, keepdims=True)
    divisor = np.where(count >= 3, count, np.nan)
    mean = np.nansum(values, axis=1, keepdims=True) / divisor
    spread = np.sqrt(np.nansum((values - mean) ** 2, axis=1, keepdims=True) / divisor)
    return (values - mean) / np.where(spread > 1e-12 * np.abs(mean), spread, np.nan)


def pair_sums(first: Floats, second: Floats) -> Floats:
    """Return n, Σx, Σy, Σx², Σy² and Σxy over the common years of each two rows."""
    seen_x = (~np.isnan(first)).astype(float)
    seen_y = (~np.isnan(second)).astype(float).T
    x = np.nan_to_num(first)
    y = np.nan_to_num(second).T
    n = seen_x @ seen_y
    sum_x = x @ seen_y
    sum_y = seen_x @ y
    sum_xx = (x * x) @ seen_y
    sum_yy = seen_x @ (y * y)
    sum_xy = x @ y
    return np.array([n, sum_x, sum_y, sum_xx, sum_yy, sum_xy])


def correlation_of_sums(sums: Floats) -> Floats:
    """Return the correlation from `pair_sums`; NaN for under 3 values or a constant series."""
    n, sum_x, sum_y, sum_xx, sum_yy, sum_xy = sums
    spread_x = n * sum_xx - sum_x * sum_x
    spread_y = n * sum_yy - sum_y * sum_y
    defined = (n >= 3) & (spread_x > 1e-12 * n * sum_xx) & (spread_y > 1e-12 * n * sum_yy)
    return (n * sum_xy - sum_x * sum_y) / np.sqrt(np.where(defined, spread_x * spread_y, np.nan))
