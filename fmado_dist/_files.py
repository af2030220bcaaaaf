"""Reading users' files within a limit, their encodings, and writing the files that they ask for."""

from __future__ import annotations

import codecs
import contextlib
import csv
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from fmado_dist.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]
Answer = TypeVar("Answer")

# Windows refuses to replace, remove or open a file for as long as another process is at it.
BUSY_FILE_PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0) if os.name == "nt" else ()

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def patiently(action: Callable[..., Answer], *arguments: Any) -> Answer:
    """Do something to a file; on Windows, again for a few seconds while it is busy."""
    for pause in BUSY_FILE_PAUSES:
        try:
            return action(*arguments)
        except PermissionError:
            time.sleep(pause)
    return action(*arguments)


def read_within(path: FilePath, limit: int, what: str = "") -> bytes:
    """Return a file's bytes, or refuse it without reading more than `limit` of them."""
    try:
        with open(path, "rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"{path} is past the limit of {limit // 2**20} MiB{what}")
    return content


def marked_encoding(content: bytes) -> str:
    """Return the encoding that a byte-order mark or UTF-16's zero bytes show; else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16, every other byte of ASCII text is zero.
    head = content[:400]
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8-sig"


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it is written whole."""
    target = Path(path)
    is_stream = target.exists() and not target.is_file()  # such as /dev/stdout
    scratch = target if is_stream else target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        yield scratch
        if not is_stream:
            patiently(os.replace, scratch, target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        if not is_stream:
            with contextlib.suppress(OSError):
                scratch.unlink()


def _csv_cell(value: object) -> object:
    if isinstance(value, str):
        # A spreadsheet would run text that starts like a formula.
        is_like_formula = value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_like_formula else value
    if isinstance(value, float) and math.isnan(value):
        return ""
    return value


def write_csv(path: FilePath, rows: Iterable[Mapping[str, Any]]) -> int:
    """Write `rows` under a header of their keys, with NaN blank. Return how many there were."""
    count = 0
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in rows:
            if count == 0:
                writer.writerow(map(_csv_cell, row.keys()))
            writer.writerow(map(_csv_cell, row.values()))
            count += 1
    return count


def make_folder(path: Path) -> Path:
    """Create the folder `path` if it is not there."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create the folder {path}: {error.strerror}") from None
    return path
