"""Finding the header among a file's rows, and the columns under it."""

from __future__ import annotations

import itertools
import re
import statistics
from collections.abc import Collection, Sequence

from fmado_dist.data.tables.cells import Cell, Row, Table, as_name, as_text, check_size, folded
from fmado_dist.errors import DataWarning, InputError, warn

MAX_TITLE_ROWS = 100
_NUMBER_OR_DATE = re.compile(r"[-+]?\d[\d.,/: -]*")  # -1,5 or 2001-02-03 12:00


def table_under_header(
    name: str, rows: list[Row], separator: str, key_names: Collection[str]
) -> Table:
    """Divide the rows into a title, a header and a body, and return the body's columns."""
    rows = [row for row in rows if _width(row.cells)]
    if len(rows) < 2:
        raise InputError(f"{name} has no rows of data")
    title_rows, header_row, body = _divide(rows, key_names)
    _refuse_data_in_title(name, title_rows, header_row)

    header = _headings(header_row)
    width = len(header)
    _refuse_long_rows(name, body, width, header_row)
    check_size(name, width * len(body))
    _check_short_rows(name, body, width, separator)

    columns = _columns(body, width)
    in_use = [index for index in range(width) if header[index] or _width(columns[index])]
    _refuse_repeated_headings(name, header, in_use, header_row)
    return Table(
        name=name,
        header=[header[index] for index in in_use],
        row_numbers=[row.number for row in body],
        columns=[columns[index] for index in in_use],
        title="\n".join(_as_line(row) for row in title_rows),
        separator=separator,
    )


def _width(cells: Sequence[Cell]) -> int:
    """Count the cells up to the last one that is filled."""
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width


def _divide(rows: list[Row], key_names: Collection[str]) -> tuple[list[Row], Row, list[Row]]:
    """Return the rows above the header, the header, and the rows under it."""
    last_rows = rows[-min(200, len(rows) // 2) :]
    data_width = statistics.median_low(_width(row.cells) for row in last_rows)
    at = _header_position(rows, data_width, key_names)
    if at > 0:
        above = rows[at - 1]
        if _width(above.cells) == data_width - 1 and _start_with_row_names(rows[at:]):
            # R's write.table puts no heading, not even an empty one, over row names.
            header_row = Row(above.number, ["", *above.cells])
            return rows[: at - 1], header_row, rows[at:]
    return rows[:at], rows[at], rows[at + 1 :]


def _header_position(rows: list[Row], data_width: int, key_names: Collection[str]) -> int:
    """Find the first row that is as wide as the data, preferring one with a key name."""
    candidates = []
    for position in range(min(MAX_TITLE_ROWS, len(rows) - 1)):
        cells = rows[position].cells
        filled = sum(cell != "" for cell in cells)
        if _width(cells) >= data_width and 2 * filled >= data_width:
            if any(folded(as_text(cell)) in key_names for cell in cells):
                return position
            candidates.append(position)
    return candidates[0] if candidates else 0


def _start_with_row_names(rows: list[Row]) -> bool:
    """Tell whether the rows' first cells are increasing whole numbers."""
    firsts = [as_text(row.cells[0]) for row in rows]
    if not all(first.isdecimal() and len(first) < 10 for first in firsts):
        return False
    return all(int(earlier) < int(later) for earlier, later in itertools.pairwise(firsts))


def _headings(header_row: Row) -> list[str]:
    """Return the headings up to the last one that is filled."""
    header = [as_name(cell) for cell in header_row.cells]
    header[0] = header[0].lstrip("# ")  # a header may be written as a comment
    return header[: _width(header)]


def _columns(body: list[Row], width: int) -> list[tuple[Cell, ...]]:
    """Return `width` columns, with empty cells where a row ends early."""
    padded_rows = [row.cells[:width] + [""] * (width - len(row.cells)) for row in body]
    return list(zip(*padded_rows, strict=True))


def _as_line(row: Row) -> str:
    return " ".join(as_text(cell) for cell in row.cells if cell != "")


def _refuse_data_in_title(name: str, title_rows: list[Row], header_row: Row) -> None:
    for row in title_rows:
        numbers = [cell for cell in row.cells if _NUMBER_OR_DATE.fullmatch(as_text(cell))]
        if len(numbers) > max(1, _width(row.cells) / 2):
            raise InputError(
                f"{name}, row {row.number} looks like data, but the first header that is as wide "
                f"as the rows is in row {header_row.number}"
            )


def _refuse_long_rows(name: str, body: list[Row], width: int, header_row: Row) -> None:
    for row in body:
        row_width = _width(row.cells)
        if row_width > width:
            raise InputError(
                f"{name}, row {row.number}, column {row_width}: {row.cells[row_width - 1]!r} "
                f"has no heading; the header in row {header_row.number} has {width} columns"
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


def _refuse_repeated_headings(
    name: str, header: list[str], in_use: list[int], header_row: Row
) -> None:
    column_of: dict[str, int] = {}
    for column in in_use:
        key = folded(header[column])
        if key in column_of:
            raise InputError(
                f"{name}, row {header_row.number}: columns {column_of[key] + 1} and {column + 1} "
                f"are both called {header[column]!r}"
            )
        column_of[key] = column
