"""The block bootstrap of a failure probability."""

from __future__ import annotations

import math
import warnings

import dask
import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.errors import DataWarning, InputError
from fmado_dist.fitting import failure
from fmado_dist.fitting.failure import Question

_BLOCK_DAYS, _MIN_BLOCKS = 30, 10


def _blocks(values: Floats, days: Ints, question: Question) -> list[Ints]:
    """Cut the rows about every 30 days, but never inside a cluster, which would add a peak."""
    gauged = values[:, ~np.isnan(values).all(axis=0)]
    exceeds = (gauged > np.nanquantile(gauged, question.quantile, axis=0)).any(axis=1)
    rows = np.arange(len(days))
    since = rows - np.maximum.accumulate(np.where(exceeds, rows, -question.run))
    allowed = 1 + np.flatnonzero((since[:-1] >= question.run) | (np.diff(days) > 1))
    first_in_period = np.diff((days[allowed] - days[0]) // _BLOCK_DAYS, prepend=0) > 0
    if (count := first_in_period.sum() + 1) < _MIN_BLOCKS:
        raise InputError(f"the days make {count} blocks, and a bootstrap needs {_MIN_BLOCKS}")
    return np.split(rows, allowed[first_in_period])


def resampled_probabilities(
    values: Floats,
    days: Ints,
    question: Question,
    method: str,
    start: Floats | None,
    count: int,
    seed: int,
) -> Floats:
    """Return the estimates of `count` resamples, warning of any that cannot be fitted."""
    blocks, span = _blocks(values, days, question), days[-1] - days[0] + 2

    def estimates(seeds: list[np.random.SeedSequence]) -> list[float]:
        found = []
        for one in seeds:
            picked = [
                blocks[i]
                for i in np.random.default_rng(one).integers(len(blocks), size=len(blocks))
            ]
            apart = np.concatenate(
                [days[rows] - days[rows[0]] + span * i for i, rows in enumerate(picked)]
            )
            try:
                found.append(
                    failure.estimate_failure(
                        values[np.concatenate(picked)], apart, question, method, start
                    ).probability
                )
            except InputError:  # counted below
                found.append(math.nan)
        return found

    seeds = np.random.SeedSequence(seed).spawn(count)
    results = np.concatenate(
        dask.compute(*(dask.delayed(estimates)(seeds[i : i + 20]) for i in range(0, count, 20)))
    )
    if lost := int(np.isnan(results).sum()):
        if 2 * lost > count:
            raise InputError(
                f"{lost} of {count} resamples cannot be fitted: lower threshold_quantile"
            )
        warnings.warn(
            f"{lost} of {count} resamples could not be fitted, and are left out of the interval",
            DataWarning,
            stacklevel=3,
        )
    return results[~np.isnan(results)]
