"""Large texts: the first and last lines show the layout, and pandas reads the body.

Whatever is irregular is left to the reading row by row, which can name the fault.
"""

from __future__ import annotations

import dataclasses
import functools
import io
import math
import re

import numpy as np
import pandas as pd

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
from fmado_dist.data.tables.rows.notes import is_comment, is_number
from fmado_dist.data.tables.rows.text import split_rows
from fmado_dist.errors import InputError

MIN_CHARACTERS = 200_000  # under this, reading row by row is quick too
_SAMPLE_ROWS = 12
_PLAIN_NUMBER = re.compile(r"[-+]?\d*[.,]?\d*([eE][-+]?\d+)?")
_NUMBER_SHAPES = {
    mark: bytes.maketrans(b"123456789E" + mark.encode(), b"000000000e0") for mark in ".,"
}


class _Lines:
    """A text's lines, counted from 1, without a string for each."""

    def __init__(self, text: str) -> None:
        self._content = text.encode()
        ends = np.flatnonzero(np.frombuffer(self._content, np.uint8) == ord("\n")) + 1
        if not text.endswith("\n"):
            ends = np.append(ends, len(self._content) + 1)
        self._starts = np.concatenate([[0], ends])
        self.count = ends.size

    def between(self, first: int, last: int) -> bytes:
        return self._content[self._starts[first - 1] : self._starts[last]]

    def filled(self, first: int, last: int) -> np.ndarray:
        """Return the numbers of the lines that are not empty."""
        return first + np.flatnonzero(np.diff(self._starts[first - 1 : last + 1]) > 1)

    def rows(self, name: str, first: int, last: int, separator: str) -> list[Row]:
        return split_rows(name, self.between(first, last).decode(), separator, first)


def read_in_bulk(name: str, text: str, separator: str, reading: Reading) -> Table | None:
    """Return the table, or None if it is small or irregular."""
    if len(text) < MIN_CHARACTERS:
        return None
    lines = _Lines(text)
    parts = _layout(name, lines, separator, reading)
    if parts is None:
        return None
    first = parts.body[0].number
    last = parts.body[-1].number
    row_numbers = lines.filled(first, last)
    check_size(name, len(parts.header) * row_numbers.size)
    body = lines.between(first, last)
    length = len(parts.header) if separator == " " else len(parts.body[0].cells)
    if separator != " " and _count_separators(body, separator) != (length - 1) * row_numbers.size:
        return None

    decimal = reading.decimal or proven_mark(cell for row in parts.body for cell in row.cells)
    mark = decimal or usual_mark(separator)
    numeric = _numeric_columns(parts, reading) if mark != separator else set()
    gaps = _spellings_of_gaps(parts, reading, separator)
    text_type = "category" if _is_long(parts, numeric) else "object"
    types = {column: "float64" if column in numeric else text_type for column in range(length)}
    columns = _parse(body, separator, types, mark, gaps)
    if columns is None:  # an odd spelling among the numbers
        columns = _parse(body, separator, dict.fromkeys(types, "object"), ".", gaps)
        decimal = None
    if columns is None or not _is_regular(columns, parts, row_numbers.size, separator):
        return None
    table = table_of_columns(name, parts, columns, row_numbers, separator)
    return dataclasses.replace(table, decimal=decimal)


def _layout(name: str, lines: _Lines, separator: str, reading: Reading) -> Parts | None:
    """Divide the first and last rows. More are taken until both ends reach well into the data."""
    head_size = _SAMPLE_ROWS
    tail_size = _SAMPLE_ROWS
    while head_size + tail_size < lines.count:
        try:
            head = lines.rows(name, 1, head_size, separator)
            tail = lines.rows(name, lines.count - tail_size + 1, lines.count, separator)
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


def _count_separators(body: bytes, separator: str) -> int:
    """Count those outside quotes. pandas refuses a long row, so too few show a short one."""
    characters = np.frombuffer(body, np.uint8)
    is_separator = characters == ord(separator)
    if b'"' in body:
        is_separator &= ~np.logical_xor.accumulate(characters == ord('"'))
    return int(np.count_nonzero(is_separator))


def _numeric_columns(parts: Parts, reading: Reading) -> set[int]:
    """Return the columns that seem to hold plain numbers. Ids and times stay as written."""
    words = MISSING_WORDS | {code.casefold() for code in code_texts(reading.missing)}
    numeric = set()
    for column, heading in enumerate(parts.header):
        name = folded(heading or "")
        is_key = name in reading.key_names or without_unit(name) in reading.key_names
        if column == 0 or is_key or name.endswith("id"):
            continue
        texts = {str(row.cells[column]) for row in parts.body if column < len(row.cells)}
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
        cells = [row.cells[column] for row in parts.body if column < len(row.cells)]
        if 1 < len(set(cells)) <= len(cells) / 2:
            return True
    return False


def _parse(
    body: bytes, separator: str, types: dict[int, str], mark: str, gaps: set[str]
) -> list[Column] | None:
    """Return the columns, or None if pandas cannot read them."""
    numeric = [column for column, kind in types.items() if kind == "float64"]
    precision = {}
    if numeric and not _converts_exactly() and _has_long_numbers(body, mark):
        precision = {"float_precision": "round_trip"}
    try:
        frame = pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype=types,
            na_values=dict.fromkeys(numeric, gaps),
            keep_default_na=False,
            skipinitialspace=True,
            decimal=mark,
            **precision,
        )
    except ValueError:
        return None
    arrays = [
        series.array if series.dtype.name == "category" else series.to_numpy()
        for _, series in frame.items()
    ]
    if len(arrays) != len(types) or any(np.isinf(arrays[column]).any() for column in numeric):
        return None
    return [Column(array) for array in arrays]


@functools.cache
def _converts_exactly() -> bool:
    """Newer versions of pandas always give the nearest float; older ones must be asked to."""
    numbers = [math.pi**power for power in range(-100, 100)]
    text = "\n".join(map(repr, numbers))
    return pd.read_csv(io.StringIO(text), header=None)[0].tolist() == numbers


def _has_long_numbers(body: bytes, mark: str) -> bool:
    """pandas' quick conversion is exact up to 15 digits, where there is no exponent."""
    shapes = body.translate(_NUMBER_SHAPES[mark])
    return b"0" * 17 in shapes or (b"e" in shapes and b"0e" in shapes)


def _is_regular(columns: list[Column], parts: Parts, row_count: int, separator: str) -> bool:
    """Tell that each line is one row of data: not a comment, a header or a row of blanks."""
    if len(columns[0]) != row_count or len(columns) < len(parts.header):
        return False
    if any(column.distinct != [""] for column in columns[len(parts.header) :]):
        return False
    if separator == " " and not columns[-1].is_numeric and "" in columns[-1].distinct:
        return False
    firsts = columns[0].distinct
    return (
        "" not in firsts and parts.header[0] not in firsts and "#" not in "".join(map(str, firsts))
    )
