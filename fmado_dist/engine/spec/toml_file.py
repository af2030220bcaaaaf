"""Reading a TOML file however an editor saved it."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from fmado_dist._files import FilePath, marked_encoding, read_within
from fmado_dist.errors import InputError

MAX_FILE_BYTES = 8 * 2**20
_TEXT_WITH_UNDECODED_BYTE = r"[^'\"]*\ufffd[^'\"]*"


def read_toml(path: FilePath) -> dict[str, Any]:
    """Return the file's tables, or raise an error that names the file and the line."""
    content = read_within(path, MAX_FILE_BYTES)
    encoding = marked_encoding(content)
    # A code page does no harm in a comment, so undecodable bytes count only inside values.
    text = content.decode(encoding, errors="replace")
    text = re.sub(r"\r+\n|\r", "\n", text)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_quoted_line(text, error)}") from None
    if garbled := re.search(_TEXT_WITH_UNDECODED_BYTE, repr(tables)):
        raise InputError(
            f"{path} is not UTF-8 or UTF-16, so {garbled[0]!r} is unreadable: resave it"
        )
    return tables


def _quoted_line(text: str, error: Exception) -> str:
    """Return the line that `error` points at, to end a message with; nothing if it names none."""
    found = re.search(r"at line (\d+)", str(error))
    if not found:
        return ""
    number = int(found[1])
    line = text.split("\n")[number - 1].strip()
    return f": {line[:80]!r}" if line else ""
