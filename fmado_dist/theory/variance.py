"""The exact asymptotic variance of the λ-madogram."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, unit_array
from fmado_dist.errors import InputError, UndefinedWarning, one_of
from fmado_dist.estimators.madogram import ESTIMATORS
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.copulas.quadrature import fitted_edges, gauss_rule
from fmado_dist.models.missingness import Missingness

_END = 1e-13  # closer than this to 0 or 1, λ takes the limit there
_LAMBDAS_AT_ONCE = 128


def asymptotic_variance(
    copula: Copula, lam: ArrayLike, p: Any = 1.0, estimator: str = "corrected"
) -> Floats:
    """Return the limit of T·Var of the estimated λ-madogram.

    Parameters
    ----------
    copula : Copula
    lam : array_like
        Values of λ in [0, 1].
    p : float or (p_x, p_y, p_xy)
        The chances that X, Y and both are observed. One number stands for (p, p, p²).
    estimator : {"corrected", "hybrid"}

    Returns
    -------
    ndarray
        Shaped like `lam`. Under complete dependence the limit does not exist at λ = ½:
        that entry is NaN, with a warning.

    Notes
    -----
    With k = 1−λ, m = A/(λk), e₁ = m − 1/λ + 1, e₂ = m − 1/k + 1, and (a, b) = (½, ½) for
    the hybrid estimator or (k/2, λ/2) for the corrected one, the influence terms are::

        g  = max(U^λ, V^k) − a·U^λ − b·V^k
        h₁ = a·U^λ − (A − λA′)/e₁ · U^(λe₁)
        h₂ = b·V^k − (A + kA′)/e₂ · V^(ke₂)

    and the limit is::

        Var g/p_xy + (Var h₁ + 2Cov(g, h₁))/p_x + (Var h₂ + 2Cov(g, h₂))/p_y
                   + 2·p_xy·Cov(h₁, h₂)/(p_x·p_y)

    This follows from the hybrid copula process of Segers (2015), after Boulin's work on
    the madogram with missing data.
    """
    if not isinstance(copula, Copula):
        raise InputError(f"copula must come from fmado_dist.copula(), not be {copula!r:.60}")
    one_of("estimator", estimator, ESTIMATORS)
    lam = unit_array("lam", lam)
    (variance,) = limit_variances(copula, lam.ravel(), Missingness.of(p), (estimator,))
    if np.isnan(variance).any():
        message = "under complete dependence the limit variance is undefined at lam = 0.5"
        warnings.warn(message, UndefinedWarning, stacklevel=2)
    return variance.reshape(lam.shape)[()]


def limit_variances(
    copula: Copula, lam: Floats, seen: Missingness, estimators: tuple[str, ...]
) -> Floats:
    """Return the limit for each estimator and λ, sharing the integrals between estimators."""
    variance = np.zeros((len(estimators), lam.size))
    for row, estimator in zip(variance, estimators, strict=True):
        if estimator == "hybrid":
            row[lam < _END] = (1 / seen.p_xy - 1 / seen.p_y) / 48
            row[lam > 1 - _END] = (1 / seen.p_xy - 1 / seen.p_x) / 48
    inner = np.flatnonzero((lam >= _END) & (lam <= 1 - _END))
    integrals = _Integrals(copula)
    for start in range(0, inner.size, _LAMBDAS_AT_ONCE):
        at = inner[start : start + _LAMBDAS_AT_ONCE]
        variance[:, at] = _inner_variances(copula, integrals, lam[at], seen, estimators)
    if copula.pickands(0.5) == 0.5:
        variance[:, lam == 0.5] = np.nan
    return np.maximum(variance, 0)  # a limit of 0 can round to −1e-17


class _Integrals:
    """J(p, q; lo, hi) = pq ∫ [A(s) + p(1−s) + qs]⁻² ds, on a mesh fitted to A."""

    def __init__(self, copula: Copula) -> None:
        self._pickands = copula.pickands
        self._edges = fitted_edges(copula.pickands)
        self._nodes, self._weights = gauss_rule(self._edges[:-1], self._edges[1:])
        self._at_nodes = copula.pickands(self._nodes)

    def split_at(self, lam: Floats, p: Floats, q: Floats) -> tuple[Floats, Floats]:
        """Return J from 0 to λ and from λ to 1. The last axis of `p` and `q` follows λ."""

        def panel_sums(p: Floats, q: Floats, s: Floats, a: Floats, weights: Floats) -> Floats:
            return np.einsum("...n,...n->...", 1 / np.square(a + p * (1 - s) + q * s), weights)

        panels = panel_sums(
            p[..., None, None], q[..., None, None], self._nodes, self._at_nodes, self._weights
        )
        cut = np.searchsorted(self._edges, lam, side="right") - 1
        s, weights = gauss_rule(self._edges[cut], lam)
        below = np.sum(panels * (np.arange(panels.shape[-1]) < cut[:, None]), axis=-1)
        below += panel_sums(p[..., None], q[..., None], s, self._pickands(s), weights)
        return p * q * below, p * q * (panels.sum(axis=-1) - below)


def _inner_variances(
    copula: Copula,
    integrals: _Integrals,
    lam: Floats,
    seen: Missingness,
    estimators: tuple[str, ...],
) -> list[Floats]:
    k = 1 - lam
    pickands, slope = copula.pickands(lam), copula.pickands_derivative(lam)
    m = pickands / (lam * k)
    e1, e2 = np.maximum(m - 1 / lam + 1, 1), np.maximum(m - 1 / k + 1, 1)
    covariance = _covariance(integrals, lam, m, np.stack([lam, lam * e1]), np.stack([k, k * e2]))

    def cov(left: Floats, right: Floats) -> Floats:
        return np.einsum("il,ijl,jl->l", left, covariance, right)

    one, zero = np.ones_like(lam), np.zeros_like(lam)
    variances = []
    for estimator in estimators:
        a, b = (one / 2, one / 2) if estimator == "hybrid" else (k / 2, lam / 2)
        g = np.stack([one, -a, zero, -b, zero])
        h1 = np.stack([zero, a, -(pickands - lam * slope) / e1, zero, zero])
        h2 = np.stack([zero, zero, zero, b, -(pickands + k * slope) / e2])
        variances.append(
            cov(g, g) / seen.p_xy
            + cov(h1, h1 + 2 * g) / seen.p_x
            + cov(h2, h2 + 2 * g) / seen.p_y
            + 2 * seen.p_xy * cov(h1, h2) / (seen.p_x * seen.p_y)
        )
    return variances


def _covariance(integrals: _Integrals, lam: Floats, m: Floats, p: Floats, q: Floats) -> Floats:
    """Return the covariance of (max(U^λ, V^(1−λ)), U^p₀, U^p₁, V^q₀, V^q₁) at each λ."""
    below, above = integrals.split_at(lam, p[:, None], q[None, :])
    u, v = slice(1, 3), slice(3, 5)
    covariance = np.empty((5, 5, lam.size))
    covariance[0, 0] = m / ((m + 2) * (m + 1) ** 2)
    for side, power, share, part in ((u, p, lam, below[:, 0]), (v, q, 1 - lam, above[0])):
        left, right = power[:, None], power[None, :]
        covariance[side, side] = left * right / ((1 + left + right) * (1 + left) * (1 + right))
        covariance[0, side] = covariance[side, 0] = (
            1 / ((m + 1) * (1 + power)) - 1 / (m + power / share + 1) + part
        )
    covariance[u, v] = below + above - (p / (1 + p))[:, None] * (q / (1 + q))[None, :]
    covariance[v, u] = covariance[u, v].swapaxes(0, 1)
    return covariance
