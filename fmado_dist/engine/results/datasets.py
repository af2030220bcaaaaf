"""Results as lazy xarray Datasets: read from a store, or computed on demand."""

from __future__ import annotations

import functools
import json
import pickle
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from fmado_dist._backend import requested_backend, use_backend
from fmado_dist._checks import Floats
from fmado_dist.engine.cluster.threads import one_blas_thread
from fmado_dist.engine.spec.grid import Box, Grid
from fmado_dist.engine.spec.layout import Layout, Position
from fmado_dist.engine.spec.recipe import CellKernel, Recipe
from fmado_dist.engine.spec.study import REPLICATE
from fmado_dist.engine.spec.user_code import loose_modules, pack
from fmado_dist.engine.store.chunk_files import ChunkFiles
from fmado_dist.engine.store.ledger import STATUS_ATTRIBUTES, Ledger, status_codes
from fmado_dist.engine.store.manifest import (
    FORMAT_KEY,
    FORMAT_VERSION,
    NOT_ASKED,
    Manifest,
    manifest_for,
)
from fmado_dist.engine.store.storage import StorePath

# (variable, cell, chunk, replicates) → values, or None where there are none.
Source = Callable[[str, Position, int, int], Floats | None]


def labelled_frame(manifest: Manifest, labels: Box) -> xr.Dataset:
    """Return a Dataset with the coordinates and attributes of these cells, and no data."""
    axes = {dim: (dim, values) for dim, values in (labels | manifest.layout.whole_axes).items()}
    coordinates = {
        name: (dim, np.array(values))
        for name, (dim, values) in (axes | manifest.table_coordinates(labels)).items()
    }
    attributes = {
        FORMAT_KEY: FORMAT_VERSION,
        "study": manifest.layout.study,
        "experiment": json.dumps(manifest.experiment),
        "package_version": manifest.package_version,
        "numpy_version": manifest.numpy_version,
    }
    return xr.Dataset(coords=coordinates, attrs=attributes)


def open_results(
    store: StorePath, *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Open a store lazily, finished or not, with every axis sorted.

    Parameters
    ----------
    store : path or str
        A folder or an ``s3://`` address.
    storage_options : dict, optional
        Passed to ``s3fs``.

    Returns
    -------
    xarray.Dataset
        The study's outputs (unless ``keep = "summary"``) and exact values, NaN wherever
        nothing is finished. For each cell, ``status`` is 0 (not asked), 1 (pending) or
        2 (done), and ``n_done`` counts its replicates. Reading a damaged chunk raises.
    """
    ledger = Ledger.open(store, storage_options)
    names = [*ledger.layout.kept_outputs, *ledger.layout.exact]
    source = functools.partial(_read, ledger.files)
    return _assemble(ledger.manifest, names, source, ledger.status(), ledger.finished()[0])


def lazy_dataset(grid: Grid) -> xr.Dataset:
    """Return what `open_results` would give after a run, computed when it is selected."""
    manifest = manifest_for(grid)
    asked = manifest.asked()[0] != NOT_ASKED
    packed = pack((grid, manifest, asked), loose_modules())
    source = functools.partial(_compute, packed, requested_backend())
    status = status_codes(asked, np.zeros_like(asked))
    names = [*grid.layout.outputs, *grid.layout.exact]
    return _assemble(manifest, names, source, status, np.zeros(asked.shape, dtype=np.int64))


def _read(
    files: ChunkFiles, name: str, position: Position, chunk: int, count: int
) -> Floats | None:
    try:
        values = files.read_array(name, position, chunk)
    except FileNotFoundError:
        return None
    return values[files.layout.along_replicates(name, 0, count)].copy()


_unpack = functools.lru_cache(maxsize=2)(pickle.loads)


def _compute(
    packed: bytes, backend: str, name: str, position: Position, chunk: int, count: int
) -> Floats | None:
    grid, manifest, asked = _unpack(packed)
    if not asked[position]:
        return None
    layout = grid.layout
    kernel = CellKernel(Recipe(grid.study, layout), grid.point(manifest.labels_at(position)))
    with use_backend(backend), one_blas_thread():
        if name in layout.exact:
            return kernel.exact()[name]
        first = chunk * layout.chunk_replicates // layout.block_size
        blocks = [kernel.block(first + i)[name] for i in range(-(-count // layout.block_size))]
    values = np.concatenate(blocks, axis=layout.dims(name).index(REPLICATE))
    return values[layout.along_replicates(name, 0, count)]


class _BlockLoader:
    """Gives Dask the block at sorted indices, from a source that knows the order on disk."""

    def __init__(
        self, source: Source, layout: Layout, name: str, order: list[list[int]], replicates: int
    ) -> None:
        self._source, self._layout, self._name = source, layout, name
        self._order, self._replicates = order, replicates

    def __call__(self, block_id: tuple[int, ...]) -> Floats:
        layout, cells = self._layout, len(self._order)
        position = tuple(on_disk[i] for on_disk, i in zip(self._order, block_id, strict=False))
        chunk = sum(block_id[cells:])  # only the replicates have more than one block
        count = min(layout.chunk_replicates, self._replicates - chunk * layout.chunk_replicates)
        shape = (1,) * cells + layout.shape(self._name, count)
        values = self._source(self._name, position, chunk, count)
        return np.full(shape, np.nan) if values is None else values.reshape(shape)


def _assemble(
    manifest: Manifest, names: list[str], source: Source, status: np.ndarray, n_done: np.ndarray
) -> xr.Dataset:
    layout, labels = manifest.layout, manifest.sorted_labels()
    order, dataset = manifest.indices(labels), labelled_frame(manifest, labels)
    if any(name in layout.outputs for name in names):
        dataset = dataset.assign_coords({REPLICATE: pd.RangeIndex(manifest.replicates)})
    chunks = {dim: (1,) * len(values) for dim, values in labels.items()}
    chunks |= {dim: (len(values),) for dim, values in layout.whole_axes.items()}
    chunks[REPLICATE] = tuple(layout.chunk_counts(manifest.replicates))
    for name in names:
        dims = layout.cell_dims + layout.dims(name)
        dataset[name] = (
            dims,
            dask.array.map_blocks(
                _BlockLoader(source, layout, name, order, manifest.replicates),
                name=f"{name}-{uuid.uuid4().hex}",
                chunks=tuple(chunks[dim] for dim in dims),
                meta=np.empty((0,) * len(dims)),
            ),
        )
    dataset["status"] = layout.cell_dims, status[np.ix_(*order)], STATUS_ATTRIBUTES
    dataset["n_done"] = layout.cell_dims, n_done[np.ix_(*order)]
    return dataset
