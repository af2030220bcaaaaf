"""Any statistic of all pairs of sites, a tile at a time: as a matrix, or by bins of distance."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import dask
import dask.array
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from fmado_dist._checks import Floats, float_array, whole
from fmado_dist.data.site_arrays import site_coords
from fmado_dist.errors import InputError
from fmado_dist.estimators.chebyshev_kernel import Lookup
from fmado_dist.models.geometry import Distance, centre, positions

# From two arrays (site, time) to the statistic of each site of the first with each of the
# second. Several statistics are layers along a leading axis.
Tile: TypeAlias = Callable[[Floats, Floats], Floats]

TILE = 128  # the rows of a tile
_TILE_COLUMNS = 4 * TILE
_ROWS_IN_A_TASK = 4 * TILE


def lazy_matrix(tile: Tile, rows: dask.array.Array) -> dask.array.Array:
    """Return `tile` of every two chunks of `rows`."""
    return dask.array.blockwise(
        tile, "ij", rows, "it", rows, "jt", concatenate=True, meta=np.empty((0, 0))
    )


def labelled_matrix(sites: xr.DataArray, matrix: Floats | dask.array.Array) -> xr.DataArray:
    """Label a matrix (site, site2) with the coordinates of `sites`, and again with a 2."""
    labels = {name: array.values for name, array in sites.coords.items() if array.dims == ("site",)}
    of_rows = {f"{name}": ("site", values) for name, values in labels.items()}
    of_columns = {f"{name}2": ("site2", values) for name, values in labels.items()}
    return xr.DataArray(matrix, coords=of_rows | of_columns, dims=("site", "site2"))


def site_places(sites: xr.DataArray, distance: Distance) -> Floats:
    """Return the sites' positions, between which `distance` is Euclidean."""
    coords = site_coords(sites)
    return positions(coords, centre(coords, distance))


def means_by_distance(
    tile: Tile, rows: Floats, places: Floats, bins: ArrayLike, names: list[str]
) -> xr.Dataset:
    """Average the layers of `tile` over each bin's pairs, on Dask, never holding them all."""
    edges = _bin_edges(bins, places)
    # As tasks of their own, the arrays go to each worker once.
    shared_rows = dask.delayed(rows, traverse=False)
    shared_places = dask.delayed(places, traverse=False)
    stripes = [
        dask.delayed(_stripe_sums)(tile, shared_rows, shared_places, edges, start)
        for start in range(0, len(rows), _ROWS_IN_A_TASK)
    ]
    count, total_distance, *totals = np.sum(dask.compute(*stripes), axis=0)

    divisor = np.where(count > 0, count, np.nan)
    variables = {
        name: ("distance", total / divisor) for name, total in zip(names, totals, strict=True)
    }
    variables["n_pairs"] = ("distance", count.astype(np.int64))
    variables["mean_distance"] = ("distance", total_distance / divisor)
    coords = {
        "distance": ("distance", (edges[:-1] + edges[1:]) / 2),
        "lower": ("distance", edges[:-1]),
        "upper": ("distance", edges[1:]),
    }
    return xr.Dataset(variables, coords)


def _bin_edges(bins: ArrayLike, places: Floats) -> Floats:
    """Return increasing edges; a number of bins spans the sites' bounding box."""
    if np.ndim(bins) == 0:
        count = whole("bins", bins, 1, 10_000)
        diagonal = float(np.linalg.norm(np.ptp(places, axis=0))) or 1.0
        return np.linspace(0, diagonal * (1 + 1e-12), count + 1)
    edges = float_array("bins", bins)
    is_increasing = edges.ndim == 1 and edges.size >= 2 and np.all(np.diff(edges) > 0)
    if not is_increasing or edges[0] < 0 or np.isinf(edges[-1]):
        raise InputError("bins must be a number, or finite increasing edges from 0 or above")
    return edges


def _stripe_sums(tile: Tile, rows: Floats, places: Floats, edges: Floats, start: int) -> Floats:
    """Sum over the pairs whose first site is in the stripe of rows that begins at `start`.

    There is a column for each bin. The rows are the number of pairs, the sum of their
    distances, and the sum of each layer of `tile`.
    """
    # The lookup works on [0, 1], so distances are divided by a little more than the last edge.
    top = edges[-1] * (1 + 1e-9)
    # An edge belongs to the bin below it, even after rounding; only the first to the one above.
    first_edge = edges[0] / top * (1 - 1e-12) - 1e-300
    later_edges = edges[1:] / top * (1 + 1e-12)
    lookup = Lookup.of(np.append(first_edge, later_edges))

    # Bin 0 takes the pairs that are too near or not wanted, and the last those too far apart.
    bin_count = edges.size + 1
    sums = np.zeros(())
    stop = min(start + _ROWS_IN_A_TASK, len(rows))
    for first_row in range(start, stop, TILE):
        here = slice(first_row, first_row + TILE)
        for first_column in range(first_row, len(rows), _TILE_COLUMNS):
            there = slice(first_column, first_column + _TILE_COLUMNS)
            values = tile(rows[here], rows[there])
            distances = cdist(places[here], places[there])
            bin_of_pair = lookup.count_below(np.minimum(distances / top, 1))
            if first_column == first_row:
                bin_of_pair = np.triu(bin_of_pair, 1)  # each pair once, and no site with itself
            layers = values.reshape(-1, bin_of_pair.size)
            bin_of_pair = bin_of_pair.ravel() * ~np.isnan(layers[0])
            summands = (None, distances.ravel(), *layers)  # None counts the pairs
            sums = sums + np.array([np.bincount(bin_of_pair, one, bin_count) for one in summands])
    return sums[:, 1:-1]
