"""How well simulated pairs estimate the correlation of powers of a Brown-Resnick field."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Axis, numbers_axis
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.models.fields.registry import field
from fmado_dist.models.gev import GEV
from fmado_dist.theory.damage import Damage
from fmado_dist.theory.power_correlation import moments_of_pairs


def _setting(location: float, scale: float, range: float, smooth: float = 0.8) -> dict[str, float]:
    GEV(location, scale, 0), field("brown_resnick", range=range, smooth=smooth)
    return {"location": location, "scale": scale, "range": range, "smooth": smooth}


def _damage(xi: float, power: float) -> dict[str, float]:
    Damage(0, 1, xi, power)
    return {"xi": xi, "power": power}


def model(cell: Cell) -> tuple[GaussianField, GEV, float]:
    """Return the cell's field, margins and power."""
    location, scale, reach, smooth = cell["setting"].parameters.values()
    shape, power = cell["damage"].parameters.values()
    return field("brown_resnick", range=reach, smooth=smooth), GEV(location, scale, shape), power


def true_correlation(cell: Cell) -> Floats:
    """Return the correlation at each lag (h, h)."""
    return moments_of_pairs(*model(cell), np.outer(cell["lag"], [1, 1]))[0]


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    (fitted, margins, power), estimates = model(cell), np.empty((n, cell["lag"].size))
    for row, column in np.ndindex(estimates.shape):
        pair = fitted.pair([0, 0], [cell["lag"][column]] * 2).sample_exponential(cell["pairs"], rng)
        x, y = margins.from_gumbel(-np.log(pair)) ** power
        estimates[row, column] = np.corrcoef(x, y)[0, 1]
    return estimates / true_correlation(cell) - 1


def _exact(cell: Cell) -> dict[str, Any]:
    return {"correlation": true_correlation(cell), "no_error": 0.0}


CASE_AXES = [
    numbers_axis("setting", _setting),
    numbers_axis("damage", _damage, shares_samples=True),
]
LAG_AXIS = Axis("lag", positive=True, whole=True)
accuracy_study = functools.partial(
    Study, exact=_exact, exact_dims={"correlation": ("lag",), "no_error": ()}, block_size=10
)
STUDY = accuracy_study(
    name="correlation_accuracy",
    axes=[*CASE_AXES, Axis("pairs", integer=True, low=3, high=10**7), LAG_AXIS],
    outputs={"relative_error": Output(("replicate", "lag"), truth="no_error")},
    simulate=_simulate,
    seconds=lambda cell: 1e-7 * cell["pairs"] * cell["lag"].size,
)
