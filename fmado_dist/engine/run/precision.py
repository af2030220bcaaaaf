"""When a cell's variance or mean is known well enough, and the counts at which that is tested."""

from __future__ import annotations

import math

import numpy as np

from fmado_dist._checks import Bools, Floats
from fmado_dist.engine.store.moments import COUNT, EXPONENT, MEAN, variance_with_error

FIRST_CHECK = 256  # with fewer, the standard error of a variance is itself too noisy
_FEWEST_RESULTS = 100  # where most replicates are NaN


def next_checkpoint(replicates: int) -> int:
    """Return the first of 256, 320, 384, 448, 512, 640, … at or above `replicates`.

    The counts are fixed, so where a cell stops depends on its numbers alone.
    """
    if replicates <= FIRST_CHECK:
        return FIRST_CHECK
    step = 2 ** (replicates.bit_length() - 3)  # four checkpoints to each doubling
    return math.ceil(replicates / step) * step


def is_precise(moments: Floats, precision: float, is_of_mean: bool, may_be_constant: Bools) -> bool:
    """Tell whether every value's error is within `precision`; a variance's relative to itself.

    A value that has not varied yet may be a rare event, so it counts only if it `may_be_constant`.
    """
    variance, error = variance_with_error(moments)
    if (moments[COUNT] < _FEWEST_RESULTS).any():
        return False
    varies = np.sqrt(variance) > 1e-13 * np.abs(moments[MEAN])  # else constant, up to rounding
    if is_of_mean:
        error = np.ldexp(np.sqrt(variance / moments[COUNT]), moments[EXPONENT].astype(int))
    is_within = error <= (precision if is_of_mean else precision * variance)
    return bool(np.where(varies, is_within, may_be_constant).all())
