"""A store's Zarr metadata, coordinates and status arrays."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fmado_dist.engine.store.chunks.tile_files import ZSTD_LEVEL
from fmado_dist.engine.store.ledger import STATUS_ATTRIBUTES, Ledger
from fmado_dist.engine.store.manifest import FORMAT_KEY, ROOT
from fmado_dist.errors import StoreError

if TYPE_CHECKING:
    import zarr

_COORDINATE_CHUNK = 4096
_FLAT_KEYS = {"name": "default", "separator": "."}  # so that one listing finds all chunks
_BARE_KEYS = {"name": "v2", "separator": "."}
_NESTED_KEYS = {"name": "default", "separator": "/"}


def commit(ledger: Ledger) -> None:
    """Bring the store in line with the ledger's manifest, touching only what differs.

    Axes grow at the end, and chunks of another shape have other names, so every chunk written
    here is also valid under the old root. The root, with its consolidated metadata, goes last:
    a reader sees the old store or the new one.
    """
    storage = ledger.storage
    files = metadata_files(ledger)
    if storage.size(ROOT) is None:
        # Marks the folder as ours, in case the rest is cut short.
        storage.write(ROOT, group_metadata({FORMAT_KEY: ledger.layout.version}), durable=True)
    for key in sorted(files, key=_writing_order):
        storage.update(key, files[key], durable=key == ROOT)


def group_metadata(attributes: dict[str, Any]) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


def case_twins(ledger: Ledger) -> list[list[str]]:
    """Return the groups of arrays whose names differ only by case, with results first."""
    manifest = ledger.manifest
    results = [*ledger.layout.kept_outputs, *ledger.layout.exact, "status", "n_done", "ledger"]
    groups: dict[str, list[str]] = {}
    for name in (*results, *manifest.coordinates(manifest.labels)):
        groups.setdefault(name.casefold(), []).append(name)
    return [names for names in groups.values() if len(names) > 1]


def check_case(ledger: Ledger) -> None:
    """Refuse names whose chunks would overwrite each other in this storage."""
    coordinates = ledger.manifest.coordinates(ledger.manifest.labels)
    for first, second, *more in case_twins(ledger):
        if (more or second not in coordinates) and ledger.storage.ignores_case():
            raise StoreError(
                f"the disk of {ledger.storage.name} does not tell {first!r} from {second!r}: "
                "rename one of them in the study"
            )


def _writing_order(key: str) -> int:
    """Put chunks first, then the metadata of each array, and the root last."""
    if key == ROOT:
        return 2
    return 1 if key.endswith(ROOT) else 0


def metadata_files(ledger: Ledger) -> dict[str, bytes]:
    """Have Zarr write, in memory, all of a store but its results. Return the files by key."""
    import zarr
    from zarr.errors import ZarrUserWarning
    from zarr.storage import MemoryStore

    manifest = ledger.manifest
    buffers: dict[str, Any] = {}
    store = MemoryStore(buffers)
    root = zarr.create_group(store, zarr_format=3)
    root.create_group("ledger")

    # On Windows and macOS, T and t are one folder. Their chunks must then have other names.
    second_twins = {names[1] for names in case_twins(ledger) if ledger.layout.version > 1}
    for name, (dim, values) in manifest.coordinates(manifest.labels).items():
        keys = _NESTED_KEYS if name in second_twins else _FLAT_KEYS
        _write_small_array(root, name, [dim], np.array(values), [_COORDINATE_CHUNK], keys=keys)
    _write_progress(root, ledger)
    _declare_results(root, ledger)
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


def _declare_results(root: zarr.Group, ledger: Ledger) -> None:
    """Create the arrays whose chunks the workers write."""
    from zarr.codecs import Crc32cCodec, ZstdCodec

    manifest = ledger.manifest
    layout = manifest.layout
    compression = [ZstdCodec(level=ZSTD_LEVEL)] if layout.tile else []
    for name in (*layout.kept_outputs, *layout.exact):
        _create_array(
            root,
            name,
            layout.cell_dims + layout.dims(name),
            shape=manifest.shape + layout.shape(name, manifest.replicates),
            chunks=ledger.files.array_shape(name),
            keys=_FLAT_KEYS if ledger.files.chunk_prefix else _BARE_KEYS,
            dtype="<f8",
            fill_value=np.nan,
            compressors=[*compression, Crc32cCodec()],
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


def _create_array(
    root: zarr.Group, name: str, dims: list[str], keys: Any = _FLAT_KEYS, **options: Any
) -> Any:
    return root.create_array(name, dimension_names=dims, chunk_key_encoding=keys, **options)
