"""The store's description of itself."""

from __future__ import annotations

import dataclasses
import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fmado_dist._checks import Bools, Floats, Ints
from fmado_dist._version import __version__
from fmado_dist.engine.spec.axes import Label
from fmado_dist.engine.spec.grid import Box
from fmado_dist.engine.spec.layout import FORMAT_VERSION, Layout, Position
from fmado_dist.engine.spec.study import RESERVED_NAMES
from fmado_dist.engine.store.storage import UNFINISHED, Storage, explained
from fmado_dist.errors import StoreError

Coordinates: TypeAlias = dict[str, tuple[str, list[Any]]]  # name → its dimension and its values

FORMAT_KEY = "fmado_format_version"
ROOT = "zarr.json"
NOT_ASKED = -1
_TABLES = ("layout", "labels", "tables", "requests", "experiment", "streams")
# A parameter with one of these names would be hidden by xarray's attribute.
_XARRAY_NAMES = frozenset({"name", "shape", "size", "dims", "data", "values", "loc", "rank"})


class Asked(NamedTuple):
    """What the latest request for each cell wants."""

    replicates: Ints  # or `NOT_ASKED`
    precision: Floats  # or 0
    is_of_mean: Bools  # else the precision is that of the variance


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
        """For each dimension, the index on disk of each label."""
        return {
            dim: {label: index for index, label in enumerate(labels)}
            for dim, labels in self.labels.items()
        }

    def indices(self, box: Box) -> list[list[int]]:
        """Return where each dimension's labels in `box` lie on disk."""
        return [[self._index[dim][label] for label in box[dim]] for dim in self.layout.cell_dims]

    def cells_of(self, box: Box) -> tuple[np.ndarray, ...]:
        """Return the index that picks the cells of `box` from an array of `shape`."""
        return np.ix_(*self.indices(box))

    def mask(self, box: Box) -> Bools:
        marked = np.zeros(self.shape, dtype=bool)
        marked[self.cells_of(box)] = True
        return marked

    def labels_at(self, position: Position) -> dict[str, Label]:
        dims = self.layout.cell_dims
        return {dim: self.labels[dim][i] for dim, i in zip(dims, position, strict=True)}

    def sorted_labels(self) -> Box:
        return {dim: sorted(self.labels[dim]) for dim in self.layout.cell_dims}

    def asked(self) -> Asked:
        """Return each cell's replicates and its precision."""
        replicates = np.full(self.shape, NOT_ASKED)
        precision = np.zeros(self.shape)
        is_of_mean = np.zeros(self.shape, dtype=bool)
        for request in self.requests:
            for box in request["boxes"]:
                cells = self.cells_of(box)
                replicates[cells] = request["replicates"]
                precision[cells] = request["precision"]
                is_of_mean[cells] = request.get("precision_of") == "mean"
        return Asked(replicates, precision, is_of_mean)

    def coordinates(self, labels: Box) -> Coordinates:
        """Return every coordinate of the cells with these `labels`."""
        axes = labels | self.layout.whole_axes
        return {dim: (dim, values) for dim, values in axes.items()} | self.table_coordinates(labels)

    def table_coordinates(self, labels: Box) -> Coordinates:
        """Return the models' names and parameters along `labels`, and the places of sites."""
        layout = self.layout
        taken = {*layout.cell_dims, *layout.whole_axes, *layout.outputs, *layout.exact}
        taken |= RESERVED_NAMES | _XARRAY_NAMES
        coordinates: Coordinates = {}
        for dim in self.tables:
            for name, values in self._model_columns(dim, labels[dim], taken).items():
                coordinates[name] = (dim, values)
                taken.add(name)
        return coordinates | self._places()

    def _model_columns(
        self, dim: str, labels: list[Label], taken: set[str]
    ) -> dict[str, list[Any]]:
        """Return the name and each parameter of the models `labels`, under names not `taken`."""
        kind = self.tables[dim]["kind"]
        all_entries = self.tables[dim]["entries"]
        entries = [all_entries[label] for label in labels]
        columns = {}
        if kind:
            columns[kind] = [entry["name"] for entry in entries]
        parameters = {key for entry in all_entries.values() for key in entry["parameters"]}
        for key in sorted(parameters):
            name = f"{dim}_{key}" if key in taken or key in columns else key
            values = [entry["parameters"].get(key) for entry in entries]
            is_text = any(isinstance(value, str) for value in values)
            absent = "" if is_text else math.nan
            columns[name] = [absent if value is None else value for value in values]
        return columns

    def _places(self) -> Coordinates:
        """Return ``lon`` and ``lat`` of the options that are tables of sites."""
        places: Coordinates = {}
        for option in self.layout.options.values():
            if not isinstance(option, dict):
                continue
            for dim in self.layout.whole_axes.keys() & option.keys():
                places |= {name: (dim, option[name]) for name in ("lon", "lat") if name in option}
        return places

    def attributes(self) -> dict[str, Any]:
        """Return the root's attributes."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        fields["layout"] = self.layout.to_json()
        if self.layout.version > 1:  # NetCDF can hold text, but no tables
            fields |= {name: json.dumps(fields[name]) for name in _TABLES}
        return {FORMAT_KEY: self.layout.version, **fields}


def read_manifest(storage: Storage) -> Manifest | None:
    """Return the manifest, or None where a store may be created. Refuse anything else."""
    with explained(storage, "read"):
        try:
            if is_vacant(storage):
                return None
            attributes = json.loads(storage.read(ROOT))["attributes"]
            version = attributes[FORMAT_KEY]
        except (NotADirectoryError, FileNotFoundError, KeyError, TypeError):
            raise StoreError(
                f"{storage.name} holds something that is not a fmado store; left as it is"
            ) from None
        except ValueError:
            raise StoreError(f"{ROOT} in {storage.name} is not valid JSON; left as it is") from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise StoreError(
            f"{storage.name} has format version {version}, and fmado_dist {__version__} reads "
            f"up to version {FORMAT_VERSION}: upgrade the package"
        )
    if attributes.keys() == {FORMAT_KEY}:
        return None  # its creation was cut short
    if "layout" not in attributes and "labels" not in attributes:
        raise StoreError(f"{storage.name} is an export of results, not a store: xarray opens it")
    try:
        return _from_attributes(attributes)
    except (KeyError, TypeError, ValueError) as error:
        raise StoreError(f"the description in {storage.name} is damaged: {error!r}") from None


def _from_attributes(attributes: dict[str, Any]) -> Manifest:
    fields = {field.name: attributes[field.name] for field in dataclasses.fields(Manifest)}
    version = attributes[FORMAT_KEY]
    if version > 1:
        fields |= {name: json.loads(fields[name]) for name in _TABLES}
    layout = Layout.from_json(fields.pop("layout"), version)
    # The names become paths, which must stay inside the store.
    if not all(name.isidentifier() for name in (*layout.outputs, *layout.exact)):
        raise ValueError("a variable has an invalid name")
    return Manifest(layout=layout, **fields)


def is_vacant(storage: Storage) -> bool:
    """Tell whether there is nothing, but for what a run leaves before it writes the root."""
    for name in storage.listing(""):
        is_unfinished_root = name.startswith(ROOT) and name.endswith(UNFINISHED)
        if name != "ledger" and not is_unfinished_root:
            return False
    return storage.listing("ledger").keys() <= {"runs"}
