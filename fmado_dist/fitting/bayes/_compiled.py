"""The Numba twin of `storms.reassign`."""

from __future__ import annotations

import numpy as np

from fmado_dist._backend import jit
from fmado_dist._checks import Floats, Ints


@jit
def reassign(
    storm: Ints,
    knot: Ints,
    sizes: Ints,
    seen: np.ndarray,
    kernels: Floats,
    inverse_totals: Floats,
    powers: Floats,
    alpha: float,
    uniforms: Floats,
) -> None:
    (years, sites), knots = storm.shape, powers.shape[1]
    running, share = np.empty(sites + knots), np.empty(knots)
    for year, site in np.ndindex(years, sites):
        if not seen[year, site]:
            continue
        sizes[year, storm[year, site]] -= 1
        for at in range(knots):
            share[at] = kernels[site, at] * inverse_totals[year, at]
        total = 0.0
        for other in range(sites):
            total += max(sizes[year, other] - alpha, 0.0) / alpha * share[knot[year, other]]
            running[other] = total
        for at in range(knots):
            total += share[at] * powers[year, at]
            running[sites + at] = total
        choice = 0
        for passed in running:
            choice += passed <= uniforms[year, site] * total
        chosen = choice if choice < sites else sizes[year].argmin()
        if choice >= sites:
            knot[year, chosen] = min(choice - sites, knots - 1)
        storm[year, site] = chosen
        sizes[year, chosen] += 1
