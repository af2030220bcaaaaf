"""Telling data from the notes around them: comments, rows of units, and footers."""

from __future__ import annotations

import collections
import re
from collections.abc import Collection

from fmado_dist.data.tables.cells import Cell, Row, as_text, filled_width, folded
from fmado_dist.data.tables.numbers import MISSING_WORDS
from fmado_dist.data.tables.units import as_unit

NUMBER_OR_DATE = re.compile(
    r"[-+−]?[.,]?\d[\d.,/:+ –-]*([eE][-+]?\d+|T[\d.:+-]+Z?|Z| ?[AP]M| UTC)?"  # -1,5 or 2001-02-03
    r"|\d\d?[ -][A-Za-z]{3,9}[ -]\d{4}[\d: ]*"  # 3 Feb 2001
    r"|(?i:((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(\d\d?[a-z]{0,2} )?"  # Sat, Feb 3rd, 2001
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[ -]\d[\d:, a-z-]*)"
)
_FIELD_WIDTH = re.compile(r"\d*[sdn]")  # USGS's 15s, 20d and 14n
# What a row of units has under the times and the ids.
_NO_UNIT = re.compile(r"[(\[]?(|-+|units?:?|utc|gmt|date|years?|yr|[ymdhs/.: -]{2,})[)\]]?")
_SERIES_NUMBER = re.compile(r"^\d+_")  # the start of 1234_00060_00003
_RULE = re.compile(r"[-=_+ ]{3,}")


def is_number(cell: Cell) -> bool:
    """Tell a cell that is written like a number or a date."""
    return not isinstance(cell, str) or NUMBER_OR_DATE.fullmatch(cell) is not None


def count_numbers(row: Row) -> int:
    return sum(is_number(cell) for cell in row.cells)


def is_comment(row: Row) -> bool:
    """Tell a line that starts with #. "#N/A" and "#12,1971,3.5" may be data."""
    first = row.cells[0]
    if not isinstance(first, str) or not first.startswith("#") or first == "#N/A":
        return False
    if first.startswith(("# ", "##")) or first == "#":
        return True
    return not any(is_number(cell) for cell in row.cells[1:])


def anchor_column(rows: list[Row]) -> int:
    """Return the first column in which most of `rows` have a number. It shows which are data."""
    counts = collections.Counter(
        column for row in rows for column, cell in enumerate(row.cells[:20]) if is_number(cell)
    )
    most = max(counts.values(), default=0)
    return min((column for column, count in counts.items() if 2 * count > most), default=0)


def is_data(row: Row, anchor: int) -> bool:
    return anchor < len(row.cells) and is_number(row.cells[anchor]) and not is_comment(row)


def is_ornament(row: Row) -> bool:
    """Tell a row of field widths, or a rule drawn under the header."""
    texts = [as_text(cell) for cell in row.cells if cell != ""]
    if all(_RULE.fullmatch(text) for text in texts):
        return True
    has_digits = any(text[0].isdecimal() for text in texts)
    return has_digits and all(_FIELD_WIDTH.fullmatch(text) for text in texts)


def is_units(row: Row) -> bool:
    texts = [as_text(cell).lstrip("# ") for cell in row.cells]
    others = [text for text in texts if not as_unit(text)]
    return len(others) < len(texts) and all(_NO_UNIT.fullmatch(folded(text)) for text in others)


def without_usgs_headers(body: list[Row], header_row: Row) -> list[Row]:
    """USGS repeats the header for each station, with another number before each variable."""

    def variables(row: Row) -> list[str]:
        return [_SERIES_NUMBER.sub("", as_text(cell)) for cell in row.cells]

    expected = variables(header_row)
    rows = (row for row in body if row.cells[0] != "agency_cd" or variables(row) != expected)
    return [row for row in rows if not is_ornament(row)]


def has_gap(row: Row, gaps: Collection[str]) -> bool:
    """Tell a row with one of the words for missing values, which only data have."""
    return any(as_text(cell).casefold() in gaps for cell in row.cells if cell != "")


def without_footer(
    body: list[Row], width: int, anchor: int, separator: str, gaps: Collection[str]
) -> list[Row]:
    """Leave out the last rows if they can only be prose."""
    end = len(body)
    while width > 1 and end > 1 and _is_prose(body[end - 1], width, anchor, separator):
        row = body[end - 1]
        if has_gap(row, gaps) and (separator != " " or filled_width(row.cells) == width):
            break
        end -= 1
    # A lone word right under the data may be a station whose numbers are lacking.
    while anchor > 0 and end < len(body) and body[end].number == body[end - 1].number + 1:
        first = as_text(body[end].cells[0])
        if separator == " " or ":" in first or len(first.split()) > 2:
            break
        end += 1
    return body[:end]


def _is_prose(row: Row, width: int, anchor: int, separator: str) -> bool:
    first = as_text(row.cells[0])
    if is_ornament(row):
        return True
    if first[:1].isdecimal() or first.casefold() in MISSING_WORDS:
        return False
    numbers = count_numbers(row)
    filled = filled_width(row.cells)
    if separator == " ":
        if filled == width:
            return numbers == 0 and len(set(row.cells[:filled])) == filled
        return 2 * numbers < filled and (anchor == 0 or not is_data(row, anchor))
    return numbers == 0 and (filled != width or " " in first or ":" in first)
