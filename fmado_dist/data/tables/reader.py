"""The one reader of tables of values at sites."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats
from fmado_dist.data.tables.cells import MAX_CELLS, Table, as_name, as_text, folded, read_table
from fmado_dist.data.tables.dates import TIME_NAMES, read_times, time_columns
from fmado_dist.data.tables.numbers import NumberReader, warn_of_undeclared_codes
from fmado_dist.data.tables.stations import PLACE_NAMES, SITE_NAMES, station_coordinates
from fmado_dist.errors import DataWarning, InputError, unknown


def read_sites(
    path: str | os.PathLike[str],
    stations: str | os.PathLike[str] | None = None,
    sites: Sequence[str] | str | None = None,
    *,
    missing: Any = (),
    time: str | None = None,
    site: str | None = None,
    value: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.DataArray:
    """Read a table of values at sites, from CSV, TSV or xlsx.

    A wide table has a column for each site. A long one has a column of times, one of sites
    and one of values. Anything ambiguous is an error that gives the row and the column.

    Parameters
    ----------
    path : path
    stations : path, optional
        A table with each site's id, ``lon``, ``lat``, and optionally ``alt`` and more.
    sites : list of str, optional
        The sites to read, in this order. Default: all.
    missing : number, str or list of them
        Codes for missing values, such as -999. Blanks, NA, NaN and - always are.
    time, site, value : str, optional
        The headings of these columns, where they are not recognised.
    dayfirst : bool, optional
        Whether 01/02/2003 is 1 February, where the table does not show it.
    decimal : {".", ","}, optional
        The decimal mark, where the table does not show it.
    encoding : str, optional
        Needed for text that is not UTF-8, UTF-16 or Windows-1252.
    sheet : str, optional
        Needed for a workbook with several.

    Returns
    -------
    xarray.DataArray
        Dimensions (time, site), sorted by time, with the stations' columns as coordinates.
    """
    table = read_table(path, (*TIME_NAMES, *SITE_NAMES), encoding, sheet)
    site_columns = [table.find(site)] if site else table.named(SITE_NAMES)
    time_from, about_time = time_columns(table, time, site_columns)
    times = read_times(table, time_from, dayfirst)
    wanted = [sites] if isinstance(sites, str) else sites
    about_time = [*time_from, *_other_times(table, set(about_time) - set(time_from), wanted)]
    rest = [c for c in range(len(table.header)) if c not in (*about_time, *site_columns)]
    rest = [c for c in rest if not _numbers_the_rows(table, c)]
    if site_columns and not (
        site is None
        and _numbers_the_rows(table, site_columns[0], named=True)
        and _all_distinct(times)
    ):
        if not time_from:
            raise InputError(
                f"{table.name} has a column of sites, {table.header[site_columns[0]]!r}, but none "
                "of times: name it with the `time` option, or give each site its own column"
            )
        column = _value_column(table, rest, value)
        reader = NumberReader(table, [column], decimal, missing)
        times, names, values = _long(table, reader, times, site_columns[0], column, wanted)
    else:
        names, values = _wide(table, time_from, times, rest, wanted, decimal, missing)
    warn_of_undeclared_codes(table.name, values)

    places = {}
    if stations is not None:
        places = station_coordinates(
            read_table(stations, SITE_NAMES, encoding, None), names, decimal, missing
        )
    coordinates = {"time": times, "site": names} | {k: ("site", v) for k, v in places.items()}
    attributes = {"title": table.title} if table.title else {}
    return xr.DataArray(values, coordinates, ("time", "site"), attrs=attributes).sortby("time")


def _all_distinct(times: np.ndarray) -> bool:
    return np.unique(times).size == times.size


def _other_times(table: Table, columns: set[int], wanted: Sequence[str] | None) -> list[int]:
    """Return those of the columns named like times that are not asked for as sites."""
    asked = {folded(str(name)) for name in wanted or ()}
    others = [column for column in sorted(columns) if folded(table.header[column]) not in asked]
    for column in [] if asked else others:
        if any(re.fullmatch(r"-?\d+[.,]\d*[1-9]", as_text(cell)) for cell in table.columns[column]):
            warnings.warn(
                f"{table.name}: column {table.header[column]!r} is named like a time, and is left "
                "out; if it is a site, list it in the `sites` option",
                DataWarning,
                stacklevel=3,
            )
    return others


def _numbers_the_rows(table: Table, column: int, named: bool = False) -> bool:
    """Tell the column of row numbers that R, pandas and databases write."""
    heading = folded(table.header[column])
    if not (named or heading in ("unnamed: 0", "#") or (column, heading) == (0, "")):
        return False
    texts = [as_text(cell) for cell in table.columns[column]]
    return all(map(str.isdecimal, texts)) and len(set(texts)) == len(texts)


def _choose(table: Table, found: list[str], wanted: Sequence[str] | None) -> list[int]:
    """Return the positions in `found` of the `wanted` sites."""
    if wanted is None:
        return list(range(len(found)))
    index = {folded(name): position for position, name in enumerate(found)}
    keys = [folded(str(name)) for name in wanted]
    for name, key in zip(wanted, keys, strict=True):
        if key not in index:
            raise InputError(f"{table.name}: {unknown('site', name, found)}")
    if len(set(keys)) < len(keys) or not keys:
        raise InputError(f"`sites` must name each site once, not {list(wanted)}")
    return [index[key] for key in keys]


def _refuse_repeats(table: Table, column: int, keys: Sequence[Any], what: str) -> None:
    first_row: dict[Any, int] = {}
    for row, key in enumerate(keys):
        if first_row.setdefault(key, row) != row:
            cell = as_text(table.columns[column][row])
            raise table.error(
                row, column, f"{cell!r} repeats {what}row {table.numbers[first_row[key]]}"
            )


def _wide(
    table: Table,
    time_from: list[int],
    times: np.ndarray,
    rest: list[int],
    wanted: Sequence[str] | None,
    decimal: str | None,
    missing: Any,
) -> tuple[list[str], Floats]:
    # Ids may be whole numbers, but a header has no fraction, and no year above the years.
    numeric = [name.replace(",", ".").replace(".", "", 1).isdecimal() for name in table.header]
    over_time = time_from and table.header[time_from[0]][:1].isdecimal()
    if over_time or (all(numeric) and not all(map(str.isdecimal, table.header))):
        raise InputError(f"{table.name} has no header: its first row, {table.header[:4]}, is data")
    if all(numeric):
        warnings.warn(
            f"{table.name}: its first row, {table.header[:4]}, is taken as the sites' ids",
            DataWarning,
            stacklevel=3,
        )
    if not rest:
        raise InputError(f"{table.name} has no column of values, only {table.header}")
    columns = [rest[i] for i in _choose(table, [table.header[c] for c in rest], wanted)]
    for column in columns:
        if not table.header[column]:
            raise table.error(0, column, "this column has values but no heading")
    if time_from:
        _refuse_repeats(table, time_from[0], times.tolist(), "")
    reader = NumberReader(table, columns, decimal, missing)
    return [table.header[c] for c in columns], np.stack([reader.column(c) for c in columns], axis=1)


def _value_column(table: Table, rest: list[int], value: str | None) -> int:
    if value is not None:
        return table.find(value)
    places = table.named([name for names in PLACE_NAMES.values() for name in names])
    others = [column for column in rest if column not in places]
    found = table.named(["value"]) or others or rest
    if len(found) != 1:
        headings = [table.header[column] for column in found]
        raise InputError(
            f"{table.name}: choose the column of values with the `value` option, from {headings}"
        )
    return found[0]


def _long(
    table: Table,
    reader: NumberReader,
    times: np.ndarray,
    site_column: int,
    value_column: int,
    wanted: Sequence[str] | None,
) -> tuple[np.ndarray, list[str], Floats]:
    cells = table.columns[site_column]
    if "" in cells:
        raise table.error(cells.index(""), site_column, "this row has no site")
    key_of = {cell: folded(as_name(cell)) for cell in dict.fromkeys(cells)}
    spelling = {key: as_name(cell) for cell, key in reversed(key_of.items())}
    found = [spelling[key] for key in dict.fromkeys(key_of.values())]
    names = [found[position] for position in _choose(table, found, wanted)]
    keys = [key_of[cell] for cell in cells]
    _refuse_repeats(
        table, site_column, list(zip(keys, times.tolist(), strict=True)), "the site and time of "
    )
    position = {folded(name): index for index, name in enumerate(names)}
    rows = [row for row, key in enumerate(keys) if key in position]
    distinct, at = np.unique(times, return_inverse=True)
    if distinct.size * len(names) > MAX_CELLS:
        raise InputError(f"{table.name} spreads to more than the limit of {MAX_CELLS:,} cells")
    values = np.full((distinct.size, len(names)), np.nan)
    values[at[rows], [position[keys[row]] for row in rows]] = reader.column(value_column, rows)
    return distinct, names, values
