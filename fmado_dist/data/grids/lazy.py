"""Part of a file's variable as a Dask array, in chunks that follow the file's."""

from __future__ import annotations

import uuid
from collections.abc import Collection, Hashable, Mapping

import dask.array
import numpy as np
import xarray as xr

from fmado_dist._checks import Ints
from fmado_dist.data.grids.missing import Decoder
from fmado_dist.errors import InputError, RunError

_CHUNK_BYTES = 32 * 2**20
_WHOLE = -1  # Dask's size for a chunk that spans its axis


class _BlockReader:
    """Reads blocks of a file's variable, and names the file if that fails."""

    def __init__(self, variable: xr.Variable, name: str, decoder: Decoder) -> None:
        self._decoder = decoder
        self._variable = variable
        self._name = name
        self.shape = variable.shape
        self.ndim = variable.ndim
        self.dtype = decoder.dtype

    def __getitem__(self, index: tuple[slice | int, ...]) -> np.ndarray:
        try:
            stored = self._variable[index].values
        except Exception as error:
            is_out_of_reach = isinstance(error, FileNotFoundError | ConnectionError | TimeoutError)
            if is_out_of_reach or type(error).__module__.startswith(("aiohttp", "botocore")):
                message = f"cannot read {self._name}, which every worker must reach: {error}"
                raise RunError(message) from None
            raise InputError(f"{self._name} is truncated or damaged: {error}") from None
        return self._decoder(stored)


def lazy_values(
    name: str, variable: xr.Variable, picks: Mapping[Hashable, Ints], decoder: Decoder
) -> dask.array.Array:
    """Return the values at the positions that `picks` gives for some dimensions.

    Only the span from the first position to the last is read. The dimensions keep their order.
    """
    span, reorderings = _span(variable, picks)
    reader = _BlockReader(span, name, decoder)
    file_chunks = variable.encoding.get("preferred_chunks", {})
    chunks = _chunks(span, reader.dtype, map_dims=picks.keys(), file_chunks=file_chunks)
    meta = np.empty((0,) * span.ndim, reader.dtype)
    values = dask.array.from_array(
        reader, chunks, name=f"read-{uuid.uuid4().hex}", meta=meta, fancy=False
    )
    for axis, order in reorderings.items():
        values = dask.array.take(values, order, axis)
    return values


def _span(
    variable: xr.Variable, picks: Mapping[Hashable, Ints]
) -> tuple[xr.Variable, dict[int, Ints]]:
    """Cut out the picks by slices. Return too, by axis, what must still be taken from the cut."""
    reorderings = {}
    for dim, positions in picks.items():
        steps = np.diff(positions)
        is_backwards = steps.size > 0 and np.all(steps == -1)
        direction = -1 if is_backwards else 1
        variable = variable.isel({dim: slice(positions.min(), positions.max() + 1)})
        variable = variable.isel({dim: slice(None, None, direction)})
        if np.any(steps != direction):
            reorderings[variable.dims.index(dim)] = positions - positions.min()
    return variable, reorderings


def _chunks(
    span: xr.Variable,
    dtype: np.dtype,
    map_dims: Collection[Hashable],
    file_chunks: Mapping[Hashable, int],
) -> tuple[tuple[int, ...], ...]:
    """Return chunks of about `_CHUNK_BYTES`, made of the file's own or else of whole maps."""
    is_small = span.size * dtype.itemsize <= _CHUNK_BYTES
    stored: list[int] = []
    wanted: list[int | str] = []
    for dim, size in span.sizes.items():
        size_in_one_map = size if dim in map_dims else 1
        stored.append(min(file_chunks.get(dim, size_in_one_map), size))
        stays_whole = is_small or (dim in map_dims and not file_chunks)
        wanted.append(_WHOLE if stays_whole else "auto")
    return dask.array.core.normalize_chunks(
        tuple(wanted), span.shape, limit=_CHUNK_BYTES, dtype=dtype, previous_chunks=tuple(stored)
    )
