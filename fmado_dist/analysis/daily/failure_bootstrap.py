"""The block bootstrap of a failure probability."""

from __future__ import annotations

import math
from collections.abc import Callable

import dask
import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.errors import DataWarning, InputError, warn
from fmado_dist.fitting.failure import Question

_BLOCK_DAYS = 30
_MIN_BLOCKS = 10
_RESAMPLES_IN_TASK = 20


def _blocks(values: Floats, days: Ints, question: Question) -> list[Ints]:
    """Cut the rows about every 30 days, but never inside a cluster, which would add a peak."""
    gauged = values[:, ~np.isnan(values).all(axis=0)]
    exceeds = (gauged > np.nanquantile(gauged, question.quantile, axis=0)).any(axis=1)
    rows = np.arange(len(days))
    last_exceedance = np.maximum.accumulate(np.where(exceeds, rows, -question.run))
    cluster_has_ended = (rows - last_exceedance)[:-1] >= question.run
    before_gap = np.diff(days) > 1
    possible_cuts = 1 + np.flatnonzero(cluster_has_ended | before_gap)
    period = (days[possible_cuts] - days[0]) // _BLOCK_DAYS
    cuts = possible_cuts[np.diff(period, prepend=0) > 0]  # the first in each period
    count = cuts.size + 1
    if count < _MIN_BLOCKS:
        raise InputError(f"the days make {count} blocks, and a bootstrap needs {_MIN_BLOCKS}")
    return np.split(rows, cuts)


def _resample(blocks: list[Ints], days: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Return the rows of blocks drawn with replacement, and day numbers that keep them apart."""
    picked = [blocks[index] for index in rng.integers(len(blocks), size=len(blocks))]
    span = days[-1] - days[0] + 2
    new_days = [days[rows] - days[rows[0]] + span * place for place, rows in enumerate(picked)]
    return np.concatenate(picked), np.concatenate(new_days)


def resampled_probabilities(
    values: Floats,
    days: Ints,
    question: Question,
    statistic: Callable[[Floats, Ints], float],
    count: int,
    seed: int,
) -> Floats:
    """Return `statistic(values, days)` of `count` resamples, warning of any that fail."""
    blocks = _blocks(values, days, question)

    def estimate(stream: np.random.SeedSequence) -> float:
        rows, new_days = _resample(blocks, days, np.random.default_rng(stream))
        try:
            return statistic(values[rows], new_days)
        except InputError:  # counted below
            return math.nan

    def estimate_each(streams: list[np.random.SeedSequence]) -> list[float]:
        return [estimate(stream) for stream in streams]

    streams = np.random.SeedSequence(seed).spawn(count)
    tasks = [
        dask.delayed(estimate_each)(streams[first : first + _RESAMPLES_IN_TASK])
        for first in range(0, count, _RESAMPLES_IN_TASK)
    ]
    results = np.concatenate(dask.compute(*tasks))
    if lost := int(np.isnan(results).sum()):
        if 2 * lost > count:
            raise InputError(
                f"{lost} of {count} resamples cannot be fitted: lower threshold_quantile"
            )
        warn(
            f"{lost} of {count} resamples could not be fitted, and are left out of the interval",
            DataWarning,
        )
    return results[~np.isnan(results)]
