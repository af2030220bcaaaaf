"""Model-free errors of the w-madogram, and of what follows from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.estimators.influence import influence_of_rows
from fmado_dist.estimators.w_madogram import mean_powers, powers_of

_VALUES_AT_ONCE = 2**20


class MeanMaximum(NamedTuple):
    """An estimate of E max_j U_j^(1/w_j) = ℓ(w)/(1 + ℓ(w)), with its error and its rough bias."""

    estimate: Floats
    stderr: Floats
    bias: Floats


def mean_maximum(uniforms: Floats, w: Floats, margin_weights: Floats) -> MeanMaximum:
    """Return mean max Y − Σ a_j·(mean Y_j − E Y_j) over the complete rows, for each row of `w`.

    `uniforms` are ranks (site, time) on the unit scale, and the a_j are the `margin_weights`.
    """
    step = max(1, _VALUES_AT_ONCE // uniforms.size)
    parts = [
        _mean_maximum(uniforms, w[start : start + step], margin_weights[start : start + step])
        for start in range(0, len(w), step)
    ]
    return MeanMaximum(*np.concatenate(parts, axis=1))


def _mean_maximum(uniforms: Floats, w: Floats, margin_weights: Floats) -> MeanMaximum:
    is_complete = np.asarray(~np.isnan(uniforms).any(axis=0))
    # Arrays are (site, time, w).
    u = uniforms[:, is_complete, None]
    a = margin_weights.T[:, None]
    is_used = w.T[:, None] > 0
    powers = powers_of(w).T[:, None]
    y = u**powers * is_used
    top = y.max(axis=0)
    phi = top - (a * y).sum(axis=0)
    estimate = phi.mean(axis=0) + (margin_weights * mean_powers(w)).sum(axis=1)

    is_top = y == top
    leads = is_top / is_top.sum(axis=0)  # tied sites share the lead
    steepness = powers * y / u
    influence = influence_of_rows(uniforms, is_complete, phi, steepness * (leads - a))
    stderr = np.sqrt(np.square(influence).sum(axis=0))

    # Powers of evenly spaced ranks miss their expectation, mostly where they are steep.
    misses = np.nanmean(uniforms[..., None] ** powers * is_used, axis=1) - mean_powers(w).T
    shares = (steepness * leads).sum(axis=1) / np.maximum(steepness.sum(axis=1), 1e-300)
    bias = ((shares - margin_weights.T) * misses).sum(axis=0)
    return MeanMaximum(estimate=estimate, stderr=stderr, bias=bias)
