"""The F-madogram with outliers: plain (K = 1) against the median of K means."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Axis
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.estimators.f_madogram import median_of_means
from fmado_dist.models.contamination import CORNERS, contaminate
from fmado_dist.studies.madogram import common

_KINDS = ("adversarial", "huber")


def _aim(cell: Cell) -> float | None:
    """Return the place on the diagonal near which points are replaced; None for anywhere."""
    if cell["contamination"] == "huber":
        return None
    return 1.0 if cell["model"].name == "asym_neg_logistic" else 0.5


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    size = cell["T"]
    pairs = cell["model"].sample(n * size, rng).reshape(n, size, 2)
    outliers = round(cell["share"] * size)
    contaminate(pairs, outliers, cell["corner"], _aim(cell), rng)
    x = pairs[..., 0]
    y = pairs[..., 1]
    estimates = [median_of_means(x, y, blocks, cell["denominator"]) for blocks in cell["K"]]
    return np.stack(estimates, axis=1)


def _exact(cell: Cell) -> dict[str, float]:
    theta = cell["model"].extremal_coefficient()
    return {"f_madogram": (theta - 1) / (2 * (theta + 1))}


def _check(cell: Cell) -> None:
    most_blocks = cell["K"].max()
    if 2 * most_blocks > cell["T"]:
        raise ValueError(f"K = {most_blocks} leaves blocks of fewer than 2 points")


STUDY = Study(
    name="madogram_outliers",
    axes=[
        common.COPULA_AXIS,
        common.SIZE_AXIS,
        Axis("contamination", choices=_KINDS, default=_KINDS, shares_samples=True),
        Axis("corner", choices=tuple(CORNERS), default=tuple(CORNERS), shares_samples=True),
        Axis("share", low=0, high=0.5, shares_samples=True),
        Axis("K", integer=True, low=1, whole=True),
        common.DENOMINATOR,
    ],
    outputs={"estimate": Output(("replicate", "K"), truth="f_madogram", scale="T")},
    simulate=_simulate,
    exact=_exact,
    exact_dims={"f_madogram": ()},
    block_size=16,
    seconds=lambda cell: 5e-8 * cell["T"] * (2 + cell["K"].size),
    canary=common.copula_canary,
    check=_check,
)
