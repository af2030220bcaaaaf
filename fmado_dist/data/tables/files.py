"""Opening a text, xlsx or Parquet file, packed with gzip or not, whatever it is called."""

from __future__ import annotations

import dataclasses
import gzip
import io
import os
import re
import zlib

from fmado_dist._files import FilePath, read_within
from fmado_dist.data.tables.cells import Reading, Table, check_size
from fmado_dist.data.tables.rows.body import table_of_rows
from fmado_dist.data.tables.rows.bulk import read_in_bulk
from fmado_dist.data.tables.rows.ghcn import with_ghcn_header
from fmado_dist.data.tables.rows.header import divide
from fmado_dist.data.tables.rows.parquet import parquet_table
from fmado_dist.data.tables.rows.text import decode, find_separator, split_rows, without_ends
from fmado_dist.data.tables.rows.workbook import workbook_rows
from fmado_dist.errors import InputError

MAX_BYTES = 200 * 2**20
_GZIP_SIGNATURE = b"\x1f\x8b"
_ZIP_SIGNATURE = b"PK\x03\x04"  # an xlsx file is a zip
_PARQUET_SIGNATURE = b"PAR1\x15"
# How other files start, and what they are.
_OTHER_FILES = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as xlsx or CSV",
    rb"CDF[\x01\x02\x05]|\x89HDF": "a NetCDF or HDF file, not a table",
    rb"GRIB...[\x01\x02]": "a GRIB file, not a table",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "an image, not a table",
    rb"%PDF-": "a PDF document, not a table",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|\x1f\x8b|.{257}ustar[\x00 ]": (
        "an archive, not a table: unpack it first"
    ),
}


def read_table(path: FilePath, reading: Reading) -> Table:
    """Read one file."""
    name = os.fspath(path)
    if os.path.isdir(name):
        raise InputError(f"{name} is a folder, not a table")
    content = _unpacked(name, read_within(name, MAX_BYTES, " for a table"))
    for signature, kind in _OTHER_FILES.items():
        if re.match(signature, content, re.DOTALL):
            raise InputError(f"{name} is {kind}")
    if content.startswith(_ZIP_SIGNATURE):
        return _workbook_table(name, content, reading)
    if reading.sheet is not None:
        raise InputError(f"{name} is not a workbook, so the `sheet` option does not apply")
    if content.startswith(_PARQUET_SIGNATURE):
        return parquet_table(name, content, reading, MAX_BYTES)
    return _text_table(name, decode(name, content, reading.encoding), reading)


def _unpacked(name: str, content: bytes) -> bytes:
    if not content.startswith(_GZIP_SIGNATURE):
        return content
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip file: {error}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{name} unpacks to more than the limit of {MAX_BYTES // 2**20} MiB")
    return content


def _workbook_table(name: str, content: bytes, reading: Reading) -> Table:
    rows = workbook_rows(name, content, reading.sheet, MAX_BYTES)
    rows = [row for row in rows if row.number > reading.skip_rows]
    if reading.skip_footer:
        rows = rows[: -reading.skip_footer]
    return table_of_rows(name, divide(name, rows, "", reading), separator="")


def _text_table(name: str, text: str, reading: Reading) -> Table:
    text = without_ends(text, reading.skip_rows, reading.skip_footer)
    text, first_line = with_ghcn_header(name, text)
    text, separator = find_separator(text)
    table = read_in_bulk(name, text, separator, reading)
    if table is None:
        check_size(name, text.count("\n" if separator == " " else separator))
        rows = split_rows(name, text, separator)
        table = table_of_rows(name, divide(name, rows, separator, reading), separator)
    if first_line == 1:
        return table
    return dataclasses.replace(table, row_numbers=table.row_numbers + (first_line - 1))
