"""Headers of several rows, such as pandas writes: a row of variables above a row of sites."""

from __future__ import annotations

from fmado_dist.data.tables.cells import folded
from fmado_dist.errors import InputError, unknown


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
