"""The Numba twin of `storms.reassign`."""

from __future__ import annotations

import numpy as np

from fmado_dist._backend import jit
from fmado_dist._checks import Bools, Floats, Ints


@jit
def reassign(
    storm: Ints,
    knot: Ints,
    sizes: Ints,
    seen: Bools,
    kernels: Floats,
    inverse_totals: Floats,
    powers: Floats,
    alpha: float,
    uniforms: Floats,
) -> None:
    years, sites = storm.shape
    knots = powers.shape[1]
    share = np.empty(knots)  # a_sl/T_l, up to a factor
    running = np.empty(sites + knots)  # the choices' weights, summed up to each
    for year, site in np.ndindex(years, sites):
        if not seen[year, site]:
            continue
        sizes[year, storm[year, site]] -= 1
        for at in range(knots):
            share[at] = kernels[site, at] * inverse_totals[year, at]

        total = 0.0
        for other in range(sites):  # joining a storm
            total += max(sizes[year, other] - alpha, 0.0) / alpha * share[knot[year, other]]
            running[other] = total
        for at in range(knots):  # starting one
            total += share[at] * powers[year, at]
            running[sites + at] = total

        target = uniforms[year, site] * total
        choice = 0
        for passed in running:
            choice += passed <= target  # a count, which needs no branch

        if choice < sites:
            chosen = choice
        else:
            chosen = int(sizes[year].argmin())  # an unused number
            knot[year, chosen] = min(choice - sites, knots - 1)
        storm[year, site] = chosen
        sizes[year, chosen] += 1
