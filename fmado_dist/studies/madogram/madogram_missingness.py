"""The variance of the λ-madogram when margins are missing unequally, or together."""

from __future__ import annotations

import dataclasses

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import numbers_axis
from fmado_dist.engine.spec.study import Cell
from fmado_dist.models.missingness import Missingness
from fmado_dist.studies.madogram import common, madogram_variance


def _pattern(p_x: float, p_y: float, p_xy: float | None = None) -> dict[str, float]:
    return dataclasses.asdict(Missingness.of((p_x, p_y, p_x * p_y if p_xy is None else p_xy)))


def _seen(cell: Cell) -> Missingness:
    return Missingness(**cell["missingness"].parameters)


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    sampler = cell["model"].sample_exponential
    return common.simulate_madograms(cell, sampler, _seen(cell), rng, n)


_PATTERN_AXIS = numbers_axis("missingness", _pattern, shares_samples=True)
STUDY = dataclasses.replace(
    madogram_variance.STUDY,
    name="madogram_missingness",
    axes=[_PATTERN_AXIS if axis.name == "p" else axis for axis in madogram_variance.STUDY.axes],
    simulate=_simulate,
    exact=lambda cell: common.limits(cell, cell["model"], _seen(cell)),
)
