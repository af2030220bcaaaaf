"""Which columns hold sites or values, and which hold flags, coordinates or row numbers."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from fmado_dist.data.tables.cells import Table, as_text, folded
from fmado_dist.data.tables.stations import PLACE_NAMES, SITE_NAMES
from fmado_dist.data.tables.time_columns import TimeColumns
from fmado_dist.errors import DataWarning, warn

_HAS_FRACTION = re.compile(r"-?\d+[.,]\d*[1-9]")  # 1.5 or -2,25, but not 3.0
_FLAG_WORD = r"[mqs]?flags?|qc|qa|qual|quality|qualifiers?|sym|symbol|status|attributes"
_FLAG = re.compile(
    rf"({_FLAG_WORD}|quality code|eor|qn( \d+)?|qualit[ée]|qualität|remarks?|comments?)"
    rf"|.+[ .-]({_FLAG_WORD}|cd|quality code)|(flag|qc|quality)[ .-]?\d+"
)
_FLAG_OF_COLUMN = re.compile(
    r"(?:q|qc|flag|quality)[ .-](.+)|q(..+)|(.+) (?:q|code)"
)  # Q_RR or QRR, beside RR
_ALWAYS_PLACES = ("lon", "lat", "longitude", "latitude")
ALL_PLACE_NAMES = [name for names in PLACE_NAMES.values() for name in names]


def find_site_columns(table: Table, chosen: str | None) -> list[int]:
    """Return the columns that are named like sites, with the one to go by first."""
    named = table.named(SITE_NAMES)
    if chosen:
        column = table.find(chosen)
        return [column, *(other for other in named if other != column)]
    return sorted(named, key=lambda column: has_distinct_whole_numbers(table, column))


def find_value_columns(
    table: Table,
    time: TimeColumns,
    site_columns: list[int],
    *,
    asked: Collection[str],
    not_values: str,
) -> list[int]:
    """Return the columns that may hold values. `asked` has headings that the user named."""
    asked = {folded(str(name)) for name in asked}
    taken = {*time.used, *site_columns}
    headings = set(table.plain_header)
    columns = []
    for column, heading in enumerate(table.plain_header):
        if column in taken or _numbers_the_rows(table, column):
            continue
        if folded(table.header[column]) in asked:
            columns.append(column)
        elif not_values and re.fullmatch(not_values, heading):
            continue
        elif column in time.unused:
            if not asked:
                _warn_if_like_values(table, column)
        elif not _is_flag(table, column, headings) and not _is_coordinate(table, column):
            columns.append(column)
    return columns


def _has_fractions(table: Table, column: int) -> bool:
    return any(_HAS_FRACTION.fullmatch(as_text(cell)) for cell in table.columns[column].distinct)


def _warn_if_like_values(table: Table, column: int) -> None:
    if _has_fractions(table, column):
        warn(
            f"{table.name}: column {table.header[column]!r} is named like a time, and is left "
            "out; if it is a site, list it in the `sites` option",
            DataWarning,
        )


def _is_flag(table: Table, column: int, headings: Collection[str]) -> bool:
    """Tell a flag by its heading. One with fractions or many numbers holds values."""
    heading = table.plain_header[column]
    of_column = _FLAG_OF_COLUMN.fullmatch(heading)
    qualifies_another = of_column and any(name in headings for name in of_column.groups())
    is_called_flag = _FLAG.fullmatch(heading)
    if not qualifies_another and not is_called_flag:
        return False
    if heading.endswith((" cd", " attributes")):
        return True
    texts = [as_text(cell) for cell in table.columns[column].distinct]
    numbers = [int(text) for text in texts if text.isdecimal()]
    are_codes = len(numbers) <= 30 if is_called_flag else max(numbers, default=0) <= 10
    return are_codes and not _has_fractions(table, column)


def _is_coordinate(table: Table, column: int) -> bool:
    """Tell a coordinate. "X" may be a site and "height" a water level, unless they never change."""
    heading = table.plain_header[column]
    if heading in _ALWAYS_PLACES:
        return True
    cells = table.columns[column]
    may_be_one = heading in ALL_PLACE_NAMES and len(table.header) > 2
    return may_be_one and len(cells) > 2 and len(cells.distinct) == 1


def _numbers_the_rows(table: Table, column: int) -> bool:
    """Tell the column of row numbers that R, pandas and databases write."""
    heading = folded(table.header[column])
    has_such_a_heading = heading in ("unnamed: 0", "#") or (column == 0 and not heading)
    return has_such_a_heading and has_distinct_whole_numbers(table, column)


def has_distinct_whole_numbers(table: Table, column: int) -> bool:
    cells = table.columns[column]
    if len(cells.distinct) < len(cells):
        return False
    return all(as_text(cell).isdecimal() for cell in cells.distinct)


def holds_sites(table: Table, column: int, times: np.ndarray) -> bool:
    """Tell whether a column that is named like sites holds them, so that the table is long.

    A wide table from a database may have a column "id" that only numbers its rows.
    """
    if not has_distinct_whole_numbers(table, column):
        return True
    if times.size == 1:
        return table.plain_header[column] != "id"
    return np.unique(times).size < times.size  # a wide table has each time once
