"""How often the λ-madogram's intervals and bands hold the true value."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Option
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.estimators.influence import RankedPair
from fmado_dist.estimators.intervals import Confidence, madogram_bands
from fmado_dist.models.missingness import Missingness
from fmado_dist.studies.madogram import common


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> dict[str, Floats]:
    model, lam, seen = cell["model"], cell["lam"], Missingness.of(cell["p"])
    truth, samples_rng = model.madogram(lam), rng.spawn(1)[0]
    limits = np.empty((4, cell["estimator"].size, n, lam.size))
    for rows, x, y in common.ranked_samples(
        model.sample_exponential, cell["T"], seen, samples_rng, n
    ):
        for row, u, v in zip(range(n)[rows], x.uniforms(), y.uniforms(), strict=True):
            sample, seed = RankedPair.of(u, v, cell["denominator"]), rng.integers(2**63)
            for index, estimator in enumerate(cell["estimator"]):
                confidence = Confidence(cell["level"], np.random.default_rng(seed))
                limits[:, index, row] = madogram_bands(sample, lam, estimator, confidence)[2:6]
    # Too few complete pairs give no interval: NaN, which summaries leave out.
    inside = np.where(np.isnan(limits[0]), np.nan, (limits[::2] <= truth) & (truth <= limits[1::2]))
    return {
        "covered": inside[0],
        "band_covered": inside[1].min(axis=-1),
        "width": limits[1] - limits[0],
    }


STUDY = Study(
    name="madogram_coverage",
    axes=[
        *common.MADOGRAM_AXES,
        Option("level", default=0.95, low=0.5, high=0.999),
    ],
    outputs={
        "covered": Output(("estimator", "replicate", "lam"), truth="nominal"),
        "band_covered": Output(("estimator", "replicate"), truth="nominal"),
        "width": Output(("estimator", "replicate", "lam")),
    },
    simulate=_simulate,
    exact=lambda cell: {"nominal": cell["level"]},
    exact_dims={"nominal": ()},
    seconds=lambda cell: (
        cell["estimator"].size * (4e-4 + (4e-5 + 5e-8 * cell["T"]) * cell["lam"].size)
    ),
    canary=common.copula_canary,
)
