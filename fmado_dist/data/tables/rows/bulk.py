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

from fmado_dist.data.tables.cells import Column, Reading, Row, Table, check_size, folded
from fmado_dist.data.tables.numbers import MISSING_WORDS, code_texts, proven_mark, usual_mark
from fmado_dist.data.tables.rows.body import table_of_columns
from fmado_dist.data.tables.rows.header import Parts, divide
from fmado_dist.data.tables.rows.notes import is_number
from fmado_dist.data.tables.rows.text import split_rows
from fmado_dist.errors import InputError

MIN_CHARACTERS = 200_000  # under this, reading row by row is quick too
_SAMPLE_ROWS = 20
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
    columns = _parse(body, separator, length, numeric, mark, reading)
    if columns is None:  # an odd spelling among the numbers
        columns = _parse(body, separator, length, set(), ".", reading)
        decimal = None
    if columns is None or not _is_regular(columns, parts, row_numbers.size, separator):
        return None
    table = table_of_columns(name, parts, columns, row_numbers, separator)
    return dataclasses.replace(table, decimal=decimal)


def _layout(name: str, lines: _Lines, separator: str, reading: Reading) -> Parts | None:
    """Divide the first and last rows. More are taken until both ends reach well into the data."""
    size = _SAMPLE_ROWS
    while 2 * size < lines.count:
        tail_start = lines.count - size + 1
        try:
            head = lines.rows(name, 1, size, separator)
            tail = lines.rows(name, tail_start, lines.count, separator)
            parts = divide(name, head + tail, separator, reading)
        except InputError:
            parts = None
        if parts is not None:
            numbers = [row.number for row in parts.body if any(map(is_number, row.cells))]
            in_head = sum(number <= size for number in numbers)
            if min(in_head, len(numbers) - in_head) >= _SAMPLE_ROWS // 2:
                return parts
        size *= 4
    return None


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
        plain_heading = folded(heading or "").partition("(")[0].partition("[")[0].strip()
        if column == 0 or {plain_heading, folded(heading or "")} & {*reading.key_names}:
            continue
        texts = {str(row.cells[column]) for row in parts.body if column < len(row.cells)}
        if all(_PLAIN_NUMBER.fullmatch(text) or text.casefold() in words for text in texts):
            numeric.add(column)
    return numeric


def _parse(
    body: bytes, separator: str, length: int, numeric: set[int], mark: str, reading: Reading
) -> list[Column] | None:
    """Return the columns, or None if pandas cannot read them."""
    gaps = {spell(word) for word in MISSING_WORDS for spell in (str.lower, str.upper)} | {"NaN"}
    gaps |= {code for code in code_texts(reading.missing) if not is_number(code)}
    if separator == " ":
        gaps.discard("")  # it would hide a short row
    precision = {}
    if numeric and not _converts_exactly() and _has_long_numbers(body, mark):
        precision = {"float_precision": "round_trip"}
    try:
        frame = pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype={column: float if column in numeric else object for column in range(length)},
            na_values=dict.fromkeys(numeric, gaps),
            keep_default_na=False,
            skipinitialspace=True,
            decimal=mark,
            **precision,
        )
    except ValueError:
        return None
    arrays = [series.to_numpy() for _, series in frame.items()]
    if len(arrays) != length or any(np.isinf(arrays[column]).any() for column in numeric):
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
    return "" not in firsts and parts.header[0] not in firsts and "#" not in "".join(firsts)
