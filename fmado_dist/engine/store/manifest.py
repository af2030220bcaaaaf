"""The store's description of itself, and how an experiment extends it."""

from __future__ import annotations

import dataclasses
import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fmado_dist._checks import Floats, Ints, whole
from fmado_dist._version import __version__
from fmado_dist.engine.spec.axes import MAX_CELLS, Label, TableAxis
from fmado_dist.engine.spec.chunking import check_chunks
from fmado_dist.engine.spec.grid import Box, Grid
from fmado_dist.engine.spec.layout import Layout, Position
from fmado_dist.engine.spec.study import RESERVED_NAMES
from fmado_dist.engine.store.storage import UNFINISHED, Storage, explained
from fmado_dist.errors import StoreError

FORMAT_VERSION = 1
FORMAT_KEY = "fmado_format_version"
ROOT = "zarr.json"
NOT_ASKED = -1
# A parameter with one of these names would be hidden by xarray's attribute.
_XARRAY_NAMES = frozenset({"name", "shape", "size", "dims", "data", "values", "loc", "rank"})


@dataclass(frozen=True)
class Manifest:
    """Kept in the root's attributes, so that one atomic write commits an extension."""

    layout: Layout
    labels: dict[str, list[Label]]  # in the order on disk
    tables: dict[str, dict[str, Any]]  # axis → its `kind`, and its `entries` by label
    replicates: int
    requests: list[dict[str, Any]]  # what runs asked for; a later one overrides an earlier
    status_chunks: list[int]
    experiment: dict[str, Any]
    streams: dict[str, Any]
    package_version: str
    numpy_version: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.labels[dim]) for dim in self.layout.cell_dims)

    @cached_property
    def _index(self) -> dict[str, dict[Label, int]]:
        return {dim: {label: i for i, label in enumerate(on)} for dim, on in self.labels.items()}

    def indices(self, box: Box) -> list[list[int]]:
        """Return where each dimension's labels in `box` lie on disk."""
        return [[self._index[dim][label] for label in box[dim]] for dim in self.layout.cell_dims]

    def labels_at(self, position: Position) -> dict[str, Label]:
        dims = self.layout.cell_dims
        return {dim: self.labels[dim][i] for dim, i in zip(dims, position, strict=True)}

    def sorted_labels(self) -> Box:
        return {dim: sorted(self.labels[dim]) for dim in self.layout.cell_dims}

    def asked(self) -> tuple[Ints, Floats]:
        """Return each cell's replicates (or `NOT_ASKED`) and its precision (or 0)."""
        replicates, precision = np.full(self.shape, NOT_ASKED), np.zeros(self.shape)
        for request in self.requests:
            for box in request["boxes"]:
                cells = np.ix_(*self.indices(box))
                replicates[cells], precision[cells] = request["replicates"], request["precision"]
        return replicates, precision

    def table_coordinates(self, labels: Box) -> dict[str, tuple[str, list[Any]]]:
        """Return the models' names and parameters along `labels`, and the places of sites."""
        layout = self.layout
        taken = {*layout.cell_dims, *layout.whole_axes, *layout.outputs, *layout.exact}
        taken |= RESERVED_NAMES | _XARRAY_NAMES
        coordinates: dict[str, tuple[str, list[Any]]] = {}
        for dim, table in self.tables.items():
            entries = [table["entries"][label] for label in labels[dim]]
            columns = {table["kind"]: [entry["name"] for entry in entries]} if table["kind"] else {}
            keys = {key for entry in table["entries"].values() for key in entry["parameters"]}
            for key in sorted(keys):
                name = f"{dim}_{key}" if key in taken or key in columns else key
                values = [entry["parameters"].get(key) for entry in entries]
                absent = "" if any(isinstance(value, str) for value in values) else math.nan
                columns[name] = [absent if value is None else value for value in values]
            coordinates |= {name: (dim, values) for name, values in columns.items()}
            taken |= columns.keys()
        for data in layout.options.values():
            for dim in layout.whole_axes.keys() & data.keys() if isinstance(data, dict) else ():
                coordinates |= {name: (dim, data[name]) for name in ("lon", "lat") if name in data}
        return coordinates

    def attributes(self) -> dict[str, Any]:
        """Return the root's attributes."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {FORMAT_KEY: FORMAT_VERSION, **fields, "layout": dataclasses.asdict(self.layout)}


def read_manifest(storage: Storage) -> Manifest | None:
    """Return the manifest, or None where a store may be created. Refuse anything else."""
    foreign = StoreError(f"{storage.name} holds something that is not a fmado store; left as it is")
    with explained(storage, "read"):
        try:
            if is_vacant(storage):
                return None
            attributes = json.loads(storage.read(ROOT))["attributes"]
            version = attributes[FORMAT_KEY]
        except (NotADirectoryError, FileNotFoundError, KeyError, TypeError):
            raise foreign from None
        except ValueError:
            raise StoreError(f"{ROOT} in {storage.name} is not valid JSON; left as it is") from None
    if version != FORMAT_VERSION:
        raise StoreError(
            f"{storage.name} has format version {version}, and fmado_dist {__version__} reads "
            f"version {FORMAT_VERSION}: upgrade the package"
        )
    if attributes.keys() == {FORMAT_KEY}:
        return None  # its creation was cut short
    if "layout" not in attributes and "labels" not in attributes:
        raise StoreError(f"{storage.name} is an export of results, not a store: xarray opens it")
    try:
        fields = {field.name: attributes[field.name] for field in dataclasses.fields(Manifest)}
        manifest = Manifest(**{**fields, "layout": Layout.from_json(fields["layout"])})
        if not all(
            name.isidentifier() for name in (*manifest.layout.outputs, *manifest.layout.exact)
        ):
            raise ValueError("a variable has an invalid name")
    except (KeyError, TypeError, ValueError) as error:
        raise StoreError(f"the description in {storage.name} is damaged: {error!r}") from None
    return manifest


def is_vacant(storage: Storage) -> bool:
    """Tell whether there is nothing, but for what a run leaves before it writes the root."""
    present = {
        n for n in storage.listing("") if not (n.startswith(ROOT) and n.endswith(UNFINISHED))
    }
    return present <= {"ledger"} and storage.listing("ledger").keys() <= {"runs"}


def manifest_for(grid: Grid, stored: Manifest | None = None, name: str = "") -> Manifest:
    """Return the manifest of a store that holds `grid` beside whatever is `stored`."""
    tables = {
        axis.name: {
            "kind": axis.kind,
            "entries": {
                label: {"name": entry.name, "parameters": dict(entry.parameters)}
                for label, entry in grid.entries[axis.name].items()
            },
        }
        for axis in grid.study.axes
        if isinstance(axis, TableAxis)
    }
    request = {"replicates": grid.replicates, "precision": grid.precision or 0, "boxes": grid.boxes}
    fresh = Manifest(
        layout=grid.layout,
        labels=grid.labels,
        tables=tables,
        replicates=grid.replicates,
        requests=[request],
        status_chunks=_status_chunks([len(grid.labels[dim]) for dim in grid.layout.cell_dims]),
        experiment=grid.settings(),
        streams={},
        package_version=__version__,
        numpy_version=np.__version__,
    )
    if stored is None:
        return fresh
    if differences := _differences(stored, fresh):
        raise StoreError(
            f"this experiment cannot extend {name}: {'; '.join(differences)}. "
            "Undo that, or use a new store"
        )
    check_chunks(stored.layout, grid.cell_count, grid.replicates)
    labels = {
        dim: list(dict.fromkeys(old + grid.labels[dim])) for dim, old in stored.labels.items()
    }
    whole("the number of cells in the store", math.prod(map(len, labels.values())), 1, MAX_CELLS)
    for dim, table in tables.items():
        table["entries"] = stored.tables[dim]["entries"] | table["entries"]
    merged = dataclasses.replace(
        stored,
        labels=labels,
        tables=tables,
        replicates=max(stored.replicates, grid.replicates),
        requests=[request],
        experiment=fresh.experiment,
    )
    overridden = merged.asked()[0] != NOT_ASKED
    kept = [
        old
        for old in stored.requests
        if not all(overridden[np.ix_(*merged.indices(box))].all() for box in old["boxes"])
    ]
    return dataclasses.replace(merged, requests=[*kept, request])


def _status_chunks(shape: list[int]) -> list[int]:
    """Return chunks for the per-cell arrays, with room for the grid to grow."""
    chunks = list(shape)
    while math.prod(chunks) <= 8192:
        chunks[chunks.index(min(chunks))] *= 2
    return chunks


def _differences(stored: Manifest, fresh: Manifest) -> list[str]:
    """Say what would make the results of the two incompatible."""
    old, new = stored.layout, fresh.layout
    pairs = {key: (getattr(old, key), getattr(new, key)) for key in ("study", "seed", "keep")}
    if old.study == new.study:
        for key in ("cell_dims", "block_size", "exact"):
            pairs[f"the study's {key}"] = getattr(old, key), getattr(new, key)
        pairs["the study's outputs"] = list(old.outputs.items()), list(new.outputs.items())
        before, after = old.options | old.whole_axes, new.options | new.whole_axes
        pairs |= {key: (before.get(key), after.get(key)) for key in before | after}
        for dim in stored.tables.keys() & fresh.tables.keys():
            entries = stored.tables[dim]["entries"]
            for label, entry in fresh.tables[dim]["entries"].items():
                was = entries.get(label, entry)
                pairs[f"{dim} {label!r}: name"] = was["name"], entry["name"]
                for key in was["parameters"] | entry["parameters"]:
                    values = was["parameters"].get(key), entry["parameters"].get(key)
                    pairs[f"{dim} {label!r}: {key}"] = values
    differences = [_difference(key, was, now) for key, (was, now) in pairs.items() if was != now]
    return differences or _relabelled(stored, fresh)[:1]


def _relabelled(stored: Manifest, fresh: Manifest) -> list[str]:
    """Name the entries whose label changed only because a parameter became a list."""

    def identity(label: str, entry: dict[str, Any]) -> str:
        return json.dumps([label.partition("(")[0], entry], sort_keys=True)

    found = []
    for dim in stored.tables.keys() & fresh.tables.keys():
        old, new = stored.tables[dim]["entries"], fresh.tables[dim]["entries"]
        gone = {identity(label, old[label]): label for label in old if label not in new}
        found += [
            f"{dim} {label!r} is {was!r} in the store, and would be computed twice (leave its "
            f"[[{dim}]] table as it was, and put new values in another)"
            for label in new
            if label not in old and (was := gone.get(identity(label, new[label])))
        ]
    return found


def _difference(key: str, was: Any, now: Any) -> str:
    if isinstance(was, dict) and isinstance(now, dict):
        part = next(part for part in was | now if was.get(part) != now.get(part))
        return _difference(f"{key}: {part}", was.get(part), now.get(part))
    if not (isinstance(was, list) and isinstance(now, list) and len(was) + len(now) > 12):
        return f"{key} is {was!r} in the store and {now!r} here"
    if len(was) != len(now):
        return f"{key} has {len(was)} values in the store and {len(now)} here"
    old, new = next(pair for pair in zip(was, now, strict=True) if pair[0] != pair[1])
    return f"{key} has {old!r} in the store where it has {new!r} here"
