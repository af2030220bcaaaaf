"""The variance of the λ-madogram, simulated and in the limit."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.study import Cell, Study
from fmado_dist.models.missingness import Missingness
from fmado_dist.studies.madogram import common


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    sampler = cell["model"]._sample_for_ranks
    missingness = Missingness.of(cell["p"])
    return common.simulate_madograms(cell, sampler, missingness, rng, n)


def _exact(cell: Cell) -> dict[str, Floats]:
    return common.limits(cell, cell["model"], Missingness.of(cell["p"]))


STUDY = Study(
    name="madogram_variance",
    stream_version=1,
    axes=common.MADOGRAM_AXES,
    outputs={"estimate": common.ESTIMATE},
    simulate=_simulate,
    exact=_exact,
    exact_dims=common.LIMIT_DIMS,
    seconds=common.madogram_seconds,
    canary=common.copula_canary,
)
