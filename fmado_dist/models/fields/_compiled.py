"""The Numba twin of `pair_densities.husler_reiss_terms`.

SciPy's normal cdf takes one value at a time. Here it is the density times Mills' ratio, which is
a polynomial that vectorises. Exponentials and logarithms are left to NumPy, whose own do.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from fmado_dist._backend import jit
from fmado_dist._checks import Floats
from fmado_dist.models.fields import pair_densities
from fmado_dist.models.fields.stationary import PairTerms

_fused = functools.partial(jit, fastmath={"contract"})
_CENTRE = 4.0  # (a − centre)/(a + centre) takes all positive a into (−1, 1)
_DEGREE = 23
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_LOWEST_EXPONENT = -700.0  # subnormal numbers are slow


def _scaled_mills_ratio(t: Floats) -> Floats:
    a = _CENTRE * (1 + t) / (1 - t)
    return (a + _CENTRE) * math.sqrt(math.pi / 2) * erfcx(a / math.sqrt(2))


_POWERS = Chebyshev.interpolate(_scaled_mills_ratio, _DEGREE).convert(kind=Polynomial).coef
# Even and odd powers are summed apart, from the highest, which halves the wait for each step.
_EVEN = np.ascontiguousarray(_POWERS[-2::-2])
_ODD = np.ascontiguousarray(_POWERS[::-2])


def husler_reiss_terms(g1: Floats, g2: Floats, x: Floats, y: Floats, theta: Floats) -> PairTerms:
    thetas = theta[:, 0].clip(*pair_densities.THETA_LIMITS)
    densities = _log_densities(g1, g2, thetas)
    np.exp(densities, out=densities)
    core, rest, in_first, in_second, in_theta = _terms(g1, g2, x, y, thetas, densities)
    if core.min() < pair_densities.UNDERFLOW:
        return pair_densities.husler_reiss_terms(g1, g2, x, y, theta)
    value = np.log(core, out=core)
    value += rest
    return PairTerms(value, in_first, in_second, in_theta)


@_fused
def _log_densities(g1: Floats, g2: Floats, thetas: Floats) -> Floats:
    logs = np.empty(g1.shape)
    for pair, theta in enumerate(thetas):
        half = 0.5 / theta
        for year in range(g1.shape[1]):
            w = theta + (g2[pair, year] - g1[pair, year]) * half
            logs[pair, year] = max(-0.5 * w * w - _LOG_ROOT_TWO_PI, _LOWEST_EXPONENT)
    return logs


@functools.partial(_fused, inline="always")
def _cdf(score: float, density: float) -> float:
    inverse = 1 / (abs(score) + _CENTRE)
    t = (abs(score) - _CENTRE) * inverse
    square = t * t
    even = 0.0
    odd = 0.0
    for step in range((_DEGREE + 1) // 2):
        even = even * square + _EVEN[step]
        odd = odd * square + _ODD[step]
    tail = density * (even + odd * t) * inverse
    return tail if score < 0 else 1 - tail


@_fused
def _terms(
    g1: Floats, g2: Floats, x: Floats, y: Floats, thetas: Floats, densities: Floats
) -> Floats:
    """Return the core, the rest of the value, and the three slopes."""
    years = g1.shape[1]
    size = g1.size
    theta_of, half_of = np.empty((2, size))
    for pair, theta in enumerate(thetas):
        theta_of[pair * years : (pair + 1) * years] = theta
        half_of[pair * years : (pair + 1) * years] = 0.5 / theta
    first, second, of_first, of_second = g1.ravel(), g2.ravel(), x.ravel(), y.ravel()
    pdfs_w = densities.ravel()
    terms = np.empty((5, size))
    for i in range(size):
        theta = theta_of[i]
        half = half_of[i]
        shift = (second[i] - first[i]) * half
        w = theta + shift
        v = theta - shift
        pdf_w = pdfs_w[i]
        per_y = pdf_w / of_second[i]  # φ(w)/y = φ(v)/x
        pdf_v = per_y * of_first[i]
        cdf_w = _cdf(w, pdf_w)
        cdf_v = _cdf(v, pdf_v)
        bend = per_y * half
        core = cdf_w * cdf_v + bend
        per_core = 1 / core
        bend_share = bend * per_core
        in_w = pdf_w * cdf_v * per_core
        in_v = cdf_w * pdf_v * per_core - v * bend_share
        x_part = of_first[i] * cdf_w
        y_part = of_second[i] * cdf_v
        in_gap = (in_w - in_v) * half
        terms[0, i] = core
        terms[1, i] = -x_part - y_part - first[i] - second[i]
        terms[2, i] = x_part - 1 - in_gap + bend_share
        terms[3, i] = y_part - 1 + in_gap
        terms[4, i] = (in_w * v + in_v * w - bend_share) * 2 * half - 2 * of_first[i] * pdf_w
    return terms.reshape((5, *g1.shape))
