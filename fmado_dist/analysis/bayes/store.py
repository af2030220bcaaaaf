"""The Zarr store of a Bayesian fit: checkpoints while it runs, then its draws."""

from __future__ import annotations

import contextlib
import json
import warnings
from collections.abc import Iterator
from typing import Any, TypeAlias

import xarray as xr

from fmado_dist.engine.store.claim import claim
from fmado_dist.engine.store.groups import write_group
from fmado_dist.engine.store.manifest import ROOT, is_vacant
from fmado_dist.engine.store.storage import Storage, explained
from fmado_dist.engine.store.zarr_metadata import group_metadata
from fmado_dist.errors import StoreError
from fmado_dist.fitting.bayes.chain import Segment, State, stacked

# All that decides a fit's draws, in a form that JSON can hold.
Settings: TypeAlias = dict[str, Any]

_FORMAT_KEY = "fmado_bayes_version"
_FORMAT_VERSION = 1


def read_settings(storage: Storage) -> Settings | None:
    """Return what the store was begun with, or None where one may be created."""
    with explained(storage, "read"):
        try:
            if is_vacant(storage):
                return None
            attributes = json.loads(storage.read(ROOT))["attributes"]
            version = attributes[_FORMAT_KEY]
            settings = json.loads(attributes["settings"])
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            raise StoreError(
                f"{storage.name} is not the store of a Bayesian fit; left as it is"
            ) from None
    if version != _FORMAT_VERSION:
        raise StoreError(f"{storage.name} has format version {version}: upgrade the package")
    return settings


class ChainStore:
    """A group counts as there once it has its own metadata, which is written last."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage

    @contextlib.contextmanager
    def claimed(self, settings: Settings) -> Iterator[None]:
        """Keep other runs out, and create the store or check that it has these `settings`."""
        read_settings(self._storage)  # refuses a foreign folder before the claim touches it
        with explained(self._storage, "write to"), claim(self._storage):
            self._begin(settings)
            yield

    def _begin(self, settings: Settings) -> None:
        storage = self._storage
        stored = read_settings(storage)
        settings = json.loads(json.dumps(settings))  # as they read back: tuples become lists
        if stored is None:
            attributes = {_FORMAT_KEY: _FORMAT_VERSION, "settings": json.dumps(settings)}
            storage.write(ROOT, group_metadata(attributes), durable=True)
        elif differing := [key for key, value in settings.items() if stored.get(key) != value]:
            raise StoreError(
                f"{storage.name} was begun with other {' and '.join(differing)}: use a new store"
            )
        storage.remove_folder("unfinished")  # release 0.1.0 wrote each group there first

    def _has(self, name: str) -> bool:
        return self._storage.size(f"{name}/{ROOT}") is not None

    def _write(self, name: str, dataset: xr.Dataset) -> None:
        self._remove(name)
        write_group(self._storage, name, dataset, consolidated=False)

    def _remove(self, name: str) -> None:
        self._storage.remove(f"{name}/{ROOT}")
        self._storage.remove_folder(name)

    def _read(self, name: str) -> xr.Dataset:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Object at .* is not recognized")  # a .DS_Store
            group = self._storage.for_zarr(name)
            return xr.load_dataset(group, engine="zarr", consolidated=False).drop_encoding()

    def save_segment(self, segment: int, results: list[Segment]) -> None:
        """Store every chain's state, and the draws that it kept."""
        parts = {
            "state_": stacked([result.state for result in results]),
            "draws_": stacked([result.draws for result in results]),
        }
        variables = {}
        for prefix, arrays in parts.items():
            for key, values in arrays.items():
                dims = [f"{prefix}{key}_{axis}" for axis in range(values.ndim)]
                variables[prefix + key] = (dims, values)
        self._write(f"checkpoint_{segment}", xr.Dataset(variables))

    def load_segment(self, segment: int, chains: int) -> list[Segment] | None:
        """Return what `save_segment` stored, if it has."""
        if not self._has(f"checkpoint_{segment}"):
            return None
        stored = self._read(f"checkpoint_{segment}")

        def part(prefix: str, chain: int) -> State:
            return {
                str(name).removeprefix(prefix): array.values[chain]
                for name, array in stored.items()
                if str(name).startswith(prefix)
            }

        return [
            Segment(state=part("state_", chain), draws=part("draws_", chain))
            for chain in range(chains)
        ]

    def finish(self, constant: xr.Dataset, posterior: xr.Dataset) -> None:
        """Store the result in place of the checkpoints."""
        self._write("constant_data", constant)
        self._write("posterior", posterior)  # last, since it marks the fit as finished
        for name in self._storage.listing(""):
            if name.startswith("checkpoint_"):
                self._remove(name)

    def finished(self) -> tuple[xr.Dataset, xr.Dataset] | None:
        """Return the constant data and the posterior, if the fit has ended."""
        if not self._has("posterior"):
            return None
        return self._read("constant_data"), self._read("posterior")
