"""Estimates on a user's own pairs, with model-free errors, intervals and bands."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, Interval, real, whole
from fmado_dist.data.pairing import grid_coordinate, labelled_pair
from fmado_dist.errors import DataWarning, one_of
from fmado_dist.estimators import intervals, pickands
from fmado_dist.estimators.influence import RankedPair
from fmado_dist.estimators.intervals import Bands, Confidence
from fmado_dist.estimators.madogram import ESTIMATORS
from fmado_dist.estimators.ranks import DENOMINATORS

_LEVELS = Interval(0.5, 0.999)


def madogram_bands(
    x: Any,
    y: Any,
    lam: ArrayLike,
    *,
    estimator: str = "corrected",
    denominator: str = "n+1",
    level: float = 0.95,
    seed: int = 0,
    axis: int = 0,
    dim: str | None = None,
) -> xr.Dataset:
    """Estimate the λ-madogram with its standard error, interval and simultaneous band.

    Parameters
    ----------
    x, y, lam, estimator, denominator, axis, dim
        As in `lambda_madogram`.
    level : float
        The confidence level, from 0.5 to 0.999.
    seed : int
        For the band's random multipliers.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``stderr``, the pointwise ``lower`` and ``upper``, the simultaneous
        ``band_lower`` and ``band_upper``, ``reliable``, and the counts ``n_x``, ``n_y`` and
        ``n_pairs``. Where ``reliable`` is False, a warning says why.

    Notes
    -----
    The variance is the sum over rows of their squared influence, through the mean over
    complete pairs and through each margin's ranks (Segers 2015). Limits are the estimate
    ± z·√(stderr² + b²), b being the known bias of powers of evenly spaced ranks. For the band,
    z is a quantile of the largest standardised sum of influences with normal multipliers.
    """
    one_of("estimator", estimator, ESTIMATORS)
    grid, confidence = grid_coordinate("lam", lam), _confidence(level, seed, denominator)

    def bands(x: Floats, y: Floats) -> Bands:
        return intervals.madogram_bands(
            RankedPair.of(x, y, denominator), grid, estimator, confidence()
        )

    result = _for_each_sample(bands, Bands._fields, labelled_pair(x, y, dim, axis), {"lam": grid})
    result.attrs = {"estimator": estimator, "denominator": denominator, "level": level}
    return result if np.ndim(lam) else result.squeeze("lam")


def pickands_bands(
    x: Any,
    y: Any,
    t: ArrayLike,
    *,
    method: str = "madogram",
    project: bool = False,
    denominator: str = "n+1",
    level: float = 0.95,
    seed: int = 0,
    axis: int = 0,
    dim: str | None = None,
) -> xr.Dataset:
    """Estimate the Pickands function with its standard error, interval and band.

    The parameters are those of `estimate_pickands`, and the result is as in
    `madogram_bands`. Limits are found for ν, 1/A or log A, according to the method, and
    carried over to A. `project` changes the estimate alone; nothing is clipped.
    """
    pickands.check_method(method, denominator)
    grid, confidence = grid_coordinate("t", t), _confidence(level, seed, denominator)

    def bands(x: Floats, y: Floats) -> Bands:
        found = intervals.pickands_bands(
            RankedPair.of(x, y, denominator), grid, method, confidence()
        )
        if not project or np.isnan(found.stderr).all():
            return found
        valid = pickands.estimate_pickands(x, y, grid, method, True, denominator, "deheuvels", 0)
        return found._replace(estimate=valid)

    result = _for_each_sample(bands, Bands._fields, labelled_pair(x, y, dim, axis), {"t": grid})
    result.attrs = {"method": method, "projected": int(project), "level": level}
    return result if np.ndim(t) else result.squeeze("t")


def extremal_coefficient(
    x: Any,
    y: Any,
    *,
    blocks: int = 1,
    denominator: str = "n+1",
    level: float = 0.95,
    axis: int = 0,
    dim: str | None = None,
) -> xr.Dataset:
    """Estimate one pair's extremal coefficient from the F-madogram, or its median of means.

    Parameters
    ----------
    x, y, denominator, level, axis, dim
        As in `madogram_bands`.
    blocks : int
        Cut the rows, in their order, into this many blocks, rank within each, and take the
        median of their F-madograms. With more than twice as many blocks as outliers, most
        blocks are clean.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``stderr``, ``lower``, ``upper``, ``f_madogram``, ``reliable`` and the
        counts. Nothing is clipped to [1, 2].

    Notes
    -----
    ν = mean ½|Û − V̂| and θ = (1 + 2ν)/(1 − 2ν) (Cooley, Naveau and Poncet 2006).
    """
    pair, confidence = labelled_pair(x, y, dim, axis), _confidence(level, 0, denominator)
    blocks = whole("blocks", blocks, 1, max(1, pair[0].sizes[pair[2]] // 2))

    def interval(x: Floats, y: Floats) -> Sequence[Any]:
        return intervals.coefficient_interval(x, y, blocks, denominator, confidence())

    names = ("estimate", "stderr", "lower", "upper", "f_madogram", "reliable")
    result = _for_each_sample(interval, names, pair, {}, " in each block" * (blocks > 1))
    return result.assign_attrs(blocks=blocks, denominator=denominator, level=level)


def _confidence(level: float, seed: int, denominator: str) -> Callable[[], Confidence]:
    """Return a maker of equal settings, so that no sample's band depends on the others."""
    one_of("denominator", denominator, DENOMINATORS)
    level, seed = real("level", level, _LEVELS), whole("seed", seed)
    return lambda: Confidence(level, np.random.default_rng(seed))


def _for_each_sample(
    function: Callable[[Floats, Floats], Sequence[Any]],
    names: Sequence[str],
    pair: tuple[xr.DataArray, xr.DataArray, str],
    grid: dict[str, Floats],
    where: str = "",
) -> xr.Dataset:
    x, y, dim = pair
    sizes = {name: values.size for name, values in grid.items()}

    def on_block(x: Floats, y: Floats) -> tuple[np.ndarray, ...]:
        x, y = np.broadcast_arrays(x.astype(float), y.astype(float))
        results = np.empty((len(names), *x.shape[:-1], *sizes.values()))
        for index in np.ndindex(x.shape[:-1]):
            results[:, *index] = function(x[index], y[index])
        if not results[-1].all():
            warnings.warn(_doubt(results[0], where), DataWarning, stacklevel=2)
        return (*results[:-1], results[-1].astype(bool))

    arrays = xr.apply_ufunc(
        on_block,
        x,
        y,
        input_core_dims=[[dim], [dim]],
        output_core_dims=[list(grid)] * len(names),
        dask="parallelized",
        output_dtypes=[float] * (len(names) - 1) + [bool],
        dask_gufunc_kwargs={"output_sizes": sizes},
        keep_attrs=False,
    )
    counts = {
        "n_x": x.count(dim),
        "n_y": y.count(dim),
        "n_pairs": (x.notnull() & y.notnull()).sum(dim),
    }
    counts = {name: count.reset_coords(drop=True) for name, count in counts.items()}
    return xr.Dataset(dict(zip(names, arrays, strict=True)) | counts).assign_coords(grid)


def _doubt(estimates: Floats, where: str) -> str:
    if np.isnan(estimates).any():
        return f"too few complete pairs{where}: some estimates are NaN"
    return (
        f"the intervals may be too narrow: they need {intervals.RELIABLE_PAIRS} complete "
        f"pairs{where}, and at most {intervals.RELIABLE_TIED_SHARE:.0%} of a series on one value"
    )
