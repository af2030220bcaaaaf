"""Tests of many sites' records at once, which hold however the sites depend on each other.

Years are independent, so under the null hypothesis a year's residuals may change sign together.
Arrays are (sites, years), in order of time, and NaN is missing.
"""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.estimators.ranks import rank_rows

_FLIPS = 1999
_MOST_STRETCHES = 200  # a longer record changes sign a stretch of years at a time


def margins_p_value(uniforms: Floats, design: Floats | None) -> float:
    """Test that each site's values of F(y) are uniform.

    One part adds up the sites' squared errors in mean and spread, and finds small faults at
    many sites. The other is Kolmogorov's test of the worst site. What was fitted as linear in
    the columns of `design` (sites, columns) is taken out of the first.
    """
    centred = uniforms - 0.5
    residuals = [centred, centred**2 - 1 / 12]
    if design is not None:
        residuals = [_beyond(design, one) for one in residuals]
    of_all = _flip_p_value(np.vstack(residuals))
    of_worst = len(uniforms) * kolmogorov_bounds(uniforms).min()
    return min(1.0, 2 * min(of_all, of_worst))


def kolmogorov_bounds(uniforms: Floats) -> Floats:
    """Return Massart's (1990) bound on each site's p-value. Tied values take their mean rank."""
    count = np.sum(~np.isnan(uniforms), axis=1, keepdims=True)
    observed = (rank_rows(uniforms).uniforms() * (count + 1) - 0.5) / np.maximum(count, 1)
    gap = np.fmax.reduce(np.abs(observed - uniforms), axis=1, initial=0)
    return 2 * np.exp(-2 * count[:, 0] * gap**2)


def trend_terms(values: Floats, times: Floats) -> Floats:
    """Return each value's share of its site's Spearman correlation with time; 0 in a gap."""
    seen = ~np.isnan(values)
    mean_time = (seen @ times) / np.maximum(seen.sum(axis=1), 1)
    from_middle = seen * (times - mean_time[:, None])
    ranks = np.nan_to_num(rank_rows(values).uniforms() - 0.5)
    return _unit_rows(ranks) * _unit_rows(from_middle)


def trend_p_value(terms: Floats) -> float:
    """Test `trend_terms` for a trend that the sites share, or for trends of either sign."""
    shared = _flip_p_value(terms.sum(axis=0, keepdims=True))
    return min(1.0, 2 * min(shared, _flip_p_value(terms)))


def _beyond(design: Floats, residuals: Floats) -> Floats:
    """Take from each year's residuals their regression on `design`."""
    left = np.zeros_like(residuals)
    for year, column in enumerate(residuals.T):
        seen = ~np.isnan(column)
        coefficients = np.linalg.lstsq(design[seen], column[seen])[0]
        left[seen, year] = column[seen] - design[seen] @ coefficients
    return left


def _unit_rows(terms: Floats) -> Floats:
    """Scale each row to length 1. A row that is 0 but for rounding becomes 0."""
    length = np.linalg.norm(terms, axis=1, keepdims=True)
    return terms / np.where(length > 1e-12, length, np.inf)


def _flip_p_value(terms: Floats) -> float:
    """Return the chance of so large a sum of squared, standardised row totals."""
    years = terms.shape[1]
    starts = np.linspace(0, years, min(years, _MOST_STRETCHES), endpoint=False).astype(int)
    rows = _unit_rows(np.add.reduceat(np.nan_to_num(terms), starts, axis=1))
    products = rows.T @ rows
    # The same signs every time, so that the same data always get the same verdict.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_FLIPS, starts.size))
    flipped = np.vecdot(signs @ products, signs)
    as_large = np.count_nonzero(flipped >= products.sum() * (1 - 1e-9) - 1e-9)
    return (1 + as_large) / (1 + _FLIPS)
