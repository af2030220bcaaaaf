"""Opening a CSV, TSV or xlsx file, whatever it is called."""

from __future__ import annotations

import os
from collections.abc import Collection

from fmado_dist._files import FilePath, read_within
from fmado_dist.data.tables.cells import Table
from fmado_dist.data.tables.header import table_under_header
from fmado_dist.data.tables.text import decode, text_rows
from fmado_dist.data.tables.workbook import workbook_rows
from fmado_dist.errors import InputError

MAX_BYTES = 200 * 2**20
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx file is a zip


def read_table(
    path: FilePath, key_names: Collection[str], encoding: str | None, sheet: str | None
) -> Table:
    """Read a file. A row with one of `key_names` is preferred as the header."""
    name = os.fspath(path)
    content = read_within(name, MAX_BYTES, " for a table")
    if content.startswith(_OLD_EXCEL_SIGNATURE):
        raise InputError(f"{name} is an old or encrypted Excel file: save it as xlsx or CSV")
    if content.startswith(_ZIP_SIGNATURE):
        rows = workbook_rows(name, content, sheet, MAX_BYTES)
        separator = ""
    else:
        rows, separator = text_rows(name, decode(name, content, encoding))
    return table_under_header(name, rows, separator, key_names)
