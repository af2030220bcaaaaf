"""Madograms and extremal coefficients of all pairs of sites."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from fmado_dist._checks import Floats, Interval, float_array, real, whole
from fmado_dist.data.site_arrays import (
    as_sites,
    checked_for_fitting,
    site_coords,
    site_name,
    site_values,
)
from fmado_dist.errors import DataWarning, InputError, one_of
from fmado_dist.estimators.all_pairs import madogram_tile, partition_around_medoids, silhouettes
from fmado_dist.estimators.chebyshev_kernel import Lookup
from fmado_dist.estimators.f_madogram import coefficient_of_madogram
from fmado_dist.estimators.madogram import ESTIMATORS
from fmado_dist.estimators.ranks import DENOMINATORS, rank_rows
from fmado_dist.models.geometry import centre, positions

MAX_CLUSTERED_SITES = 5000
LAZY_FROM_SITES = 10_000
CHUNK = 2048
_TILE = 128
Tile = Callable[[Floats, Floats], Floats]


def pairwise_madogram(
    maxima: Any, lam: float | None = None, *, estimator: str = "corrected", denominator: str = "n+1"
) -> xr.DataArray:
    """Return the F-madogram, mean ½|Û − V̂|, or the λ-madogram, of all pairs of sites.

    Parameters
    ----------
    maxima : DataArray, DataFrame or array
        (time, site), or a grid. Each site is ranked on its own values; NaN is missing.
    lam : float, optional
        Gives `lambda_madogram` with ``site`` as x and ``site2`` as y.
    estimator, denominator : str
        As in `lambda_madogram`.

    Returns
    -------
    xarray.DataArray
        (site, site2). It is lazy, ready for ``to_zarr``, if `maxima` is or from 10,000 sites.
        Pairs without a common year are NaN, with a warning.
    """
    tile = _tile(lam, estimator)
    return _matrix(maxima, tile, denominator, lam is None).rename("madogram")


def extremal_coefficients(
    maxima: Any, denominator: str = "n+1", *, clip: bool = False
) -> xr.DataArray:
    """Return θ = (1 + 2ν)/(1 − 2ν) of all pairs, ν being `pairwise_madogram`.

    After Cooley, Naveau and Poncet (2006). Values above 2 are kept unless `clip` is set.
    """

    def tile(u: Floats, v: Floats) -> Floats:
        theta = coefficient_of_madogram(madogram_tile(u, v))
        return np.minimum(theta, 2) if clip else theta

    return _matrix(maxima, tile, denominator, True).rename("extremal_coefficient")


def _tile(lam: float | None, estimator: str) -> Tile:
    corrected = one_of("estimator", estimator, ESTIMATORS) == "corrected"
    lam = None if lam is None else real("lam", lam, Interval(0, 1))
    return functools.partial(madogram_tile, lam=lam, corrected=corrected)


def _uniforms(values: Floats, denominator: str) -> Floats:
    return rank_rows(values.astype(float)).uniforms(denominator)


def _fill(tile: Tile, u: Floats, v: Floats, symmetric: bool = False) -> Floats:
    matrix = np.empty((len(u), len(v)))
    for start in range(0, len(u), _TILE):
        rows, first = slice(start, start + _TILE), start * symmetric
        matrix[rows, first:] = stripe = tile(u[rows], v[first:])
        if symmetric:
            matrix[first:, rows] = stripe.T
    if (np.isnan(u).any() or np.isnan(v).any()) and np.isnan(matrix).any():
        warnings.warn(
            "some pairs of sites have no common year, and give NaN", DataWarning, stacklevel=2
        )
    return matrix


def _matrix(maxima: Any, tile: Tile, denominator: str, symmetric: bool) -> xr.DataArray:
    sites, denominator = as_sites(maxima), one_of("denominator", denominator, DENOMINATORS)
    if sites.chunks or sites.sizes["site"] >= LAZY_FROM_SITES:
        rows = sites.chunk(time=-1, site=CHUNK).data.T.map_blocks(
            _uniforms, denominator, dtype=float
        )
        matrix = lazy_matrix(functools.partial(_fill, tile), rows)
    else:
        rows = _uniforms(site_values(sites), denominator)
        matrix = _fill(tile, rows, rows, symmetric)
    return labelled_matrix(sites, matrix)


def lazy_matrix(tile: Tile, rows: Any) -> Any:
    """Return `tile` of every two chunks of the Dask array `rows`."""
    return dask.array.blockwise(
        tile, "ij", rows, "it", rows, "jt", concatenate=True, meta=np.empty((0, 0))
    )


def labelled_matrix(sites: xr.DataArray, matrix: Any) -> xr.DataArray:
    """Label a matrix (site, site2) with the coordinates of `sites`, and again with a 2."""
    along = {name: array.values for name, array in sites.coords.items() if array.dims == ("site",)}
    coords = {f"{name}{end}": (f"site{end}", v) for end in ("", "2") for name, v in along.items()}
    return xr.DataArray(matrix, coords, ("site", "site2"))


def bin_edges(bins: ArrayLike, places: Floats) -> Floats:
    """Return increasing edges; a number of bins spans the sites' bounding box."""
    if np.ndim(bins) == 0:
        span = float(np.linalg.norm(np.ptp(places, axis=0))) or 1.0
        return np.linspace(0, span * (1 + 1e-12), whole("bins", bins, 1, 10_000) + 1)
    edges = float_array("bins", bins)
    if (
        edges.ndim != 1
        or edges.size < 2
        or not np.all(np.diff(edges) > 0)
        or not 0 <= edges[0] < edges[-1] < np.inf
    ):
        raise InputError("bins must be a number, or finite increasing edges from 0 or above")
    return edges


def _stripe_sums(
    tile: Tile, rows: Floats, places: Floats, edges: Floats, start: int, stop: int
) -> Floats:
    top = edges[-1] * (1 + 1e-9)
    # An edge belongs to the bin below it, even after rounding; only the first to the one above.
    lookup = Lookup.of(
        np.append(edges[0] / top * (1 - 1e-12) - 1e-300, edges[1:] / top * (1 + 1e-12))
    )
    sums: Any = 0
    for low in range(start, stop, _TILE):
        here = slice(low, low + _TILE)
        for first in range(low, len(rows), 4 * _TILE):
            there = slice(first, first + 4 * _TILE)
            values, distances = tile(rows[here], rows[there]), cdist(places[here], places[there])
            index = lookup.count_below(np.minimum(distances / top, 1))
            index = np.triu(index, 1) if first == low else index
            layers = values.reshape(-1, index.size)
            index = index.ravel() * ~np.isnan(layers[0])  # bin 0 takes all that is not wanted
            weights = (None, distances.ravel(), *layers)
            sums = sums + np.array([np.bincount(index, w, edges.size + 1) for w in weights])
    return sums[:, 1:-1]


def means_by_distance(
    tile: Tile, rows: Floats, places: Floats, bins: ArrayLike, names: list[str]
) -> xr.Dataset:
    """Average the layers of `tile` over each bin's pairs, on Dask, never holding them all."""
    edges, step = bin_edges(bins, places), 4 * _TILE
    shared = [dask.delayed(array, traverse=False) for array in (rows, places)]
    stripes = [
        dask.delayed(_stripe_sums)(tile, *shared, edges, start, min(start + step, len(rows)))
        for start in range(0, len(rows), step)
    ]
    count, distance, *totals = np.sum(dask.compute(*stripes), axis=0)
    divisor = np.where(count > 0, count, np.nan)
    variables = {
        **{name: total / divisor for name, total in zip(names, totals, strict=True)},
        "n_pairs": count.astype(np.int64),
        "mean_distance": distance / divisor,
    }
    coords = {"distance": (edges[:-1] + edges[1:]) / 2, "lower": edges[:-1], "upper": edges[1:]}
    return xr.Dataset(
        *({k: ("distance", v) for k, v in part.items()} for part in (variables, coords))
    )


def binned_madogram(
    maxima: Any,
    bins: ArrayLike = 20,
    lam: float | None = None,
    *,
    coords: ArrayLike | None = None,
    distance: str = "euclidean",
    estimator: str = "corrected",
    denominator: str = "n+1",
) -> xr.Dataset:
    """Average `pairwise_madogram` over bins of distance, without holding the matrix.

    Parameters
    ----------
    maxima, lam, estimator, denominator
        As in `pairwise_madogram`.
    bins : int or array_like
        A number of equal bins, or their edges.
    coords : array_like, optional
        The sites' places, if `maxima` has no ``lon`` and ``lat``.
    distance : {"euclidean", "km"}
        In the coordinates as they are, or kilometres from longitude and latitude.

    Returns
    -------
    xarray.Dataset
        ``madogram``, ``n_pairs`` (with a common year) and ``mean_distance``; and, from the
        binned F-madogram, ``extremal_coefficient``. An empty bin is NaN.
    """
    sites, denominator = as_sites(maxima, coords), one_of("denominator", denominator, DENOMINATORS)
    places = positions(site_coords(sites), centre(site_coords(sites), distance))
    rows = _uniforms(site_values(sites), denominator)
    result = means_by_distance(_tile(lam, estimator), rows, places, bins, ["madogram"])
    if lam is None:
        result["extremal_coefficient"] = (
            "distance",
            coefficient_of_madogram(result["madogram"].values),
        )
    return result.assign_attrs(distance=distance)


def cluster_sites(maxima: Any, clusters: int) -> xr.Dataset:
    """Group the sites around medoids, with the F-madogram as their distance.

    After Bernard, Naveau, Vrac and Mestre (2013); for at most 5,000 sites.

    Returns
    -------
    xarray.Dataset
        ``cluster`` (from 1), ``is_medoid``, and ``silhouette``: near 1 for a site well inside
        its cluster, and near 0 for one between two.
    """
    sites = as_sites(maxima)
    count = whole("the number of sites", sites.sizes["site"], 3, MAX_CLUSTERED_SITES)
    clusters, rows = (
        whole("clusters", clusters, 2, count - 1),
        _uniforms(checked_for_fitting(sites), "n+1"),
    )
    distances = madogram_tile(rows, rows)
    for first, second in np.argwhere(np.isnan(distances))[:1]:
        names = site_name(sites, first), site_name(sites, second)
        raise InputError(f"sites {names[0]} and {names[1]} have no common year, hence no distance")
    medoids, cluster = partition_around_medoids(distances, clusters)
    variables = {
        "cluster": cluster + 1,
        "is_medoid": np.isin(np.arange(count), medoids),
        "silhouette": silhouettes(distances, cluster),
    }
    return xr.Dataset(
        {k: ("site", v) for k, v in variables.items()}, sites.isel(time=0, drop=True).coords
    )
