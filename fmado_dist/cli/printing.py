"""What the commands share: plain tables for the terminal, and care for users' files."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.cells import cell_len

from fmado_dist.errors import InputError


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.4g}"
    return str(value)


def _padded_column(heading: str, rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a heading and its values at one width: text to the left, numbers to the right."""
    texts = [heading, *(_text(row[heading]) for row in rows)]
    width = max(cell_len(text) for text in texts)  # on screen, where some characters are wide
    is_text = isinstance(rows[0][heading], str | bool)
    padded = []
    for text in texts:
        gap = " " * (width - cell_len(text))
        padded.append(text + gap if is_text else gap + text)
    return padded


def print_table(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print aligned columns. Nothing is wrapped, cut or read as markup."""
    if not rows:
        return
    columns = [_padded_column(heading, rows) for heading in rows[0]]
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def print_estimates(results: Mapping[str, Any], level: float) -> None:
    """Print a row for each labelled result: its estimate, its error and its limits."""
    title = f"with {100 * level:g}% intervals"
    rows = []
    for label, result in results.items():
        numbers = {key: float(result[key]) for key in ("estimate", "stderr", "lower", "upper")}
        rows.append({title: label, **numbers})
    print_table(rows)


@contextmanager
def warnings_at_the_end() -> Iterator[None]:
    """Hold warnings back until the tables are printed, where they will be seen; each comes once."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    distinct = dict.fromkeys((str(warning.message), warning.category) for warning in caught)
    for message, category in distinct:
        warnings.warn(message, category, stacklevel=3)


def print_facts(facts: Mapping[str, str]) -> None:
    """Print one labelled value to a line."""
    width = max(map(len, facts))
    for label, value in facts.items():
        print(f"{label:<{width}}  {value}")


def dims_and_values(pairs: list[str] | None, flag: str) -> list[tuple[str, str]]:
    """Split each DIM=VALUE that was given with `flag`."""
    split = []
    for pair in pairs or []:
        dim, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"{flag} takes DIM=VALUE, not {pair!r}")
        split.append((dim.strip(), value))
    return split


def readable_time(seconds: float) -> str:
    """Write a duration in the largest unit that it fills twice."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} s"


def refuse_overwriting(inputs: Sequence[Path | None], outputs: Sequence[Path | None]) -> None:
    """Stop before a result replaces a file that it was computed from."""
    sources = {path.resolve() for path in inputs if path}
    results = [path for path in outputs if path]
    targets = [path.resolve() for path in results]
    for path, target in zip(results, targets, strict=True):
        if target in sources:
            raise InputError(f"{path} is an input, and would be overwritten: choose another name")
        if targets.count(target) > 1:
            raise InputError(f"two results would be written to {path}: choose another name")
