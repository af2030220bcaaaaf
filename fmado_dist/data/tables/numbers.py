"""Numbers as people write them in tables."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.data.tables.cells import Cell, MissingCodes, Table, as_text
from fmado_dist.errors import DataWarning, InputError, warn

DecimalMark: TypeAlias = Literal[".", ","]
DECIMAL_MARKS = get_args(DecimalMark)

MISSING_WORDS = frozenset(
    ["", "na", "nan", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "–", "—"]
)
_ADVICE = "correct it, name it with the `missing` option, or choose other `sites`"
PLAIN_ADVICE = "write the number alone, with any unit in the heading, as in (%)"
_NINES = np.array([99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999])
_USUAL_CODES = np.concatenate([_NINES, -_NINES, [-99, -32768, -32767, 1e20]])


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"  # 1,200 or 1 200 or 1'200
    with_whole_part = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?"  # 12 or 12. or 1,200.5
    fraction_alone = rf"[{decimal}]\d+"  # .5
    exponent = r"[eE][-+]?\d+"  # e-3
    return re.compile(rf"[-+]?(?:{with_whole_part}|{fraction_alone})(?:{exponent})?", re.ASCII)


# Both by decimal mark.
_NUMBER = {".": _number_pattern(".", thousands=","), ",": _number_pattern(",", thousands=".")}
_THOUSANDS_MARK = {".": re.compile("[, '’]"), ",": re.compile("[. '’]")}


def _tidy(text: str) -> str:
    """Replace typographic digits, spaces and minus signs by plain ones."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def _parse(text: str, decimal: str) -> float | None:
    text = _tidy(text)
    if not _NUMBER[decimal].fullmatch(text):
        return None
    ungrouped = _THOUSANDS_MARK[decimal].sub("", text)
    return float(ungrouped.replace(",", "."))


def _mark_in(text: str) -> str:
    return "," if "," in text else "."


def code_texts(missing: MissingCodes) -> list[str]:
    """Return the codes for missing values as a list of texts."""
    if isinstance(missing, set | frozenset):
        missing = list(missing)
    given = np.ravel(np.array(missing, dtype=object))
    return [as_text(code).strip() for code in given if code is not None]


def usual_mark(separator: str) -> str:
    return "," if separator == ";" else "."


def _possible_marks(text: str) -> list[str]:
    return [mark for mark in DECIMAL_MARKS if _NUMBER[mark].fullmatch(_tidy(text))]


def proven_mark(cells: Iterable[Cell]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if len(possible := _possible_marks(as_text(cell))) == 1:
            return possible[0]
    return None


class _MarkedCell(NamedTuple):
    """A cell with a point or a comma in it."""

    column: int
    text: str


class NumberReader:
    """Reads columns of a table with one decimal mark and one set of codes for missing."""

    def __init__(
        self,
        table: Table,
        columns: Sequence[int],
        decimal: str | None,
        missing: MissingCodes,
        advice: str = _ADVICE,
    ) -> None:
        self._advice = advice
        codes = code_texts(missing)
        self._table = table
        self._missing_words = MISSING_WORDS | {code.casefold() for code in codes}
        self._missing_numbers = {_parse(code, _mark_in(code)) for code in codes}
        self._decimal = decimal or table.decimal or self._detect_decimal_mark(columns)

    def is_numeric(self, column: int) -> bool:
        return all(self._read(cell) is not None for cell in self._table.columns[column].distinct)

    def column(self, column: int, rows: Sequence[int] | np.ndarray | None = None) -> Floats:
        """Return a column's numbers, or name the first cell that is not one."""
        cells = self._table.columns[column]
        chosen = slice(None) if rows is None else np.asarray(rows, dtype=int)
        if cells.is_numeric:
            values = cells.array[chosen]
            for code in self._missing_numbers - {None}:
                values = np.where(values == code, np.nan, values)
            return values
        numbers = [self._read(cell) for cell in cells.distinct]
        codes = cells.codes[chosen]
        is_bad = np.array([number is None for number in numbers])[codes]
        if is_bad.any():
            row = np.arange(len(cells))[chosen][is_bad.argmax()]
            raise self._table.error(
                row, column, f"{cells[row]!r:.60} is not a number: {self._advice}"
            )
        return np.array(numbers, dtype=float)[codes]

    def _read(self, cell: Cell) -> float | None:
        """Return a cell's number: NaN if it is missing, and None if it is not a finite number."""
        if isinstance(cell, str) and cell.casefold() in self._missing_words:
            return math.nan
        value = _parse(cell, self._decimal) if isinstance(cell, str) else cell
        if value is None or math.isinf(value):
            return None
        return math.nan if value in self._missing_numbers else value

    def _detect_decimal_mark(self, columns: Sequence[int]) -> str:
        # For each mark: the first cell that proves it, such as 1,5, and the first that has it but
        # could be read either way, such as 1,234.
        proof: dict[str, _MarkedCell] = {}
        doubt: dict[str, _MarkedCell] = {}
        for cell in self._marked_cells(columns):
            possible = _possible_marks(cell.text)
            if len(possible) == 1:
                proof.setdefault(possible[0], cell)
            elif len(possible) == 2:
                doubt.setdefault(_mark_in(cell.text), cell)

        if len(proof) == 2:
            cause = f"has a decimal comma, but {proof['.'].text!r} has a point"
            raise self._error(proof[","].column, proof[","].text, cause)
        if proof:
            return next(iter(proof))
        usual = usual_mark(self._table.separator)
        unusual = "." if usual == "," else ","
        if unusual in doubt:
            cause = (
                "may have a decimal mark or a thousands mark: say which with the `decimal` option"
            )
            raise self._error(doubt[unusual].column, doubt[unusual].text, cause)
        return usual

    def _marked_cells(self, columns: Sequence[int]) -> Iterator[_MarkedCell]:
        for column in columns:
            if self._table.columns[column].is_numeric:
                continue
            for cell in self._table.columns[column].distinct:
                if not isinstance(cell, str) or cell in self._missing_words:
                    continue
                if "." in cell or "," in cell:
                    yield _MarkedCell(column, cell)

    def _error(self, column: int, cell: Cell, cause: str) -> InputError:
        cells = self._table.columns[column]
        row = cells.first_row(cells.distinct.index(cell))
        return self._table.error(row, column, f"{cell!r:.60} {cause}")


def warn_of_undeclared_codes(name: str, values: Floats) -> None:
    """Warn of a usual code for missing values that lies far from all the real values."""
    is_code = (values >= 99) | (values <= -99)  # a quick first sieve
    is_code[is_code] = np.isin(values[is_code], _USUAL_CODES)
    if not is_code.any():
        return
    rest = values[~is_code & ~np.isnan(values)]
    if not rest.size:
        return
    lowest = rest.min()
    highest = rest.max()
    margin = (highest - lowest) / 2
    for code in np.unique(values[is_code]):
        is_far = code > highest + margin or code < lowest - margin
        is_the_only_negative = code < 0 <= lowest
        if is_far or is_the_only_negative:
            warn(
                f"{name} holds {code:g} {np.count_nonzero(values == code)} times. If that means "
                "missing, say so with the `missing` option; it was read as a number",
                DataWarning,
            )
