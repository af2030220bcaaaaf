"""The coordinates of sites, from a table of stations."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fmado_dist.data.tables.cells import Table, as_name, folded, read_table
from fmado_dist.data.tables.numbers import NumberReader, warn_of_undeclared_codes
from fmado_dist.errors import InputError

SITE_NAMES = ("id", "site", "station", "station id", "site id", "stn", "code", "gauge", "location")
SITE_NAMES += ("name", "station name")  # type: ignore[assignment]
PLACE_NAMES = {
    "lon": ("lon", "long", "lng", "longitude", "x", "easting"),
    "lat": ("lat", "latitude", "y", "northing"),
    "alt": ("alt", "altitude", "elev", "elevation", "height"),
}


def station_coordinates(
    table: Table,
    sites: Sequence[str],
    decimal: str | None,
    missing: Any,
    required: Mapping[str, Sequence[str]] | None = None,
) -> dict[str, np.ndarray]:
    """Return lon, lat, alt and any other columns, in the order of `sites`."""
    wanted = {folded(site) for site in sites}
    ids = {
        c: [folded(as_name(cell)) for cell in table.columns[c]]
        for c in table.named(SITE_NAMES) or [0]
    }
    key = max(ids, key=lambda column: len(wanted.intersection(ids[column])))
    row_of: dict[str, int] = {}
    for row, name in enumerate(ids[key]):
        if row_of.setdefault(name, row) != row and name in wanted:
            raise table.error(
                row, key, f"this station is also in row {table.numbers[row_of[name]]}"
            )
    for site in sites:
        if folded(site) not in row_of:
            unpadded = [name for name in row_of if name.lstrip("0") == folded(site).lstrip("0")]
            advice = "add it, or leave it out with the `sites` option"
            advice = f"{unpadded[0]!r} differs by leading zeros" if unpadded else advice
            raise InputError(
                f"{table.name}, column {table.header[key]!r} has no station {site!r}: {advice}"
            )
    rows = [row_of[folded(site)] for site in sites]

    places = {
        name: table.named(names)[:1] for name, names in {**PLACE_NAMES, **(required or {})}.items()
    }
    reader = NumberReader(table, [c for found in places.values() for c in found], decimal, missing)
    coordinates = {"alt": np.full(len(rows), np.nan)}
    for name, found in places.items():
        if not found and name != "alt":
            raise InputError(f"{table.name} has no column {name!r}; it has {table.header}")
        for column in found:
            coordinates[name] = values = reader.column(column, rows)
            if name != "alt" and np.isnan(values).any():
                at = int(np.isnan(values).argmax())
                lacking = "coordinate" if name in PLACE_NAMES else name
                raise table.error(rows[at], column, f"station {sites[at]!r} has no {lacking}")
            warn_of_undeclared_codes(f"{table.name}, column {table.header[column]!r},", values)
    used = {key, *(column for found in places.values() for column in found)}
    for column, heading in enumerate(table.header):
        name = re.sub(r"\W+", "_", folded(heading)).strip("_")
        if column in used or not name:
            continue
        taken = name in coordinates or name in ("time", "site", "name")
        is_text = column in ids or name.endswith("id") or not reader.is_numeric(column)
        text = np.array([as_name(table.columns[column][row]) for row in rows])
        coordinates[f"station_{name}" if taken else name] = (
            text if is_text else reader.column(column, rows)
        )
    return coordinates


def read_stations(
    path: str | os.PathLike[str], **options: Any
) -> tuple[list[str], dict[str, np.ndarray]]:
    """Return all the ids of a table of places, and its columns. Without ids, rows count from 1."""
    table = read_table(
        path, (*SITE_NAMES, *PLACE_NAMES), options.get("encoding"), options.get("sheet")
    )
    if not table.named(SITE_NAMES):
        numbers = tuple(str(row + 1) for row in range(len(table.numbers)))
        table = dataclasses.replace(
            table, header=[*table.header, "id"], columns=[*table.columns, numbers]
        )
    names = [as_name(cell) for cell in table.columns[table.named(SITE_NAMES)[0]]]
    return names, station_coordinates(
        table, names, options.get("decimal"), options.get("missing", ()), options.get("required")
    )
