"""The layouts of agencies' files, each known by its headings."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fmado_dist.data.tables.cells import Column, Table, as_text, folded
from fmado_dist.data.tables.units import as_unit
from fmado_dist.errors import DataWarning, InputError, unknown, warn


@dataclass(frozen=True, kw_only=True)
class Agency:
    """What an agency's files do not say in a general way. Headings are folded."""

    signature: str  # a pattern that the start of the headings matches, joined by commas
    missing: tuple[float | str, ...] = ()
    not_values: str = ""  # a pattern for the headings of other columns that hold no values
    value: str = ""  # the column that is read unless another is chosen
    id_in_title: str = ""  # a pattern for the station's id, where no column has it
    unit_in_title: str = ""
    units: Mapping[str, str] = field(default_factory=dict)  # by a pattern for the heading
    doubt: tuple[str, str] | None = None  # patterns for the column and the flag of doubtful values


_GHCN_UNITS = {
    "prcp": "0.1 mm",
    "tmax|tmin|tavg": "0.1 degC",
    r"awnd|wsf[125gim]": "0.1 m/s",
    "snow|snwd": "mm",
}
NO_AGENCY = Agency(signature="")
_GHCN_BY_ELEMENT = Agency(
    signature="id,date,element,data value,m flag,q flag",
    missing=(-9999,),
    units=_GHCN_UNITS,
    doubt=("q flag", "[A-Z]"),
)
_USGS = Agency(
    signature="agency cd,site no,",
    missing=(-999999, "Ice", "Eqp", "Ssn", "Dis", "Bkw", "Mnt", "Rat", "Fld", "Dry", "***"),
    not_values="peak tm|ag dt|ag tm|year last pk",
    value="peak va",
    units={r"peak va|\d+ 00060( \d+)?": "ft3/s", r"gage ht|\d+ 00065( \d+)?": "ft"},
)
_AGENCIES = {
    "USGS": _USGS,
    "GHCN, with a row for each element": _GHCN_BY_ELEMENT,
    # These come in tenths, in metric units or in inches, and do not say which.
    "GHCN, with a column for each element": Agency(
        signature="station,(.*,)?date,(.*,)?(prcp|tmax|tmin|snow|awnd|wsf.)(,|$)", missing=(-9999,)
    ),
    "DWD": Agency(
        signature="stations id,mess datum",
        missing=(-999,),
        not_values="qn.*|qualitaets niveau|struktur version|mess datum ende",
        units={"fx|fm|fx 911|fx 10": "m/s", "rsk|rs|r1": "mm", "txk|tnk|tmk|tt tu": "degC"},
    ),
    "KNMI": Agency(
        signature="stn,yyyymmdd,",
        not_values="(fhx|fhn|fxx|tn|tx|t10n|rhx|px|pn|vvn|vvx|ux|un)h",
        units={
            "fxx|fhx|fhn|fg|fx|fh|ff": "0.1 m/s",
            "rh|rhx|rd": "0.1 mm",
            "t|tx|tn|tg": "0.1 degC",
        },
    ),
    "ECA&D": Agency(
        signature=r"(staid,souid|staid|souid),date,\w+,q \w+$",
        missing=(-9999,),
        not_values="souid",
        id_in_title=r"\(STAID: *(\d+)\)",
        units={"rr": "0.1 mm", "tx|tn|tg": "0.1 degC", "fx|fg": "0.1 m/s"},
        doubt=(r"q \w+", "1"),
    ),
    "Météo-France": Agency(
        signature="num poste,nom usuel,lat,lon,alti,aaaamm",
        not_values="nom usuel|alti|q.+|h(tn|tx|x[yi].*|fxi.*)",
    ),
    "GRDC": Agency(
        signature="yyyy-mm-dd,hh:mm,",
        missing=(-999,),
        not_values="hh:mm",
        id_in_title=r"GRDC-No\.: *(\d+)",
        unit_in_title=r"Unit(?: of measure)?: *(\S+)",
    ),
}
_UNKNOWN_DAY = re.compile(r"-00\b")  # 1889-06-00 or 1889-00-00


def recognise(table: Table) -> Agency:
    headings = ",".join(table.plain_header)
    known = (agency for agency in _AGENCIES.values() if re.match(agency.signature, headings))
    return next(known, NO_AGENCY)


def in_general_form(table: Table, agency: Agency, value: str | None) -> Table:
    """Return the table with the station's id in a column, and with the units that are known."""
    if agency is NO_AGENCY:
        return table
    if agency is _GHCN_BY_ELEMENT:
        table = _of_one_element(table, value)
    if agency is _USGS:
        table = _with_whole_peak_dates(table)
    if agency.id_in_title and not table.named(["staid"]):
        table = _with_id_from_title(table, agency.id_in_title)
    if agency.doubt:
        _warn_of_doubtful_values(table, *agency.doubt)
    units = {name: table.units.get(name) or _unit(table, agency, name) for name in table.header}
    return dataclasses.replace(table, units=units, decimal=table.decimal or _decimal_mark(table))


def _decimal_mark(table: Table) -> str | None:
    """Agencies write a point, also between semicolons. A spreadsheet may have changed it."""
    texts = (cell for cells in table.columns if not cells.is_numeric for cell in cells.distinct)
    has_commas = any(isinstance(text, str) and "," in text for text in texts)
    return None if has_commas else "."


def _unit(table: Table, agency: Agency, heading: str) -> str:
    if agency.unit_in_title and (match := re.search(agency.unit_in_title, table.title)):
        return as_unit(match[1])
    units = (unit for names, unit in agency.units.items() if re.fullmatch(names, folded(heading)))
    return next(units, "")


def _of_one_element(table: Table, value: str | None) -> Table:
    """Keep the rows of one element, whose name becomes the heading of the values."""
    elements = table.columns[2]
    names = [as_text(cell) for cell in elements.distinct]
    if value is None and len(names) > 1:
        raise InputError(f"{table.name}: choose an element with the `value` option, from {names}")
    chosen = names[0] if value is None else value.upper()
    if chosen not in names:
        raise InputError(f"{table.name}: {unknown('element', value, names)}")
    is_chosen = elements.codes == names.index(chosen)
    kept = {"ID": 0, "DATE": 1, chosen: 3, "Q_FLAG": 5}
    return dataclasses.replace(
        table,
        header=list(kept),
        columns=[Column(table.columns[column].array[is_chosen]) for column in kept.values()],
        row_numbers=table.row_numbers[is_chosen],
    )


def _with_whole_peak_dates(table: Table) -> Table:
    """USGS writes 00 for the day or the month of an old flood, where it is not known."""
    columns = list(table.columns)
    for column in table.named(["peak dt"]):
        dates = [as_text(cell) for cell in columns[column].array]
        if partial := [date for date in dates if _UNKNOWN_DAY.search(date)]:
            warn(
                f"{table.name}: {len(partial)} peaks lack their day or month (first: {partial[0]}),"
                " and are put on the first of the month or of January",
                DataWarning,
            )
            columns[column] = Column.of([_UNKNOWN_DAY.sub("-01", date) for date in dates])
    return dataclasses.replace(table, columns=columns)


def _with_id_from_title(table: Table, pattern: str) -> Table:
    match = re.search(pattern, table.title)
    if match is None:
        return table
    ids = Column(np.full(len(table.row_numbers), match[1], dtype=object))
    return dataclasses.replace(table, header=[*table.header, "id"], columns=[*table.columns, ids])


def _warn_of_doubtful_values(table: Table, heading_pattern: str, flag_pattern: str) -> None:
    for heading, flags in zip(table.plain_header, table.columns, strict=True):
        if not re.fullmatch(heading_pattern, heading):
            continue
        is_doubt = [bool(re.fullmatch(flag_pattern, as_text(flag))) for flag in flags.distinct]
        rows = table.row_numbers[np.array(is_doubt)[flags.codes]]
        if rows.size:
            warn(
                f"{table.name}: the agency flags {rows.size} values as doubtful "
                f"(first: row {rows[0]}); they were read like the others",
                DataWarning,
            )
