"""A file's stored numbers as values: unpacked, and NaN wherever they are marked as missing."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from fmado_dist.errors import DataWarning, warn_from_task

_PACKING = ("scale_factor", "add_offset")
# What the NetCDF library leaves where nothing was written. Bytes have no value to spare.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_DEFAULT_FILLS |= {"i8": -9223372036854775806, "u8": 18446744073709551614}
_FLOAT_FILL = 9.969209968386869e36
_NEGATIVE_MARKS = (-9.99e8, -99999, -32768, -32767, -9999.9, -9999, -999.9, -999, -99.99, -99.9)
_USUAL_MARKS = np.array([*_NEGATIVE_MARKS, 999.9, 9999, 9999.9, 99999], "f4")
_HUGE = 1e19


class Decoder:
    """Turns blocks of one variable into values. `name` is for warnings."""

    def __init__(self, variable: xr.Variable, name: str) -> None:
        self._name = name
        self._stored = variable.dtype
        attrs = variable.attrs
        self._packing = {key: attrs[key] for key in _PACKING if key in attrs}
        self._meant = _meant_type(variable)
        self.dtype = np.result_type(self._unpacked(np.zeros(1, self._meant)), np.float32)

        marks = [
            *self._numbers(attrs.get("_FillValue")),
            *self._numbers(attrs.get("missing_value")),
        ]
        self._marks = [mark for mark in marks if not np.isnan(mark)]
        if "_FillValue" not in attrs and self._stored.str[1:] in _DEFAULT_FILLS:
            self._marks += self._numbers(self._stored.type(_DEFAULT_FILLS[self._stored.str[1:]]))
        self._low, self._high = self._valid_range(attrs)

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        return self._without_undeclared_fill(self.as_declared(stored))

    def as_declared(self, stored: np.ndarray) -> np.ndarray:
        """Apply only what the attributes say."""
        stored = stored.astype(self._meant, copy=False)
        values = self._unpacked(stored).astype(self.dtype, copy=False)
        for mark in self._marks:
            values = np.where(self._is_mark(mark, stored, values), np.nan, values)
        if self._low is not None or self._high is not None:
            values = self._within_valid_range(stored, values)
        return values

    def _numbers(self, attribute: Any) -> list[np.number]:
        """Return the numbers in an attribute, which may be text."""
        if attribute is None:
            return []
        if isinstance(attribute, str | bytes):
            words = np.asarray(attribute).astype(str).item().replace(",", " ").split()
            try:
                return [np.float64(word.rstrip("fF")) for word in words]
            except ValueError:  # such as "none"
                return []
        numbers = np.ravel(attribute)
        if numbers.dtype == self._stored.newbyteorder("="):
            numbers = numbers.astype(self._meant)
        return list(numbers) if numbers.dtype.kind in "iuf" else []

    def _valid_range(self, attrs: dict[Any, Any]) -> tuple[np.number | None, np.number | None]:
        limits = self._numbers(attrs.get("valid_range"))
        if len(limits) == 2 and limits[0] < limits[1]:
            return limits[0], limits[1]
        lows = self._numbers(attrs.get("valid_min"))
        highs = self._numbers(attrs.get("valid_max"))
        return min(lows, default=None), max(highs, default=None)

    def _unpacked(self, stored: np.ndarray) -> np.ndarray:
        if not self._packing:
            return stored
        packed = xr.Dataset({"values": ("position", stored.ravel(), self._packing)})
        return xr.decode_cf(packed)["values"].values.reshape(stored.shape)

    def _may_be_unpacked(self, number: np.number) -> bool:
        """Tell a float beside packed integers: some files give their marks and limits unpacked."""
        return bool(self._packing) and self._meant.kind in "iu" and number.dtype.kind == "f"

    def _is_mark(self, mark: np.number, stored: np.ndarray, values: np.ndarray) -> np.ndarray:
        if stored.dtype.kind == "f":
            with np.errstate(over="ignore"):  # 1e20 is another number in single precision
                return stored.astype(np.float32, copy=False) == np.float32(mark)
        if self._may_be_unpacked(mark):
            return (stored == mark) | np.isclose(values, mark, rtol=1e-7, atol=0)
        return stored == mark

    def _within_valid_range(self, stored: np.ndarray, values: np.ndarray) -> np.ndarray:
        is_outside = np.zeros(values.shape, bool)
        half_step = abs(self._packing.get("scale_factor", 1)) / 2
        for limit, is_past, outwards in ((self._low, np.less, -1), (self._high, np.greater, 1)):
            if limit is None:
                continue
            if self._may_be_unpacked(limit):
                is_outside |= is_past(values, limit + outwards * half_step)
            else:
                is_outside |= is_past(stored, limit.item())
        if np.any(is_outside & ~np.isnan(values)):
            message = f"{self._name} has values outside the valid range that the file declares"
            warn_from_task(f"{message}, and they are taken as missing", DataWarning)
        return np.where(is_outside, np.nan, values)

    def _without_undeclared_fill(self, values: np.ndarray) -> np.ndarray:
        """Blank NetCDF's own fill, which outlives a copy, and warn of the other usual marks."""
        lowest, highest = _extremes(values)
        if highest > 0.99 * _FLOAT_FILL:
            values = np.where(np.isclose(values, _FLOAT_FILL), np.nan, values)
            lowest, highest = _extremes(values)
        for extreme in (lowest, highest):
            if abs(extreme) > _HUGE or np.float32(extreme) in _USUAL_MARKS:
                message = (
                    f"{self._name} holds {extreme:g}, which is taken as a value: if it marks a "
                    "gap, declare it in the file as the variable's missing_value"
                )
                warn_from_task(message, DataWarning)
                break
        return values


def decoded(variable: xr.Variable, name: str) -> np.ndarray:
    """Return a coordinate's values. Text is decoded, and whole numbers with no gap stay whole."""
    stored = variable.values
    if stored.dtype.kind == "S":
        return np.char.strip(_as_text(stored))
    if stored.dtype.kind in "OT" and all(isinstance(label, str) for label in stored.flat):
        return np.char.strip(np.array(stored.tolist(), dtype=str))
    declares_more = {*_PACKING, "_FillValue", "missing_value"} & set(variable.attrs)
    if stored.dtype.kind not in "iuf" or not declares_more:
        return stored
    attrs = {key: variable.attrs[key] for key in declares_more}
    values = Decoder(xr.Variable(variable.dims, stored, attrs), name).as_declared(stored)
    is_unchanged = not declares_more & set(_PACKING) and not np.isnan(values).any()
    return stored if is_unchanged else values


def _as_text(stored: np.ndarray) -> np.ndarray:
    try:
        return np.char.decode(stored, "utf-8")
    except UnicodeDecodeError:
        return np.char.decode(stored, "latin-1")


def _meant_type(variable: xr.Variable) -> np.dtype:
    """Classic NetCDF has no unsigned integers, so an attribute tells of them."""
    is_unsigned = str(variable.attrs.get("_Unsigned", "")).lower()
    dtype = variable.dtype.newbyteorder("=")
    if dtype.kind in "iu" and is_unsigned in ("true", "false"):
        kind = "u" if is_unsigned == "true" else "i"
        return np.dtype(f"{kind}{dtype.itemsize}")
    return dtype


def _extremes(values: np.ndarray) -> tuple[float, float]:
    """Return the lowest and the highest value, passing over NaN."""
    # A view that runs backwards, as ERA5's latitudes do, is several times slower to scan.
    backwards = tuple(axis for axis, stride in enumerate(values.strides) if stride < 0)
    values = np.flip(values, backwards)
    lowest = np.fmin.reduce(values, axis=None, initial=np.nan)
    highest = np.fmax.reduce(values, axis=None, initial=np.nan)
    return float(lowest), float(highest)
