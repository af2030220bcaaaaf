"""Exact constructions that several copula samplers share. Margins are standard exponential."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fmado_dist._checks import Floats


def by_extremal_functions(
    n: int,
    rng: np.random.Generator,
    second_over_first: Callable[[int], Floats],
    first_over_second: Callable[[int], Floats],
) -> tuple[Floats, Floats]:
    """Draw `n` pairs by the algorithm of Dombry, Engelke and Oesting (2016) at two sites.

    Each callable draws spectral functions that equal 1 at one site, and returns their
    values at the other.
    """
    x = rng.standard_exponential(n)
    y = x / second_over_first(n)
    arrival = rng.standard_exponential(n)
    active = np.flatnonzero(arrival < y)
    arrival = arrival[active]
    while active.size:  # at least halves each time, on average
        accepted = arrival > x[active] * first_over_second(active.size)
        y[active[accepted]] = arrival[accepted]
        rejected = np.flatnonzero(~accepted)
        active = active[rejected]
        arrival = arrival[rejected] + rng.standard_exponential(active.size)
        below = np.flatnonzero(arrival < y[active])
        active = active[below]
        arrival = arrival[below]
    return x, y


def dilute(x: Floats, share: float, rng: np.random.Generator) -> Floats:
    """Keep `share` of a margin's dependence, by a maximum with an independent variable."""
    if share == 1:
        return x
    independent = rng.standard_exponential(x.size)
    if share == 0:
        return independent
    return np.minimum(x / share, independent / (1 - share))
