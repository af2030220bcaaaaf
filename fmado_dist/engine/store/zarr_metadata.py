"""A store's Zarr metadata, coordinates and status arrays."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fmado_dist.engine.store.ledger import STATUS_ATTRIBUTES, Ledger
from fmado_dist.engine.store.manifest import FORMAT_KEY, FORMAT_VERSION, ROOT, Manifest

if TYPE_CHECKING:
    import zarr

_COORDINATE_CHUNK = 4096


def commit(ledger: Ledger) -> None:
    """Bring the store in line with the ledger's manifest, touching only what differs.

    Axes grow at the end and chunk shapes never change, so every file written here is also
    valid under the old root. The root, with its consolidated metadata, goes last: a reader
    sees the old store or the new one.
    """
    storage = ledger.storage
    files = _build(ledger)
    if storage.size(ROOT) is None:
        # Marks the folder as ours, in case the rest is cut short.
        mark = {"zarr_format": 3, "node_type": "group", "attributes": {FORMAT_KEY: FORMAT_VERSION}}
        storage.write(ROOT, json.dumps(mark).encode(), durable=True)
    for key in sorted(files, key=_writing_order):
        storage.update(key, files[key], durable=key == ROOT)


def _writing_order(key: str) -> int:
    """Put chunks first, then the metadata of each array, and the root last."""
    if key == ROOT:
        return 2
    return 1 if key.endswith(ROOT) else 0


def _build(ledger: Ledger) -> dict[str, bytes]:
    """Have Zarr write, in memory, all of a store but its results. Return the files by key."""
    import zarr
    from zarr.errors import ZarrUserWarning
    from zarr.storage import MemoryStore

    manifest = ledger.manifest
    buffers: dict[str, Any] = {}
    store = MemoryStore(buffers)
    root = zarr.create_group(store, zarr_format=3)
    root.create_group("ledger")

    for name, (dim, values) in manifest.coordinates(manifest.labels).items():
        _write_small_array(root, name, [dim], np.array(values), [_COORDINATE_CHUNK])
    _write_progress(root, ledger)
    _declare_results(root, manifest)
    with warnings.catch_warnings():
        # Zarr warns that consolidated metadata is not in its specification. xarray expects it.
        warnings.simplefilter("ignore", ZarrUserWarning)
        zarr.consolidate_metadata(store)
    files = {key: buffer.to_bytes() for key, buffer in buffers.items()}

    # Added last, because Zarr would encode them again for every array.
    attributes = manifest.attributes()
    if table_coordinates := manifest.table_coordinates(manifest.labels):
        attributes["coordinates"] = " ".join(table_coordinates)
    root_metadata = json.loads(files[ROOT]) | {"attributes": attributes}
    files[ROOT] = json.dumps(root_metadata).encode()
    return files


def _write_progress(root: zarr.Group, ledger: Ledger) -> None:
    dims = ledger.layout.cell_dims
    chunks = ledger.manifest.status_chunks
    _write_small_array(root, "status", dims, ledger.status(), chunks, attributes=STATUS_ATTRIBUTES)
    _write_small_array(root, "n_done", dims, ledger.finished().total, chunks)


def _declare_results(root: zarr.Group, manifest: Manifest) -> None:
    """Create the arrays whose chunks the workers write."""
    from zarr.codecs import Crc32cCodec

    layout = manifest.layout
    one_cell = (1,) * len(layout.cell_dims)
    for name in (*layout.kept_outputs, *layout.exact):
        _create_array(
            root,
            name,
            layout.cell_dims + layout.dims(name),
            shape=manifest.shape + layout.shape(name, manifest.replicates),
            chunks=one_cell + layout.shape(name),
            dtype="<f8",
            fill_value=np.nan,
            compressors=[Crc32cCodec()],
        )


def _write_small_array(
    root: zarr.Group,
    name: str,
    dims: list[str],
    values: np.ndarray,
    chunks: Sequence[int],
    **options: Any,
) -> None:
    from zarr.codecs import Crc32cCodec, ZstdCodec

    is_text = values.dtype.kind == "U"
    array = _create_array(
        root,
        name,
        dims,
        shape=values.shape,
        dtype=str if is_text else values.dtype,
        chunks=tuple(chunks),
        compressors=[ZstdCodec(), Crc32cCodec()],
        config={"write_empty_chunks": True},  # or a count that fell to 0 would stay behind
        **options,
    )
    array[...] = values.astype(object) if is_text else values


def _create_array(root: zarr.Group, name: str, dims: list[str], **options: Any) -> Any:
    flat_keys: Any = {"name": "default", "separator": "."}  # so that one listing finds all chunks
    return root.create_array(name, dimension_names=dims, chunk_key_encoding=flat_keys, **options)
