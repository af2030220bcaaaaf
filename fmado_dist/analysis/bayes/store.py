"""The Zarr store of a Bayesian fit: checkpoints while it runs, then its draws."""

from __future__ import annotations

import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fmado_dist.engine.store.manifest import is_vacant
from fmado_dist.engine.store.storage import LocalStorage
from fmado_dist.errors import StoreError
from fmado_dist.fitting.bayes.chain import State

_FORMAT_KEY, _FORMAT_VERSION = "fmado_bayes_version", 1
_GROUPS = ("constant_data", "posterior")  # the last marks the fit as finished


def read_settings(path: Path) -> dict[str, Any] | None:
    """Return what the store was begun with, or None where one may be created."""
    if not path.is_file() and is_vacant(LocalStorage(path)):
        return None
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        version, settings = attributes[_FORMAT_KEY], json.loads(attributes["settings"])
    except (OSError, ValueError, KeyError, TypeError):
        raise StoreError(f"{path} is not the store of a Bayesian fit; left as it is") from None
    if version != _FORMAT_VERSION:
        raise StoreError(f"{path} has format version {version}: upgrade the package")
    return settings


class ChainStore:
    """Each group is written aside and renamed, so it is there whole or not at all."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def begin(self, settings: dict[str, Any]) -> None:
        stored, settings = read_settings(self.path), json.loads(json.dumps(settings))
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
        text = {
            key: values.astype(object)
            for key, values in dataset.coords.items()
            if values.dtype.kind == "U"
        }
        dataset.assign_coords(text).to_zarr(
            self.path / "unfinished", zarr_format=3, consolidated=False
        )
        shutil.rmtree(self.path / name, ignore_errors=True)
        (self.path / "unfinished").replace(self.path / name)

    def _read(self, name: str) -> xr.Dataset:
        return xr.load_dataset(self.path / name, engine="zarr", consolidated=False).drop_encoding()

    def save_segment(self, segment: int, results: list[tuple[State, State]]) -> None:
        """Store every chain's state, and the draws that it kept."""
        variables = {}
        for part, prefix in enumerate(("state", "draws")):
            for key in results[0][part]:
                stacked = np.array([result[part][key] for result in results])
                variables[f"{prefix}_{key}"] = (
                    [f"{prefix}_{key}_{i}" for i in range(stacked.ndim)],
                    stacked,
                )
        self._write(f"checkpoint_{segment}", xr.Dataset(variables))

    def load_segment(self, segment: int, chains: int) -> list[tuple[State, State]] | None:
        if not (self.path / f"checkpoint_{segment}").exists():
            return None
        stored = self._read(f"checkpoint_{segment}")

        def part(prefix: str, chain: int) -> State:
            return {
                str(k).removeprefix(prefix): v.values[chain]
                for k, v in stored.items()
                if str(k).startswith(prefix)
            }

        return [(part("state_", chain), part("draws_", chain)) for chain in range(chains)]

    def finish(self, constant: xr.Dataset, posterior: xr.Dataset) -> None:
        for name, dataset in zip(_GROUPS, (constant, posterior), strict=True):
            self._write(name, dataset)
        for checkpoint in self.path.glob("checkpoint_*"):
            shutil.rmtree(checkpoint)

    def finished(self) -> list[xr.Dataset] | None:
        """Return the constant data and the posterior, if the fit has ended."""
        return list(map(self._read, _GROUPS)) if (self.path / _GROUPS[-1]).exists() else None
