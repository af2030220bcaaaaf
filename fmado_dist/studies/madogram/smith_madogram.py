"""The λ-madogram of two sites of an isotropic Smith field, against their distance."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Axis
from fmado_dist.engine.spec.study import Cell
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.copulas.registry import copula
from fmado_dist.models.missingness import Missingness
from fmado_dist.studies.madogram import common, madogram_variance


def _pair(cell: Cell) -> Copula:
    """With Σ = cov·I, two sites h apart are Hüsler-Reiss with θ = h/(2√cov)."""
    theta = cell["distance"] / (2 * math.sqrt(cell["cov"]))
    return copula("husler_reiss", theta=theta)


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    sampler = _pair(cell)._sample_for_ranks
    missingness = Missingness.of(cell["p"])
    return common.simulate_madograms(cell, sampler, missingness, rng, n)


def _exact(cell: Cell) -> dict[str, Floats]:
    return common.limits(cell, _pair(cell), Missingness.of(cell["p"]))


def _canary(cell: Cell, rng: np.random.Generator) -> Floats:
    return _pair(cell).sample(common.CANARY_PAIRS, rng)


STUDY = dataclasses.replace(
    madogram_variance.STUDY,
    name="smith_madogram",
    axes=[
        Axis("cov", positive=True, default=25.0),
        Axis("distance", low=0),
        common.SIZE_AXIS,
        common.CHANCE_AXIS,
        common.ESTIMATOR_AXIS,
        common.LAMBDA_AXIS,
        common.DENOMINATOR,
    ],
    simulate=_simulate,
    exact=_exact,
    canary=_canary,
)
