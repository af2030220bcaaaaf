"""Telling a unit from other words in a heading or under it."""

from __future__ import annotations

import re
import unicodedata

_SYMBOL = (
    r"(?:[mckd]?m|ft|in|s|h|hr|d|kg|g|[lL]|ML|[hk]?Pa|mbar|mb|K|[kM]?W|[kM]?J"
    r"|(?i:kts?|kn|knots?|mph|kph|kmh|cfs|cms|cumecs?|feet|inch(?:es)?|(?:milli)?met(?:er|re)s?"
    r"|sec|hour|day|month|year|yr|celsius|kelvin|fahrenheit|(?:°|deg(?:rees?)?)[ _]?[cf]?)|%)"
)
_FACTOR = rf"{_SYMBOL}(?:(?:\^|\*\*)?-?[123])?"  # m3 or s-1 or s**-1
_UNIT = re.compile(rf"(?:0\.0?1 ?)?{_FACTOR}(?:(?: ?/ ?|[ .*·]| per ){_FACTOR}){{0,3}}")
_TIME_ALONE = re.compile(r"s|h|hr|d|sec|hour|day|month|year|yr", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")


def as_unit(text: str) -> str:
    """Return `text` without brackets if it is a unit of something measured, and else ""."""
    bare = text.strip("()[] ")
    plain = unicodedata.normalize("NFKC", bare).replace("−", "-")
    is_unit = _UNIT.fullmatch(plain) and not _TIME_ALONE.fullmatch(plain)
    return bare if is_unit else ""


def unit_in_heading(heading: str) -> str:
    """Return the unit of "gust (m/s)", but nothing for "Newport (Gwent)"."""
    match = _IN_BRACKETS.search(heading)
    return as_unit(match[1]) if match else ""
