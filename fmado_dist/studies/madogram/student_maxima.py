"""The λ-madogram of block maxima from a Student copula, against its t-EV limit."""

from __future__ import annotations

import functools
import math

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Axis
from fmado_dist.engine.spec.study import Cell, Study
from fmado_dist.models.copulas.registry import copula
from fmado_dist.studies.madogram import common

_DRAWS_AT_ONCE = 2**15  # part of the random stream


def _maxima(cell: Cell, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the componentwise maxima of `n` blocks of M Student pairs."""
    rho = cell["correlation"]
    block_size = cell["M"]
    maxima = np.empty((2, n))
    step = max(1, _DRAWS_AT_ONCE // block_size)
    for start in range(0, n, step):
        shape = (min(step, n - start), block_size)
        x, noise = rng.standard_normal((2, *shape))
        pairs = np.stack([x, rho * x + math.sqrt(1 - rho * rho) * noise])
        # Student pairs, but for a factor of √df that leaves their ranks as they are.
        pairs /= np.sqrt(rng.chisquare(cell["df"], shape))
        maxima[:, start : start + step] = pairs.max(axis=-1)
    return maxima[0], maxima[1]


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    sampler = functools.partial(_maxima, cell)
    return common.simulate_madograms(cell, sampler, common.COMPLETE, rng, n)


def _exact(cell: Cell) -> dict[str, Floats]:
    limit = copula("t_ev", theta=cell["correlation"], df=cell["df"])
    return common.limits(cell, limit, common.COMPLETE)


STUDY = Study(
    name="student_maxima",
    axes=[
        Axis("correlation", low=-0.999, high=0.999),
        Axis("df", low=0.1),
        Axis("M", integer=True, low=1, high=10**6),
        common.SIZE_AXIS,
        common.ESTIMATOR_AXIS,
        common.LAMBDA_AXIS,
        common.DENOMINATOR,
    ],
    outputs={"estimate": common.ESTIMATE},
    simulate=_simulate,
    exact=_exact,
    exact_dims=common.LIMIT_DIMS,
    block_size=16,
    seconds=lambda cell: common.madogram_seconds(cell) + 5e-8 * cell["M"] * cell["T"],
)
