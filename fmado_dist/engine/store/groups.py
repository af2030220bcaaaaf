"""Small Zarr groups, written from xarray into any storage."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from fmado_dist.engine.store.manifest import ROOT
from fmado_dist.engine.store.storage import Storage

if TYPE_CHECKING:
    import xarray as xr


def write_group(storage: Storage, folder: str, dataset: xr.Dataset, **options: Any) -> None:
    """Write `dataset`, with the group's own metadata last, to mark it as whole."""
    from zarr.errors import ZarrUserWarning
    from zarr.storage import MemoryStore

    # Zarr's specification has strings of variable length, but not NumPy's of fixed length.
    texts = {name: coord for name, coord in dataset.coords.items() if coord.dtype.kind == "U"}
    dataset = dataset.assign_coords({name: coord.astype(object) for name, coord in texts.items()})
    buffers: dict[str, Any] = {}
    with warnings.catch_warnings():
        # Zarr warns that consolidated metadata is not yet part of its format 3.
        warnings.simplefilter("ignore", ZarrUserWarning)
        dataset.to_zarr(MemoryStore(buffers), zarr_format=3, **options)
    for key in sorted(buffers, key=lambda key: key == ROOT):
        path = f"{folder}/{key}" if folder else key
        storage.write(path, buffers[key].to_bytes(), durable=key == ROOT)
