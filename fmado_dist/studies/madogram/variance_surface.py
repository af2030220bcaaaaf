"""The limit variance of the λ-madogram over (θ, λ), with no simulation."""

from __future__ import annotations

from fmado_dist.engine.spec.study import Study
from fmado_dist.studies.madogram import common, madogram_variance

STUDY = Study(
    name="variance_surface",
    axes=[common.COPULA_AXIS, common.CHANCE_AXIS, common.ESTIMATOR_AXIS, common.LAMBDA_AXIS],
    exact=madogram_variance.STUDY.exact,
    exact_dims=common.LIMIT_DIMS,
)
