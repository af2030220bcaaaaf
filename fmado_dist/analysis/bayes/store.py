"""The Zarr store of a Bayesian fit: checkpoints while it runs, then its draws."""

from __future__ import annotations

import contextlib
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

from fmado_dist.engine.store.claim import claim
from fmado_dist.engine.store.manifest import is_vacant
from fmado_dist.engine.store.storage import LocalStorage, explained
from fmado_dist.errors import StoreError
from fmado_dist.fitting.bayes.chain import Segment, State, stacked

# All that decides a fit's draws, in a form that JSON can hold.
Settings: TypeAlias = dict[str, Any]

_FORMAT_KEY = "fmado_bayes_version"
_FORMAT_VERSION = 1


def read_settings(path: Path) -> Settings | None:
    """Return what the store was begun with, or None where one may be created."""
    if not path.is_file() and is_vacant(LocalStorage(path)):
        return None
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        version = attributes[_FORMAT_KEY]
        settings = json.loads(attributes["settings"])
    except (OSError, ValueError, KeyError, TypeError):
        raise StoreError(f"{path} is not the store of a Bayesian fit; left as it is") from None
    if version != _FORMAT_VERSION:
        raise StoreError(f"{path} has format version {version}: upgrade the package")
    return settings


class ChainStore:
    """Each group is written aside and renamed, so it is there whole or not at all."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextlib.contextmanager
    def claimed(self, settings: Settings) -> Iterator[None]:
        """Keep other runs out, and create the store or check that it has these `settings`."""
        read_settings(self.path)  # refuses a foreign folder before the claim touches it
        with explained(LocalStorage(self.path), "write to"), claim(LocalStorage(self.path)):
            self._begin(settings)
            yield

    def _begin(self, settings: Settings) -> None:
        stored = read_settings(self.path)
        settings = json.loads(json.dumps(settings))  # as they read back: tuples become lists
        if stored is None:
            attributes = {_FORMAT_KEY: _FORMAT_VERSION, "settings": json.dumps(settings)}
            root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
            LocalStorage(self.path).write("zarr.json", json.dumps(root).encode(), durable=True)
        elif differing := [key for key, value in settings.items() if stored.get(key) != value]:
            raise StoreError(
                f"{self.path} was begun with other {' and '.join(differing)}: use a new store"
            )
        shutil.rmtree(self.path / "unfinished", ignore_errors=True)

    def _write(self, name: str, dataset: xr.Dataset) -> None:
        # Zarr's specification has no strings of fixed length.
        text = {
            key: values.astype(object)
            for key, values in dataset.coords.items()
            if values.dtype.kind == "U"
        }
        aside = self.path / "unfinished"
        dataset.assign_coords(text).to_zarr(aside, zarr_format=3, consolidated=False)
        shutil.rmtree(self.path / name, ignore_errors=True)
        aside.replace(self.path / name)

    def _read(self, name: str) -> xr.Dataset:
        return xr.load_dataset(self.path / name, engine="zarr", consolidated=False).drop_encoding()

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
        if not (self.path / f"checkpoint_{segment}").exists():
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
        for checkpoint in self.path.glob("checkpoint_*"):
            shutil.rmtree(checkpoint)

    def finished(self) -> tuple[xr.Dataset, xr.Dataset] | None:
        """Return the constant data and the posterior, if the fit has ended."""
        if not (self.path / "posterior").exists():
            return None
        return self._read("constant_data"), self._read("posterior")
