"""Reading a TOML file however an editor saved it."""

from __future__ import annotations

import codecs
import os
import re
import tomllib
from typing import Any

from fmado_dist.errors import InputError

MAX_FILE_BYTES = 8 * 2**20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def marked_encoding(content: bytes) -> str:
    """Return the encoding that a byte-order mark or UTF-16's zero bytes show; else UTF-8."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > len(content[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the file's tables, or raise an error that names the file and the line."""
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_FILE_BYTES // 2**20} MiB")
    encoding = marked_encoding(content)
    # A code page does no harm in a comment, so undecodable bytes count only inside values.
    text = re.sub(r"\r+\n|\r", "\n", content.decode(encoding, errors="replace"))
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        quoted = f": {line[:80]!r}" if line else ""
        raise InputError(f"{path} is not valid TOML: {error}{quoted}") from None
    if garbled := re.search(r"[^'\"]*\ufffd[^'\"]*", repr(tables)):
        raise InputError(
            f"{path} is not UTF-8 or UTF-16, so {garbled[0]!r} is unreadable: resave it"
        )
    return tables
