"""The units of speed, temperature, depth and pressure, however they are spelled.

A table serves better here than a general parser of units, which reads "ms-1" as "per millisecond"
and "kt" as a kilotonne, and is slow to import.
"""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple


class Conversion(NamedTuple):
    """A value in the new unit is the old value times `factor`, plus `offset`."""

    factor: float = 1.0
    offset: float = 0.0


class _Unit(NamedTuple):
    quantity: str
    factor: float  # to the SI unit
    offset: float = 0.0


_METRES = {
    "m|meters?|metres?": 1.0,
    "mm|millimeters?|millimetres?": 0.001,
    "cm|centimeters?|centimetres?": 0.01,
    "dm|decimeters?|decimetres?": 0.1,
    "km|kilometers?|kilometres?": 1000.0,
    "in|inch|inches": 0.0254,
    "ft|foot|feet": 0.3048,
    "mi|miles?": 1609.344,
    "nmi|nauticalmiles?": 1852.0,
}
_SECONDS = {"s|secs?|seconds?": 1, "mins?|minutes?": 60, "h|hrs?|hours?": 3600, "d|days?": 86400}
_DEGREES = "(?:°|deg|degrees?)"
_NAMED = {
    "mps": _Unit("speed", 1.0),
    "kph|kmh|kmph": _Unit("speed", 1 / 3.6),
    "kn|kts?|knots?": _Unit("speed", 1852 / 3600),
    "mph": _Unit("speed", 0.44704),
    "fps": _Unit("speed", 0.3048),
    f"{_DEGREES}?(?:k|kelvins?)": _Unit("temperature", 1.0),
    f"{_DEGREES}?(?:c|celsius)": _Unit("temperature", 1.0, 273.15),
    f"{_DEGREES}?(?:f|fahrenheit)": _Unit("temperature", 5 / 9, 459.67 * 5 / 9),
    "pa|pascals?": _Unit("pressure", 1.0),
    "hpa|mb|mbar|millibars?": _Unit("pressure", 100.0),
    "kpa": _Unit("pressure", 1000.0),
    "kgm-2|kg/m2": _Unit("mass on an area", 1.0),
    "kgm-2s-1|kg/m2/s|kg/m2s": _Unit("flux of mass", 1.0),
}
_MULTIPLE = re.compile(r"(?P<times>\d*\.?\d+(?:e-?\d+)?)(?:/(?P<over>[1-9]\d*))?")


def metres_per_second(units: str) -> float | None:
    """Return the factor that turns a speed in `units` into m/s, or None if they are no speed's."""
    unit = _read(units)
    if unit is None or unit.quantity != "speed":
        return None
    return unit.factor


def conversion(old: str, new: str) -> Conversion | None:
    """Return how to go from the `old` units to the `new`, or None if that is not known."""
    if _compact(old) == _compact(new):
        return Conversion()
    source = _read(old)
    target = _read(new)
    if source is None or target is None or source.quantity != target.quantity:
        return None
    return Conversion(
        factor=source.factor / target.factor,
        offset=(source.offset - target.offset) / target.factor,
    )


def _compact(units: str) -> str:
    """Leave out what only the spelling adds: "m s**-1", "m.s^-1" and "m s⁻¹" are "ms-1"."""
    text = unicodedata.normalize("NFKC", units.replace("º", "°")).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    return re.sub(r"[\s_*^·⋅()\[\]{}]|\.(?!\d)", "", text)


def _read(units: str) -> _Unit | None:
    text = _compact(units).casefold()
    text = re.sub(r"^tenths?(?:of(?:an?)?)?", "0.1", text)
    multiple = 1.0
    if number := _MULTIPLE.match(text):
        multiple = float(number["times"]) / float(number["over"] or 1)
        text = text[number.end() :]
    unit = _without_multiple(text)
    if unit is None or multiple == 0:
        return None
    return unit._replace(factor=multiple * unit.factor)


def _without_multiple(text: str) -> _Unit | None:
    for pattern, unit in _NAMED.items():
        if re.fullmatch(pattern, text):
            return unit
    for length, metres in _METRES.items():
        if re.fullmatch(length, text):
            return _Unit("length", metres)
        for time, seconds in _SECONDS.items():
            if re.fullmatch(f"(?:{length})(?:(?:/|per)(?:{time})|(?:{time})-1)", text):
                return _Unit("speed", metres / seconds)
    return None
