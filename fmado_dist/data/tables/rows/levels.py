"""Headers of several rows, such as pandas writes: a row of variables above a row of sites."""

from __future__ import annotations

from fmado_dist.data.tables.cells import Row, as_text, filled_width, folded
from fmado_dist.data.tables.numbers import MISSING_WORDS
from fmado_dist.data.tables.rows import notes
from fmado_dist.errors import InputError, unknown


def is_level(row: Row, header_row: Row) -> bool:
    if notes.is_comment(row) or abs(row.number - header_row.number) > 2:
        return False
    width = filled_width(row.cells)
    return width == filled_width(header_row.cells) and width > 1 and "" not in row.cells[2:width]


def is_lower_level(row: Row, header_row: Row) -> bool:
    """Tell a second row of headings. It has words only, and nothing where the times are."""
    if row.cells[0] != "" or not is_level(row, header_row) or notes.is_units(row):
        return False
    words = [as_text(cell) for cell in row.cells[1 : filled_width(row.cells)]]
    return all(is_word(word) for word in words)


def is_index_names(row: Row) -> bool:
    """Tell the row "date,,," that pandas writes under a header of several rows."""
    width = filled_width(row.cells)
    is_padded = width <= 2 and len(row.cells) > width
    return is_padded and all(is_word(as_text(cell)) for cell in row.cells[:width])


def is_word(text: str) -> bool:
    has_letters = any(character.isalpha() for character in text)
    return has_letters and not notes.is_number(text) and text.casefold() not in MISSING_WORDS


def join_levels(name: str, levels: list[list[str]], value: str | None) -> list[str | None]:
    """Return one heading for each column, or None if it holds another variable than `value`.

    Of the `levels` that tell the columns apart, the first is taken.
    """
    columns = list(range(len(levels[0])))
    if value is not None:
        columns = _columns_of_variable(name, levels, value)
    chosen = set(columns)
    for level in levels:
        headings = {level[column] for column in columns}
        is_the_variable = value is not None and folded(level[columns[0]]) == folded(value)
        if len(headings) == len(columns) and "" not in headings and not is_the_variable:
            return [heading if column in chosen else None for column, heading in enumerate(level)]
    variables = min((sorted(set(level)) for level in levels), key=len)
    raise InputError(
        f"{name} has a header of {len(levels)} rows, and several columns for each site: "
        f"choose one of {variables[:30]} with the `value` option"
    )


def _columns_of_variable(name: str, levels: list[list[str]], value: str) -> list[int]:
    wanted = folded(value)
    for level in levels:
        if columns := [column for column, text in enumerate(level) if folded(text) == wanted]:
            return columns
    known = [heading for level in levels for heading in level]
    raise InputError(f"{name}: {unknown('column', value, known)}")
