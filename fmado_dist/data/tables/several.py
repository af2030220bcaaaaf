"""Several files: finding them, and joining their series."""

from __future__ import annotations

import glob
import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from fmado_dist._files import FilePath
from fmado_dist.data.tables.cells import check_size, folded
from fmado_dist.data.tables.layouts import SiteSeries
from fmado_dist.errors import DataWarning, InputError, warn

MAX_FILES = 20_000
_TABLE_ENDINGS = (".csv", ".tsv", ".tab", ".txt", ".dat", ".rdb", ".dly", ".xlsx", ".parquet")
_STORE_MARKS = ("zarr.json", ".zgroup", ".zarray")
# The names of what comes with data, but is not data.
_NOTES = ("readme", "license", "licence", "credits", "metadaten", "sources", "elements", "stations")


def as_names(given: FilePath | Sequence[FilePath]) -> list[str]:
    paths = [given] if isinstance(given, str | os.PathLike) else given
    return [os.fspath(path) for path in paths]


def find_files(paths: list[str], stations: FilePath | None) -> list[str]:
    """Return the files that paths, patterns and folders stand for, without the `stations`."""
    own = None if stations is None else os.path.realpath(stations)
    files = {}
    for path in paths:
        if os.path.isdir(path):
            found = _tables_in(path)
        elif not os.path.exists(path) and glob.escape(path) != path:
            found = sorted(glob.glob(path))
        else:
            files[os.path.realpath(path)] = path
            continue
        if not found:
            raise InputError(f"there is no table in {path}")
        files |= {real: name for name in found if (real := os.path.realpath(name)) != own}
    if not files:
        raise InputError("no table of values was given")
    if len(files) > MAX_FILES:
        raise InputError(f"{len(files):,} files are past the limit of {MAX_FILES:,}")
    return list(files.values())


def _tables_in(folder: str) -> list[str]:
    if any(Path(folder, mark).exists() for mark in _STORE_MARKS):
        raise InputError(f"{folder} is a Zarr store, not a table or a folder of tables")
    tables = []
    others = []
    for path in sorted(Path(folder).iterdir()):
        name = path.name.casefold().removesuffix(".gz")
        if name.startswith((".", "~$")):
            continue
        is_note = name.startswith("metadaten") or name.partition(".")[0] in _NOTES
        if is_note:
            continue
        if path.is_file() and name.endswith(_TABLE_ENDINGS):
            tables.append(str(path))
        else:
            others.append(path.name)
    if tables and others:
        warn(
            f"{folder}: {len(others)} entries are not named like tables, and are left out "
            f"(first: {others[0]})",
            DataWarning,
        )
    return tables


def join(series_of: Mapping[str, SiteSeries]) -> SiteSeries:
    """Join the files' series. Where two have the same site and time, they must agree."""
    parts = list(series_of.values())
    _refuse_mixed_kinds(series_of)
    times = np.unique(np.concatenate([part.times for part in parts]))
    spelling_of: dict[str, str] = {}
    for part in parts:
        for site in part.sites:
            spelling_of.setdefault(folded(site), site)
    position_of = {key: position for position, key in enumerate(spelling_of)}
    check_size("the table of all the files", times.size * len(position_of))

    values = np.full((times.size, len(position_of)), np.nan)
    for name, part in series_of.items():
        columns = np.array([position_of[folded(site)] for site in part.sites], dtype=int)
        cells = np.ix_(np.searchsorted(times, part.times), columns)
        earlier = values[cells]
        _refuse_conflict(name, part, earlier)
        values[cells] = np.where(np.isnan(part.values), earlier, part.values)
    _warn_if_split_by_time(parts)
    return SiteSeries(
        times=times,
        sites=list(spelling_of.values()),
        values=values,
        units=[unit for part in parts for unit in part.units],
        block=parts[0].block,
    )


def _refuse_mixed_kinds(series_of: Mapping[str, SiteSeries]) -> None:
    """Refuse to join dates with years, or millimetres with inches."""
    features = {
        "count time in different ways": lambda part: [(part.times.dtype.kind, part.block)],
        "have different units": lambda part: [unit for unit in set(part.units) if unit],
    }
    for difference, feature in features.items():
        file_of = {kind: name for name, part in series_of.items() for kind in feature(part)}
        names = list(dict.fromkeys(file_of.values()))
        if len(names) > 1:
            raise InputError(f"{names[0]} and {names[1]} {difference}, so they cannot be joined")


def _refuse_conflict(name: str, part: SiteSeries, earlier: np.ndarray) -> None:
    differs = (earlier != part.values) & ~np.isnan(earlier) & ~np.isnan(part.values)
    if differs.any():
        row, column = np.argwhere(differs)[0]
        raise InputError(
            f"{name} has {part.values[row, column]:g} for {part.sites[column]!r} at "
            f"{part.times[row]}, but an earlier file has {earlier[row, column]:g}. If each file "
            "is a station and its columns are variables, choose one with the `value` option"
        )


def _warn_if_split_by_time(parts: list[SiteSeries]) -> None:
    named_by_file = [part for part in parts if part.is_named_by_file and part.sites]
    if len({part.sites[0] for part in named_by_file}) < 2:
        return
    spans = sorted((part.times.min(), part.times.max()) for part in named_by_file)
    if all(earlier[1] < later[0] for earlier, later in itertools.pairwise(spans)):
        warn(
            "each file is taken as a site, but no two overlap in time. If they are parts of one "
            "station's record, give them a column `station` with its id",
            DataWarning,
        )
