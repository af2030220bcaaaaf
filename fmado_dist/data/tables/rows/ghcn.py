"""NOAA's GHCN-Daily files that have no header, rewritten as CSV with one."""

from __future__ import annotations

import re

from fmado_dist.errors import InputError

_HEADER = "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"
_CSV_LINE = re.compile(r"[A-Z]{2}[0-9A-Z-]{9},\d{8},[0-9A-Z*]{4},-?\d+(,[^,\n]*){4}\n")
_DLY_LINE = re.compile(r"[A-Z]{2}[0-9A-Z-]{9}\d{6}[0-9A-Z*]{4}([ \d-]{4}\d...){30}[ \d-]{4}\d")


def with_ghcn_header(name: str, text: str) -> tuple[str, int]:
    """Return the text, and the number of its first line: 0 if that is an added header."""
    if _CSV_LINE.match(text):
        return _HEADER + text, 0
    if _DLY_LINE.match(text):
        return _HEADER + _dly_as_csv(name, text), 0
    return text, 1


def _dly_as_csv(name: str, text: str) -> str:
    """Each line has a month of one element: 31 values of five characters, each with three flags."""
    rows = []
    for number, line in enumerate(text.rstrip().split("\n"), 1):
        if not _DLY_LINE.match(line):
            raise InputError(f"{name}, row {number} is not a line of a GHCN .dly file")
        for day in range(1, 32):
            field = line[13 + 8 * day : 21 + 8 * day].ljust(8)
            if field[:5] != "-9999":  # which also fills the days that the month lacks
                date = f"{line[11:17]}{day:02}"
                rows.append(f"{line[:11]},{date},{line[17:21]},{field[:5]},,{field[6]},,\n")
    return "".join(rows)
