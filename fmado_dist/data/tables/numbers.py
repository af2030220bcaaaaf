"""Numbers as people write them in tables."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.data.tables.cells import Cell, Table, as_text
from fmado_dist.errors import DataWarning, one_of

MISSING_WORDS = frozenset(
    ["", "na", "nan", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "–", "—"]
)
_NINES = np.array([99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999])
_USUAL_CODES = np.concatenate([_NINES, -_NINES, [-99, -32768, -32767, 1e20]])


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)"
    return re.compile(
        rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _tidy(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")


def _value(text: str, decimal: str) -> float | None:
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", "."))


class NumberReader:
    """Reads columns of a table with one decimal mark and one set of codes for missing."""

    def __init__(
        self, table: Table, columns: Sequence[int], decimal: str | None, missing: Any
    ) -> None:
        codes = [as_text(code) for code in np.ravel(np.array(missing, dtype=object))]
        self._table = table
        self._words = MISSING_WORDS | {code.strip().casefold() for code in codes}
        self._codes = {_value(_tidy(code.strip()), "," if "," in code else ".") for code in codes}
        self._decimal = one_of("decimal mark", decimal, ".,") if decimal else self._detect(columns)

    def _detect(self, columns: Sequence[int]) -> str:
        table = self._table
        # The first cell that only one mark explains, and the first that either would.
        only: dict[str, tuple[int, str]] = {}
        either: dict[str, tuple[int, str]] = {}
        for column in columns:
            for cell in dict.fromkeys(table.columns[column]):
                if (
                    isinstance(cell, str)
                    and ("." in cell or "," in cell)
                    and cell not in self._words
                ):
                    marks = [
                        m for m, pattern in _PATTERNS.items() if pattern.fullmatch(_tidy(cell))
                    ]
                    if len(marks) == 1:
                        only.setdefault(marks[0], (column, cell))
                    elif marks:
                        either.setdefault("," if "," in cell else ".", (column, cell))
        if len(only) == 2:
            raise self._error(*only[","], f"has a decimal comma, but {only['.'][1]!r} has a point")
        if only:
            return next(iter(only))
        usual, other = ",." if table.separator == ";" else ".,"
        if other in either:
            cause = (
                "may have a decimal mark or a thousands mark: say which with the `decimal` option"
            )
            raise self._error(*either[other], cause)
        return usual

    def _error(self, column: int, cell: Cell, cause: str) -> Exception:
        return self._table.error(
            self._table.columns[column].index(cell), column, f"{cell!r:.60} {cause}"
        )

    def _read(self, cell: Cell) -> float | None:
        if isinstance(cell, str) and cell.casefold() in self._words:
            return math.nan
        value = _value(_tidy(cell), self._decimal) if isinstance(cell, str) else cell
        if value is None or math.isinf(value):
            return None
        return math.nan if value in self._codes else value

    def is_numeric(self, column: int) -> bool:
        return all(self._read(cell) is not None for cell in set(self._table.columns[column]))

    def column(self, column: int, rows: Sequence[int] | None = None) -> Floats:
        """Return a column's numbers, or name the first cell that is not one."""
        cells = self._table.columns[column]
        cells = cells if rows is None else tuple(cells[row] for row in rows)
        values = {cell: self._read(cell) for cell in dict.fromkeys(cells)}
        for cell, value in values.items():
            if value is None:
                advice = "correct it, name it with the `missing` option, or choose other `sites`"
                raise self._error(column, cell, f"is not a number: {advice}")
        return np.array([values[cell] for cell in cells], dtype=float)


def warn_of_undeclared_codes(name: str, values: Floats) -> None:
    """Warn of a usual code for missing values that lies far from all the real values."""
    is_code = np.isin(values, _USUAL_CODES)
    rest = values[~is_code & ~np.isnan(values)]
    if not rest.size:
        return
    gap = np.ptp(rest) / 2
    for code in np.unique(values[is_code]):
        if code > rest.max() + gap or code < rest.min() - gap or code < 0 <= rest.min():
            warnings.warn(
                f"{name} holds {code:g} {np.count_nonzero(values == code)} times. If that means "
                f"missing, say so with the `missing` option; it was read as a number",
                DataWarning,
                stacklevel=2,
            )
