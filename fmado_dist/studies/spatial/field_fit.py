"""The bias of the pairwise likelihood fit, and the coverage of its intervals."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Axis, Option
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.errors import one_of, unknown
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.dependence import Dependence
from fmado_dist.fitting.margins.surfaces import Surfaces
from fmado_dist.fitting.pairwise import PairwiseFit, fit_pairwise
from fmado_dist.fitting.site_pairs import Pairs
from fmado_dist.fitting.yearly_errors import through_ranks
from fmado_dist.models.fields.registry import pairwise_fields
from fmado_dist.models.fields.stationary import StationaryField
from fmado_dist.models.gev import GEV, GEV_PARAMETERS
from fmado_dist.studies.spatial import common as spatial

# The default is part of stores, so it does not follow the registry.
_DEFAULT_PARAMETERS = ("range", "smooth", "df", "cov11", "cov12", "cov22", *GEV_PARAMETERS)
_Z_95 = 1.959964


class _ParameterAxis(Axis):
    """Takes, beside its `choices`, the parameters of any field that is registered."""

    def read_one(self, given: object) -> str:
        of_fields = [name for kind in pairwise_fields().values() for name in _estimated(kind)]
        return one_of(self.name, given, dict.fromkeys([*_DEFAULT_PARAMETERS, *of_fields]))


def _estimated(kind: type[StationaryField]) -> list[str]:
    return [name for name, search in kind.search.items() if not search.optional]


def _margins(cell: Cell) -> dict[str, float]:
    return {name: cell[f"gev_{name}"] for name in GEV_PARAMETERS}


def _along_parameters(cell: Cell, values: Mapping[str, float]) -> Floats:
    return np.array([values.get(name, np.nan) for name in cell["parameter"]])


def _truth(cell: Cell) -> Floats:
    margins = _margins(cell) if cell["margins"] == "constant" else {}
    return _along_parameters(cell, cell["field"].parameters | margins)


def _fit_one_sample(cell: Cell, rng: np.random.Generator) -> PairwiseFit:
    field = cell["field"]
    coords = spatial.places(cell)
    values = np.ascontiguousarray(field.sample(coords, cell["T"], rng).T)
    surfaces = None
    first_step = None
    if cell["margins"] == "constant":
        values = GEV(**_margins(cell)).from_frechet(values)
        surfaces = Surfaces(values, {}, {}, {})
    elif cell["margins"] == "ranks":
        values = -1 / np.log(rank_rows(values).uniforms())
        first_step = through_ranks(values)
    estimated = _estimated(type(field))
    fixed = {name: value for name, value in field.parameters.items() if name not in estimated}
    pairs = Pairs.within(coords, None)
    dependence = Dependence(type(field), pairs.median_distance(), fixed)
    return fit_pairwise(values, pairs, dependence, surfaces, first_step=first_step)


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> dict[str, Floats]:
    estimates = np.full((n, cell["parameter"].size), np.nan)
    errors = np.full_like(estimates, np.nan)
    converged = np.zeros(n)
    for row in range(n):
        fit = _fit_one_sample(cell, rng)
        if fit.converged:
            stderr = np.sqrt(np.abs(np.diag(fit.covariance)))
            estimates[row] = _along_parameters(cell, fit.params)
            errors[row] = _along_parameters(cell, dict(zip(fit.params, stderr, strict=True)))
        converged[row] = not np.isnan(estimates[row]).all()
    is_covered = np.abs(estimates - _truth(cell)) <= _Z_95 * errors
    covered = np.where(np.isnan(estimates), np.nan, is_covered)
    return {"estimate": estimates, "covered": covered, "converged": converged}


def _check(cell: Cell) -> None:
    if not isinstance(cell["field"], StationaryField):
        raise unknown("field to fit", cell["field"].name, pairwise_fields())
    coords = spatial.places(cell)
    if len(coords) < 3 or len(np.unique(coords, axis=0)) < len(coords):
        raise ValueError("a fit needs three sites or more, each at its own place")


STUDY = Study(
    name="field_fit",
    stream_version=2,
    axes=[
        spatial.FIELD_AXIS,
        Axis("T", integer=True, low=5, high=100_000),
        _ParameterAxis(
            "parameter", choices=_DEFAULT_PARAMETERS, default=_DEFAULT_PARAMETERS, whole=True
        ),
        Option("margins", choices=("constant", "frechet", "ranks"), default="constant"),
        Option("gev_location", default=25.0),
        Option("gev_scale", default=3.0, positive=True),
        Option("gev_shape", default=0.1),
        spatial.SITES,
    ],
    outputs={
        "estimate": Output(("replicate", "parameter"), truth="truth"),
        "covered": Output(("replicate", "parameter")),
        "converged": Output(),
    },
    simulate=_simulate,
    exact=lambda cell: {"truth": _truth(cell)},
    exact_dims={"truth": ("parameter",)},
    block_size=1,
    seconds=lambda cell: 0.05 + 2e-6 * cell["T"] * len(cell["sites"]["lon"]) ** 2,
    canary=spatial.field_canary,
    check=_check,
)
