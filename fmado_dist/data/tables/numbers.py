"""Numbers as people write them in tables."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.data.tables.cells import Cell, Table, as_text
from fmado_dist.errors import DataWarning, InputError, one_of, warn

DecimalMark: TypeAlias = Literal[".", ","]
DECIMAL_MARKS = get_args(DecimalMark)
# What a table writes for a missing value, such as -999 or [-999, "?"].
MissingCodes: TypeAlias = float | str | Sequence[float | str] | np.ndarray

MISSING_WORDS = frozenset(
    ["", "na", "nan", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "–", "—"]
)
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


class _MarkedCell(NamedTuple):
    """A cell with a point or a comma in it."""

    column: int
    text: str


class NumberReader:
    """Reads columns of a table with one decimal mark and one set of codes for missing."""

    def __init__(
        self, table: Table, columns: Sequence[int], decimal: str | None, missing: MissingCodes
    ) -> None:
        given = np.ravel(np.array(missing, dtype=object))
        codes = [as_text(code).strip() for code in given]
        self._table = table
        self._missing_words = MISSING_WORDS | {code.casefold() for code in codes}
        self._missing_numbers = {_parse(code, _mark_in(code)) for code in codes}
        if decimal:
            self._decimal = one_of("decimal mark", decimal, DECIMAL_MARKS)
        else:
            self._decimal = self._detect_decimal_mark(columns)

    def is_numeric(self, column: int) -> bool:
        return all(self._read(cell) is not None for cell in set(self._table.columns[column]))

    def column(self, column: int, rows: Sequence[int] | None = None) -> Floats:
        """Return a column's numbers, or name the first cell that is not one."""
        cells = self._table.columns[column]
        if rows is not None:
            cells = tuple(cells[row] for row in rows)
        value_of = {}
        for cell in dict.fromkeys(cells):
            value = self._read(cell)
            if value is None:
                advice = "correct it, name it with the `missing` option, or choose other `sites`"
                raise self._error(column, cell, f"is not a number: {advice}")
            value_of[cell] = value
        return np.array([value_of[cell] for cell in cells], dtype=float)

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
            text = _tidy(cell.text)
            possible = [mark for mark in DECIMAL_MARKS if _NUMBER[mark].fullmatch(text)]
            if len(possible) == 1:
                proof.setdefault(possible[0], cell)
            elif len(possible) == 2:
                doubt.setdefault(_mark_in(cell.text), cell)

        if len(proof) == 2:
            cause = f"has a decimal comma, but {proof['.'].text!r} has a point"
            raise self._error(proof[","].column, proof[","].text, cause)
        if proof:
            return next(iter(proof))
        usual = "," if self._table.separator == ";" else "."
        unusual = "." if usual == "," else ","
        if unusual in doubt:
            cause = (
                "may have a decimal mark or a thousands mark: say which with the `decimal` option"
            )
            raise self._error(doubt[unusual].column, doubt[unusual].text, cause)
        return usual

    def _marked_cells(self, columns: Sequence[int]) -> Iterator[_MarkedCell]:
        for column in columns:
            for cell in dict.fromkeys(self._table.columns[column]):
                if not isinstance(cell, str) or cell in self._missing_words:
                    continue
                if "." in cell or "," in cell:
                    yield _MarkedCell(column, cell)

    def _error(self, column: int, cell: Cell, cause: str) -> InputError:
        row = self._table.columns[column].index(cell)
        return self._table.error(row, column, f"{cell!r:.60} {cause}")


def warn_of_undeclared_codes(name: str, values: Floats) -> None:
    """Warn of a usual code for missing values that lies far from all the real values."""
    is_code = np.isin(values, _USUAL_CODES)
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
