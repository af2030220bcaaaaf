"""Estimators of the Pickands function, compared by integrated squared error."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Axis
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.estimators.pickands import KNOTS, METHODS, pickands_from_ranks, projected
from fmado_dist.models.missingness import Missingness
from fmado_dist.studies.madogram import common

_FORMS = ("projected", "raw")


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    sampler = cell["model"]._sample_for_ranks
    missingness = Missingness.of(cell["p"])
    truth = cell["model"].pickands(KNOTS)
    errors = np.empty((cell["estimator"].size, cell["form"].size, n))
    for rows, x, y in common.ranked_samples(sampler, cell["T"], missingness, rng, n):
        for method_index, method in enumerate(cell["estimator"]):
            raw = pickands_from_ranks(x, y, KNOTS, method, denominator="n+1")
            for form_index, form in enumerate(cell["form"]):
                estimate = raw if form == "raw" else np.array([projected(row) for row in raw])
                squared_error = np.square(estimate - truth)
                errors[method_index, form_index, rows] = np.trapezoid(squared_error, KNOTS)
    return errors


STUDY = Study(
    name="pickands_error",
    axes=[
        common.COPULA_AXIS,
        common.SIZE_AXIS,
        common.CHANCE_AXIS,
        Axis("estimator", choices=METHODS, default=METHODS, whole=True),
        Axis("form", choices=_FORMS, default=_FORMS, whole=True),
    ],
    outputs={"ise": Output(("estimator", "form", "replicate"))},
    simulate=_simulate,
    seconds=lambda cell: 1e-3 + 5e-7 * cell["T"],
    canary=common.copula_canary,
)
