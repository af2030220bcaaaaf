"""The w-madogram of many sites: the mean of max_j Y_j − mean_j Y_j, with Y_j = U_j^(1/w_j).

After Marcon et al. (2017), and Boulin, Di Bernardino, Laloë and Toulemonde (2022) for gaps.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._backend import compiled_in
from fmado_dist._checks import Floats, Ints, unit_array
from fmado_dist.errors import InputError
from fmado_dist.estimators.ranks import Ranks

_SUM_TOLERANCE = 1e-6
_WEIGHTS_AT_ONCE = 16  # the compiled kernel takes them as one vector
_CACHED_VALUES = 2**16
_LOWEST_LOG_POWER = -500  # subnormal numbers are slow
_LARGEST_LOG_SCALE = 200  # far from overflow, and from losing digits


def checked_weights(w: ArrayLike, sites: int) -> Floats:
    """Return points of the simplex, with the sites along the last axis."""
    weights = unit_array("w", w)
    if weights.shape[-1:] != (sites,):
        raise InputError(
            f"w needs a weight for each of the {sites} sites on its last axis, "
            f"not shape {weights.shape}"
        )
    totals = weights.sum(axis=-1, keepdims=True)
    is_off = np.abs(totals - 1) > _SUM_TOLERANCE
    if is_off.any():
        raise InputError(f"the weights w must sum to 1, not {totals[is_off][0]:.7g}")
    return weights / totals


def triangle_of_weights(steps: int, *, edges: bool = True) -> Floats:
    """Return the weights of three sites that are multiples of 1/`steps`."""
    counts = [(i, j, steps - i - j) for i in range(steps + 1) for j in range(steps + 1 - i)]
    return np.array([point for point in counts if edges or min(point) > 0]) / steps


def powers_of(w: Floats) -> Floats:
    """Return 1/w, kept finite. Where w is 0, callers must still set Y to 0."""
    return 1 / np.maximum(w, 1e-300)


def mean_powers(w: Floats) -> Floats:
    """Return E Y_j = w_j/(1 + w_j)."""
    return w / (1 + w)


def margin_weights(w: Floats, estimator: str) -> Floats:
    """Return the a_j for which an estimator is a constant plus the mean of max Y − Σ a_j·Y_j."""
    sites = w.shape[-1]
    if estimator == "hybrid":
        return np.full(w.shape, 1 / sites)
    return (1 + (sites - 1) * w) / sites


def madogram_of_pickands(pickands: Floats, w: Floats) -> Floats:
    """Return ν = A/(1 + A) − mean_j w_j/(1 + w_j)."""
    return pickands / (1 + pickands) - mean_powers(w).mean(axis=-1)


def w_madograms(
    ranks: Sequence[Ranks], w: Floats, estimators: Sequence[str], denominator: str
) -> Floats:
    """Return estimates (estimator, sample, w), from the ranks (sample, time) of each site.

    A sample with no complete row gives NaN.
    """
    doubled = np.stack([one.doubled for one in ranks])
    divisors = np.stack([one.divisor(denominator) for one in ranks])
    is_complete = (doubled > 0).all(axis=0)
    doubled *= is_complete
    rows = is_complete.sum(axis=1)
    rows = np.where(rows > 0, rows, np.nan)[:, None]

    largest, each = _sums_of_powers(doubled, divisors, w)
    expected = mean_powers(w)
    excess = each / rows - expected.T[:, None]
    plain = largest / rows - expected.mean(axis=1)
    corrections = [np.einsum("ws,snw->nw", margin_weights(w, one), excess) for one in estimators]
    return plain - np.array(corrections)


def _sums_of_powers(doubled: Ints, divisors: Floats, w: Floats) -> tuple[Floats, Floats]:
    """Return the sums over time of max Y (sample, w) and of each Y (site, sample, w).

    As (r/n)^p = (r/m)^p·(m/n)^p, one table of powers serves samples of every count n.
    """
    _, samples, size = doubled.shape
    padded = np.pad(w, [(0, -len(w) % _WEIGHTS_AT_ONCE), (0, 0)]).T[:, None]
    is_used = padded > 0
    powers = np.where(is_used, powers_of(padded), 0)
    reference = divisors.max(axis=1, keepdims=True)
    log_scales = np.log(reference / divisors)[..., None] * powers
    if log_scales.max() > _LARGEST_LOG_SCALE:  # tiny weights: each sample needs its own table
        alone = [_sums_of_powers(doubled[:, [i]], divisors[:, [i]], w) for i in range(samples)]
        of_top, of_sites = zip(*alone, strict=True)
        return np.concatenate(of_top), np.concatenate(of_sites, axis=1)

    has_halves = bool((doubled & 1).any())
    positions = np.ascontiguousarray(doubled if has_halves else doubled >> 1)
    ranks = np.arange(2 * size + 1) / 2 if has_halves else np.arange(size + 1)
    log_uniforms = np.log(np.clip(ranks, 1, reference) / reference)
    scales = np.exp(log_scales) * is_used
    counts = _counts_of(positions, ranks.size)
    largest = np.empty(scales.shape[1:])
    each = np.empty(scales.shape)
    for start in range(0, padded.shape[-1], _WEIGHTS_AT_ONCE):
        part = slice(start, start + _WEIGHTS_AT_ONCE)
        table = np.einsum("sr,sw->srw", log_uniforms, powers[:, 0, part], order="C")
        np.exp(table.clip(_LOWEST_LOG_POWER, 0, out=table), out=table)
        table[:, 0] = 0  # stands for an incomplete row
        largest[:, part] = sum_of_maxima(positions, table, scales[..., part].copy())
        each[..., part] = counts @ table * scales[..., part]
    return largest[..., : len(w)], each[..., : len(w)]


def _counts_of(positions: Ints, size: int) -> Floats:
    """Count each sample's values at each of `size` positions; once, if all samples agree."""
    sites, samples, _ = positions.shape
    offsets = size * np.arange(sites * samples).reshape(sites, samples, 1)
    counts = np.bincount((positions + offsets).ravel(), minlength=sites * samples * size)
    counts = counts.reshape(sites, samples, size)
    if (counts == counts[:, :1]).all():
        counts = counts[:, :1]
    return counts.astype(float)


@compiled_in("fmado_dist.estimators._compiled")
def sum_of_maxima(positions: Ints, table: Floats, scales: Floats) -> Floats:
    """Return the sum over time of the largest, over the sites, of table[site, position]·scale."""
    sites, samples, size = positions.shape
    weights = table.shape[-1]
    sums = np.empty((samples, weights))
    is_rescaled = bool((scales != 1).any())
    step = max(1, _CACHED_VALUES // (size * weights))
    for start in range(0, samples, step):
        batch = slice(start, start + step)
        top = np.zeros((*positions[0, batch].shape, weights))
        for site in range(sites):
            values = table[site].take(positions[site, batch], axis=0, mode="clip")
            if is_rescaled:
                values *= scales[site, batch, None]
            np.maximum(top, values, out=top)
        sums[batch] = np.ones(size) @ top
    return sums
