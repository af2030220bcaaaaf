"""Pearson's correlation from sums that can be pooled over pairs of sites."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats


def standardised(values: Floats) -> Floats:
    """Shift and scale all values alike, so that sums of their squares do not cancel."""
    return (values - np.nanmean(values)) / (np.nanstd(values) or 1)


def pair_sums(first: Floats, second: Floats) -> Floats:
    """Return n, Σx, Σy, Σx², Σy² and Σxy over the common years of each two rows."""
    seen_x, seen_y = 1.0 * ~np.isnan(first), 1.0 * ~np.isnan(second).T
    x, y = np.nan_to_num(first), np.nan_to_num(second).T
    return np.array(
        [seen_x @ seen_y, x @ seen_y, seen_x @ y, x * x @ seen_y, seen_x @ (y * y), x @ y]
    )


def correlation_of_sums(sums: Floats) -> Floats:
    """Return the correlation from `pair_sums`; NaN for under 3 values or a constant series."""
    n, x, y, xx, yy, xy = sums
    spread_x, spread_y = n * xx - x * x, n * yy - y * y
    defined = (n >= 3) & (spread_x > 1e-12 * n * xx) & (spread_y > 1e-12 * n * yy)
    return (n * xy - x * y) / np.sqrt(np.where(defined, spread_x * spread_y, np.nan))
