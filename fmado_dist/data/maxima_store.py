"""Seasonal maxima in Zarr, written so that an interrupted call can go on."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from fmado_dist.errors import StoreError

_FORMAT_KEY, _FORMAT_VERSION = "fmado_maxima_version", 1
_SEASONS_AT_ONCE = 8


def is_maxima_store(path: Path) -> bool:
    try:
        return _FORMAT_KEY in json.loads((path / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _open(path: Path) -> xr.Dataset:
    if not is_maxima_store(path):
        raise StoreError(f"{path} is not a store of maxima; left as it is")
    stored = xr.open_dataset(path, engine="zarr", consolidated=True, cache=False)
    if stored.attrs[_FORMAT_KEY] != _FORMAT_VERSION:
        raise StoreError(
            f"{path} has format version {stored.attrs[_FORMAT_KEY]}: upgrade the package"
        )
    return stored


def open_maxima(store: str | os.PathLike[str]) -> xr.DataArray:
    """Read the seasonal maxima that `block_maxima` or ``fmado maxima`` stored."""
    stored = _open(Path(store))
    if not stored["done"].all():
        raise StoreError(f"{store} is unfinished: run the command that began it again")
    return stored["maximum"].load().drop_encoding().rename(stored.attrs["variable"] or None)


def _fingerprint(maxima: xr.DataArray, source: xr.DataArray) -> dict[str, str]:
    """Describe the input well enough to tell a resumed call from another."""

    def digest(*arrays: np.ndarray) -> str:
        return hashlib.sha256(repr([array.tolist() for array in arrays]).encode()).hexdigest()[:16]

    # Reading all of a lazy archive would cost as much as the maxima themselves.
    probes = np.linspace(0, source.sizes["time"] - 1, 5).astype(int)
    values = (source if source.chunks is None else source.isel(time=probes)).values
    places = sorted(str(name) for name, coord in source.coords.items() if "time" not in coord.dims)
    return {
        "variable": str(maxima.name or ""),
        "season": maxima.attrs["season"],
        "min_coverage": str(maxima.attrs["min_coverage"]),
        "times": digest(source["time"].values.astype("datetime64[s]").astype(np.int64)),
        "places": digest(*(source[name].values for name in places)),
        "values": hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()[:16],
    }


def write_maxima(
    maxima: xr.DataArray, source: xr.DataArray, store: str | os.PathLike[str]
) -> xr.DataArray:
    """Compute the seasons that `store` lacks, and return all of them."""
    import zarr

    path, fingerprint = Path(store), _fingerprint(maxima, source)
    try:
        if not path.exists() or (path.is_dir() and not any(path.iterdir())):
            _create(maxima, path, fingerprint)
        stored = _open(path)
        if differing := [key for key, value in fingerprint.items() if stored.attrs[key] != value]:
            raise StoreError(
                f"{store} was made with other {' and '.join(differing)}: use a new store"
            )
        missing = np.flatnonzero(stored["done"].values == 0)
        arrays = {
            name: zarr.open_array(path / name, mode="r+")
            for name in ("maximum", "coverage", "done")
        }
        for start in range(0, missing.size, _SEASONS_AT_ONCE):
            seasons = missing[start : start + _SEASONS_AT_ONCE]
            for index, season in zip(seasons, maxima.isel(time=seasons).compute(), strict=True):
                arrays["maximum"][index], arrays["coverage"][index] = (
                    season.values,
                    season["coverage"].values,
                )
                arrays["done"][index] = 1
    except OSError as error:
        raise StoreError(f"cannot write to {store}: {error.strerror or error}") from None
    return open_maxima(path)


def _create(maxima: xr.DataArray, path: Path, fingerprint: dict[str, str]) -> None:
    empty = maxima.chunk({dim: 1 if dim == "time" else -1 for dim in maxima.dims}).to_dataset(
        name="maximum"
    )
    empty = empty.assign_coords(
        {k: v.astype(object) for k, v in empty.coords.items() if v.dtype.kind == "U"}
    )
    for name in ("maximum", "coverage"):
        empty[name] = empty[name].chunk({"time": 1})
    empty = empty.assign_coords(
        {k: v.compute() for k, v in empty.coords.items() if k != "coverage"}
    )
    empty["done"] = "time", np.zeros(maxima.sizes["time"], dtype=np.int8)
    empty.attrs = {_FORMAT_KEY: _FORMAT_VERSION, **fingerprint}
    path.parent.mkdir(parents=True, exist_ok=True)
    # Built aside and then renamed, so that the store is never there by halves.
    aside = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            empty.drop_encoding().to_zarr(
                aside / "new", compute=False, zarr_format=3, consolidated=True
            )
        (aside / "new").replace(path)
    finally:
        shutil.rmtree(aside)
