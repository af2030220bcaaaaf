"""Pairwise censored fits to 5,278 days, as the sites multiply."""

from __future__ import annotations

import functools

from timing import describe_machine, report, side_by_side  # isort: skip

import numpy as np

import fmado_dist as fm
from fmado_dist.fitting.failure import fit_censored
from fmado_dist.fitting.gpd import unit_pareto
from fmado_dist.models.geometry import regular_grid

FIELDS = [
    fm.field("brown_resnick", range=3, smooth=1),
    fm.field("extremal_t", range=6, smooth=1, df=3),
]


def fit(values: np.ndarray, coords: np.ndarray, model: str) -> None:
    assert fit_censored(*unit_pareto(values, 0.9, [""] * len(coords)), coords, model, "pairwise")[
        1
    ].converged


def main() -> None:
    describe_machine()
    grids = {side**2: regular_grid(side, side, 4 / (side - 1)) for side in (3, 5, 7)}
    for field in FIELDS:
        calls = {
            n: functools.partial(fit, field.sample(grid, 5278, 0), grid, field.name)
            for n, grid in grids.items()
        }
        seconds = side_by_side(calls, 2)
        report(
            f"{field.name}, 25 sites (9: {seconds[9]:.2f} s; 49: {seconds[49]:.2f} s)",
            seconds[25],
            "s",
            at_most=10,
        )
        report(
            "  time for a pair at 49 sites, over that at 9",
            (seconds[49] / 1176) / (seconds[9] / 36),
            "×",
            at_most=1,
        )


if __name__ == "__main__":
    main()
