"""Which mark separates the cells of a text."""

from __future__ import annotations

import re

from fmado_dist.data.tables.rows.notes import is_number

# The comma goes last, because rows split by the others may be full of decimal commas.
_SEPARATORS = "\t;|,"
_QUOTED = re.compile(r'"[^"]*"')  # "Paris, Orly" with its quotation marks
_TWO_NUMBERS = re.compile(r"(^|\t) *(\d{4}|[\d-]{10}|-?\d+\.\d+) +-?[\d.]+ *(\t|$)")  # 1971 2.5
_SAMPLE_SIZE = 2**18


def guess_separator(text: str) -> str:
    """Return the mark that sets numbers apart in most of the last lines; a space if none does."""
    lines = _last_lines(text)
    votes = {mark: sum(_sets_a_number_apart(line, mark) for line in lines) for mark in _SEPARATORS}
    unmarked = [line for line in lines if not any(mark in line for mark in _SEPARATORS)]
    spaced = sum(_is_mostly_numbers(line) for line in unmarked)
    if not any(votes.values()):
        votes = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
        spaced = len(unmarked)
    most_votes = max(votes.values())
    if most_votes < max(spaced, 1):
        return " "
    mark = next(mark for mark in _SEPARATORS if votes[mark] >= 0.9 * most_votes)
    if mark == "\t" and _mixes_tabs_and_spaces(lines, _last_lines(text[:_SAMPLE_SIZE], None)):
        return " "
    return mark


def _last_lines(text: str, count: int | None = 300) -> list[str]:
    """Return lines that are no comments, with each quoted cell made a plain word or number."""
    lines = [line for line in text[-_SAMPLE_SIZE:].split("\n") if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines
    return [_QUOTED.sub(_plain_cell, line) for line in (lines[-count:] if count else lines)]


def _plain_cell(quoted: re.Match[str]) -> str:
    return "0" if is_number(quoted[0][1:-1]) else "x"


def _sets_a_number_apart(line: str, mark: str) -> bool:
    return mark in line and any(is_number(cell.strip()) for cell in line.split(mark))


def _is_mostly_numbers(line: str) -> bool:
    words = line.split()
    return 2 * sum(map(is_number, words)) >= len(words)


def _mixes_tabs_and_spaces(last_lines: list[str], first_lines: list[str]) -> bool:
    """Tell whether the header and the rows have equally many words, but tabs do not part them."""
    rows = [line for line in last_lines if _is_mostly_numbers(line)]
    starts = (at for at, line in enumerate(first_lines) if at and _is_mostly_numbers(line))
    start = next(starts, None)
    if start is None:
        return False
    lines = [first_lines[start - 1], *rows]
    if len({len(line.split()) for line in lines}) > 1:
        return False
    tab_counts = {line.rstrip().count("\t") for line in lines}
    return len(tab_counts) > 1 or any(_TWO_NUMBERS.search(line) for line in rows)
