"""When a cell's variance is known well enough, and the counts at which that is tested."""

from __future__ import annotations

import math

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.store.moments import MEAN, variance_with_error

FIRST_CHECK = 256  # with fewer, the standard error of a variance is itself too noisy


def next_checkpoint(replicates: int) -> int:
    """Return the first of 256, 320, 384, 448, 512, 640, … at or above `replicates`.

    The counts are fixed, so where a cell stops depends on its numbers alone.
    """
    if replicates <= FIRST_CHECK:
        return FIRST_CHECK
    step = 2 ** (replicates.bit_length() - 3)  # four checkpoints to each doubling
    return math.ceil(replicates / step) * step


def relative_error(moments: Floats) -> float:
    """Return the largest standard error of a variance, relative to that variance."""
    variance, error = variance_with_error(moments)
    if np.isnan(variance).any():
        return np.inf
    varies = np.sqrt(variance) > 1e-13 * np.abs(moments[MEAN])  # else constant, up to rounding
    return float(np.max(error[varies] / variance[varies], initial=0))
