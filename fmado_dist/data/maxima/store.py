"""Seasonal maxima in Zarr, written so that an interrupted call can go on."""

from __future__ import annotations

import hashlib
import json
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from fmado_dist._checks import Ints
from fmado_dist._files import FilePath
from fmado_dist.data.times.clock import Clock
from fmado_dist.errors import StoreError

_FORMAT_KEY = "fmado_maxima_version"
_FORMAT_VERSION = 1
_SEASONS_AT_ONCE = 8


def is_maxima_store(path: Path) -> bool:
    try:
        metadata = json.loads((path / "zarr.json").read_bytes())
        return _FORMAT_KEY in metadata["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _open(path: Path) -> xr.Dataset:
    if not is_maxima_store(path):
        raise StoreError(f"{path} is not a store of maxima; left as it is")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # far years become cftime's dates
        stored = xr.open_dataset(path, engine="zarr", consolidated=True, cache=False)
    version = stored.attrs[_FORMAT_KEY]
    if version != _FORMAT_VERSION:
        raise StoreError(f"{path} has format version {version}: upgrade the package")
    return stored


def open_maxima(store: FilePath) -> xr.DataArray:
    """Read the seasonal maxima that `block_maxima` or ``fmado maxima`` stored."""
    stored = _open(Path(store))
    if not stored["done"].all():
        raise StoreError(f"{store} is unfinished: run the command that began it again")
    maxima = stored["maximum"].load().drop_encoding()
    return maxima.rename(stored.attrs["variable"] or None)


def write_maxima(maxima: xr.DataArray, source: xr.DataArray, store: FilePath) -> xr.DataArray:
    """Compute the seasons that `store` lacks, and return all of them."""
    path = Path(store)
    fingerprint = _fingerprint(maxima, source)
    try:
        is_empty_folder = path.is_dir() and not any(path.iterdir())
        if is_empty_folder or not path.exists():
            _create(_empty_store(maxima, fingerprint), path)
        stored = _open(path)
        differing = [key for key, value in fingerprint.items() if stored.attrs[key] != value]
        if differing:
            raise StoreError(
                f"{store} was made with other {' and '.join(differing)}: use a new store"
            )
        lacking = np.flatnonzero(stored["done"].values == 0)
        _write_seasons(maxima, lacking, path)
    except OSError as error:
        raise StoreError(f"cannot write to {store}: {error.strerror or error}") from None
    return open_maxima(path)


def _fingerprint(maxima: xr.DataArray, source: xr.DataArray) -> dict[str, str]:
    """Describe the input well enough to tell a resumed call from another."""
    seconds = Clock.of(source["time"].values).seconds
    place_names = [str(name) for name, coord in source.coords.items() if "time" not in coord.dims]
    places = [source[name].values for name in sorted(place_names)]
    sample = source
    if source.chunks is not None:
        # Reading all of a lazy archive would cost as much as the maxima themselves.
        probes = np.linspace(0, source.sizes["time"] - 1, 5).astype(int)
        sample = source.isel(time=probes)
    return {
        "variable": str(maxima.name or ""),
        "season": maxima.attrs["season"],
        "min_coverage": str(maxima.attrs["min_coverage"]),
        "times": _digest_of_labels([seconds]),
        "places": _digest_of_labels(places),
        "values": _digest(np.ascontiguousarray(sample.values).data),
    }


def _digest(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _digest_of_labels(arrays: list[np.ndarray]) -> str:
    text = repr([array.tolist() for array in arrays])
    return _digest(text.encode())


def _empty_store(maxima: xr.DataArray, fingerprint: dict[str, str]) -> xr.Dataset:
    """Lay out a store in which no season is done.

    Maxima and coverage are lazy, with a chunk for each season, so that creating the store does
    not write them. The other coordinates are in memory, so that it does.
    """
    chunks = {dim: 1 if dim == "time" else -1 for dim in maxima.dims}
    empty = maxima.chunk(chunks).to_dataset(name="maximum")
    # Zarr's specification has strings of variable length, but not NumPy's of fixed length.
    texts = {name: coord for name, coord in empty.coords.items() if coord.dtype.kind == "U"}
    empty = empty.assign_coords({name: coord.astype(object) for name, coord in texts.items()})
    for name in ("maximum", "coverage"):
        empty[name] = empty[name].chunk({"time": 1})
    labels = {name: coord.compute() for name, coord in empty.coords.items() if name != "coverage"}
    empty = empty.assign_coords(labels)
    empty["done"] = ("time", np.zeros(maxima.sizes["time"], dtype=np.int8))
    empty.attrs = {_FORMAT_KEY: _FORMAT_VERSION, **fingerprint}
    return empty.drop_encoding()


def _create(empty: xr.Dataset, path: Path) -> None:
    from zarr.errors import ZarrUserWarning

    path.parent.mkdir(parents=True, exist_ok=True)
    # Built aside and then renamed, so that the store is never there by halves.
    aside = Path(tempfile.mkdtemp(prefix=f".{path.name}.", dir=path.parent))
    try:
        with warnings.catch_warnings():
            # Zarr warns that consolidated metadata is not yet part of its format 3.
            warnings.simplefilter("ignore", ZarrUserWarning)
            empty.to_zarr(aside / "new", compute=False, zarr_format=3, consolidated=True)
        (aside / "new").replace(path)
    finally:
        shutil.rmtree(aside)


def _write_seasons(maxima: xr.DataArray, indexes: Ints, path: Path) -> None:
    """Compute a few seasons at a time, and mark each as done once it is written."""
    import zarr

    maximum = zarr.open_array(path / "maximum", mode="r+")
    coverage = zarr.open_array(path / "coverage", mode="r+")
    done = zarr.open_array(path / "done", mode="r+")
    for start in range(0, indexes.size, _SEASONS_AT_ONCE):
        batch = indexes[start : start + _SEASONS_AT_ONCE]
        seasons = maxima.isel(time=batch).compute()
        for index, season in zip(batch, seasons, strict=True):
            maximum[index] = season.values
            coverage[index] = season["coverage"].values
            done[index] = 1
