"""Sums over all the pairs of a regular grid that share a lag, by Fourier transform."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy import fft

from fmado_dist._checks import Floats


def grid_steps(grid: xr.DataArray) -> dict[str, float] | None:
    """Return the spacing along ``lat`` and ``lon``, if `grid` is regular."""
    steps: dict[str, float] = {}
    axes = [grid[name].dims for name in ("lat", "lon") if name in grid.coords]
    if [len(dims) for dims in set(axes)] != [1, 1]:  # each needs a dimension of its own
        return None
    for dim in ("lat", "lon"):
        gaps = np.diff(grid[dim].values.astype(float))
        if not np.allclose(gaps, gaps[:1], rtol=1e-4, atol=0):
            return None
        steps[dim] = float(gaps.mean()) if gaps.size else 1.0
    return steps


def lags_along(size: int, step: float) -> Floats:
    """Return every lag among `size` points `step` apart, in the order of `lagged_sums`."""
    return step * np.arange(1 - size, size, dtype=np.float64)


def lagged_sums(first: Floats, second: Floats) -> Floats:
    """Return Σ first[..., s]·second[..., s + lag] over all but the lag, for every lag of a grid."""
    rows, columns = first.shape[-2:]
    row_lags = 2 * rows - 1
    column_lags = 2 * columns - 1
    padded = [fft.next_fast_len(size, real=True) for size in (row_lags, column_lags)]
    # Reversing the first factor turns the convolution into a sum over lags.
    spectra = fft.rfft2(first[..., ::-1, ::-1], padded) * fft.rfft2(second, padded)
    spectrum = spectra.reshape(-1, *spectra.shape[-2:]).sum(axis=0)
    return fft.irfft2(spectrum, padded)[:row_lags, :column_lags]
