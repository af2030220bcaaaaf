"""The rows of a text file, whatever its encoding and its separator."""

from __future__ import annotations

import csv
import io
import re

from fmado_dist._files import marked_encoding
from fmado_dist.data.tables.cells import WITHOUT_INVISIBLE, Row
from fmado_dist.data.tables.rows.separators import guess_separator
from fmado_dist.errors import InputError

# A word that shows that text is not Windows-1252, because no Western language would have it.
_GARBLED_WORD = re.compile(
    r"\S*("
    r"\ufffd"  # a byte that has no character
    r"|[^\x00-\x7f\xa0]{3}"  # three accented letters in a row, as in "Ìîñêâà"
    r"|\w[¡-¯¹-¿†-›][^\W\d]"  # a symbol inside a word, as in "Ko¿uchów"
    r")\S*"
)
_OTHER_LINE_END = re.compile(r"\r+\n|\r")  # "\r\n", "\r\r\n" or "\r"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\n')  # Excel's first line "sep=;"
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")  # text has none
_NOT_TEXT = "is not a table: give CSV, TSV, xlsx or Parquet"


def decode(name: str, content: bytes, encoding: str | None) -> str:
    """Return a file's text, with one kind of line end and no invisible characters."""
    try:
        text = content.decode(encoding or marked_encoding(content))
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError:
        is_wide = "utf-8" not in marked_encoding(content) and b"\0\0\0\0" not in content[:4096]
        if not is_wide and _CONTROL_BYTE.search(content[:4096].rstrip(b"\0")):
            raise InputError(f"{name} {_NOT_TEXT}") from None
        text = _as_windows_1252(name, content, encoding)
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{name} {_NOT_TEXT}")
    if "\r" in text:
        text = _OTHER_LINE_END.sub("\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    for invisible in map(chr, WITHOUT_INVISIBLE):  # on a long text, much quicker than `translate`
        if invisible in text:
            text = text.replace(invisible, "")
    return text


def _as_windows_1252(name: str, content: bytes, encoding: str | None) -> str:
    """Fall back on Windows-1252, unless the user or the file shows another encoding."""
    text = content.decode("cp1252", errors="replace")
    garbled = _GARBLED_WORD.search(text)
    if not encoding and not garbled and marked_encoding(content) == "utf-8-sig":
        return text
    place = name
    if garbled:
        row = text.count("\n", 0, garbled.start()) + 1
        place = f"{name}, row {row}"
    raise InputError(
        f"{place} is not {encoding or 'UTF-8 or Windows-1252'}: "
        "name its encoding with the `encoding` option, or save it as UTF-8"
    ) from None


def without_ends(text: str, first: int, last: int) -> str:
    """Empty the `first` lines, which keeps the rows' numbers, and cut the `last` filled ones."""
    if first:
        lines = text.split("\n", min(first, len(text)))
        text = "\n" * first + lines[first] if first < len(lines) else ""
    end = len(text)
    while last and end > 0:
        start = text.rfind("\n", 0, end)
        if text[start + 1 : end].strip():
            last -= 1
        end = max(start, 0)
    return text[:end]


def find_separator(text: str) -> tuple[str, str]:
    """Return the text as it is to be split, and the separator of its cells."""
    if declared := _SEPARATOR_LINE.match(text):
        return "\n" + text[declared.end() :], declared[1]  # the empty line keeps the rows' numbers
    separator = guess_separator(text)
    if separator == " ":
        text = text.replace("\t", " ")
    return text, separator


def split_rows(name: str, text: str, separator: str, start: int = 1) -> list[Row]:
    """Return the rows of a text whose first line has the number `start`."""
    lines = map(_without_stray_quote, io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    first_line = start  # of the row being read: a quoted cell may span several lines
    try:
        for cells in reader:
            # An unclosed quote swallows the rows after it.
            if any(cell.count("\n") > 1 and separator in cell for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            rows.append(Row(first_line, [cell.strip() for cell in cells]))
            first_line = reader.line_num + start
    except csv.Error as error:
        raise InputError(f"{name}, row {first_line}: {error}") from None
    return rows


def _without_stray_quote(line: str) -> str:
    """Keep a lone quotation mark in a comment from swallowing the lines after it."""
    return line.replace('"', "") if line.startswith("#") and line.count('"') % 2 else line
