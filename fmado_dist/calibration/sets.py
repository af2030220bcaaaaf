"""Cases on the dependence of sets of sites, with no model."""

from __future__ import annotations

from functools import partial

import numpy as np

from fmado_dist.analysis.spatial.concurrence import concurrence
from fmado_dist.analysis.spatial.site_sets import set_extremal_coefficient, w_pickands
from fmado_dist.calibration.common import Case, Coverage, within_limits
from fmado_dist.models.fields.registry import field


def _coefficient(sites: int, alpha: float, years: int, rng: np.random.Generator) -> Coverage:
    maxima = field("logistic", alpha=alpha).sample(np.arange(sites), years, rng)
    return {"value": within_limits(set_extremal_coefficient(maxima), sites**alpha)}


def _pickands(alpha: float, years: int, rng: np.random.Generator) -> Coverage:
    law = field("logistic", alpha=alpha)
    places = np.arange(3)
    maxima = law.sample(places, years, rng)
    maxima[rng.random(maxima.shape) < 0.03] = np.nan
    w = rng.dirichlet(np.ones(3), 10)
    return {"value": within_limits(w_pickands(maxima, w), law.exponent(places, 1 / w))}


def _concurrence(alpha: float, years: int, rng: np.random.Generator) -> Coverage:
    maxima = field("logistic", alpha=alpha).sample(np.arange(2), years, rng)
    return {"value": within_limits(concurrence(maxima, 0).isel(site=1), 1 - alpha)}


CASES: dict[str, Case] = {
    "set_of_3": partial(_coefficient, 3, 0.5),
    "set_of_10": partial(_coefficient, 10, 0.8),
    "set_of_80": partial(_coefficient, 80, 0.5),
    "w_pickands_strong": partial(_pickands, 0.4),
    "w_pickands_weak": partial(_pickands, 0.9),
    "concurrence_strong": partial(_concurrence, 0.3),
    "concurrence_weak": partial(_concurrence, 0.9),
}
