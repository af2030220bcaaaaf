"""The GEV from L-moments (Hosking, Wallis and Wood 1985), for many rows at once."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from fmado_dist._checks import Floats
from fmado_dist.models.gev import shaped

_SHAPES = np.linspace(-4, 0.9999, 5001)
_SAMPLED_SHAPES = np.linspace(-1.5, 1.5, 61)
_DRAWS = 2000
_VALUES_AT_ONCE = 2**22


class LMoments(NamedTuple):
    """The first two L-moments, and the L-skewness."""

    mean: Floats
    spread: Floats
    skewness: Floats

    @classmethod
    def of(cls, values: Floats) -> LMoments:
        """Return the unbiased estimates along the last axis, of 3 or more values besides NaN."""
        ordered = np.sort(values, axis=-1)  # NaN go last
        count = np.sum(~np.isnan(ordered), axis=-1, keepdims=True)
        below = np.arange(values.shape[-1])
        terms = np.nan_to_num(ordered) / count
        b0 = terms.sum(axis=-1)
        terms = terms * below / (count - 1)
        b1 = terms.sum(axis=-1)
        b2 = (terms * (below - 1) / (count - 2)).sum(axis=-1)
        spread = 2 * b1 - b0
        return cls(b0, spread, (6 * b2 - 6 * b1 + b0) / np.where(spread > 0, spread, np.nan))


def _skewness(shape: Floats) -> Floats:
    return 2 * shaped(shape, math.log(3)) / shaped(shape, math.log(2)) - 3


def lmoment_estimates(values: Floats) -> Floats:
    """Return (μ, σ, ξ) of each row, whose first three L-moments are those of the law."""
    moments = LMoments.of(values)
    shape = np.interp(moments.skewness, _skewness(_SHAPES), _SHAPES, left=np.nan, right=np.nan)
    log_gamma = gammaln(1 - shape)
    scale = moments.spread / (np.exp(log_gamma) * shaped(shape, math.log(2)))
    is_gumbel = np.abs(shape) < 1e-7
    above = np.where(is_gumbel, np.euler_gamma, np.expm1(log_gamma) / np.where(is_gumbel, 1, shape))
    return np.stack([moments.mean - scale * above, scale, shape], axis=-1)


@functools.lru_cache(maxsize=16)
def _of_standard_samples(count: int) -> LMoments:
    """Return the L-moments (draws, shapes) of fixed samples, with location 0 and scale 1."""
    rng = np.random.default_rng(0)
    at_once = max(1, _VALUES_AT_ONCE // (count * _SAMPLED_SHAPES.size))
    parts = []
    for start in range(0, _DRAWS, at_once):
        gumbel = np.sort(rng.gumbel(size=(min(at_once, _DRAWS - start), 1, count)))
        parts.append(LMoments.of(shaped(_SAMPLED_SHAPES[:, None], gumbel)))
    return LMoments(*np.concatenate(parts, axis=1))


def plausible_laws(values: Floats) -> Floats:
    """Return (3, rows, draws): the laws under which fixed samples have each row's L-moments.

    Their quantiles are confidence limits (a fiducial distribution). Unlike a bootstrap's, these
    allow for errors that grow with the shape. All rows must have as many values.
    """
    observed = LMoments.of(values)
    standard = _of_standard_samples(int(np.sum(~np.isnan(values[0]))))
    laws = np.empty((3, len(values), _DRAWS))
    for draw, (mean, spread, skewness) in enumerate(zip(*standard, strict=True)):
        shape = np.interp(observed.skewness, skewness, _SAMPLED_SHAPES)
        scale = observed.spread / np.interp(shape, _SAMPLED_SHAPES, spread)
        location = observed.mean - scale * np.interp(shape, _SAMPLED_SHAPES, mean)
        laws[:, :, draw] = location, scale, shape
    return laws
