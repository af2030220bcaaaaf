"""Finding a value that no plausible tail explains."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.models.gev import shaped, unshaped

_FEWEST_VALUES = 10
_FALSE_ALARMS = 0.01
_POINTS = np.array([0.1, 0.5, 0.9])
_GUMBEL_POINTS = -np.log(-np.log(_POINTS))
_SHAPES = np.linspace(0, 2, 41)


def wildest_value(maxima: Floats) -> tuple[int, int] | None:
    """Return the site and the year of a maximum that is far too high, if there is one.

    A wild value would bend a fitted GEV towards itself. So each site's comes from three
    quantiles, with a shape that is well above the sites' typical one.
    """
    count = np.sum(~np.isnan(maxima), axis=1)
    sites = np.flatnonzero(count >= _FEWEST_VALUES)
    ordered = np.sort(maxima[sites], axis=1)  # with the gaps last
    # The largest value takes no part in the upper quantile.
    places = np.minimum(np.outer(count[sites] + 1, _POINTS) - 1, count[sites, None] - 2.001)
    below = places.astype(int)
    lower, upper = (np.take_along_axis(ordered, below + step, axis=1) for step in (0, 1))
    low, middle, high = (lower + (places - below) * (upper - lower)).T
    varies = (low < middle) & (middle < high)
    if not varies.any():
        return None
    sites, low, middle, high = (one[varies] for one in (sites, low, middle, high))

    standard = shaped(_SHAPES[:, None], _GUMBEL_POINTS)
    skews = (standard[:, 2] - standard[:, 1]) / (standard[:, 1] - standard[:, 0])
    total = count[sites].sum()
    typical = np.interp(np.median((high - middle) / (middle - low)), skews, _SHAPES)
    # Among several sites, the median of a sharper estimate is safe from one wild value too.
    sharper = np.median(_l_moment_shapes(ordered[varies], count[sites]))
    shape = max(min(typical, sharper + 0.05), 0) + 0.05 + 1.5 / np.sqrt(total)
    at_low, at_middle, at_high = shaped(shape, _GUMBEL_POINTS)
    scale = (high - low) / (at_high - at_low)
    largest = np.nanmax(maxima[sites], axis=1)
    gumbel = unshaped(shape, (largest - middle) / scale + at_middle)
    if total * np.exp(-gumbel.max()) > _FALSE_ALARMS:
        return None
    site = int(sites[gumbel.argmax()])
    return site, int(np.nanargmax(maxima[site]))


def _l_moment_shapes(ordered: Floats, count: Ints) -> Floats:
    """Return the shapes of sorted rows, by Hosking, Wallis and Wood (1985)."""
    rank = np.arange(ordered.shape[1])
    once = rank / (count[:, None] - 1)
    twice = once * (rank - 1) / (count[:, None] - 2)
    b0, b1, b2 = (np.nanmean(ordered * weights, axis=1) for weights in (1, once, twice))
    c = (2 * b1 - b0) / (3 * b2 - b0) - np.log(2) / np.log(3)
    return -(7.859 * c + 2.9554 * c**2)
