"""Reading a TOML file however an editor saved it."""

from __future__ import annotations

import os
import re
import tomllib
from typing import Any

from fmado_dist._files import marked_encoding, read_within
from fmado_dist.errors import InputError

MAX_FILE_BYTES = 8 * 2**20


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the file's tables, or raise an error that names the file and the line."""
    content = read_within(path, MAX_FILE_BYTES)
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
