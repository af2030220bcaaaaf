"""Wide and long tables: each is read into the same `SiteSeries`.

A wide table has a column for each site. A long one has a column of sites and one of values.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.data.tables.cells import MAX_CELLS, Table, as_name, as_text, folded
from fmado_dist.data.tables.numbers import MissingCodes, NumberReader
from fmado_dist.data.tables.stations import PLACE_NAMES
from fmado_dist.data.tables.time_columns import TimeColumns
from fmado_dist.errors import DataWarning, InputError, unknown, warn

_HAS_FRACTION = re.compile(r"-?\d+[.,]\d*[1-9]")  # 1.5 or -2,25, but not 3.0


@dataclass(frozen=True)
class TimedTable:
    """A table whose times have been read, which is where every layout starts."""

    table: Table
    times: np.ndarray  # one for each row
    time_columns: list[int]  # there may be none
    value_columns: list[int]  # all that may hold values


class SiteSeries(NamedTuple):
    times: np.ndarray
    sites: list[str]
    values: Floats  # (time, site)


def holds_sites(timed: TimedTable, column: int) -> bool:
    """Tell whether a column that is named like sites holds them, so that the table is long.

    A wide table from a database may have a column "id" that only numbers its rows.
    """
    if not _has_distinct_whole_numbers(timed.table, column):
        return True
    distinct_times = np.unique(timed.times)
    return distinct_times.size < timed.times.size  # a wide table has each time once


def find_value_columns(
    table: Table, time: TimeColumns, site_columns: list[int], wanted: Sequence[str] | None
) -> list[int]:
    """Return the columns that hold neither times, nor the sites' ids, nor the rows' numbers."""
    taken = {*time.used, *_spare_times(table, time.unused, wanted), *site_columns}
    free = [column for column in range(len(table.header)) if column not in taken]
    return [column for column in free if not _numbers_the_rows(table, column)]


def _spare_times(table: Table, columns: list[int], wanted: Sequence[str] | None) -> list[int]:
    """Return those of the columns named like times that are not asked for as sites."""
    asked = {folded(str(name)) for name in wanted or ()}
    if asked:
        return [column for column in columns if folded(table.header[column]) not in asked]
    for column in columns:
        if any(_HAS_FRACTION.fullmatch(as_text(cell)) for cell in table.columns[column]):
            warn(
                f"{table.name}: column {table.header[column]!r} is named like a time, and is left "
                "out; if it is a site, list it in the `sites` option",
                DataWarning,
            )
    return columns


def _numbers_the_rows(table: Table, column: int) -> bool:
    """Tell the column of row numbers that R, pandas and databases write."""
    heading = folded(table.header[column])
    has_such_a_heading = heading in ("unnamed: 0", "#") or (column == 0 and not heading)
    return has_such_a_heading and _has_distinct_whole_numbers(table, column)


def _has_distinct_whole_numbers(table: Table, column: int) -> bool:
    texts = [as_text(cell) for cell in table.columns[column]]
    return all(text.isdecimal() for text in texts) and len(set(texts)) == len(texts)


def read_wide(
    timed: TimedTable,
    *,
    wanted: Sequence[str] | None,
    decimal: str | None,
    missing: MissingCodes,
) -> SiteSeries:
    """Read a table that has a column for each site."""
    table = timed.table
    _check_that_header_is_not_data(table, timed.time_columns)
    if not timed.value_columns:
        raise InputError(f"{table.name} has no column of values, only {table.header}")
    headings = [table.header[column] for column in timed.value_columns]
    chosen = _choose_sites(table, headings, wanted)
    columns = [timed.value_columns[position] for position in chosen]
    for column in columns:
        if not table.header[column]:
            raise table.error(0, column, "this column has values but no heading")
    if timed.time_columns:
        _refuse_repeats(table, timed.time_columns[0], timed.times.tolist(), "repeats")
    reader = NumberReader(table, columns, decimal, missing)
    values = np.stack([reader.column(column) for column in columns], axis=1)
    sites = [table.header[column] for column in columns]
    return SiteSeries(times=timed.times, sites=sites, values=values)


def _check_that_header_is_not_data(table: Table, time_columns: list[int]) -> None:
    """Ids may be whole numbers, but a header has no fraction, and no year above the years."""
    header = table.header
    all_numbers = all(name.replace(",", ".").replace(".", "", 1).isdecimal() for name in header)
    all_whole = all(name.isdecimal() for name in header)
    time_heading = header[time_columns[0]] if time_columns else ""
    if time_heading[:1].isdecimal() or (all_numbers and not all_whole):
        raise InputError(f"{table.name} has no header: its first row, {header[:4]}, is data")
    if all_numbers:
        warn(f"{table.name}: its first row, {header[:4]}, is taken as the sites' ids", DataWarning)


def read_long(
    timed: TimedTable,
    site_column: int,
    *,
    wanted: Sequence[str] | None,
    value: str | None,
    decimal: str | None,
    missing: MissingCodes,
) -> SiteSeries:
    """Read a table that has a row for each site and time."""
    table = timed.table
    if not timed.time_columns:
        raise InputError(
            f"{table.name} has a column of sites, {table.header[site_column]!r}, but none "
            "of times: name it with the `time` option, or give each site its own column"
        )
    value_column = _only_value_column(timed) if value is None else table.find(value)
    reader = NumberReader(table, [value_column], decimal, missing)
    row_keys, found = _site_of_each_row(table, site_column)
    sites = [found[position] for position in _choose_sites(table, found, wanted)]
    site_and_time = list(zip(row_keys, timed.times.tolist(), strict=True))
    _refuse_repeats(table, site_column, site_and_time, "repeats the site and time of")

    distinct_times, time_index = np.unique(timed.times, return_inverse=True)
    if distinct_times.size * len(sites) > MAX_CELLS:
        raise InputError(f"{table.name} spreads to more than the limit of {MAX_CELLS:,} cells")
    index_of = {folded(site): index for index, site in enumerate(sites)}
    rows = [row for row, key in enumerate(row_keys) if key in index_of]
    site_index = [index_of[row_keys[row]] for row in rows]
    values = np.full((distinct_times.size, len(sites)), np.nan)
    values[time_index[rows], site_index] = reader.column(value_column, rows)
    return SiteSeries(times=distinct_times, sites=sites, values=values)


def _only_value_column(timed: TimedTable) -> int:
    """Return the column called "value", or else the only candidate that is not a coordinate."""
    table = timed.table
    candidates = timed.value_columns
    places = table.named([name for names in PLACE_NAMES.values() for name in names])
    not_places = [column for column in candidates if column not in places]
    found = table.named(["value"]) or not_places or candidates
    if len(found) != 1:
        headings = [table.header[column] for column in found]
        raise InputError(
            f"{table.name}: choose the column of values with the `value` option, from {headings}"
        )
    return found[0]


def _site_of_each_row(table: Table, column: int) -> tuple[list[str], list[str]]:
    """Return each row's folded id, and the distinct sites as they are first spelled."""
    cells = table.columns[column]
    if "" in cells:
        raise table.error(cells.index(""), column, "this row has no site")
    key_of = {cell: folded(as_name(cell)) for cell in dict.fromkeys(cells)}
    spelling_of: dict[str, str] = {}
    for cell, key in key_of.items():
        spelling_of.setdefault(key, as_name(cell))
    return [key_of[cell] for cell in cells], list(spelling_of.values())


def _choose_sites(table: Table, found: list[str], wanted: Sequence[str] | None) -> list[int]:
    """Return the positions in `found` of the `wanted` sites."""
    if wanted is None:
        return list(range(len(found)))
    position_of = {folded(name): position for position, name in enumerate(found)}
    positions = []
    for name in wanted:
        key = folded(str(name))
        if key not in position_of:
            raise InputError(f"{table.name}: {unknown('site', name, found)}")
        positions.append(position_of[key])
    if not positions or len(set(positions)) < len(positions):
        raise InputError(f"`sites` must name each site once, not {list(wanted)}")
    return positions


def _refuse_repeats(table: Table, column: int, keys: Sequence[Hashable], wording: str) -> None:
    """Refuse two rows with the same key, naming the later one's cell in `column`."""
    row_of: dict[Hashable, int] = {}
    for row, key in enumerate(keys):
        if key in row_of:
            cell = as_text(table.columns[column][row])
            earlier = table.row_numbers[row_of[key]]
            raise table.error(row, column, f"{cell!r} {wording} row {earlier}")
        row_of[key] = row
