"""A table of insured places."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats
from fmado_dist._files import FilePath
from fmado_dist.data.tables import oed
from fmado_dist.data.tables.cells import Table
from fmado_dist.data.tables.numbers import PLAIN_ADVICE, NumberReader, warn_of_undeclared_codes
from fmado_dist.data.tables.stations import (
    PLACE_NAMES,
    SITE_NAMES,
    TableOptions,
    add_other_columns,
    names_in,
    read_place_table,
)
from fmado_dist.data.targets import TERM_NAMES, warn_of_unused_terms
from fmado_dist.errors import DataWarning, InputError, warn

_TOTAL_NAMES = (
    "exposure",
    "tiv",
    "total tiv",
    "totaltiv",
    "total insured value",
    "sum insured",
    "insured value",
    "value",
)
_TOTAL = re.compile(r"(grand )?(totals?|sum)\W*", re.IGNORECASE)
_ALTITUDE_NAMES = ("alt", "altitude", "elev", "elevation")  # a height is the building's


def read_exposure_table(
    path: FilePath, value: Sequence[str], **options: Unpack[TableOptions]
) -> xr.DataArray:
    """Return the sum of the columns `value`, or of the evident ones, with all the others."""
    table = read_place_table(path, {oed.ID_NAME, "latitude", "longitude"}, **options)
    table = oed.with_standard_headings(table)
    places = {name: _place_column(table, name) for name in ("lon", "lat")}
    of_values = _value_columns(table, value)
    of_terms = {name: found[0] for name in TERM_NAMES if (found := table.named(TERM_NAMES[name]))}
    needed = [*places.values(), *of_values, *of_terms.values(), *oed.term_columns(table)]
    reader = NumberReader(
        table, needed, options.get("decimal"), options.get("missing", ()), PLAIN_ADVICE
    )

    coords = {name: _filled(table, reader, [one], "coordinate") for name, one in places.items()}
    values = _filled(table, reader, of_values, "exposure")
    _check_for_a_total(table, values, of_values[0])
    of_money = [*of_values, *(one for one in of_terms.values() if table.unit_of(one) != "%")]
    _refuse_several_units(table, of_money)
    for name, column in of_terms.items():
        coords[name] = _amounts(table, reader, column) * (1 if column in of_money else values / 100)
    of_oed = [one for one, name in enumerate(table.plain_header) if oed.is_of_a_location(name)]
    known = {*needed, *of_oed}
    warn_of_unused_terms(name for one, name in enumerate(table.header) if one not in known)
    _check_terms(table, coords, values)
    if table.named([oed.ID_NAME, *oed.VALUE_NAMES]) or oed.term_columns(table):
        amounts = functools.partial(_amounts_or_zero, table, reader)
        cover = oed.cover_of(table, amounts, [coords["lon"], coords["lat"]], values)
        if both := sorted(cover.terms.keys() & coords.keys()):
            raise InputError(f"{table.name} gives the {both[0]} twice: remove one of the columns")
        coords |= cover.terms
        values = values * cover.counts

    of_altitude = [one for one in table.named(_ALTITUDE_NAMES) if reader.is_numeric(one)][:1]
    coords["alt"] = reader.column(of_altitude[0]) if of_altitude else np.full(values.size, np.nan)
    labels, of_labels = _labels(table)
    used = {*places.values(), *of_values, *of_terms.values(), *of_altitude, *of_labels}
    add_other_columns(coords, table, reader, np.arange(values.size), used, also_reserved="exposure")
    along_sites = {name: ("site", column) for name, column in coords.items()}
    attrs = {"columns": " + ".join(table.header[column] for column in of_values)}
    if currency := _currency(table):
        attrs["currency"] = currency
    return xr.DataArray(values, {"site": labels} | along_sites, "site", "exposure", attrs)


def _currency(table: Table) -> str:
    """Return the one currency that a column names, if any."""
    columns = table.named(["loccurrency", "currency", "ccy"])[:1]
    found = sorted({name.upper() for column in columns for name in names_in(table, column)} - {""})
    if len(found) > 1:
        raise InputError(
            f"{table.name} has values in {', '.join(found[:10])}: convert them to one currency"
        )
    return "".join(found)


def _refuse_several_units(table: Table, columns: list[int]) -> None:
    if len({table.unit_of(column).casefold() for column in columns} - {""}) > 1:
        headings = ", ".join(table.header[column] for column in columns)
        raise InputError(f"{table.name}: the amounts in {headings} must have one unit")


def _place_column(table: Table, name: str) -> int:
    if found := table.named(PLACE_NAMES[name]):
        return found[0]
    raise InputError(f"{table.name} has no column {name!r}; it has {table.header}")


def _value_columns(table: Table, asked: Sequence[str]) -> list[int]:
    """Return the columns to add up, warning of any others that might have been meant."""
    if asked:
        return list(dict.fromkeys(table.find(name) for name in asked))
    totals = table.named(_TOTAL_NAMES)
    parts = table.named(oed.VALUE_NAMES)
    is_oed = parts and not table.named(["exposure"])
    chosen = parts if is_oed else totals[:1]
    if not chosen:
        raise InputError(
            f"{table.name} has no column 'exposure', 'TIV' or 'BuildingTIV': name one or more of "
            f"{table.header} with the `value` option"
        )
    alike = [
        column
        for column, name in enumerate(table.plain_header)
        if column in (*totals, *parts) or name.endswith((" tiv", " value", " sum insured"))
    ]
    if others := [table.header[column] for column in alike if column not in chosen]:
        warn(
            f"the exposure in {table.name} is taken from "
            f"{' + '.join(table.header[column] for column in chosen)}, and not from "
            f"{', '.join(others)}: choose with the `value` option",
            DataWarning,
        )
    return chosen


def _filled(table: Table, reader: NumberReader, columns: list[int], what: str) -> Floats:
    """Return the sum of some columns, of which each row must fill at least one."""
    read = _amounts if what == "exposure" else _numbers
    parts = np.array([read(table, reader, column) for column in columns])
    if (is_blank := np.isnan(parts).all(axis=0)).any():
        count = np.count_nonzero(is_blank)
        cause = f"this place has no {what}" + (f" ({count:,} have none)" if count > 1 else "")
        raise table.error(int(is_blank.argmax()), columns[0], cause)
    return np.nansum(parts, axis=0)


def _numbers(table: Table, reader: NumberReader, column: int) -> Floats:
    numbers = reader.column(column)
    warn_of_undeclared_codes(f"{table.name}, column {table.header[column]!r},", numbers)
    return numbers


def _amounts(table: Table, reader: NumberReader, column: int) -> Floats:
    amounts = _numbers(table, reader, column)
    if (is_negative := amounts < 0).any():
        row = int(is_negative.argmax())
        raise table.error(row, column, f"an amount must be 0 or more, not {amounts[row]:g}")
    return amounts


def _amounts_or_zero(table: Table, reader: NumberReader, column: int) -> Floats:
    return np.nan_to_num(_amounts(table, reader, column))


def _check_for_a_total(table: Table, values: Floats, column: int) -> None:
    """Refuse a row that adds up the others and is called a total; warn of one that is not."""
    row = int(values.argmax())
    if values.size < 3 or not values[row] or abs(2 * values[row] / values.sum() - 1) > 1e-6:
        return
    if any(_TOTAL.fullmatch(str(cells[row])) for cells in table.columns):
        raise table.error(row, column, "this is the total of the other rows: remove it")
    if values.size > 3 and row in (0, values.size - 1):
        warn(
            f"{table.name}, row {table.row_numbers[row]}, is the sum of all the other rows, and "
            "counts as a place: if it is a total, remove it",
            DataWarning,
        )


def _check_terms(table: Table, coords: dict[str, Floats], values: Floats) -> None:
    """Warn of terms that cannot mean what they say, and take a limit of 0 for none."""
    for name in TERM_NAMES:
        if name in coords and 0 < np.nan_to_num(coords[name]).max() <= 1 < values.max() / 1000:
            warn(
                f"the {name}s in {table.name} are all 1 or less, but are read as amounts: if they "
                "are shares, multiply them by the value",
                DataWarning,
            )
    if "limit" in coords and (count := np.count_nonzero((coords["limit"] == 0) & (values > 0))):
        warn(f"{count:,} places in {table.name} have the limit 0, read as none", DataWarning)
        coords["limit"] = np.where(coords["limit"] == 0, np.nan, coords["limit"])


def _labels(table: Table) -> tuple[list[str], list[int]]:
    """Return the first ids that tell all rows apart, with their column; else count from 1."""
    for column in table.named([*SITE_NAMES, oed.ID_NAME]):
        names = names_in(table, column)
        if len(set(names)) == len(names):
            return names, [column]
    return [str(row + 1) for row in range(len(table.row_numbers))], []
