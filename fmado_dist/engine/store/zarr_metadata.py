"""A store's Zarr metadata, coordinates and status arrays."""

from __future__ import annotations

import json
import warnings
from typing import Any

import numpy as np

from fmado_dist.engine.store.ledger import STATUS_ATTRIBUTES, Ledger
from fmado_dist.engine.store.manifest import FORMAT_KEY, FORMAT_VERSION, ROOT

_COORDINATE_CHUNK = 4096


def commit(ledger: Ledger) -> None:
    """Bring the store in line with the ledger's manifest, touching only what differs.

    Axes grow at the end and chunk shapes never change, so every file written here is also
    valid under the old root. The root, with its consolidated metadata, goes last: a reader
    sees the old store or the new one.
    """
    storage, files = ledger.storage, _build(ledger)
    if storage.size(ROOT) is None:
        # Marks the folder as ours, in case the rest is cut short.
        mark = {"zarr_format": 3, "node_type": "group", "attributes": {FORMAT_KEY: FORMAT_VERSION}}
        storage.write(ROOT, json.dumps(mark).encode(), durable=True)
    for key in sorted(files, key=lambda key: (key == ROOT, key.endswith(ROOT))):
        storage.update(key, files[key], durable=key == ROOT)


def _build(ledger: Ledger) -> dict[str, bytes]:
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec
    from zarr.storage import MemoryStore

    manifest, layout = ledger.manifest, ledger.layout
    files: dict[str, Any] = {}
    store = MemoryStore(files)
    extra = manifest.table_coordinates(manifest.labels)
    root = zarr.create_group(store, zarr_format=3)
    root.create_group("ledger")

    def create(name: str, dims: list[str], **options: Any) -> Any:
        flat_keys: Any = {"name": "default", "separator": "."}
        return root.create_array(
            name, dimension_names=dims, chunk_key_encoding=flat_keys, **options
        )

    def store_small(name: str, dims: list[str], values: Any, chunks: Any, **options: Any) -> None:
        is_text = values.dtype.kind == "U"
        array = create(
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

    axes = {dim: (dim, labels) for dim, labels in (manifest.labels | layout.whole_axes).items()}
    for name, (dim, labels) in (axes | extra).items():
        store_small(name, [dim], np.array(labels), [_COORDINATE_CHUNK])
    cells, chunks = layout.cell_dims, manifest.status_chunks
    store_small("status", cells, ledger.status(), chunks, attributes=STATUS_ATTRIBUTES)
    store_small("n_done", cells, ledger.finished()[0], chunks)
    for name in (*layout.kept_outputs, *layout.exact):
        create(
            name,
            cells + layout.dims(name),
            shape=manifest.shape + layout.shape(name, manifest.replicates),
            chunks=(1,) * len(cells) + layout.shape(name),
            dtype="<f8",
            fill_value=np.nan,
            compressors=[Crc32cCodec()],
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    contents = {key: buffer.to_bytes() for key, buffer in files.items()}
    # Added last, because Zarr would encode them again for every array.
    attributes = manifest.attributes() | ({"coordinates": " ".join(extra)} if extra else {})
    contents[ROOT] = json.dumps(json.loads(contents[ROOT]) | {"attributes": attributes}).encode()
    return contents
