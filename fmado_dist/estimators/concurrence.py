"""Kendall's τ between sites, which for maxima is the chance that one storm makes both."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Floats, Ints

MIN_YEARS = 5


class Concordance(NamedTuple):
    """Kendall's τ of each pair of series, its jackknife error, and their common years."""

    tau: Floats
    stderr: Floats
    years: Ints


def kendall_taus(first: Floats, second: Floats) -> Concordance:
    """Return τ-b between each row of `first` and each of `second`, over their common years.

    It is NaN for too few years, or if a series has no two different values in all but one of them.
    """
    both = np.isfinite(first)[:, None] & np.isfinite(second)
    # For each year, sums over the others: of concordance, and of each series' untied pairs.
    sums = np.empty((3, *both.shape))
    for year in range(first.shape[1]):
        signs_x, seen_x = _signs_against(first, year)
        signs_y, seen_y = _signs_against(second, year)
        sums[0, ..., year] = signs_x @ signs_y.T
        sums[1, ..., year] = np.abs(signs_x) @ seen_y.T
        sums[2, ..., year] = seen_x @ np.abs(signs_y).T
    totals = sums.sum(axis=-1, keepdims=True)
    years = both.sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        without_each = _tau_of(totals - 2 * sums)
        mean = np.sum(without_each, axis=-1, where=both) / years
        squares = np.sum((without_each - mean[..., None]) ** 2, axis=-1, where=both)
        stderr = np.sqrt(squares * (years - 1) / years)
        tau = _tau_of(totals)[..., 0]
    is_known = (years >= MIN_YEARS) & np.isfinite(stderr)
    return Concordance(np.where(is_known, tau, np.nan), np.where(is_known, stderr, np.nan), years)


def _signs_against(series: Floats, year: int) -> tuple[Floats, Floats]:
    """Return the signs of all years less one `year`, 0 where either is missing; and 1 where not."""
    differences = series - series[:, year, None]
    seen = ~np.isnan(differences)
    return np.sign(np.where(seen, differences, 0)), seen.astype(float)


def _tau_of(sums: Floats) -> Floats:
    concordance, untied_x, untied_y = sums
    return concordance / np.sqrt(untied_x * untied_y)
