"""A table as a header and columns of cells, with each cell's place in the file kept."""

from __future__ import annotations

import functools
import os
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fmado_dist.errors import InputError, one_of, unknown

Cell: TypeAlias = str | float  # a float only where the cell is known to be a number
# What a table writes for a missing value, such as -999 or [-999, "?"].
MissingCodes: TypeAlias = float | str | Sequence[float | str] | np.ndarray | None

MAX_CELLS = 20_000_000
# For `str.translate`: removes byte-order and direction marks, soft hyphens and the like.
WITHOUT_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a"))

_PROTECTED_ID = re.compile(r'^="(.*)"$')  # ="007"
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[].*[)\]]$")  # the end of "alt (m)" or "gust [m/s]"


def folded(name: str) -> str:
    """Return a name as it is compared: without case, and with one kind of space."""
    caseless = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(caseless.replace("_", " ").split())


def without_unit(heading: str) -> str:
    return _UNIT_IN_BRACKETS.sub("", heading)


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def as_name(cell: Cell) -> str:
    """Return an id, without the ``="007"`` that protects leading zeros from spreadsheets."""
    words = as_text(cell).split()
    text = unicodedata.normalize("NFC", " ".join(words))
    return _PROTECTED_ID.sub(r"\1", text)


def stem(name: str) -> str:
    """Return "dover" for "gauges/dover.csv.gz"."""
    unpacked = os.path.basename(name).removesuffix(".gz")
    return as_name(os.path.splitext(unpacked)[0])


def filled_width(cells: Sequence[Cell]) -> int:
    """Count the cells up to the last one that is filled."""
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width


def check_size(name: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{name} has more than the limit of {MAX_CELLS:,} cells")


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options that bear on how a file becomes a table. Most are as in `read_sites`."""

    key_names: Collection[str]  # folded headings of times and ids, which mark the header
    value: str | None = None
    missing: MissingCodes = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip_rows: int = 0
    skip_after_header: int = 0
    skip_footer: int = 0

    def __post_init__(self) -> None:
        if self.decimal:
            one_of("decimal mark", self.decimal, (".", ","))
        for option in ("skip_rows", "skip_after_header", "skip_footer"):
            count = getattr(self, option)
            if not isinstance(count, int | np.integer) or count < 0:
                raise InputError(f"the `{option}` option must be a number of rows, not {count!r}")


class Column:
    """A column's cells. Work is done once for each distinct cell, and spread over the rows."""

    def __init__(self, cells: np.ndarray | pd.Categorical) -> None:
        self.array = cells  # of objects or categories; or of floats, with NaN for an empty cell

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> Column:
        return cls(np.array(cells, dtype=object))

    def __len__(self) -> int:
        return self.array.size

    def __getitem__(self, row: int) -> Cell:
        cell = self.array[row]
        if isinstance(cell, str):
            return cell.strip()
        return "" if np.isnan(cell) else float(cell)

    @property
    def is_numeric(self) -> bool:
        return self.array.dtype.kind == "f"

    @property
    def codes(self) -> np.ndarray:
        """Each row's position in `distinct`."""
        return self._factorized[0]

    @property
    def distinct(self) -> list[Cell]:
        """The distinct cells, in the order in which they first come."""
        return self._factorized[1]

    def first_row(self, position: int) -> int:
        """Return the first row that has the cell at this position in `distinct`."""
        return int(np.argmax(self.codes == position))

    @functools.cached_property
    def _factorized(self) -> tuple[np.ndarray, list[Cell]]:
        codes, found = pd.factorize(self.array, use_na_sentinel=not self.is_numeric)
        if self.is_numeric:
            return codes, ["" if np.isnan(cell) else cell for cell in found.tolist()]
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in found.tolist()]
        if cells == found.tolist():
            return codes, cells
        merged, found = pd.factorize(np.array(cells, dtype=object))
        return merged[codes], found.tolist()


class Row(NamedTuple):
    number: int  # in the file, counted from 1
    cells: list[Cell]


@dataclass(frozen=True)
class Table:
    """The cells under a header."""

    name: str
    header: list[str]
    row_numbers: np.ndarray  # in the file
    columns: list[Column]
    title: str  # the text above the header
    separator: str  # empty unless the file is text
    units: dict[str, str] = field(default_factory=dict)  # by heading
    decimal: str | None = None  # the mark with which numeric columns were read
    has_levels: bool = False  # a header of several rows, on which `value` has already acted

    @functools.cached_property
    def plain_header(self) -> list[str]:
        """The headings as they are compared: folded, and without a unit in brackets."""
        return [without_unit(folded(heading)) for heading in self.header]

    def unit_of(self, column: int) -> str:
        """Return the unit in a column's heading, or else in a row of units."""
        heading = self.header[column]
        in_brackets = _UNIT_IN_BRACKETS.search(heading.strip())
        return in_brackets[0].strip()[1:-1].strip() if in_brackets else self.units.get(heading, "")

    def error(self, row: int, column: int, cause: str) -> InputError:
        """Return an error that says where a cell is in the file."""
        heading = repr(self.header[column]) if self.header[column] else column + 1
        return InputError(f"{self.name}, row {self.row_numbers[row]}, column {heading}: {cause}")

    def named(self, names: Collection[str]) -> list[int]:
        """Return the columns that have one of `names`, with or without a unit in brackets.

        They come in the order of `names`, so the first has the most preferred name.
        """
        plain = self.plain_header
        present = set(plain)
        found = [name for name in names if name in present]
        return [index for name in found for index, heading in enumerate(plain) if heading == name]

    def find(self, name: str) -> int:
        """Return the column that the user called `name`."""
        headings = [folded(heading) for heading in self.header]
        if folded(name) not in headings:
            if len(found := self.named([folded(name)])) == 1:
                return found[0]
            raise InputError(f"{self.name}: {unknown('column', name, self.header)}")
        return headings.index(folded(name))
