"""The rows of a text file, whatever its encoding and its separator."""

from __future__ import annotations

import csv
import io
import re

from fmado_dist._files import marked_encoding
from fmado_dist.data.tables.cells import WITHOUT_INVISIBLE, Row, check_size
from fmado_dist.errors import InputError

# The comma goes last, because rows split by the others may be full of decimal commas.
_SEPARATORS = "\t;|,"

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
_QUOTED = re.compile(r'"[^"]*"')  # "Paris, Orly" with its quotation marks


def decode(name: str, content: bytes, encoding: str | None) -> str:
    """Return a file's text, with one kind of line end and no invisible characters."""
    try:
        text = content.decode(encoding or marked_encoding(content))
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError:
        text = _as_windows_1252(name, content, encoding)
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{name} is not a table: give CSV, TSV or xlsx")
    return _OTHER_LINE_END.sub("\n", text).translate(WITHOUT_INVISIBLE)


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


def text_rows(name: str, text: str) -> tuple[list[Row], str]:
    """Return the rows, and the separator of their cells."""
    if declared := _SEPARATOR_LINE.match(text):
        separator = declared[1]
        text = "\n" + text[declared.end() :]  # the empty line keeps the rows' numbers
    else:
        separator = _guess_separator(text)
    if separator != " ":
        check_size(name, text.count(separator))
    return _split(name, text, separator), separator


def _guess_separator(text: str) -> str:
    """Return the mark that most of the first lines have, or a space if under half have any."""
    first_lines = text[: 2**20].split("\n")[:500]
    lines = [_QUOTED.sub("", line) for line in first_lines]
    votes = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    most_votes = max(votes.values())
    filled_lines = sum(1 for line in lines if line.strip())
    if 2 * most_votes < filled_lines:
        return " "
    return next(mark for mark in _SEPARATORS if votes[mark] >= 0.9 * most_votes)


def _split(name: str, text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    first_line = 1  # of the row being read: a quoted cell may span several lines
    try:
        for cells in reader:
            # An unclosed quote swallows the rows after it.
            if any(cell.count("\n") > 1 and separator in cell for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            rows.append(Row(first_line, [cell.strip() for cell in cells]))
            first_line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {first_line}: {error}") from None
    return rows
