"""What the cases of the calibration share."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats

# For each quantity, the share of its intervals that cover.
Coverage: TypeAlias = dict[str, float]
# From a number of years and a generator.
Case: TypeAlias = Callable[[int, np.random.Generator], Coverage]

PERIOD = 100
_Z_95 = 1.959964


def between(lower: ArrayLike, upper: ArrayLike, truth: ArrayLike) -> float:
    """Return the share of the intervals that hold the truth, of those that exist."""
    lower, upper, truth = np.broadcast_arrays(lower, upper, truth)
    exists = ~np.isnan(lower + upper)
    holds = (lower <= truth) & (truth <= upper)
    return float(holds[exists].mean()) if exists.any() else np.nan


def within_limits(found: xr.Dataset, truth: ArrayLike) -> float:
    """Do as `between`, for a result's ``lower`` and ``upper``."""
    return between(found["lower"].values.ravel(), found["upper"].values.ravel(), truth)


def within_errors(estimate: xr.DataArray, error: xr.DataArray, truth: ArrayLike) -> float:
    """Do as `between`, for the estimate ± 1.96 errors."""
    reach = _Z_95 * error.values
    return between(estimate.values - reach, estimate.values + reach, truth)


def at_sites(values: Floats, places: Floats) -> xr.DataArray:
    """Label values (time, site) with their places."""
    coords = {"lon": ("site", places[:, 0]), "lat": ("site", places[:, 1])}
    return xr.DataArray(values, coords, ("time", "site"))
