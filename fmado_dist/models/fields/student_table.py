"""Student's log distribution function from a table, which is ten times as fast as SciPy."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, stdtr

from fmado_dist._checks import Floats, Ints

# The table is even in asinh(a).
_START = -16.0
_STEP = 1 / 128
_SIZE = 6145


class _Table(NamedTuple):
    """A polynomial for each step, lowest power first: of log T, and of its slope in the degrees."""

    value: Floats
    in_degrees: Floats


def log_student_density(a: Floats, degrees: float) -> Floats:
    """Return log T′(a)."""
    constant = gammaln((degrees + 1) / 2) - gammaln(degrees / 2) - math.log(degrees * math.pi) / 2
    return constant - (degrees + 1) / 2 * np.log1p(a * a / degrees)


def log_student_cdf(a: Floats, degrees: float) -> Floats:
    """Return log T(a)."""
    index, within = _place(a)
    return _polynomial(_table(degrees).value, index, within)


def log_student_cdf_with_slope(a: Floats, degrees: float) -> tuple[Floats, Floats]:
    """Return log T(a), and its slope in the degrees of freedom."""
    table = _table(degrees)
    index, within = _place(a)
    return _polynomial(table.value, index, within), _polynomial(table.in_degrees, index, within)


@functools.lru_cache(maxsize=8)
def _table(degrees: float) -> _Table:
    u = _START + _STEP * np.arange(_SIZE)
    a = np.sinh(u)

    def log_cdf(degrees: float) -> Floats:
        return np.log(np.maximum(stdtr(degrees, a), 1e-300))

    value = log_cdf(degrees)
    slope_in_a = np.exp(np.minimum(log_student_density(a, degrees) - value, 50))
    slope = slope_in_a * np.cosh(u) * _STEP
    rise = np.diff(value)
    hermite_cubic = [
        value[:-1],
        slope[:-1],
        3 * rise - 2 * slope[:-1] - slope[1:],
        slope[:-1] + slope[1:] - 2 * rise,
    ]

    nudge = 1e-5 * degrees
    in_degrees = (log_cdf(degrees + nudge) - log_cdf(degrees - nudge)) / (2 * nudge)
    bow = np.gradient(np.gradient(in_degrees))[:-1] / 2
    quadratic = [in_degrees[:-1], np.diff(in_degrees) - bow, bow]
    return _Table(np.array(hermite_cubic), np.array(quadratic))


def _place(a: Floats) -> tuple[Ints, Floats]:
    """Return each value's step of the table, and how far along that step it lies."""
    place = np.clip((np.arcsinh(a) - _START) / _STEP, 0, _SIZE - 1.000001)
    index = place.astype(np.intp)
    return index, place - index


def _polynomial(table: Floats, index: Ints, within: Floats) -> Floats:
    value = table[-1].take(index, mode="clip")
    for coefficients in table[-2::-1]:
        value *= within
        value += coefficients.take(index, mode="clip")
    return value
