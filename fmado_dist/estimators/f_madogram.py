"""The F-madogram, its median of means, and the extremal coefficient."""

from __future__ import annotations

import math

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.estimators.ranks import rank_rows


def coefficient_of_madogram(madogram: Floats) -> Floats:
    """Return θ = (1 + 2ν)/(1 − 2ν), after Cooley, Naveau and Poncet (2006)."""
    with np.errstate(divide="ignore"):
        return (1 + 2 * madogram) / np.maximum(1 - 2 * madogram, 0)


def f_madogram_rows(x: Floats, y: Floats, denominator: str) -> Floats:
    """Return the mean of ½|Û − V̂| over each row's complete pairs; NaN without any."""
    gap = np.abs(rank_rows(x).uniforms(denominator) - rank_rows(y).uniforms(denominator))
    pairs = np.sum(~np.isnan(gap), axis=1)
    return np.nansum(gap, axis=1) / np.where(pairs > 0, 2 * pairs, np.nan)


def in_blocks(values: Floats, blocks: int) -> Floats:
    """Cut each row into consecutive blocks whose lengths differ by at most 1, padded with NaN."""
    size = values.shape[-1]
    edges = np.arange(blocks + 1) * size // blocks
    longest = math.ceil(size / blocks)
    index = edges[:-1, None] + np.arange(longest)
    in_block = index < edges[1:, None]
    return np.where(in_block, values[..., np.minimum(index, size - 1)], np.nan)


def median_of_means(x: Floats, y: Floats, blocks: int, denominator: str) -> Floats:
    """Return, for each row, the median of the F-madograms of its blocks, ranked apart."""
    rows = len(x)
    x_blocks = in_blocks(x, blocks).reshape(rows * blocks, -1)
    y_blocks = in_blocks(y, blocks).reshape(rows * blocks, -1)
    madograms = f_madogram_rows(x_blocks, y_blocks, denominator)
    return np.median(madograms.reshape(rows, blocks), axis=1)
