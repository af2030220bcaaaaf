"""A table as a header and columns of cells, with each cell's place in the file kept."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from fmado_dist.errors import InputError, unknown

Cell: TypeAlias = str | float  # a float only where a workbook says that it is a number

MAX_CELLS = 20_000_000
# For `str.translate`: removes byte-order and direction marks, soft hyphens and the like.
WITHOUT_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))

_PROTECTED_ID = re.compile(r'^="(.*)"$')  # ="007"
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[].*[)\]]$")  # the end of "alt (m)" or "gust [m/s]"


def folded(name: str) -> str:
    """Return a name as it is compared: without case, and with one kind of space."""
    caseless = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(caseless.replace("_", " ").split())


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def as_name(cell: Cell) -> str:
    """Return an id, without the ``="007"`` that protects leading zeros from spreadsheets."""
    words = as_text(cell).split()
    text = unicodedata.normalize("NFC", " ".join(words))
    return _PROTECTED_ID.sub(r"\1", text)


def check_size(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{name} has more than the limit of {MAX_CELLS:,} cells")


class Row(NamedTuple):
    number: int  # in the file, counted from 1
    cells: list[Cell]


@dataclass(frozen=True)
class Table:
    """The cells under a header."""

    name: str
    header: list[str]
    row_numbers: list[int]  # in the file
    columns: list[tuple[Cell, ...]]
    title: str  # the text above the header
    separator: str  # empty for a workbook

    def error(self, row: int, column: int, cause: str) -> InputError:
        """Return an error that says where a cell is in the file."""
        heading = repr(self.header[column]) if self.header[column] else column + 1
        return InputError(f"{self.name}, row {self.row_numbers[row]}, column {heading}: {cause}")

    def named(self, names: Collection[str]) -> list[int]:
        """Return the columns that have one of `names`, with or without a unit in brackets.

        They come in the order of `names`, so the first has the most preferred name.
        """
        plain = [_UNIT_IN_BRACKETS.sub("", folded(heading)) for heading in self.header]
        return [index for name in names for index, heading in enumerate(plain) if heading == name]

    def find(self, name: str) -> int:
        """Return the column that the user called `name`."""
        headings = [folded(heading) for heading in self.header]
        if folded(name) not in headings:
            raise InputError(f"{self.name}: {unknown('column', name, self.header)}")
        return headings.index(folded(name))
