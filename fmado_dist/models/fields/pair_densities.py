"""Log densities of pairs on the Gumbel scale, with their derivatives.

With x = exp(−g₁), y = exp(−g₂) and ℓ = x·ℓ₁ + y·ℓ₂ the pair's exponent, the log density is
−ℓ − g₁ − g₂ + log(ℓ₁ℓ₂ − ℓ₁₂) (Padoan, Ribatet and Sisson 2010).
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, log_ndtr, ndtr, stdtr

from fmado_dist._checks import Floats

_LOG_ROOT_TAU = math.log(2 * math.pi) / 2
_TABLE_START, _TABLE_STEP, _TABLE_SIZE = -16.0, 1 / 128, 6145


class Terms(NamedTuple):
    """The log density, and its slopes in g₁, g₂, the pair's θ and the degrees of freedom."""

    value: Floats
    in_first: Floats
    in_second: Floats
    in_theta: Floats
    in_df: Floats | None = None


def husler_reiss_terms(g1: Floats, g2: Floats, x: Floats, y: Floats, theta: Floats) -> Terms:
    """Return the terms of Hüsler-Reiss pairs; `theta` is a column."""
    half = 0.5 / theta
    shift = (g2 - g1) * half
    w, v = theta + shift, theta - shift
    below_w, below_v = ndtr(w), ndtr(v)
    log_at_w, log_at_v = -0.5 * w * w - _LOG_ROOT_TAU, -0.5 * v * v - _LOG_ROOT_TAU
    at_w, at_v = np.exp(log_at_w), np.exp(log_at_v)
    bend = at_v * half / x
    core = below_w * below_v + bend
    log_core, bend = np.log(core), bend / core
    in_w, in_v = at_w * below_v / core, below_w * at_v / core
    if core.min() < 1e-250:  # values far apart at sites that the model ties together
        far = core < 1e-250
        log_w, log_v = log_ndtr(w[far]), log_ndtr(v[far])
        log_bend = (log_at_v + np.log(half) + g1)[far]
        log_core[far] = total = np.logaddexp(log_w + log_v, log_bend)
        bend[far] = np.exp(log_bend - total)
        in_w[far], in_v[far] = (
            np.exp(log_at_w[far] + log_v - total),
            np.exp(log_w + log_at_v[far] - total),
        )
    in_v -= v * bend
    first, second, across = x * below_w, y * below_v, (in_w - in_v) * half
    return Terms(
        log_core - first - second - g1 - g2,
        first - 1 - across + bend,
        second - 1 + across,
        (in_w * v + in_v * w - bend) / theta - 2 * x * at_w,
    )


def log_student_density(a: Floats, degrees: float) -> Floats:
    constant = gammaln((degrees + 1) / 2) - gammaln(degrees / 2) - math.log(degrees * math.pi) / 2
    return constant - (degrees + 1) / 2 * np.log1p(a * a / degrees)


@functools.lru_cache(maxsize=8)
def _student_table(degrees: float) -> Floats:
    """Return cubic pieces of log T in asinh(a), and linear ones of its slope in the degrees."""
    u = _TABLE_START + _TABLE_STEP * np.arange(_TABLE_SIZE)
    a, nudge = np.sinh(u), 1e-5 * degrees
    value, below, above = (
        np.log(np.maximum(stdtr(degrees + h, a), 1e-300)) for h in (0, -nudge, nudge)
    )
    slope = (
        np.exp(np.minimum(log_student_density(a, degrees) - value, 50)) * np.cosh(u) * _TABLE_STEP
    )
    rise, in_degrees = np.diff(value), (above - below) / (2 * nudge)
    cubic = [
        value[:-1],
        slope[:-1],
        3 * rise - 2 * slope[:-1] - slope[1:],
        slope[:-1] + slope[1:] - 2 * rise,
    ]
    bow = np.gradient(np.gradient(in_degrees))[:-1] / 2
    return np.array([*cubic, in_degrees[:-1], np.diff(in_degrees) - bow, bow])


def _table_place(a: Floats) -> tuple[np.ndarray, Floats]:
    place = np.clip((np.arcsinh(a) - _TABLE_START) / _TABLE_STEP, 0, _TABLE_SIZE - 1.000001)
    index = place.astype(np.intp)
    return index, place - index


def _polynomial(table: Floats, index: np.ndarray, place: Floats) -> Floats:
    value = table[-1].take(index, mode="clip")
    for coefficients in table[-2::-1]:
        value *= place
        value += coefficients.take(index, mode="clip")
    return value


def log_student_cdf(a: Floats, degrees: float) -> Floats:
    """Return log T(a) from a table, which is ten times as fast as SciPy."""
    return _polynomial(_student_table(degrees)[:4], *_table_place(a))


def _with_slope_in_degrees(a: Floats, degrees: float) -> tuple[Floats, Floats]:
    table, place = _student_table(degrees), _table_place(a)
    return _polynomial(table[:4], *place), _polynomial(table[4:], *place)


def student_terms(g1: Floats, g2: Floats, x: Floats, y: Floats, rho: Floats, df: float) -> Terms:
    """Return the terms of t-EV pairs; `rho` is a column."""
    degrees, room = df + 1, (1 - rho) * (1 + rho)
    scale = np.sqrt(room / degrees)
    gap = np.clip((g2 - g1) / df, -150, 150)
    up = np.exp(gap)
    down = 1 / up
    a, b = (up - rho) / scale, (down - rho) / scale
    (log_a, a_in_df), (log_b, b_in_df) = (
        _with_slope_in_degrees(a, degrees),
        _with_slope_in_degrees(b, degrees),
    )
    log_at_a, log_at_b = log_student_density(a, degrees), log_student_density(b, degrees)
    log_bend = log_at_b - gap + g1 - np.log(df * scale)
    top = np.maximum(log_a + log_b, log_bend)
    product, bend = np.exp(log_a + log_b - top), np.exp(log_bend - top)
    core = product + bend
    product, bend = product / core, bend / core
    first, second = x * np.exp(log_a), y * np.exp(log_b)
    pull = (degrees + 1) * b / (degrees + b * b)
    in_a = (product - first) * np.exp(log_at_a - log_a)
    in_b = (product - second) * np.exp(log_at_b - log_b) - bend * pull
    in_gap = (in_a * up - in_b * down) / scale - bend
    in_log_scale = -(in_a * a + in_b * b + bend)
    constant = (digamma((degrees + 1) / 2) - digamma(degrees / 2) - 1 / degrees) / 2 - 1 / df
    bend_in_df = constant + (pull * b / degrees - np.log1p(b * b / degrees)) / 2
    in_df = (product - first) * a_in_df + (product - second) * b_in_df + bend * bend_in_df
    return Terms(
        np.log(core) + top - first - second - g1 - g2,
        first - 1 + bend - in_gap / df,
        second - 1 + in_gap / df,
        -(in_a + in_b) / scale - in_log_scale * rho / room,
        in_df - in_gap * gap / df - in_log_scale / (2 * degrees),
    )
