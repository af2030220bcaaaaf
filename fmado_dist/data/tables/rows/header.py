"""Dividing a file's rows into a title, a header and a body."""

from __future__ import annotations

import itertools
import re
import statistics
from collections.abc import Collection
from dataclasses import dataclass

from fmado_dist.data.tables.cells import Reading, Row, as_name, as_text, filled_width, folded, stem
from fmado_dist.data.tables.numbers import MISSING_WORDS, code_texts
from fmado_dist.data.tables.rows import levels, notes
from fmado_dist.data.tables.units import as_unit
from fmado_dist.errors import InputError

_YEAR_OR_DATE = re.compile(r"[12]\d{3}(-\d\d-\d\d.*|[01]\d[0-3]\d)?")
_DIGITS = re.compile(r"\d+")


@dataclass
class Parts:
    title: str
    header: list[str | None]  # None for a column that the `value` option leaves out
    header_row: int  # in the file
    units: list[str]  # from a row of units, if there is one
    body: list[Row]
    has_levels: bool = False


def divide(name: str, rows: list[Row], separator: str, reading: Reading) -> Parts:
    """Find the header, and the rows of data under it."""
    rows = [row for row in rows if filled_width(row.cells)]
    plain = [row for row in rows if not notes.is_comment(row)]
    if len(rows) < 2 or not plain:
        raise InputError(f"{name} has no rows of data")
    last_rows = _last_rows_of_data(plain)
    anchor = notes.anchor_column(last_rows)
    finder = _HeaderFinder(rows, last_rows, anchor, separator, reading.key_names)

    at = finder.position()
    if _is_bare_series(rows[at:]):
        parts = Parts(_as_lines(rows[:at]), ["time", stem(name)], 0, [], rows[at:])
    else:
        parts = finder.with_row_names(at) or _parts_around(name, rows, at, separator, reading)
    title_rows = [row for row in rows[:at] if row.number < parts.header_row]
    _refuse_data_in_title(name, title_rows, parts.header_row, last_rows[0], anchor)

    parts.body = parts.body[reading.skip_after_header :]
    gaps = MISSING_WORDS | {code.casefold() for code in code_texts(reading.missing)}
    header_row = rows[at] if rows[at].number == parts.header_row else None
    _take_notes_from_body(parts, header_row, gaps)
    parts.body = notes.without_footer(parts.body, len(parts.header), anchor, separator, gaps)
    if not parts.body:
        raise InputError(f"{name} has no rows of data")
    return parts


def _last_rows_of_data(rows: list[Row]) -> list[Row]:
    """Return a sample of the data: rows near the end that have numbers, and a usual length."""
    with_numbers = (row for row in reversed(rows) if any(map(notes.is_number, row.cells)))
    sample = list(itertools.islice(with_numbers, 200)) or rows[::-1]
    # Prose can have numbers too, but seldom in the same place in each line.
    anchor = notes.anchor_column(sample[:20])
    sample = [row for row in sample if notes.is_data(row, anchor)] or sample
    return sample[: max(1, min(len(sample), len(rows) // 2))]


class _HeaderFinder:
    def __init__(
        self,
        rows: list[Row],
        sample: list[Row],
        anchor: int,
        separator: str,
        key_names: Collection[str],
    ) -> None:
        self._rows = rows
        self._anchor = anchor
        self._separator = separator
        self._key_names = key_names
        self._width = statistics.median_low(filled_width(row.cells) for row in sample)
        self._length = statistics.median_low(len(row.cells) for row in sample)

    def position(self) -> int:
        """Find a row that is as wide as the data, preferring one with a key name."""
        keyed = self._keyed_position()
        if keyed is not None:
            return keyed
        wide = (at for at, row in enumerate(self._rows) if self._is_wide(row))
        above = []
        for at in wide:
            row = self._rows[at]
            if notes.is_data(row, self._anchor):
                break
            if not notes.is_comment(row):
                above.append(at)
        else:
            return above[0] if above else 0
        if above:
            in_words = [place for place in above if _is_all_words(self._rows[place])]
            return in_words[-1] if in_words else above[0]
        return at - 1 if self._is_under_commented_header(at) else at

    def _keyed_position(self) -> int | None:
        """Find the last row with a key name before the data start."""
        found = None
        rows_of_data = 0
        for at, row in enumerate(self._rows[:-1]):
            is_data = notes.is_data(row, self._anchor)
            if found is not None and is_data:
                break
            rows_of_data = rows_of_data + 1 if is_data else 0
            if rows_of_data > 100:
                break
            if not self._is_wide(row) or not self._has_key(row):
                continue
            if found is None or _replaces(row, self._rows[found]):
                found = at
        return found

    def _is_wide(self, row: Row) -> bool:
        cells = _uncommented(row, self._separator).cells
        width = filled_width(cells)
        is_prose_possible = self._separator == " " or notes.is_comment(row)
        if is_prose_possible and width > self._length:
            return False
        filled = sum(cell != "" for cell in cells)
        return width >= self._width and 2 * filled >= self._width

    def _has_key(self, row: Row) -> bool:
        texts = (as_text(cell).lstrip("# ") for cell in row.cells)
        return any(folded(text) in self._key_names for text in texts)

    def _is_under_commented_header(self, at: int) -> bool:
        if at == 0 or not self._is_wide(self._rows[at - 1]):
            return False
        return self._separator != " " or not _is_bare_series(self._rows[at:])

    def with_row_names(self, at: int) -> Parts | None:
        """R's write.table puts no heading, not even an empty one, over row names."""
        if at == 0:
            return None
        above = self._rows[at - 1]
        body = self._rows[at:]
        if filled_width(above.cells) != self._width - 1 or notes.is_comment(above):
            return None
        firsts = [as_text(row.cells[0]) for row in body]
        are_names = (
            len(set(firsts)) == len(firsts)
            and notes.is_data(body[0], self._anchor)
            and not self._has_key(above)
            and not self._has_key(body[0])
            and firsts[0] != ""
            and not _is_bare_series(body)
        )
        if not are_names and not _are_increasing_numbers(firsts):
            return None
        header = _headings(Row(above.number, ["", *above.cells]))
        return Parts(_as_lines(self._rows[: at - 1]), [*header], above.number, [], body)


def _replaces(row: Row, earlier: Row) -> bool:
    """Tell whether a later row with a key name is the header, and the earlier one a title."""
    if notes.is_units(row) or levels.is_index_names(row):
        return False
    has_units = any(as_unit(as_text(cell)) for cell in row.cells)
    if has_units and notes.is_comment(row) and row.number == earlier.number + 1:
        return False
    return notes.is_comment(earlier) or not (notes.is_comment(row) or notes.count_numbers(row))


def _parts_around(name: str, rows: list[Row], at: int, separator: str, reading: Reading) -> Parts:
    """Return the parts, given one row of the header. It may have more above or below."""
    header = _headings(_uncommented(rows[at], separator))
    parts = Parts(_as_lines(rows[:at]), [*header], rows[at].number, [], rows[at + 1 :])
    if reading.skip_after_header:
        return parts
    upper = [row for row in rows[max(0, at - 2) : at] if levels.is_level(row, rows[at])]
    lower = list(
        itertools.takewhile(lambda row: levels.is_lower_level(row, rows[at]), parts.body[:2])
    )
    is_followed_by_index = any(map(levels.is_index_names, parts.body[len(lower) : len(lower) + 1]))
    if header[0] and folded(header[0]) not in reading.key_names and not is_followed_by_index:
        lower = []  # with no column of times, it may be a row of data
    below = parts.body[len(lower) :]
    has_index_row = len(below) > 1 and levels.is_index_names(below[0]) and bool(upper or lower)
    is_under_variables = any(row.cells[0] == "" for row in upper)
    if not (lower or has_index_row or is_under_variables):
        return parts

    index = header[:1]
    if has_index_row:
        index = _headings(below[0])
        below = below[1:]
    elif not lower and _YEAR_OR_DATE.fullmatch(as_text(below[0].cells[0])):
        index = ["time"] if folded(header[0]) in ("station", "site", "id") else index
    level_rows = [rows[at], *reversed(lower), *reversed(upper)]
    headings = [_headings(row)[len(index) :] for row in level_rows]
    parts.header = [*index, *levels.join_levels(name, headings, reading.value)]
    parts.body = below
    parts.has_levels = True
    return parts


def _is_all_words(row: Row) -> bool:
    texts = [as_text(cell) for cell in row.cells[: filled_width(row.cells)]]
    are_distinct = len(set(texts)) == len(texts)
    return are_distinct and all(map(levels.is_word, texts)) and not notes.is_units(row)


def _is_bare_series(rows: list[Row]) -> bool:
    """Tell two columns with no header, of which the first has increasing years or dates."""
    first_rows = rows[:20]
    if len(first_rows) < 3 or any(filled_width(row.cells) != 2 for row in first_rows):
        return False
    firsts = [as_text(row.cells[0]) for row in first_rows]
    return all(map(_YEAR_OR_DATE.fullmatch, firsts)) and firsts == sorted(set(firsts))


def _are_increasing_numbers(texts: list[str]) -> bool:
    if not all(text.isdecimal() and len(text) < 10 for text in texts):
        return False
    return all(int(earlier) < int(later) for earlier, later in itertools.pairwise(texts))


def _take_notes_from_body(parts: Parts, header_row: Row | None, gaps: Collection[str]) -> None:
    """Remove the rows of units and field widths, the comments, and repeats of the header."""
    start = 0
    for row in parts.body[:3]:
        if notes.has_gap(row, set(gaps) - {"-", "--"}) and not notes.is_comment(row):
            break
        if notes.is_units(row):
            parts.units = [as_unit(as_text(cell).lstrip("# ")) for cell in row.cells]
            if row.cells[0] == "#" and len(row.cells) > len(parts.header):
                del parts.units[0]
        elif not notes.is_ornament(row) and not notes.is_comment(row):
            break
        start += 1
    repeated = [row.cells for row in parts.body[:start]]
    if header_row and not all(map(notes.is_number, header_row.cells)):
        repeated.append(header_row.cells)
    rows = parts.body[start:]
    parts.body = [row for row in rows if not notes.is_comment(row) and row.cells not in repeated]
    if header_row and parts.header[0] == "agency_cd":
        parts.body = notes.without_usgs_headers(parts.body, header_row)


def _uncommented(row: Row, separator: str) -> Row:
    """Return the row without the cell that spaces make of the # in "# year a b"."""
    if separator == " " and row.cells[0] == "#":
        return Row(row.number, row.cells[1:])
    return row


def _headings(header_row: Row) -> list[str]:
    """Return the headings up to the last one that is filled."""
    header = [as_name(cell) for cell in header_row.cells]
    if header:
        header[0] = header[0].lstrip("# ")  # a header may be written as a comment
    return header[: filled_width(header)]


def _as_lines(rows: list[Row]) -> str:
    return "\n".join(" ".join(as_text(cell) for cell in row.cells if cell != "") for row in rows)


def _refuse_data_in_title(
    name: str, title_rows: list[Row], header_row: int, example: Row, anchor: int
) -> None:
    if not notes.is_data(example, anchor):
        return
    shape = _DIGITS.sub("0", as_text(example.cells[anchor]))
    for row in title_rows:
        if not notes.is_data(row, anchor) or notes.is_number(row.cells[0]) != (anchor == 0):
            continue
        has_the_shape = _DIGITS.sub("0", as_text(row.cells[anchor])) == shape
        if has_the_shape and notes.count_numbers(row) > max(1, filled_width(row.cells) / 2):
            raise InputError(
                f"{name}, row {row.number} looks like data, but the first header that is as wide "
                f"as the rows is in row {header_row}. To leave out what is above it, set the "
                f"`skip_rows` option to {header_row - 1}"
            )
