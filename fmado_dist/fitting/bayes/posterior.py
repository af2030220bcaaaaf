"""Posterior draws in the data's own units, and what they say about new sites."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.fitting.bayes.chain import State
from fmado_dist.fitting.bayes.model import PROCESSES, Model, Units
from fmado_dist.fitting.kriging import krige
from fmado_dist.models.fields.extremal_functions import low_rank_factor
from fmado_dist.models.gev import GEV


def in_own_units(
    model: Model, units: Units, trends: Sequence[Sequence[str]], draws: State
) -> State:
    """Name and rescale the draws of `run_chain`; their leading axes are kept."""
    point, coefficients, named = draws["point"], draws["coefficients"], {}
    scalings = (
        (units.centre, units.spread),
        (math.log(units.spread), 1),
        (0, model.priors.shape_sd),
    )
    for index, (process, names, (offset, factor)) in enumerate(
        zip(PROCESSES, trends, scalings, strict=False)
    ):
        named[process] = offset + factor * point[..., model.process(index)]
        own, coefficients = np.split(coefficients, [1 + len(names)], axis=-1)
        means, spreads = np.reshape([units.covariates[name] for name in names], (-1, 2)).T
        slopes = factor * own[..., 1:] / spreads
        named[f"{process}_intercept"] = offset + factor * own[..., 0] - slopes @ means
        named |= {f"{process}_per_{name}": slopes[..., i] for i, name in enumerate(names)}
        named[f"{process}_sill"] = factor**2 * draws["sills"][..., index]
        named[f"{process}_range"] = units.length * draws["ranges"][..., index]
    if len(trends) == 2:
        named["shape"] = model.priors.shape_sd * point[..., model.margin_size - 1]
    if model.knots is not None:
        named["alpha"], named["tau"] = (
            unit / (1 + np.exp(-point[..., i])) for i, unit in ((-2, 1), (-1, units.length))
        )
    return named | (
        {"log_A": draws["log_effects"].astype(np.float32)} if "log_effects" in draws else {}
    )


@dataclass(frozen=True)
class Places:
    """Sites, with their covariates."""

    positions: Floats
    covariates: Mapping[str, Floats]

    def design(self, names: Sequence[str]) -> Floats:
        return np.stack(
            [np.ones(len(self.positions)), *(self.covariates[name] for name in names)], axis=1
        )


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

    Simple kriging takes the trend from the draw; universal kriging estimates it afresh.
    """
    if not trends:
        return GEV(np.ones(len(targets.positions)), 1, 1)
    found = {"shape": draw["shape"]}
    for process, names in zip(PROCESSES, trends, strict=False):
        here, there = sites.design(names), targets.design(names)
        trend = np.array(
            [draw[f"{process}_intercept"], *(draw[f"{process}_per_{name}"] for name in names)]
        )
        residual, reach = draw[process] - here @ trend, float(draw[f"{process}_range"])
        mean, variance = krige(
            sites.positions,
            residual,
            targets.positions,
            reach,
            (here, there) if universal else None,
            joint,
        )
        if joint:
            factor = low_rank_factor(variance + 1e-12 * np.eye(len(variance)))
            noise = factor @ rng.standard_normal(factor.shape[1])
        else:
            # Right at each target alone; sharing the draw keeps a map smooth.
            noise = np.sqrt(variance) * rng.standard_normal()
        found[process] = there @ trend + mean + np.sqrt(draw[f"{process}_sill"]) * noise
    return GEV(found["location"], np.exp(found["log_scale"]), found["shape"])


def each_draw(draws: Mapping[str, Floats], most: int) -> list[dict[str, Floats]]:
    """Return up to `most` evenly spaced draws, along the first axis."""
    count = len(next(iter(draws.values())))
    return [
        {name: values[i] for name, values in draws.items()}
        for i in np.arange(min(most, count)) * count // min(most, count)
    ]
