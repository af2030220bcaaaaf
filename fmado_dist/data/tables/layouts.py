"""Wide and long tables: each is read into the same `SiteSeries`.

A wide table has a column for each site. A long one has a column of sites and one of values.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmado_dist._checks import Floats
from fmado_dist.data.tables.cells import (
    MAX_CELLS,
    MissingCodes,
    Table,
    as_name,
    as_text,
    folded,
    stem,
)
from fmado_dist.data.tables.numbers import NumberReader
from fmado_dist.data.tables.roles import ALL_PLACE_NAMES
from fmado_dist.data.tables.units import unit_in_heading
from fmado_dist.data.times.seasons import month_number
from fmado_dist.errors import DataWarning, InputError, unknown, warn

_UNIT_NAMES = ("unit", "units")
_VARIABLE_NAMES = ("element", "variable", "parameter", "datatype")
_COLUMNS_AT_ONCE = 32  # a column written alone touches as much memory as several


@dataclass(frozen=True, kw_only=True)
class Request:
    """What to take from a table. Most fields are options of `read_sites`."""

    sites: Sequence[str] | None
    time: str | None = None
    site: str | None = None
    value: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    missing: MissingCodes = ()
    one_of_several: bool = False  # then the file may lack some of the sites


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
    units: list[str]  # of each column that was read; empty where it is not known
    block: str = ""  # what times that are whole numbers count, such as "week"
    is_named_by_file: bool = False


def read_wide(timed: TimedTable, request: Request) -> SiteSeries:
    """Read a table that has a column for each site."""
    table = timed.table
    _check_that_header_is_not_data(table, timed.time_columns)
    is_chosen = request.value is not None and not table.has_levels
    candidates = [_chosen_column(timed, request.value or "")] if is_chosen else timed.value_columns
    if not candidates:
        raise InputError(f"{table.name} has no column of values, only {table.header}")
    is_named_by_file = request.one_of_several and len(candidates) == 1
    names = [table.header[column] for column in candidates]
    if is_named_by_file:
        names = [stem(table.name)]
    chosen = choose_sites(table.name, names, request)
    if request.sites is None:
        _warn_of_months_as_sites(table, names)
    columns = [candidates[position] for position in chosen]
    for column in columns:
        if not table.header[column]:
            raise table.error(0, column, "this column has values but no heading")
    if timed.time_columns:
        advice = ". If a column holds the sites, name it with the `site` option"
        _refuse_repeats(table, timed.time_columns[0], timed.times, "repeats", advice)
    elif request.one_of_several:
        raise InputError(f"{table.name} has no column of times: name it with the `time` option")

    reader = NumberReader(table, columns, request.decimal, request.missing)
    return SiteSeries(
        times=timed.times,
        sites=[names[position] for position in chosen],
        values=_side_by_side(reader, columns, timed.times.size),
        units=[_unit(table, column) for column in columns],
        is_named_by_file=is_named_by_file,
    )


def _warn_of_months_as_sites(table: Table, names: list[str]) -> None:
    months = {month_number(folded(name)) for name in names} - {None}
    if len(months) == 12:
        warn(f"{table.name} has a column for each month, and each is read as a site", DataWarning)


def _side_by_side(reader: NumberReader, columns: list[int], row_count: int) -> Floats:
    """Return the numbers of these columns as (row, column)."""
    values = np.empty((row_count, len(columns)))
    for start in range(0, len(columns), _COLUMNS_AT_ONCE):
        group = columns[start : start + _COLUMNS_AT_ONCE]
        values[:, start : start + len(group)] = np.transpose([reader.column(one) for one in group])
    return values


def _chosen_column(timed: TimedTable, value: str) -> int:
    column = timed.table.find(value)
    if column in timed.time_columns:
        raise InputError(f"{timed.table.name}: the `value` option names {value!r}, which has times")
    return column


def _unit(table: Table, column: int) -> str:
    heading = table.header[column]
    return table.units.get(heading) or unit_in_heading(heading)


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


def read_long(timed: TimedTable, site_column: int, request: Request) -> SiteSeries:
    """Read a table that has a row for each site and time."""
    table = timed.table
    if not timed.time_columns:
        raise InputError(
            f"{table.name} has a column of sites, {table.header[site_column]!r}, but none "
            "of times: name it with the `time` option, or give each site its own column"
        )
    if request.value is None or table.has_levels:
        value_column = _only_value_column(timed)
    else:
        value_column = _chosen_column(timed, request.value)
    reader = NumberReader(table, [value_column], request.decimal, request.missing)
    site_index, found = site_of_each_row(table, site_column)
    chosen = choose_sites(table.name, found, request)
    # Each row's position in a flat table of all times and sites, worked out in place for speed.
    positions, times = pd.factorize(timed.times)
    positions *= len(found)
    positions += site_index
    if _may_repeat(positions, times.size * len(found)):
        _refuse_repeats(table, site_column, positions, "repeats the site and time of")
    if times.size * len(chosen) > MAX_CELLS:
        raise InputError(f"{table.name} spreads to more than the limit of {MAX_CELLS:,} cells")

    values = np.full((times.size, len(chosen)), np.nan)
    if request.sites is None:
        values.ravel()[positions] = reader.column(value_column)
    else:
        place_in_result = np.full(len(found), -1)
        place_in_result[chosen] = np.arange(len(chosen))
        places = place_in_result[site_index]
        rows = np.flatnonzero(places >= 0)
        values[positions[rows] // len(found), places[rows]] = reader.column(value_column, rows)
    sites = [found[position] for position in chosen]
    taken = [site_column, value_column, *timed.time_columns]
    _warn_of_several_variables(table, taken)
    units = _kinds_of_row(table, _UNIT_NAMES, taken) or [_unit(table, value_column)]
    return SiteSeries(times=times, sites=sites, values=values, units=units)


def _kinds_of_row(table: Table, names: Sequence[str], taken: list[int]) -> list[str]:
    """Return what the rows say in a further column that has one of these `names`."""
    columns = [column for column in table.named(names) if column not in taken]
    cells = table.columns[columns[0]].distinct if columns else []
    return [as_text(cell) for cell in cells if cell != ""]


def _warn_of_several_variables(table: Table, taken: list[int]) -> None:
    variables = _kinds_of_row(table, _VARIABLE_NAMES, taken)
    if len(variables) > 1:
        warn(
            f"{table.name} has rows of several variables, {variables[:5]}, and they are read as "
            "one: keep the rows of one alone",
            DataWarning,
        )


def _only_value_column(timed: TimedTable) -> int:
    """Return the column called "value", or else the only candidate that is not a coordinate."""
    table = timed.table
    candidates = timed.value_columns
    places = table.named(ALL_PLACE_NAMES)
    not_places = [column for column in candidates if column not in places]
    found = table.named(["value"]) or not_places or candidates
    if len(found) != 1:
        headings = [table.header[column] for column in found] or table.header
        raise InputError(
            f"{table.name}: choose the column of values with the `value` option, from {headings}"
        )
    return found[0]


def site_of_each_row(table: Table, column: int) -> tuple[np.ndarray, list[str]]:
    """Return each row's position among the sites, and the sites as they are first spelled."""
    cells = table.columns[column]
    if "" in cells.distinct:
        raise table.error(cells.first_row(cells.distinct.index("")), column, "this row has no site")
    names = [as_name(cell) for cell in cells.distinct]
    positions, _ = pd.factorize(np.array([folded(name) for name in names], dtype=object))
    _, firsts = np.unique(positions, return_index=True)
    if firsts.size == len(names):
        return cells.codes, names
    return positions[cells.codes], [names[first] for first in firsts]


def choose_sites(source: str, found: list[str], request: Request) -> list[int]:
    """Return the positions in `found` of the sites that were asked for."""
    if request.sites is None:
        return list(range(len(found)))
    keys = [folded(str(name)) for name in request.sites]
    if not keys or len(set(keys)) < len(keys):
        raise InputError(f"`sites` must name each site once, not {list(request.sites)}")
    position_of = {folded(name): position for position, name in enumerate(found)}
    for name, key in zip(request.sites, keys, strict=True):
        if key not in position_of and not request.one_of_several:
            raise InputError(f"{source}: {unknown('site', name, found)}")
    return [position_of[key] for key in keys if key in position_of]


def _may_repeat(positions: np.ndarray, size: int) -> bool:
    """Rule repeats out by ticking positions off, which is much quicker than sorting them."""
    if size > MAX_CELLS:
        return True
    is_seen = np.zeros(size, dtype=bool)
    is_seen[positions] = True
    return bool(np.count_nonzero(is_seen) < positions.size)


def _refuse_repeats(
    table: Table, column: int, keys: np.ndarray, wording: str, advice: str = ""
) -> None:
    """Refuse two rows with the same key, naming the later one's cell in `column`."""
    ordered = np.sort(keys)
    if (ordered[1:] != ordered[:-1]).all():
        return
    row = int(pd.Index(keys).duplicated().argmax())
    earlier = table.row_numbers[np.argmax(keys == keys[row])]
    cell = as_text(table.columns[column][row])
    raise table.error(row, column, f"{cell!r} {wording} row {earlier}{advice}")
