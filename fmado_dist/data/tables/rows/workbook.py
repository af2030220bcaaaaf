"""The rows of an xlsx workbook."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from typing import TYPE_CHECKING

from fmado_dist.data.tables.cells import WITHOUT_INVISIBLE, Cell, Row, check_size
from fmado_dist.errors import InputError, one_of

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_ZERO_PADDED_FORMAT = re.compile("00+")  # the number format 000 shows 7 as 007


def workbook_rows(name: str, content: bytes, sheet: str | None, max_bytes: int) -> list[Row]:
    """Return the rows of `sheet`, or of the only sheet that has any."""
    try:
        _check_unpacked_size(name, content, max_bytes)
        sheets = _read_sheets(name, content, sheet)
    except (InputError, ImportError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{name} is not a readable xlsx workbook: {error}") from None
    filled = [title for title, rows in sheets.items() if rows]
    if len(filled) > 1:
        raise InputError(f"{name} has the sheets {filled}: choose one with the `sheet` option")
    return sheets[filled[0]] if filled else []


def _check_unpacked_size(name: str, content: bytes, max_bytes: int) -> None:
    members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    if not any(member.filename == "[Content_Types].xml" for member in members):
        raise InputError(f"{name} is a zip archive, not a table: unpack it first")
    if sum(member.file_size for member in members) > max_bytes:
        raise InputError(f"{name} unpacks to more than the limit of {max_bytes // 2**20} MiB")


def _read_sheets(name: str, content: bytes, sheet: str | None) -> dict[str, list[Row]]:
    """Return the rows of `sheet`, or of every sheet, by title."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=False)
        titles = [page.title for page in values.worksheets]
        if sheet:
            titles = [one_of("sheet", sheet, titles)]
        return {title: _sheet_rows(name, values[title], formulas[title]) for title in titles}


def _sheet_rows(name: str, values: ReadOnlyWorksheet, formulas: ReadOnlyWorksheet) -> list[Row]:
    """Return the filled rows of one sheet, given both its stored values and its formulas."""
    # Some writers state the dimensions wrongly.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = []
    cell_count = 0
    for number, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cell_count += len(cells)
        check_size(name, cell_count)
        for cell, source in zip(cells, sources, strict=True):
            is_formula = source.data_type == "f"
            # A formula whose result is empty text has no value either, but has another type.
            if is_formula and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{name}, cell {source.coordinate}: a formula has no stored result; "
                    "open and save the workbook in a spreadsheet program"
                )
        if any(cell.value is not None for cell in cells):
            rows.append(Row(number, [_content_of(cell) for cell in cells]))
    return rows


def _content_of(cell: ReadOnlyCell) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).translate(WITHOUT_INVISIBLE).strip()
    if _ZERO_PADDED_FORMAT.fullmatch(cell.number_format or "") and value == int(value):
        digits = len(cell.number_format)
        return f"{int(value):0{digits}}"  # an id, shown with leading zeros
    return float(value)
