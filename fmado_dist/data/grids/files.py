"""Opening one NetCDF, GRIB, zip or Zarr file, whatever it is called."""

from __future__ import annotations

import atexit
import glob
import os
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from fmado_dist.errors import DataWarning, InputError, missing_extra

MAX_UNPACKED_BYTES = 200 * 2**30
MAX_ZIP_MEMBERS = 10_000
_MAX_INFLATION, _ALWAYS_ALLOWED = 100, 2**28
_SIGNATURES = {b"CDF": "netcdf", b"\x89HDF": "netcdf", b"GRIB": "grib", b"PK\x03\x04": "zip"}


def _kind_of(start: bytes) -> str | None:
    return next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), None)


def file_kind(path: Path) -> str | None:
    """Return "netcdf", "grib", "zip" or "zarr", from the content. A workbook is none of them."""
    if path.is_dir():
        return "zarr" if any((path / name).exists() for name in ("zarr.json", ".zgroup")) else None
    try:
        with path.open("rb") as file:
            kind = _kind_of(file.read(8))
        if kind == "zip" and zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                return None if "xl/workbook.xml" in archive.namelist() else kind
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except zipfile.BadZipFile as error:
        raise InputError(f"{path} is a damaged zip: {error}") from None
    return kind


def expand_paths(paths: Any) -> list[Path]:
    """Return the files named by paths, patterns and folders."""
    found: list[Path] = []
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        matches = (
            [Path(given)] if Path(given).exists() else sorted(map(Path, glob.glob(str(given))))
        )
        if not matches:
            raise InputError(f"there is no file {given}")
        for path in matches:
            is_folder = path.is_dir() and not file_kind(path)
            inside = (
                [inner for inner in sorted(path.iterdir()) if file_kind(inner)]
                if is_folder
                else [path]
            )
            if not inside:
                raise InputError(f"the folder {path} has no NetCDF, GRIB, zip or Zarr file")
            found += inside
    if not found:
        raise InputError("no file was given")
    return list(dict.fromkeys(found))


def open_file(path: Path, scratch: Path | None, name: str = "") -> list[tuple[str, xr.Dataset]]:
    """Return the file's lazy Datasets, each with a name for messages."""
    name, kind = name or str(path), file_kind(path)
    if kind is None:
        raise InputError(f"{name} is not NetCDF, GRIB, zip or Zarr")
    try:
        if kind == "zip":
            members = _unpack(path, scratch)
            return [
                found
                for inner, file in members
                for found in open_file(file, None, f"{name}:{inner}")
            ]
        return [(name, dataset) for dataset in _READERS[kind](path)]
    except ImportError:
        raise missing_extra(f"Reading {name}", "era5") from None
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a broken file
        raise InputError(f"{name} is truncated or damaged: {error}") from None


def _unpack(path: Path, scratch: Path | None) -> list[tuple[str, Path]]:
    if scratch is not None:
        scratch.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path) as archive:
        members = [item for item in archive.infolist() if not item.is_dir()]
        size, free = (
            sum(item.file_size for item in members),
            shutil.disk_usage(scratch or tempfile.gettempdir()).free,
        )
        limit = min(
            MAX_UNPACKED_BYTES, free, max(_ALWAYS_ALLOWED, _MAX_INFLATION * path.stat().st_size)
        )
        if size > limit or len(members) > MAX_ZIP_MEMBERS:
            raise InputError(
                f"{path} unpacks to {size:,} bytes in {len(members):,} files, past the limit of "
                f"{limit:,} bytes or {MAX_ZIP_MEMBERS:,} files: unpack it yourself"
            )
        folder = Path(tempfile.mkdtemp(prefix="fmado-", dir=scratch)).absolute()
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        unpacked = []
        for index, item in enumerate(members):
            with archive.open(item) as source:
                if _kind_of(start := source.read(8)) not in ("netcdf", "grib"):
                    if not item.filename.startswith("__MACOSX"):
                        warnings.warn(
                            f"{path}:{item.filename} is not NetCDF or GRIB, and is skipped",
                            DataWarning,
                            stacklevel=2,
                        )
                    continue
                # A member's own name is never used as a path, so it cannot lead elsewhere.
                with (folder / str(index)).open("wb") as target:
                    target.write(start)
                    shutil.copyfileobj(source, target)
            unpacked.append((item.filename, folder / str(index)))
    if not unpacked:
        raise InputError(f"{path} holds no NetCDF or GRIB file")
    return unpacked


def _read_netcdf(path: Path) -> Iterable[xr.Dataset]:
    import netCDF4  # noqa: F401 (so that its absence is told apart from a broken file)
    from scipy.io import netcdf_file

    with path.open("rb") as file:
        if file.read(4) in (b"CDF\x01", b"CDF\x02"):
            # The NetCDF library reads zeros past the end of a classic file; SciPy notices.
            file.seek(0)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                try:
                    netcdf_file(file, mmap=True).close()
                except (ValueError, TypeError, IndexError):
                    raise ValueError("it is shorter than its header says") from None
    # Indexes would take a third of the time to open a file, and the reader has no use for them.
    return [xr.open_dataset(path, engine="netcdf4", cache=False, create_default_indexes=False)]


def _read_grib(path: Path) -> Iterable[xr.Dataset]:
    import cfgrib

    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4096))
        if not file.read().rstrip(b"\0").endswith(b"7777"):  # cfgrib would skip the last message
            raise ValueError("its last message has no end")
    options = {"backend_kwargs": {"indexpath": ""}, "cache": False, "decode_timedelta": True}
    try:
        strict = {**options, "backend_kwargs": {"indexpath": "", "errors": "raise"}}
        return [xr.open_dataset(path, engine="cfgrib", **strict)]  # type: ignore[arg-type]
    except cfgrib.DatasetBuildError:  # its variables have different times
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            return cfgrib.open_datasets(str(path.absolute()), **options)


def _read_zarr(path: Path) -> Iterable[xr.Dataset]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
        return [xr.open_dataset(path, engine="zarr", cache=False, decode_timedelta=True)]


_READERS = {"netcdf": _read_netcdf, "grib": _read_grib, "zarr": _read_zarr}
