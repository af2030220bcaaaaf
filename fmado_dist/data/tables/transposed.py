"""Tables with a row for each station, and years or dates in the header."""

from __future__ import annotations

import dataclasses
import re

import numpy as np

from fmado_dist.data.tables.cells import Column, Table, as_text
from fmado_dist.data.tables.layouts import Request, SiteSeries, choose_sites, site_of_each_row
from fmado_dist.data.tables.numbers import NumberReader
from fmado_dist.data.tables.roles import ALL_PLACE_NAMES
from fmado_dist.data.tables.stations import SITE_NAMES
from fmado_dist.data.tables.time_columns import TIME_NAMES, looks_like_time
from fmado_dist.data.tables.times import read_times
from fmado_dist.errors import DataWarning, InputError, warn

# 1971, 1971/72 or a date; R puts an X before each.
_TIME_HEADING = re.compile(
    r"[XY]?(\d{4}(?:\.0|[-/]\d\d|[-/]\d{4}|\d{4}|[-/.]\d\d?[-/.]\d\d?(?:[T ][\d:]+)?)?"
    r"|\d\d?[-/.]\d\d?[-/.]\d{4})"
)


def read_if_transposed(
    table: Table, site_columns: list[int], request: Request
) -> SiteSeries | None:
    """Return the series, or None unless the header has times and a column has the stations."""
    matches = {column: _TIME_HEADING.fullmatch(name) for column, name in enumerate(table.header)}
    time_of = {column: match[1] for column, match in matches.items() if match}
    site_column = site_columns[0] if site_columns else 0
    if len(time_of) < 2 or site_column in time_of or table.named(TIME_NAMES):
        return None
    others = [column for column in range(len(table.header)) if column not in time_of]
    if any(looks_like_time(table, column) for column in others if column not in site_columns):
        return None
    headings = _as_table(table, list(time_of.values()))
    if not looks_like_time(headings, 0, in_sequence=not site_columns):
        return None
    if not site_columns and not _could_be_ids(table):
        warn(
            f"{table.name}: the headings look like years or dates, but are taken as sites. If "
            "each row is a station, name the column of stations with the `site` option",
            DataWarning,
        )
        return None
    if request.value is not None and not table.has_levels:
        raise InputError(f"{table.name} has times in its header, so the `value` option has no use")
    _warn_of_unread_columns(table, [column for column in others if column != site_column])

    rows, sites = _row_of_each_site(table, site_column, request)
    reader = NumberReader(table, list(time_of), request.decimal, request.missing)
    values = np.stack([reader.column(column, rows) for column in time_of])
    times = read_times(headings, [0], request.dayfirst)
    if np.unique(times).size < times.size:
        raise InputError(f"{table.name}: two of the headings are the same time")
    return SiteSeries(times=times, sites=sites, values=values, units=[""] * len(sites))


def _as_table(table: Table, headings: list[str]) -> Table:
    """Return the headings as one column, so that they are read like any other times."""
    row_numbers = np.full(len(headings), table.row_numbers[0] - 1)
    columns = [Column.of(headings)]
    return dataclasses.replace(table, header=["headings"], columns=columns, row_numbers=row_numbers)


def _could_be_ids(table: Table) -> bool:
    """Tell whether the first column has names or station numbers, not a count or values."""
    texts = [as_text(cell) for cell in table.columns[0].distinct]
    if any(character.isalpha() for character in texts[0]):
        return True
    if len(texts) < len(table.columns[0]) or not all(text.isdecimal() for text in texts):
        return False
    return min(map(int, texts)) > 1


def _warn_of_unread_columns(table: Table, columns: list[int]) -> None:
    expected = table.named([*SITE_NAMES, *ALL_PLACE_NAMES, ""])
    if unread := [table.header[column] for column in columns if column not in expected]:
        warn(f"{table.name}: the columns {unread} are not times, and are left out", DataWarning)


def _row_of_each_site(table: Table, column: int, request: Request) -> tuple[list[int], list[str]]:
    site_index, found = site_of_each_row(table, column)
    if len(found) < site_index.size:
        row = int(np.argmax(site_index != np.arange(site_index.size)))
        earlier = table.row_numbers[site_index[row]]
        raise table.error(row, column, f"this station is also in row {earlier}")
    rows = choose_sites(table.name, found, request)
    return rows, [found[row] for row in rows]
