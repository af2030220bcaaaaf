"""The coordinates of sites, from a table of stations."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias, TypedDict, Unpack

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist._files import FilePath
from fmado_dist.data.tables.cells import Column, MissingCodes, Reading, Table, as_name, folded
from fmado_dist.data.tables.files import read_table
from fmado_dist.data.tables.numbers import (
    DecimalMark,
    NumberReader,
    warn_of_undeclared_codes,
)
from fmado_dist.errors import InputError, unknown

# The headings that each named column may have, the most preferred first.
Headings: TypeAlias = Mapping[str, Sequence[str]]

_SITE_NAMES = (
    "id",
    "site",
    "station",
    "station id",
    "site id",
    "stn",
    "code",
    "gauge",
    "location",
    "name",
    "station name",
    *(
        f"{thing}{gap}{label}"
        for label in ("id", "no", "no.", "nr", "number", "code", "name")
        for thing in ("station", "stations", "site", "stn", "gauge", "gage")
        for gap in (" ", "", ".", "-")
    ),
    "staid",
    "num poste",
    "wmo id",
)
SITE_NAMES = tuple(dict.fromkeys(_SITE_NAMES))
PLACE_NAMES: Headings = {
    "lon": ("lon", "long", "lng", "longitude", "x", "easting"),
    "lat": ("lat", "latitude", "y", "northing"),
    "alt": ("alt", "altitude", "elev", "elevation", "height"),
}
_RESERVED_NAMES = ("time", "site", "name")  # the result's dimensions, and an attribute of xarray
_SPACES_AND_SYMBOLS = re.compile(r"\W+")  # " (" and ")" in "area (km2)"


class TableOptions(TypedDict, total=False):
    """How to read a table of places. Each option is as in `read_sites`."""

    decimal: DecimalMark | None
    encoding: str | None
    sheet: str | None
    missing: MissingCodes
    skip_rows: int
    skip_after_header: int
    skip_footer: int


def read_place_table(
    path: FilePath, key_names: Collection[str] = (), **options: Unpack[TableOptions]
) -> Table:
    """Read a table whose header is marked by the names of places, or by `key_names`."""
    for option in options:
        if option not in TableOptions.__annotations__:
            raise unknown("option", option, TableOptions.__annotations__)
    return read_table(path, Reading(key_names={*SITE_NAMES, *PLACE_NAMES, *key_names}, **options))


def read_stations(
    path: FilePath, **options: Unpack[TableOptions]
) -> tuple[list[str], dict[str, np.ndarray]]:
    """Return all the ids of a table of places, and its columns. Without ids, rows count from 1."""
    table = read_place_table(path, **options)
    if not table.named(SITE_NAMES):
        table = _with_counted_ids(table)
    id_column = table.named(SITE_NAMES)[0]
    sites = names_in(table, id_column)
    decimal = options.get("decimal")
    missing = options.get("missing", ())
    return sites, station_coordinates(table, sites, decimal, missing)


def _with_counted_ids(table: Table) -> Table:
    ids = Column.of([str(row + 1) for row in range(len(table.row_numbers))])
    return dataclasses.replace(table, header=[*table.header, "id"], columns=[*table.columns, ids])


def station_coordinates(
    table: Table,
    sites: Sequence[str],
    decimal: str | None,
    missing: MissingCodes,
) -> dict[str, np.ndarray]:
    """Return lon, lat, alt and any other columns, in the order of `sites`."""
    id_column = _best_id_column(table, sites)
    rows = _rows_of_sites(table, id_column, sites)

    column_of = _find_columns(table, PLACE_NAMES)
    reader = NumberReader(table, list(column_of.values()), decimal, missing)
    coordinates = {"alt": np.full(len(rows), np.nan)}
    for name in PLACE_NAMES:
        is_optional = name == "alt"
        if name in column_of:
            column = column_of[name]
            values = reader.column(column, rows)
            if not is_optional:
                _refuse_gaps(table, column, values, rows=rows, sites=sites)
            warn_of_undeclared_codes(f"{table.name}, column {table.header[column]!r},", values)
            coordinates[name] = values
        elif not is_optional:
            raise InputError(f"{table.name} has no column {name!r}; it has {table.header}")

    used = {id_column, *column_of.values()}
    add_other_columns(coordinates, table, reader, rows, used)
    return coordinates


def names_in(table: Table, column: int) -> list[str]:
    """Return a column as ids."""
    cells = table.columns[column]
    names = [as_name(cell) for cell in cells.distinct]
    return [names[code] for code in cells.codes]


def _ids(table: Table, column: int) -> list[str]:
    return [folded(name) for name in names_in(table, column)]


def _best_id_column(table: Table, sites: Sequence[str]) -> int:
    """Of the columns named like ids, return the one with most of the `sites`; else the first."""
    wanted = {folded(site) for site in sites}
    candidates = table.named(SITE_NAMES) or [0]
    return max(candidates, key=lambda column: len(wanted.intersection(_ids(table, column))))


def _rows_of_sites(table: Table, id_column: int, sites: Sequence[str]) -> list[int]:
    """Return the one row of each site. Other stations may repeat."""
    wanted = {folded(site) for site in sites}
    row_of: dict[str, int] = {}
    for row, station in enumerate(_ids(table, id_column)):
        if station not in row_of:
            row_of[station] = row
        elif station in wanted:
            earlier = table.row_numbers[row_of[station]]
            raise table.error(row, id_column, f"this station is also in row {earlier}")
    for site in sites:
        if folded(site) not in row_of:
            raise InputError(
                f"{table.name}, column {table.header[id_column]!r} has no station {site!r}: "
                f"{_advice_on_absent(site, row_of)}"
            )
    return [row_of[folded(site)] for site in sites]


def _advice_on_absent(site: str, stations: Collection[str]) -> str:
    unpadded = folded(site).lstrip("0")
    for station in stations:
        if station.lstrip("0") == unpadded:
            return f"{station!r} differs by leading zeros"
    return "add it, or leave it out with the `sites` option"


def _find_columns(table: Table, expected: Headings) -> dict[str, int]:
    """Return the column of each of the `expected` names that the table has."""
    column_of = {}
    for name, headings in expected.items():
        if found := table.named(headings):
            column_of[name] = found[0]
    return column_of


def _refuse_gaps(
    table: Table, column: int, values: Floats, *, rows: list[int], sites: Sequence[str]
) -> None:
    is_gap = np.isnan(values)
    if is_gap.any():
        first = int(is_gap.argmax())
        raise table.error(rows[first], column, f"station {sites[first]!r} has no coordinate")


def add_other_columns(
    coordinates: dict[str, np.ndarray],
    table: Table,
    reader: NumberReader,
    rows: list[int] | Ints,
    used: set[int],
    also_reserved: str = "",
) -> None:
    """Add the columns not yet `used`: as numbers where they are, but ids always as text."""
    id_columns = table.named(SITE_NAMES)
    for column, heading in enumerate(table.header):
        name = _SPACES_AND_SYMBOLS.sub("_", folded(heading)).strip("_")
        if column in used or not name:
            continue
        is_id = column in id_columns or name.endswith("id")
        if name in coordinates or name in (*_RESERVED_NAMES, also_reserved):
            name = f"station_{name}"
        if is_id or not reader.is_numeric(column):
            coordinates[name] = np.array(names_in(table, column))[rows]
        else:
            coordinates[name] = reader.column(column, rows)
