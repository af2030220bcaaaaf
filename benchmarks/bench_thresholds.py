"""Pairwise censored fits to 5,278 days, as the sites multiply."""

from __future__ import annotations

import functools
import math

from timing import describe_machine, report, side_by_side  # isort: skip

import numpy as np

import fmado_dist as fm
from fmado_dist.fitting.censored import fit_censored
from fmado_dist.fitting.margins.gpd import unit_pareto
from fmado_dist.models.fields.registry import FIELDS as KINDS
from fmado_dist.models.geometry import regular_grid

DAYS = 5278
FIELDS = [
    fm.field("brown_resnick", range=3, smooth=1),
    fm.field("extremal_t", range=6, smooth=1, df=3),
]


def fit(values: np.ndarray, coords: np.ndarray, model: str) -> None:
    names = [""] * len(coords)
    pareto, thresholds = unit_pareto(values, 0.9, names)
    found = fit_censored(pareto, thresholds, coords, KINDS[model], "pairwise")
    assert found.converged


def main() -> None:
    describe_machine()
    grids = {side**2: regular_grid(side, side, 4 / (side - 1)) for side in (3, 5, 7)}
    for field in FIELDS:
        calls = {}
        for sites, grid in grids.items():
            values = field.sample(grid, DAYS, 0)
            calls[sites] = functools.partial(fit, values, grid, field.name)
        seconds = side_by_side(calls, rounds=2)
        label = f"{field.name}, 25 sites (9: {seconds[9]:.2f} s; 49: {seconds[49]:.2f} s)"
        report(label, seconds[25], "s", at_most=10)

        per_pair = {sites: seconds[sites] / math.comb(sites, 2) for sites in grids}
        growth = per_pair[49] / per_pair[9]
        report("  time for a pair at 49 sites, over that at 9", growth, "×", at_most=1)


if __name__ == "__main__":
    main()
