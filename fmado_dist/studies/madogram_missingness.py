"""The variance of the λ-madogram when margins are missing unequally, or together."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.axes import TableAxis
from fmado_dist.engine.study import Cell
from fmado_dist.errors import InputError, unknown
from fmado_dist.models.missingness import Missingness
from fmado_dist.studies import common, madogram_variance

_CHANCES = ("p_x", "p_y", "p_xy")


@dataclass(frozen=True)
class _Pattern:
    seen: Missingness
    name: str = "missingness"
    stream_version: int = 1

    @property
    def parameters(self) -> dict[str, float]:
        return dataclasses.asdict(self.seen)


def _pattern(_: None, /, **chances: float) -> _Pattern:
    for key in chances.keys() - set(_CHANCES):
        raise unknown("key", key, _CHANCES)
    if not {"p_x", "p_y"} <= chances.keys():
        raise InputError("it needs p_x and p_y; p_xy is their product unless given")
    p_x, p_y = chances["p_x"], chances["p_y"]
    return _Pattern(Missingness.of((p_x, p_y, chances.get("p_xy", p_x * p_y))))


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    sampler = cell["model"].sample_exponential
    return common.simulate_madograms(cell, sampler, cell["missingness"].seen, rng, n)


_PATTERN_AXIS = TableAxis("missingness", _pattern, shares_samples=True)
STUDY = dataclasses.replace(
    madogram_variance.STUDY,
    name="madogram_missingness",
    axes=[_PATTERN_AXIS if axis.name == "p" else axis for axis in madogram_variance.STUDY.axes],
    simulate=_simulate,
    exact=lambda cell: common.limits(cell, cell["model"], cell["missingness"].seen),
)
