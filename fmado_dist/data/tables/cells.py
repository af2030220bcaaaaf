"""A CSV, TSV or xlsx file as a header and rows of cells, with each cell's place kept."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import os
import re
import statistics
import unicodedata
import warnings
import zipfile
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

from fmado_dist._files import marked_encoding, read_within
from fmado_dist.errors import DataWarning, InputError, one_of, unknown

Cell: TypeAlias = str | float  # a float only where a workbook says that it is a number
Row: TypeAlias = tuple[int, list[Cell]]

MAX_BYTES = 200 * 2**20
MAX_CELLS = 20_000_000
MAX_TITLE_ROWS = 100
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))


def folded(name: str) -> str:
    """Return a name as it is compared: without case, and with one kind of space."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def as_name(cell: Cell) -> str:
    """Return an id, without the ``="007"`` that protects leading zeros from spreadsheets."""
    text = unicodedata.normalize("NFC", " ".join(as_text(cell).split()))
    return re.sub(r'^="(.*)"$', r"\1", text)


@dataclass(frozen=True)
class Table:
    """The cells under a header. `numbers` are the rows' numbers in the file."""

    name: str
    header: list[str]
    numbers: list[int]
    columns: list[tuple[Cell, ...]]
    title: str
    separator: str

    def place(self, row: int, column: int) -> str:
        heading = repr(self.header[column]) if self.header[column] else column + 1
        return f"{self.name}, row {self.numbers[row]}, column {heading}"

    def error(self, row: int, column: int, cause: str) -> InputError:
        return InputError(f"{self.place(row, column)}: {cause}")

    def named(self, names: Collection[str]) -> list[int]:
        """Return the columns that have one of `names`, with or without a unit in brackets."""
        plain = [re.sub(r"\s*[(\[].*[)\]]$", "", folded(name)) for name in self.header]
        return [index for name in names for index, heading in enumerate(plain) if heading == name]

    def find(self, name: str) -> int:
        headings = [folded(heading) for heading in self.header]
        if folded(name) not in headings:
            raise InputError(f"{self.name}: {unknown('column', name, self.header)}")
        return headings.index(folded(name))


def read_table(
    path: str | os.PathLike[str],
    key_names: Collection[str],
    encoding: str | None,
    sheet: str | None,
) -> Table:
    """Read a file. A row with one of `key_names` is preferred as the header."""
    name = os.fspath(path)
    content = read_within(name, MAX_BYTES, " for a table")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file: save it as xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        rows, separator = _workbook_rows(name, content, sheet), ""
    else:
        rows, separator = _text_rows(name, _decode(name, content, encoding))
    return _under_header(name, rows, separator, key_names)


def _decode(name: str, content: bytes, encoding: str | None) -> str:
    advice = "name its encoding with the `encoding` option, or save it as UTF-8"
    try:
        text = content.decode(encoding or marked_encoding(content))
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError:
        text = content.decode("cp1252", errors="replace")
        # Western text has no words of accented letters alone, nor symbols inside words.
        odd = re.search(r"\S*(\ufffd|[^\x00-\x7f\xa0]{3}|\w[¡-¯¹-¿†-›][^\W\d])\S*", text)
        if encoding or odd or marked_encoding(content) != "utf-8-sig":
            row = f", row {text.count(chr(10), 0, odd.start()) + 1}" if odd else ""
            raise InputError(
                f"{name}{row} is not {encoding or 'UTF-8 or Windows-1252'}: {advice}"
            ) from None
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{name} is not a table: give CSV, TSV or xlsx")
    return re.sub(r"\r+\n|\r", "\n", text.rstrip("\0")).translate(_INVISIBLE)


def _text_rows(name: str, text: str) -> tuple[list[Row], str]:
    declared = re.match(r'"?sep=(.)"?\n', text)
    text = "\n" + text[declared.end() :] if declared else text
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[: 2**20].split("\n")[:500]]
    votes = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    # The comma goes last, because rows split by the others may be full of decimal commas.
    separator = next(mark for mark, count in votes.items() if count >= 0.9 * max(votes.values()))
    if 2 * max(votes.values()) < sum(bool(line.strip()) for line in lines):
        separator = " "
    separator = declared[1] if declared else separator
    _check_size(name, text.count(separator) if separator != " " else 0)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    first_line = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rows after it.
            if any(cell.count("\n") > 1 and separator in cell for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            rows.append((first_line, [cell.strip() for cell in cells]))
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {first_line}: {error}") from None
    return rows, separator


def _check_size(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{name} has more than the limit of {MAX_CELLS:,} cells")


def _workbook_rows(name: str, content: bytes, sheet: str | None) -> list[Row]:
    import openpyxl

    try:
        if (
            sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > MAX_BYTES
        ):
            raise InputError(f"{name} unpacks to more than the limit of {MAX_BYTES // 2**20} MiB")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=cached)
                for cached in (True, False)
            )
            titles = [page.title for page in values.worksheets]
            titles = [one_of("sheet", sheet, titles)] if sheet else titles
            pages = {title: _sheet_rows(name, values[title], formulas[title]) for title in titles}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{name} is not a readable xlsx workbook: {error}") from None
    filled = [title for title, rows in pages.items() if rows]
    if len(filled) > 1:
        raise InputError(f"{name} has the sheets {filled}: choose one with the `sheet` option")
    return pages[filled[0]] if filled else []


def _sheet_rows(name: str, values: Any, formulas: Any) -> list[Row]:
    rows: list[Row] = []
    count = 0
    for page in (values, formulas):
        page.reset_dimensions()  # some writers state them wrongly
    for number, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        _check_size(name, count := count + len(cells))
        for cell, source in zip(cells, sources, strict=True):
            if cell.value is None and source.data_type == "f" and cell.data_type == "n":
                raise InputError(
                    f"{name}, cell {source.coordinate}: a formula has no stored result; "
                    "open and save the workbook in a spreadsheet program"
                )
        if any(cell.value is not None for cell in cells):
            rows.append((number, [_workbook_cell(cell) for cell in cells]))
    return rows


def _workbook_cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).translate(_INVISIBLE).strip()
    if re.fullmatch("00+", cell.number_format or "") and value == int(value):
        return f"{int(value):0{len(cell.number_format)}}"  # an id, shown with leading zeros
    return float(value)


def _extent(cells: list[Cell]) -> int:
    return next((len(cells) - i for i, cell in enumerate(reversed(cells)) if cell != ""), 0)


def _count_numbers(cells: Iterable[Cell]) -> int:
    return sum(bool(re.fullmatch(r"[-+]?\d[\d.,/: -]*", as_text(cell))) for cell in cells)


def _has_row_names(rows: list[Row]) -> bool:
    firsts = [as_text(cells[0]) for _, cells in rows]
    return all(first.isdecimal() and len(first) < 10 for first in firsts) and all(
        int(one) < int(other) for one, other in itertools.pairwise(firsts)
    )


def _under_header(name: str, rows: list[Row], separator: str, key_names: Collection[str]) -> Table:
    rows = [row for row in rows if _extent(row[1])]
    if len(rows) < 2:
        raise InputError(f"{name} has no rows of data")
    width = statistics.median_low(_extent(cells) for _, cells in rows[-min(200, len(rows) // 2) :])
    candidates = [
        index
        for index, (_, cells) in enumerate(rows[: min(MAX_TITLE_ROWS, len(rows) - 1)])
        if _extent(cells) >= width and 2 * sum(cell != "" for cell in cells) >= width
    ]
    keyed = (i for i in candidates if any(folded(as_text(c)) in key_names for c in rows[i][1]))
    start = next(itertools.chain(keyed, candidates), 0)
    if start and _extent(rows[start - 1][1]) == width - 1 and _has_row_names(rows[start:]):
        start -= 1  # R's write.table puts no heading, not even an empty one, over row names
        rows[start] = rows[start][0], ["", *rows[start][1]]
    for number, cells in rows[:start]:
        if _count_numbers(cells) > max(1, _extent(cells) / 2):
            raise InputError(
                f"{name}, row {number} looks like data, but the first header that is as wide "
                f"as the rows is in row {rows[start][0]}"
            )
    header, body = [as_name(cell) for cell in rows[start][1]], rows[start + 1 :]
    header[0] = header[0].lstrip("# ")
    named = _extent(list(header))
    for number, cells in body:
        if _extent(cells) > named:
            raise InputError(
                f"{name}, row {number}, column {_extent(cells)}: {cells[_extent(cells) - 1]!r} "
                f"has no heading; the header in row {rows[start][0]} has {named} columns"
            )
    _check_size(name, named * len(body))
    short = [number for number, cells in body if len(cells) < named]
    if short and separator == " ":
        raise InputError(
            f"{name}, row {short[0]} is short, and spaces do not show which value lacks"
        )
    if short and separator:
        message = (
            f"{name}: {len(short)} rows end early (first: row {short[0]}); the rest is missing"
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    columns = list(
        zip(*(cells[:named] + [""] * (named - len(cells)) for _, cells in body), strict=True)
    )
    kept = [index for index in range(named) if header[index] or _extent(list(columns[index]))]
    title = "\n".join(" ".join(filter(None, map(as_text, cells))) for _, cells in rows[:start])
    headings = [header[index] for index in kept]
    seen: dict[str, int] = {}
    for index in kept:
        if (first := seen.setdefault(folded(header[index]), index)) != index:
            raise InputError(
                f"{name}, row {rows[start][0]}: columns {first + 1} and {index + 1} are both "
                f"called {header[index]!r}"
            )
    return Table(name, headings, [n for n, _ in body], [columns[i] for i in kept], title, separator)
