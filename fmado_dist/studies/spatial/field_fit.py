"""The bias of the pairwise likelihood fit, and the coverage of its intervals."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Axis, Option
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.errors import one_of
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.dependence import PAIRWISE_MODELS, Dependence
from fmado_dist.fitting.pairwise import Pairs, fit_pairwise
from fmado_dist.fitting.surfaces import Surfaces
from fmado_dist.models.gev import GEV, GEV_PARAMETERS
from fmado_dist.studies.spatial import common as spatial

_OF_FIELDS = ("range", "smooth", "df", "cov11", "cov12", "cov22")
_PARAMETERS = (*_OF_FIELDS, *GEV_PARAMETERS)


def _truth(cell: Cell) -> Floats:
    margins = {
        name: cell[f"gev_{name}"] for name in GEV_PARAMETERS if cell["margins"] == "constant"
    }
    return np.array(
        [(cell["field"].parameters | margins).get(name, np.nan) for name in cell["parameter"]]
    )


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> dict[str, Floats]:
    model, coords = cell["field"], spatial.places(cell)
    pairs = Pairs.within(coords, None)
    fixed = {name: value for name, value in model.parameters.items() if name not in _OF_FIELDS}
    correlation = fixed.pop("correlation", "exponential")
    dependence = Dependence(model.name, pairs.median_distance(), fixed, (), correlation)
    estimates, errors = np.full((2, n, cell["parameter"].size), np.nan)
    for row in range(n):
        values, surfaces = np.ascontiguousarray(model.sample(coords, cell["T"], rng).T), None
        if cell["margins"] == "constant":
            values = GEV(*(cell[f"gev_{name}"] for name in GEV_PARAMETERS)).from_frechet(values)
            surfaces = Surfaces(values, {}, {}, {})
        elif cell["margins"] == "ranks":
            values = -1 / np.log(rank_rows(values).uniforms())
        fit = fit_pairwise(values, pairs, dependence, surfaces)
        stderr = dict(zip(fit.params, np.sqrt(np.abs(np.diag(fit.covariance))), strict=True))
        if fit.converged:
            estimates[row], errors[row] = (
                [of.get(k, np.nan) for k in cell["parameter"]] for of in (fit.params, stderr)
            )
    covered = np.where(
        np.isnan(estimates), np.nan, np.abs(estimates - _truth(cell)) <= 1.959964 * errors
    )
    return {
        "estimate": estimates,
        "covered": covered,
        "converged": ~np.isnan(estimates).all(axis=1),
    }


def _check(cell: Cell) -> None:
    one_of("field to fit", cell["field"].name, PAIRWISE_MODELS)
    if not 3 <= len(np.unique(spatial.places(cell), axis=0)) == len(spatial.places(cell)):
        raise ValueError("a fit needs three sites or more, each at its own place")


STUDY = Study(
    name="field_fit",
    axes=[
        spatial.FIELD_AXIS,
        Axis("T", integer=True, low=5, high=100_000),
        Axis("parameter", choices=_PARAMETERS, default=_PARAMETERS, whole=True),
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
