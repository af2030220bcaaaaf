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
    return copula("husler_reiss", theta=cell["distance"] / (2 * math.sqrt(cell["cov"])))


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    seen = Missingness.of(cell["p"])
    return common.simulate_madograms(cell, _pair(cell).sample_exponential, seen, rng, n)


STUDY = dataclasses.replace(
    madogram_variance.STUDY,
    name="smith_madogram",
    axes=[
        Axis("cov", positive=True, default=25.0),
        Axis("distance", low=0),
        *madogram_variance.STUDY.axes[1:],
    ],
    simulate=_simulate,
    exact=lambda cell: common.limits(cell, _pair(cell), Missingness.of(cell["p"])),
    canary=lambda cell, rng: _pair(cell).sample(16, rng),
)
