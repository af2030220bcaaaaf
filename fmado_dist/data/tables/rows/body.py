"""Making a table of the rows under a header."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fmado_dist.data.tables.cells import Column, Row, Table, check_size, filled_width, folded
from fmado_dist.data.tables.rows.header import Parts
from fmado_dist.errors import DataWarning, InputError, warn


def table_of_rows(name: str, parts: Parts, separator: str) -> Table:
    """Check the rows against the header, and turn them into columns."""
    width = len(parts.header)
    _refuse_long_rows(name, parts)
    check_size(name, width * len(parts.body))
    if parts.header[:1] != ["agency_cd"]:  # USGS leaves out the empty cells that end a row
        _check_short_rows(name, parts.body, width, separator)
    padded_rows = [row.cells[:width] + [""] * (width - len(row.cells)) for row in parts.body]
    columns = [Column.of(cells) for cells in zip(*padded_rows, strict=True)]
    row_numbers = np.array([row.number for row in parts.body])
    return table_of_columns(name, parts, columns, row_numbers, separator)


def table_of_columns(
    name: str, parts: Parts, columns: Sequence[Column], row_numbers: np.ndarray, separator: str
) -> Table:
    """Return the table of those columns that have a heading or a cell."""
    heading_of = {
        column: heading
        for column, heading in enumerate(parts.header)
        if heading or (heading is not None and columns[column].distinct != [""])
    }
    _refuse_repeated_headings(name, heading_of, parts.header_row)
    unit_of = dict(enumerate(parts.units))
    return Table(
        name=name,
        header=list(heading_of.values()),
        row_numbers=row_numbers,
        columns=[columns[column] for column in heading_of],
        title=parts.title,
        separator=separator,
        units={heading: unit_of.get(column, "") for column, heading in heading_of.items()},
        has_levels=parts.has_levels,
    )


def _refuse_long_rows(name: str, parts: Parts) -> None:
    width = len(parts.header)
    for row in parts.body:
        row_width = filled_width(row.cells)
        if row_width > width:
            raise InputError(
                f"{name}, row {row.number}, column {row_width}: {row.cells[row_width - 1]!r} "
                f"has no heading; the header in row {parts.header_row} has {width} columns. "
                "If that is not the header, leave out the rows above it with the `skip_rows` option"
            )


def _check_short_rows(name: str, body: list[Row], width: int, separator: str) -> None:
    short = [row.number for row in body if len(row.cells) < width]
    if not short or not separator:  # a workbook does not store the empty cells that end a row
        return
    if separator == " ":
        raise InputError(
            f"{name}, row {short[0]} is short, and spaces do not show which value lacks"
        )
    warn(
        f"{name}: {len(short)} rows end early (first: row {short[0]}); the rest is missing",
        DataWarning,
    )


def _refuse_repeated_headings(name: str, heading_of: dict[int, str], header_row: int) -> None:
    has_month = "MM" in heading_of.values()
    column_of: dict[str, int] = {}
    for column, heading in heading_of.items():
        key = folded(heading)
        # Each value may have its flag, and MM beside mm are the month and the minute.
        may_repeat = key in ("flag", "quality", "qc") or (key == "mm" and has_month)
        if key in column_of and not may_repeat:
            raise InputError(
                f"{name}, row {header_row}: columns {column_of[key] + 1} and {column + 1} "
                f"are both called {heading!r}"
            )
        column_of[key] = column
