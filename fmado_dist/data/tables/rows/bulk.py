"""Large texts: the first and last lines show the layout, and pandas reads the body.

Whatever is irregular is left to the reading row by row, which can name the fault.
"""

from __future__ import annotations

import dataclasses
import re

import numpy as np

from fmado_dist.data.tables.cells import (
    Column,
    Reading,
    Row,
    Table,
    check_size,
    folded,
    without_unit,
)
from fmado_dist.data.tables.numbers import MISSING_WORDS, code_texts, proven_mark, usual_mark
from fmado_dist.data.tables.rows.body import table_of_columns
from fmado_dist.data.tables.rows.header import Parts, divide
from fmado_dist.data.tables.rows.lines import Lines
from fmado_dist.data.tables.rows.notes import is_comment, is_number
from fmado_dist.data.tables.rows.pieces import Format, parse
from fmado_dist.data.tables.rows.text import split_rows
from fmado_dist.errors import InputError

MIN_CHARACTERS = 200_000  # under this, reading row by row is quick too
_SAMPLE_ROWS = 12
_MAX_SHORT_TEXT = 40  # every row takes the room of the longest
_PLAIN_NUMBER = re.compile(r"[-+]?\d*[.,]?\d*([eE][-+]?\d+)?")


def read_in_bulk(name: str, text: str, separator: str, reading: Reading) -> Table | None:
    """Return the table, or None if it is small or irregular."""
    if len(text) < MIN_CHARACTERS:
        return None
    lines = Lines.of(text)
    is_filled = lines.are_filled()
    parts = _layout(name, lines, is_filled.size, separator, reading)
    if parts is None:
        return None
    first = parts.body[0].number
    last = parts.body[-1].number
    is_filled[: first - 1] = False
    row_numbers = np.flatnonzero(is_filled[:last])
    row_numbers += 1
    check_size(name, len(parts.header) * row_numbers.size)

    decimal = reading.decimal or proven_mark(cell for row in parts.body for cell in row.cells)
    form = _format_of_sample(parts, reading, separator, mark=decimal or usual_mark(separator))
    if form.width < len(parts.header):
        return None
    body = lines.without_ends(first - 1, is_filled.size - last)
    columns = parse(body, form)
    if columns is None and form.longest:  # perhaps a name is much longer than the sample's
        form = dataclasses.replace(form, longest={})
        columns = parse(body, form)
    if columns is None:  # perhaps an odd spelling among the numbers
        columns = parse(body, dataclasses.replace(form, numeric=[], mark="."))
        decimal = None
    if columns is None or not _is_regular(columns, parts, row_numbers.size, separator):
        return None
    table = table_of_columns(name, parts, columns, row_numbers, separator)
    return dataclasses.replace(table, decimal=decimal)


def _layout(name: str, lines: Lines, count: int, separator: str, reading: Reading) -> Parts | None:
    """Divide the first and last rows. More are taken until both ends reach well into the data."""
    head_size = _SAMPLE_ROWS
    tail_size = _SAMPLE_ROWS
    while head_size + tail_size < count:
        try:
            head = split_rows(name, str(lines.first(head_size)), separator)
            tail = split_rows(name, str(lines.last(tail_size)), separator, count - tail_size + 1)
            if not _has_enough_data(tail):
                tail_size *= 2
                continue
            if _has_enough_data(head):
                parts = divide(name, head + tail, separator, reading)
                if _has_enough_data([row for row in parts.body if row.number <= head_size]):
                    return parts if parts.body[-1].number > head_size else None
        except InputError:
            tail_size *= 2  # the sample may mislead; if not, the fault is named row by row
        head_size *= 2
    return None


def _has_enough_data(rows: list[Row]) -> bool:
    with_numbers = [row for row in rows if any(map(is_number, row.cells)) and not is_comment(row)]
    return len(with_numbers) >= _SAMPLE_ROWS // 2


def _format_of_sample(parts: Parts, reading: Reading, separator: str, mark: str) -> Format:
    numeric = _numeric_columns(parts, reading) if mark != separator else set()
    return Format(
        separator=separator,
        width=len(parts.header) if separator == " " else len(parts.body[0].cells),
        numeric=sorted(numeric),
        mark=mark,
        gaps=_spellings_of_gaps(parts, reading, separator),
        longest=_longest_texts(parts, numeric) if _is_long(parts, numeric) else {},
    )


def _sampled_cells(parts: Parts, column: int) -> list[str]:
    return [str(row.cells[column]) for row in parts.body if column < len(row.cells)]


def _numeric_columns(parts: Parts, reading: Reading) -> set[int]:
    """Return the columns that seem to hold plain numbers. Ids and times stay as written."""
    words = MISSING_WORDS | {code.casefold() for code in code_texts(reading.missing)}
    numeric = set()
    for column, heading in enumerate(parts.header):
        name = folded(heading or "")
        is_key = name in reading.key_names or without_unit(name) in reading.key_names
        if column == 0 or is_key or name.endswith("id"):
            continue
        texts = set(_sampled_cells(parts, column))
        if all(_PLAIN_NUMBER.fullmatch(text) or text.casefold() in words for text in texts):
            numeric.add(column)
    return numeric


def _spellings_of_gaps(parts: Parts, reading: Reading, separator: str) -> set[str]:
    """Return the likely words for missing values. pandas is slowed by each, in each column."""
    cells = {str(cell) for row in parts.body for cell in row.cells}
    gaps = {"", "NA", "NaN", "nan"} | {cell for cell in cells if cell.casefold() in MISSING_WORDS}
    gaps |= {code for code in code_texts(reading.missing) if not is_number(code)}
    if separator == " ":
        gaps.discard("")  # it would hide a short row
    return gaps


def _is_long(parts: Parts, numeric: set[int]) -> bool:
    """Tell whether a column of text has a few values many times. Then all of them repeat."""
    for column in set(range(len(parts.header))) - numeric:
        cells = _sampled_cells(parts, column)
        if 1 < len(set(cells)) <= len(cells) / 2:
            return True
    return False


def _longest_texts(parts: Parts, numeric: set[int]) -> dict[int, int]:
    """Return the bytes of the longest cell in each column of short texts."""
    longest = {}
    for column in set(range(len(parts.header))) - numeric:
        cells = _sampled_cells(parts, column)
        size = max((len(cell.encode()) for cell in cells), default=0)
        if size <= _MAX_SHORT_TEXT:
            longest[column] = size
    return longest


def _is_regular(columns: list[Column], parts: Parts, row_count: int, separator: str) -> bool:
    """Tell that each line is one row of data: not a comment, a header or a row of blanks."""
    if len(columns[0]) != row_count:
        return False
    if any(column.distinct != [""] for column in columns[len(parts.header) :]):
        return False
    if separator == " " and not columns[-1].is_numeric and "" in columns[-1].distinct:
        return False
    firsts = columns[0].distinct
    return (
        "" not in firsts and parts.header[0] not in firsts and "#" not in "".join(map(str, firsts))
    )
