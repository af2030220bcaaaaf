"""What the columns of an Open Exposure Data (OED) location file mean for a wind portfolio."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fmado_dist._checks import Bools, Floats
from fmado_dist.data.tables.cells import Table
from fmado_dist.errors import DataWarning, InputError, warn

# Reads a column of amounts, with 0 for a blank.
Amounts: TypeAlias = Callable[[int], Floats]

VALUE_NAMES = ("buildingtiv", "othertiv", "contentstiv", "bitiv")
ID_NAME = "locnumber"
_KEY_NAMES = ("portnumber", "accnumber", ID_NAME)
# Cyclones, winter storms and convective wind, with the groups that hold them.
_WIND_PERILS = {"WEC", "WTC", "WW1", "WW2", "ZST", "ZZ1", "XSL", "XTD", "XX1", "XZ1", "AA1"}
_TERM = re.compile(r"loc(min|max)?(ded|limit)(code)?[1-6](building|other|contents|bi|pd|all)")
_OF_A_LOCATION = re.compile("loc(min|max|ded|limit|peril|currency|participation)")
_AN_AMOUNT = 0
_A_SHARE_OF_THE_VALUE = 2


class Cover(NamedTuple):
    """The terms of each row, and whether it counts."""

    terms: dict[str, Floats]
    counts: Bools


def is_of_a_location(name: str) -> bool:
    """Tell the folded headings of OED's terms, perils and currency."""
    return bool(_OF_A_LOCATION.match(name))


def with_standard_headings(table: Table) -> Table:
    """Close up headings such as "Building TIV" and "loc_number", which are OED's but for that."""
    header = []
    for heading, plain in zip(table.header, table.plain_header, strict=True):
        closed = plain.replace(" ", "")
        is_oed = closed in (*VALUE_NAMES, *_KEY_NAMES) or is_of_a_location(closed)
        header.append(re.sub(r"[\s_]", "", heading) if is_oed else heading)
    return dataclasses.replace(table, header=header)


def term_columns(table: Table) -> list[int]:
    """Return the columns of deductibles and limits."""
    return [column for column, name in enumerate(table.plain_header) if _TERM.fullmatch(name)]


def cover_of(table: Table, amounts: Amounts, places: list[Floats], value: Floats) -> Cover:
    """Read the terms, leaving out rows that repeat a location or do not cover wind."""
    covers_wind = _names_wind(table, "locperilscovered")
    if not covers_wind.any():
        raise InputError(f"no location of {table.name} has a wind peril in LocPerilsCovered")
    if not covers_wind.all():
        warn(
            f"{np.count_nonzero(~covers_wind):,} rows of {table.name} have no wind peril in "
            "LocPerilsCovered, and count as 0",
            DataWarning,
        )
    terms_apply = _names_wind(table, "locperil")
    counts = covers_wind & _once_each(table, [*places, value], covers_wind, terms_apply)
    terms = {}
    for name, stem in {"deductible": "ded", "limit": "limit"}.items():
        term = _term(table, amounts, stem, value, counts & terms_apply)
        if term.any():
            terms[name] = np.where(term > 0, term, np.nan)  # OED writes 0 for none
    _warn_of_other_terms(table, amounts, counts & terms_apply)
    return Cover(terms, counts)


def _names_wind(table: Table, name: str) -> Bools:
    """Tell the rows whose list of perils has wind, or is blank."""
    for column in table.named([name]):
        cells = table.columns[column]
        lists = [set(re.findall(r"\w+", str(cell).upper())) for cell in cells.distinct]
        return np.array([not one or bool(one & _WIND_PERILS) for one in lists])[cells.codes]
    return np.ones(len(table.row_numbers), dtype=bool)


def _once_each(table: Table, facts: list[Floats], covers_wind: Bools, terms_apply: Bools) -> Bools:
    """Keep one row of each location, which OED repeats for other perils and conditions."""
    if not table.named([ID_NAME]):
        return np.ones(covers_wind.size, dtype=bool)
    keys = [table.columns[column].codes for column in table.named(_KEY_NAMES)]
    for_wind_first = np.lexsort((~terms_apply, ~covers_wind))
    rows = pd.DataFrame(np.column_stack([*keys, *facts])).iloc[for_wind_first]
    is_repeat = rows.duplicated().sort_index().to_numpy()
    if count := np.count_nonzero(is_repeat & covers_wind):
        message = f"{count:,} rows of {table.name} repeat a location, whose value counts once"
        warn(message, DataWarning)
    return ~is_repeat


def _term(table: Table, amounts: Amounts, stem: str, value: Floats, applies: Bools) -> Floats:
    """Return the deductible or the limit of all a location's coverages together, as an amount."""
    columns = table.named([f"loc{stem}6all"])
    if not columns:
        return np.zeros(value.size)
    term = amounts(columns[0]) * applies
    for column in table.named([f"loc{stem}type6all"]):
        kind = amounts(column)
        is_share = kind == _A_SHARE_OF_THE_VALUE
        if (is_other := (term > 0) & ~is_share & (kind != _AN_AMOUNT)).any():
            cause = "only the types 0 (an amount) and 2 (a share of the value) can be applied"
            raise table.error(int(is_other.argmax()), column, cause)
        if (is_percent := is_share & (term > 1)).any():
            cause = "a share of the value must be from 0 to 1"
            raise table.error(int(is_percent.argmax()), columns[0], cause)
        term = np.where(is_share, term * value, term)
    return term


def _warn_of_other_terms(table: Table, amounts: Amounts, applies: Bools) -> None:
    applied = table.named(["locded6all", "loclimit6all"])
    unused = [
        column
        for column in term_columns(table)
        if column not in applied and amounts(column)[applies].any()
    ]
    for column in table.named(["locparticipation"]):
        if not np.isin(amounts(column)[applies], [0, 1]).all():
            unused.append(column)
    if unused:
        headings = ", ".join(table.header[column] for column in unused)
        warn(
            f"the terms in {headings} of {table.name} are not applied: only plain amounts or "
            "shares of the value in LocDed6All and LocLimit6All are",
            DataWarning,
        )
