"""Checking every file that a reader needs, and leaving the store truthful."""

from __future__ import annotations

import contextlib
import json
from typing import Any, NamedTuple

from fmado_dist.engine.store.chunks.chunk_files import DamagedChunkError, Slot
from fmado_dist.engine.store.claim import StoreInUseError, claim
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.engine.store.manifest import ROOT, read_manifest
from fmado_dist.engine.store.storage import explained
from fmado_dist.engine.store.zarr_metadata import case_twins, commit, metadata_files

# What decides the numbers that an array gives. Zarr's versions differ in the rest.
_ESSENTIAL = (
    "node_type",
    "data_type",
    "shape",
    "chunk_grid",
    "chunk_key_encoding",
    "dimension_names",
)


class Verified(NamedTuple):
    ledger: Ledger  # as it is afterwards
    damaged: list[str]  # results, which have been removed
    repaired: list[str]  # metadata, which have been written again


def verify_and_repair(ledger: Ledger) -> Verified:
    """Remove damaged results, and put the metadata right unless a run is about to."""
    storage = ledger.storage
    with explained(storage, "read"):
        damaged, records = _damaged_results(ledger)
    if damaged:
        with explained(storage, f"remove the damaged {', '.join(damaged[:5])} from"):
            # Records go first, so that none is left to vouch for data that are gone.
            for key in (*records, *damaged):
                storage.remove(key)
        ledger = Ledger(storage, ledger.manifest)

    with explained(storage, "read"):
        broken, is_stale = _faults_of_metadata(ledger)
    if not (broken or is_stale):  # so a sound store may be on a disk that cannot be written to
        return Verified(ledger, damaged, [])
    try:
        with claim(storage), explained(storage, "repair"):
            ledger = Ledger(storage, read_manifest(storage) or ledger.manifest)
            commit(ledger)
    except StoreInUseError:  # that run does the same as it ends
        return Verified(ledger, damaged, [])
    return Verified(ledger, damaged, broken)


def _damaged_results(ledger: Ledger) -> tuple[list[str], list[str]]:
    """Return the damaged files, and the records that vouch for them."""
    files = ledger.files
    damaged = list(ledger.damaged)
    records = list(ledger.voided)
    for slot, total in ledger.totals.items():
        if found := _damage_in_slot(ledger, slot, total):
            damaged += found
            records.append(files.record_key(slot, total))
    # Plain xarray also reads the chunks that have no record.
    for key in ledger.sizes:
        owner = None if key.startswith("ledger/") else files.slot_of_array(key)
        if owner and owner not in ledger.totals and _is_damaged(ledger, key):
            damaged.append(key)
    return damaged, records


def _damage_in_slot(ledger: Ledger, slot: Slot, total: int) -> list[str]:
    files = ledger.files
    try:
        files.read(slot, total)
    except FileNotFoundError:  # a run has replaced the record
        return []
    except DamagedChunkError as error:
        others = (files.array_key(name, slot) for name in files.variables(slot))
        return sorted({error.key, *(key for key in others if _is_damaged(ledger, key))})
    return []


def _is_damaged(ledger: Ledger, key: str) -> bool:
    try:
        with contextlib.suppress(FileNotFoundError):
            ledger.files.read_checked(key)
    except DamagedChunkError:
        return True
    return False


def _faults_of_metadata(ledger: Ledger) -> tuple[list[str], bool]:
    """Return the files that are missing or wrong, and whether the progress is out of date."""
    storage = ledger.storage
    sharing = {name for names in case_twins(ledger) for name in names if storage.ignores_case()}
    broken = []
    is_stale = False
    for key, expected in metadata_files(ledger).items():
        content = storage.read_if_there(key)
        if content == expected:
            continue
        if content is None:
            is_sound = False
        elif key.endswith(ROOT):
            shares_folder = key.partition("/")[0] in sharing
            is_sound = shares_folder or _essentials(content) == _essentials(expected)
        else:
            is_sound = not _is_damaged(ledger, key)
            is_stale = is_stale or not _decodes_alike(content, expected)
        if not is_sound:
            broken.append(key)
    return broken, is_stale


def _decodes_alike(first: bytes, second: bytes) -> bool:
    """Compare two compressed chunks, which other versions of zstd may have written."""
    from numcodecs import Zstd

    try:
        return bytes(Zstd().decode(first[:-4])) == bytes(Zstd().decode(second[:-4]))
    except (RuntimeError, ValueError):
        return False


def _essentials(content: bytes) -> Any:
    """Return what matters of a node's metadata, and of all that the root consolidates."""

    def of_node(node: dict[str, Any]) -> list[Any]:
        codecs = [codec["name"] for codec in node.get("codecs", [])]
        return [*map(node.get, _ESSENTIAL), codecs]

    try:
        node = json.loads(content)
        members = (node.get("consolidated_metadata") or {}).get("metadata", {})
        return of_node(node), {name: of_node(member) for name, member in members.items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        return None
