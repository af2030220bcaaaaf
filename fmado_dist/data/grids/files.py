"""Opening one NetCDF, GRIB, zip or Zarr file, whatever it is called."""

from __future__ import annotations

import atexit
import glob
import os
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import xarray as xr

from fmado_dist._files import FilePath
from fmado_dist.data.grids.conventions import SUMMED_STEPS
from fmado_dist.data.grids.remote import RemoteZarr
from fmado_dist.errors import DataWarning, InputError, missing_extra, warn

# A path, a pattern such as "era5/*.nc", a folder, a Zarr store's address, or several of them.
FilePaths: TypeAlias = FilePath | Iterable[FilePath]
Location: TypeAlias = Path | RemoteZarr
FileKind: TypeAlias = Literal["netcdf", "grib", "zip", "zarr"]

MAX_UNPACKED_BYTES = 200 * 2**30
MAX_ZIP_MEMBERS = 10_000
_MAX_INFLATION = 100  # unpacked bytes for each byte of a zip
_ALWAYS_ALLOWED = 2**28  # unpacked bytes, however small the zip
_SIGNATURES: dict[bytes, FileKind] = {
    b"CDF": "netcdf",
    b"\x89HDF": "netcdf",
    b"GRIB": "grib",
    b"PK\x03\x04": "zip",
}
_CLASSIC_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02")
_GRIB_END = b"7777"
# `missing` and `dates` know more of the ways in which files store their numbers than xarray does.
_AS_STORED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "cache": False,
}


class NamedDataset(NamedTuple):
    name: str  # for messages: the file's path, and the member's name if it is in a zip
    dataset: xr.Dataset


def file_kind(path: Path) -> FileKind | None:
    """Return "netcdf", "grib", "zip" or "zarr", from the content. A workbook is none of them."""
    if path.is_dir():
        is_zarr = (path / "zarr.json").exists() or (path / ".zgroup").exists()
        return "zarr" if is_zarr else None
    try:
        with path.open("rb") as file:
            kind = _kind_of(file.read(8))
        if kind == "zip" and _is_workbook(path):
            return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except zipfile.BadZipFile as error:
        raise InputError(f"{path} is a damaged zip: {error}") from None
    return kind


def _kind_of(first_bytes: bytes) -> FileKind | None:
    for signature, kind in _SIGNATURES.items():
        if first_bytes.startswith(signature):
            return kind
    return None


def _is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def expand_paths(paths: FilePaths, options: Mapping[str, Any] | None = None) -> list[Location]:
    """Return the files named by paths, patterns and folders, each once."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    found: list[Location] = []
    for given in paths:
        if remote := RemoteZarr.at(given, options):
            found.append(remote)
            continue
        for path in _matches(given):
            is_folder = path.is_dir() and not file_kind(path)  # a Zarr store counts as a file
            if is_folder:
                found.extend(_grid_files_in(path))
            else:
                found.append(path)
    if not found:
        raise InputError("no file was given")
    return list(dict.fromkeys(found))


def _matches(given: FilePath) -> list[Path]:
    if Path(given).exists():
        return [Path(given)]
    matches = sorted(Path(match) for match in glob.glob(str(given)))
    if not matches:
        raise InputError(f"there is no file {given}")
    return matches


def _grid_files_in(folder: Path) -> list[Path]:
    files = [path for path in sorted(folder.iterdir()) if file_kind(path)]
    if not files:
        raise InputError(f"the folder {folder} has no NetCDF, GRIB, zip or Zarr file")
    return files


def open_file(path: Location, scratch: Path | None, name: str = "") -> list[NamedDataset]:
    """Return the file's lazy Datasets, with numbers as stored. A zip is unpacked in `scratch`."""
    name = name or str(path)
    if isinstance(path, RemoteZarr):
        return [NamedDataset(name, dataset) for dataset in _read_remote(path)]
    kind = file_kind(path)
    if kind is None:
        raise InputError(f"{name} is not NetCDF, GRIB, zip or Zarr")
    try:
        if kind == "zip":
            return _open_zip(path, scratch, name)
        return [NamedDataset(name, dataset) for dataset in _READERS[kind](path)]
    except ImportError:
        raise missing_extra(f"Reading {name}", "era5") from None
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a broken file
        raise InputError(f"{name} is truncated or damaged: {error}") from None


def _open_zip(path: Path, scratch: Path | None, name: str) -> list[NamedDataset]:
    datasets = []
    for member_name, member_path in _unpack(path, scratch):
        datasets += open_file(member_path, scratch=None, name=f"{name}:{member_name}")
    return datasets


def _unpack(path: Path, scratch: Path | None) -> list[tuple[str, Path]]:
    """Unpack the NetCDF and GRIB members until Python exits. Return each one's name and path."""
    if scratch is not None:
        scratch.mkdir(parents=True, exist_ok=True)
    unpacked = []
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        _check_unpacked_size(path, members, scratch)
        folder = Path(tempfile.mkdtemp(prefix="fmado-", dir=scratch)).absolute()
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for index, member in enumerate(members):
            # A member's own name is never used as a path, so it cannot lead elsewhere.
            target = folder / str(index)
            with archive.open(member) as source:
                first_bytes = source.read(8)
                if _kind_of(first_bytes) in ("netcdf", "grib"):
                    with target.open("wb") as copy:
                        copy.write(first_bytes)
                        shutil.copyfileobj(source, copy)
                    unpacked.append((member.filename, target))
                elif not member.filename.startswith("__MACOSX"):
                    warn(
                        f"{path}:{member.filename} is not NetCDF or GRIB, and is skipped",
                        DataWarning,
                    )
    if not unpacked:
        raise InputError(f"{path} holds no NetCDF or GRIB file")
    return unpacked


def _check_unpacked_size(path: Path, members: list[zipfile.ZipInfo], scratch: Path | None) -> None:
    size = sum(member.file_size for member in members)
    free = shutil.disk_usage(scratch or tempfile.gettempdir()).free
    plausible = max(_ALWAYS_ALLOWED, _MAX_INFLATION * path.stat().st_size)
    limit = min(MAX_UNPACKED_BYTES, free, plausible)
    if size > limit or len(members) > MAX_ZIP_MEMBERS:
        raise InputError(
            f"{path} unpacks to {size:,} bytes in {len(members):,} files, past the limit of "
            f"{limit:,} bytes or {MAX_ZIP_MEMBERS:,} files: unpack it yourself"
        )


def _read_netcdf(path: Path) -> list[xr.Dataset]:
    import netCDF4  # noqa: F401 (so that its absence is told apart from a broken file)

    _refuse_short_classic_netcdf(path)
    # Indexes would take a third of the time to open a file, and the reader has no use for them.
    return [xr.open_dataset(path, engine="netcdf4", create_default_indexes=False, **_AS_STORED)]


def _refuse_short_classic_netcdf(path: Path) -> None:
    """The NetCDF library reads zeros past the end of a classic file; SciPy notices."""
    from scipy.io import netcdf_file

    with path.open("rb") as file, warnings.catch_warnings():
        if file.read(4) not in _CLASSIC_NETCDF_SIGNATURES:
            return
        file.seek(0)
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            netcdf_file(file, mmap=True).close()
        except (ValueError, TypeError, IndexError):
            raise ValueError("it is shorter than its header says") from None


def _read_grib(path: Path) -> list[xr.Dataset]:
    datasets = _grib_datasets(path)
    for dataset in datasets:
        for variable in dataset.variables.values():
            if variable.attrs.get("GRIB_stepType") != "accum":
                continue
            if steps := _summed_steps(path, variable.attrs["GRIB_paramId"]):
                variable.attrs[SUMMED_STEPS] = steps
    return datasets


def _summed_steps(path: Path, parameter: int) -> list[tuple[int, int]]:
    """Return the (start, end) of each step if they are running totals, such as 0-1 and 0-2.

    cfgrib keeps only their ends, which are the same for ERA5's amounts 0-1 and 1-2.
    """
    import cfgrib

    start_by_end: dict[int, int] = {}
    for _, message in cfgrib.FileStream(str(path)).items():
        if message["paramId"] == parameter and message["endStep:int"] > 0:
            start_by_end[message["endStep:int"]] = message["startStep:int"]
        if len(set(start_by_end.values())) == len(start_by_end) > 2:
            break  # they are amounts, so spare the rest of the file
    if len(set(start_by_end.values())) == len(start_by_end):
        return []
    return [(start, end) for end, start in sorted(start_by_end.items())]


def _grib_datasets(path: Path) -> list[xr.Dataset]:
    import cfgrib

    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4096))
        ending = file.read().rstrip(b"\0")
    if not ending.endswith(_GRIB_END):  # cfgrib would skip the last message
        raise ValueError("its last message has no end")
    options: dict[str, Any] = {"cache": False, "decode_timedelta": True}
    no_index_file = {"indexpath": ""}
    try:
        strict = no_index_file | {"errors": "raise"}
        return [xr.open_dataset(path, engine="cfgrib", backend_kwargs=strict, **options)]
    except cfgrib.DatasetBuildError:  # its variables have different times
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            absolute = str(path.absolute())
            return cfgrib.open_datasets(absolute, backend_kwargs=no_index_file, **options)


def _read_remote(remote: RemoteZarr) -> list[xr.Dataset]:
    store = remote.for_zarr()
    try:
        return _read_zarr(store)
    except Exception as error:  # each file system has its own errors
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, FileNotFoundError):
            cause = "no store of maxima is there, nor any other"
        raise InputError(
            f"cannot open {remote} as a Zarr store, the only kind that is read from an address: "
            f"{cause}"
        ) from None


def _read_zarr(path: Any) -> list[xr.Dataset]:
    # Left to choose, xarray does the same, but warns that the second way is slower.
    options: dict[str, Any] = {"engine": "zarr", **_AS_STORED}
    try:
        return [xr.open_dataset(path, consolidated=True, **options)]
    except (ValueError, KeyError):  # the store has no consolidated metadata
        return [xr.open_dataset(path, consolidated=False, **options)]


_READERS = {"netcdf": _read_netcdf, "grib": _read_grib, "zarr": _read_zarr}
