"""Writing the files that users ask for."""

from __future__ import annotations

import contextlib
import csv
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from fmado_dist.errors import InputError


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it is written whole."""
    target = Path(path)
    is_stream = target.exists() and not target.is_file()  # such as /dev/stdout
    scratch = target if is_stream else target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        yield scratch
        if not is_stream:
            scratch.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        if not is_stream:
            with contextlib.suppress(OSError):
                scratch.unlink()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_csv(path: str | os.PathLike[str], rows: Iterable[Mapping[str, Any]]) -> int:
    """Write `rows` under a header of their keys, with NaN blank. Return how many there were."""
    count = 0
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        for count, row in enumerate(rows, 1):
            if count == 1:
                writer.writerow(map(_csv_cell, row))
            writer.writerow(map(_csv_cell, row.values()))
    return count
