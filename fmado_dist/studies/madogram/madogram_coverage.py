"""How often the λ-madogram's intervals and bands hold the true value."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Option
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.estimators.influence import RankedPair
from fmado_dist.estimators.intervals import Confidence, madogram_bands
from fmado_dist.models.missingness import Missingness
from fmado_dist.studies.madogram import common


def _samples(cell: Cell, rng: np.random.Generator, n: int) -> Iterator[RankedPair]:
    """Yield `n` samples of the cell's copula, with their gaps."""
    sampler = cell["model"]._sample_for_ranks
    missingness = Missingness.of(cell["p"])
    for _, x, y in common.ranked_samples(sampler, cell["T"], missingness, rng, n):
        for u, v in zip(x.uniforms(), y.uniforms(), strict=True):
            yield RankedPair.of(u, v, cell["denominator"])


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> dict[str, Floats]:
    lam = cell["lam"]
    lower, upper, band_lower, band_upper = np.empty((4, cell["estimator"].size, n, lam.size))
    samples_rng = rng.spawn(1)[0]
    for replicate, sample in enumerate(_samples(cell, samples_rng, n)):
        seed = rng.integers(2**63)  # the estimators share their multipliers
        for index, estimator in enumerate(cell["estimator"]):
            confidence = Confidence(level=cell["level"], rng=np.random.default_rng(seed))
            bands = madogram_bands(sample, lam, estimator, confidence)
            lower[index, replicate] = bands.lower
            upper[index, replicate] = bands.upper
            band_lower[index, replicate] = bands.band_lower
            band_upper[index, replicate] = bands.band_upper

    truth = cell["model"].madogram(lam)
    # Too few complete pairs give no interval: NaN, which summaries leave out.
    no_interval = np.isnan(lower)
    in_interval = np.where(no_interval, np.nan, (lower <= truth) & (truth <= upper))
    in_band = np.where(no_interval, np.nan, (band_lower <= truth) & (truth <= band_upper))
    return {"covered": in_interval, "band_covered": in_band.min(axis=-1), "width": upper - lower}


def _seconds(cell: Cell) -> float:
    per_lambda = 4e-5 + 5e-8 * cell["T"]
    return cell["estimator"].size * (4e-4 + per_lambda * cell["lam"].size)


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
    seconds=_seconds,
    canary=common.copula_canary,
)
