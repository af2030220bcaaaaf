"""Posterior draws in the data's own units, and what they say about new sites."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.fitting.bayes.chain import State
from fmado_dist.fitting.bayes.model import PROCESSES, Model, Units, logistic
from fmado_dist.fitting.margins.kriging import Covariance, krige
from fmado_dist.models.factors import low_rank_factor
from fmado_dist.models.gev import GEV


def in_own_units(
    model: Model, units: Units, trends: Sequence[Sequence[str]], draws: State
) -> State:
    """Name and rescale the draws of `run_chain`; their leading axes are kept."""
    point = draws["point"]
    # A process in its own units is offset + factor·(the sampler's).
    scalings = {
        "location": (units.centre, units.spread),
        "log_scale": (math.log(units.spread), 1),
        "shape": (0, model.priors.shape_sd),
    }
    named = {}
    remaining = draws["coefficients"]  # of one process after another
    for index, names in enumerate(trends):
        process = PROCESSES[index]
        offset, factor = scalings[process]
        coefficients, remaining = np.split(remaining, [1 + len(names)], axis=-1)
        means, spreads = np.reshape([units.covariates[name] for name in names], (-1, 2)).T
        slopes = factor * coefficients[..., 1:] / spreads

        named[process] = offset + factor * point[..., model.process(index)]
        named[f"{process}_intercept"] = offset + factor * coefficients[..., 0] - slopes @ means
        for column, name in enumerate(names):
            named[f"{process}_per_{name}"] = slopes[..., column]
        named[f"{process}_sill"] = factor**2 * draws["sills"][..., index]
        named[f"{process}_range"] = units.length * draws["ranges"][..., index]

    if model.has_single_shape:
        named["shape"] = model.priors.shape_sd * point[..., model.margin_size - 1]
    if model.knots is not None:
        named["alpha"] = logistic(point[..., -2])
        named["tau"] = units.length / (1 + np.exp(-point[..., -1]))
    if "log_effects" in draws:
        named["log_A"] = draws["log_effects"].astype(np.float32)
    return named


@dataclass(frozen=True)
class Places:
    """Sites, with their covariates."""

    positions: Floats
    covariates: Mapping[str, Floats]

    def design(self, names: Sequence[str]) -> Floats:
        """Return a column of ones, and these covariates."""
        ones = np.ones(len(self.positions))
        columns = [self.covariates[name] for name in names]
        return np.stack([ones, *columns], axis=1)


def margins_at(
    draw: Mapping[str, Floats],
    trends: Sequence[Sequence[str]],
    sites: Places,
    targets: Places,
    rng: np.random.Generator,
    universal: bool = False,
    joint: bool = False,
) -> GEV:
    """Draw the GEV at `targets`, given one posterior draw, by kriging with its variance.

    Simple kriging takes the trend from the draw; universal kriging estimates it afresh. Unless
    the draw is `joint`, its law is right at each target alone.
    """
    if not trends:
        return GEV(np.ones(len(targets.positions)), 1, 1)  # unit Fréchet
    found = {"shape": draw["shape"]}  # replaced below if it is a process
    for process, names in zip(PROCESSES, trends, strict=False):
        site_design = sites.design(names)
        target_design = targets.design(names)
        slopes = [draw[f"{process}_per_{name}"] for name in names]
        coefficients = np.array([draw[f"{process}_intercept"], *slopes])
        residual = draw[process] - site_design @ coefficients
        mean, variance = krige(
            sites.positions,
            residual,
            targets.positions,
            Covariance(range=float(draw[f"{process}_range"])),
            designs=(site_design, target_design) if universal else None,
            joint=joint,
        )
        noise = np.sqrt(draw[f"{process}_sill"]) * _kriging_noise(variance, joint, rng)
        found[process] = target_design @ coefficients + mean + noise
    return GEV(found["location"], np.exp(found["log_scale"]), found["shape"])


def _kriging_noise(variance: Floats, joint: bool, rng: np.random.Generator) -> Floats:
    """Draw normal noise with these variances, or with this covariance if it is `joint`."""
    if not joint:
        # One number for all the targets keeps a map smooth.
        return np.sqrt(variance) * rng.standard_normal()
    factor = low_rank_factor(variance + 1e-12 * np.eye(len(variance)))
    return factor @ rng.standard_normal(factor.shape[1])


def each_draw(draws: Mapping[str, Floats], most: int) -> list[dict[str, Floats]]:
    """Return up to `most` evenly spaced draws, along the first axis."""
    available = len(next(iter(draws.values())))
    count = min(most, available)
    chosen = np.arange(count) * available // count
    return [{name: values[index] for name, values in draws.items()} for index in chosen]
