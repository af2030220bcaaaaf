"""Log densities of Hüsler-Reiss and t-EV pairs, with their derivatives.

With Gumbel values g₁ and g₂, x = exp(−g₁), y = exp(−g₂), and ℓ = x·ℓ₁ + y·ℓ₂ the pair's exponent,
the log density is −ℓ − g₁ − g₂ + log(ℓ₁ℓ₂ − ℓ₁₂) (Padoan, Ribatet and Sisson 2010). Below, ℓ₁ℓ₂ is
the *product*, −ℓ₁₂ the *bend*, and their sum the *core*. ``in_a`` is a slope in a.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import digamma, log_ndtr, ndtr

from fmado_dist._backend import compiled_in
from fmado_dist._checks import Floats
from fmado_dist.models.fields.censoring import CensoredPairs, LogPartials
from fmado_dist.models.fields.stationary import PairTerms
from fmado_dist.models.fields.student_table import (
    log_student_cdf,
    log_student_cdf_with_slope,
    log_student_density,
)

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
UNDERFLOW = 1e-250
# Complete dependence has no density, so a search is kept just short of it.
THETA_LIMITS = (1e-9, 1e4)
_HIGHEST_RHO = 1 - 1e-13
_LARGEST_POWER = 150


def husler_reiss_terms(g1: Floats, g2: Floats, x: Floats, y: Floats, theta: Floats) -> PairTerms:
    """Return the terms of pairs with ℓ₁ = Φ(w) and ℓ₂ = Φ(v); `theta` is a column."""
    theta = np.clip(theta, *THETA_LIMITS)
    half = 0.5 / theta
    shift = (g2 - g1) * half
    w = theta + shift
    v = theta - shift
    cdf_w = ndtr(w)
    cdf_v = ndtr(v)
    log_pdf_w = -0.5 * w * w - _LOG_ROOT_TWO_PI
    log_pdf_v = -0.5 * v * v - _LOG_ROOT_TWO_PI
    pdf_w = np.exp(log_pdf_w)
    pdf_v = np.exp(log_pdf_v)

    bend = pdf_v * half / x
    core = cdf_w * cdf_v + bend
    log_core = np.log(core)
    bend_share = bend / core
    in_w = pdf_w * cdf_v / core
    in_v = cdf_w * pdf_v / core
    if core.min() < UNDERFLOW:  # values far apart at sites that the model ties together
        far = core < UNDERFLOW
        log_cdf_w = log_ndtr(w[far])
        log_cdf_v = log_ndtr(v[far])
        log_bend = (log_pdf_v + np.log(half) + g1)[far]
        far_log_core = np.logaddexp(log_cdf_w + log_cdf_v, log_bend)
        log_core[far] = far_log_core
        bend_share[far] = np.exp(log_bend - far_log_core)
        in_w[far] = np.exp(log_pdf_w[far] + log_cdf_v - far_log_core)
        in_v[far] = np.exp(log_cdf_w + log_pdf_v[far] - far_log_core)
    in_v -= v * bend_share

    x_part = x * cdf_w
    y_part = y * cdf_v
    in_gap = (in_w - in_v) * half
    return PairTerms(
        value=log_core - x_part - y_part - g1 - g2,
        in_first=x_part - 1 - in_gap + bend_share,
        in_second=y_part - 1 + in_gap,
        in_theta=(in_w * v + in_v * w - bend_share) / theta - 2 * x * pdf_w,
    )


compiled_husler_reiss_terms = compiled_in("fmado_dist.models.fields._compiled")(husler_reiss_terms)


def student_terms(
    g1: Floats, g2: Floats, x: Floats, y: Floats, rho: Floats, df: float
) -> PairTerms:
    """Return the terms of pairs with ℓ₁ = T(a) and ℓ₂ = T(b); `rho` is a column."""
    rho = np.minimum(rho, _HIGHEST_RHO)
    degrees = df + 1
    unexplained = (1 - rho) * (1 + rho)
    scale = np.sqrt(unexplained / degrees)
    gap = np.clip((g2 - g1) / df, -_LARGEST_POWER, _LARGEST_POWER)
    up = np.exp(gap)
    down = 1 / up
    a = (up - rho) / scale
    b = (down - rho) / scale
    log_cdf_a, cdf_a_in_df = log_student_cdf_with_slope(a, degrees)
    log_cdf_b, cdf_b_in_df = log_student_cdf_with_slope(b, degrees)
    log_pdf_a = log_student_density(a, degrees)
    log_pdf_b = log_student_density(b, degrees)

    log_bend = log_pdf_b - gap + g1 - np.log(df * scale)
    log_unit = np.maximum(log_cdf_a + log_cdf_b, log_bend)  # so that neither part underflows
    product = np.exp(log_cdf_a + log_cdf_b - log_unit)
    bend = np.exp(log_bend - log_unit)
    core = product + bend
    product /= core  # from here on, both are shares of the core
    bend /= core
    x_part = x * np.exp(log_cdf_a)
    y_part = y * np.exp(log_cdf_b)

    pull = (degrees + 1) * b / (degrees + b * b)  # minus the slope of log T′(b)
    in_a = (product - x_part) * np.exp(log_pdf_a - log_cdf_a)
    in_b = (product - y_part) * np.exp(log_pdf_b - log_cdf_b) - bend * pull
    in_gap = (in_a * up - in_b * down) / scale - bend
    in_log_scale = -(in_a * a + in_b * b + bend)
    constant = (digamma((degrees + 1) / 2) - digamma(degrees / 2) - 1 / degrees) / 2 - 1 / df
    bend_in_df = constant + (pull * b / degrees - np.log1p(b * b / degrees)) / 2
    in_df = (product - x_part) * cdf_a_in_df + (product - y_part) * cdf_b_in_df + bend * bend_in_df
    return PairTerms(
        value=np.log(core) + log_unit - x_part - y_part - g1 - g2,
        in_first=x_part - 1 + bend - in_gap / df,
        in_second=y_part - 1 + in_gap / df,
        in_theta=-(in_a + in_b) / scale - in_log_scale * rho / unexplained,
        in_shared=in_df - in_gap * gap / df - in_log_scale / (2 * degrees),
    )


def husler_reiss_partials(pairs: CensoredPairs, theta: Floats) -> LogPartials:
    """Return what the censored likelihood needs of Hüsler-Reiss pairs."""
    theta = np.clip(theta, *THETA_LIMITS)
    shift = pairs.gap / (2 * theta)
    w = theta + shift
    v = theta - shift
    bend = None
    if pairs.exceeding == 2:
        bend = -v * v / 2 - np.log(2 * math.sqrt(2 * math.pi) * theta)
    return LogPartials(log_ndtr(w), log_ndtr(v), bend)


def student_partials(pairs: CensoredPairs, rho: Floats, df: float) -> LogPartials:
    """Return what the censored likelihood needs of t-EV pairs."""
    rho = np.minimum(rho, _HIGHEST_RHO)
    degrees = df + 1
    scale = np.sqrt((1 - rho * rho) / degrees)
    gap = np.clip(pairs.gap / df, -_LARGEST_POWER, _LARGEST_POWER)
    up = np.exp(gap)
    a = (up - rho) / scale
    b = (1 / up - rho) / scale
    bend = None
    if pairs.exceeding == 2:
        bend = log_student_density(b, degrees) - gap - np.log(df * scale)
    return LogPartials(log_student_cdf(a, degrees), log_student_cdf(b, degrees), bend)
