"""The limit variance of the w-madogram, from its influence function.

Everything is a covariance of powers of Y_j = U_j^(1/w_j) and of their maximum M, and each of
those is one integral of the stable tail dependence function ℓ(x) = V(1/x).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, Ints, float_array, real, whole
from fmado_dist._labels import in_order_of_rows
from fmado_dist.errors import InputError, one_of
from fmado_dist.estimators.madogram import ESTIMATORS, Estimator
from fmado_dist.estimators.w_madogram import checked_weights, madogram_of_pickands, margin_weights
from fmado_dist.models.copulas.base import Copula
from fmado_dist.models.copulas.quadrature import fitted_edges, gauss_rule, unit_integrals
from fmado_dist.models.fields.base import Field
from fmado_dist.models.geometry import site_array
from fmado_dist.models.missingness import CHANCE

MAX_SITES = 1000
_NEGLIGIBLE = 1e-12  # a weight below it moves no result by more
_VALUES_AT_ONCE = 2**20
_CACHED_VALUES = 2**15


class Limits(NamedTuple):
    """Exact values at each w. `variance` has a row for each estimator."""

    pickands: Floats
    madogram: Floats
    variance: Floats


def w_madogram_variance(
    field: Field,
    coords: ArrayLike,
    w: ArrayLike,
    p: ArrayLike = 1.0,
    estimator: Estimator = "corrected",
) -> Floats:
    """Return the limit of T·Var of `w_madogram`, for T draws of a field at some sites.

    Parameters
    ----------
    field : Field
        ``logistic`` and ``hkevp`` take up to 1,000 sites, and are good to 10⁻⁹. The
        Gaussian-based fields take up to 10, and are good to 10⁻⁴ or better.
    coords : array_like, shape (sites, 1 to 3)
    w : array_like, shape (..., sites)
        Weights of at least 0 that sum to 1, in the order of `coords`; by label if both have them.
    p : float or array_like
        The chance that a value is observed, independently of all others: one number, or one
        for each site.
    estimator : {"corrected", "hybrid"}

    Returns
    -------
    ndarray
        The shape of `w` without its last axis.

    Notes
    -----
    With A = ℓ(w), m_j = ∂ℓ/∂w_j and e_j = 1 + A − w_j; and with a_j = 1/d for the hybrid
    estimator and (1 + (d − 1)·w_j)/d for the corrected one::

        g   = max_j Y_j − Σ a_j·Y_j
        h_j = a_j·Y_j − (m_j/e_j)·Y_j^e_j
        T·Var → Var g/Π p_j + Σ_j (Var h_j + 2·Cov(g, h_j))/p_j + Σ_{j≠k} Cov(h_j, h_k)

    After Boulin, Di Bernardino, Laloë and Toulemonde (2022).

    Examples
    --------
    >>> import fmado_dist as fm
    >>> field = fm.field("logistic", alpha=0.5)
    >>> round(float(fm.w_madogram_variance(field, [0, 1, 2], [0.2, 0.3, 0.5], p=0.9)), 6)
    0.020719
    """
    if not isinstance(field, Field):
        raise InputError(f"field must come from fmado_dist.field, not {field!r:.60}")
    one_of("estimator", estimator, ESTIMATORS)
    w = in_order_of_rows(coords, "w", w)
    p = in_order_of_rows(coords, "p", p)
    coords = site_array(coords)
    check_sites(field, coords)
    weights = checked_weights(w, len(coords))
    chances = _checked_chances(p, len(coords))
    found = limits(field, coords, weights.reshape(-1, len(coords)), chances, [estimator])
    return found.variance.reshape(weights.shape[:-1])[()]


def check_sites(field: Field, coords: Floats) -> None:
    """Refuse sites at which `limits` cannot be found."""
    whole("the number of sites", len(coords), 2, MAX_SITES)
    field._check_for_slopes(coords)


def _checked_chances(p: ArrayLike, sites: int) -> Floats:
    given = float_array("p", p)
    if given.shape not in ((), (sites,)):
        raise InputError(f"p must be one number, or one for each of the {sites} sites")
    for chance in given.flat:
        real("p", chance, CHANCE)
    chances = np.full(sites, given)
    if chances.prod() < 1e-100:
        raise InputError("with this p, no row is ever complete")
    return chances


def limits(
    field: Field, coords: Floats, w: Floats, chances: Floats, estimators: Sequence[str]
) -> Limits:
    """Return the exact values for each row of `w`."""
    field = field._tied_to(coords)
    pickands = np.empty(len(w))
    variance = np.empty((len(estimators), len(w)))
    # A site with no weight has Y = 0, and only makes complete rows rarer.
    rows_by_pattern: dict[tuple[bool, ...], list[int]] = {}
    for index, pattern in enumerate((w > _NEGLIGIBLE).tolist()):
        rows_by_pattern.setdefault(tuple(pattern), []).append(index)
    for pattern, alike in rows_by_pattern.items():
        used = np.array(pattern)
        step = max(1, _VALUES_AT_ONCE // used.sum() ** 2)
        for start in range(0, len(alike), step):
            rows = alike[start : start + step]
            terms = _Terms(field, coords[used], w[rows][:, used])
            pickands[rows] = terms.pickands
            for row, estimator in zip(variance, estimators, strict=True):
                a = margin_weights(w[rows], estimator)[:, used]
                row[rows] = terms.variance(a, chances[used], chances.prod())
    return Limits(pickands, madogram_of_pickands(pickands, w), variance)


class _Terms:
    """The covariances of M and of two powers of each Y_j, for positive weights (w, site)."""

    def __init__(self, field: Field, coords: Floats, w: Floats) -> None:
        self._field = field
        self._coords = coords
        self._w = w
        self._slopes = field._tail_slopes(coords, w)
        self.pickands = np.vecdot(w, self._slopes)
        # The two powers, 1 and e_j, run along the last axis.
        self._powers = np.stack([np.ones(w.shape), 1 + self.pickands[:, None] - w], axis=-1)
        self._with_maximum = self._covariances_with_maximum()  # (w, site, power)
        self._between = self._covariances_between_sites()  # (w, site, site, power, power)

    def variance(self, a: Floats, chances: Floats, chance_of_row: float) -> Floats:
        """Return the limit for the estimator with the margin weights `a`."""
        pickands = self.pickands
        # g is M plus the powers times `in_g`, and h_j is its own two powers times `in_h`.
        in_g = np.stack([-a, np.zeros(a.shape)], axis=-1)
        in_h = np.stack([a, -self._slopes / self._powers[..., 1]], axis=-1)
        g_with_powers = self._with_maximum + np.einsum("wjkef,wkf->wje", self._between, in_g)
        of_maximum = pickands / ((pickands + 2) * (pickands + 1) ** 2)
        of_g = of_maximum + ((self._with_maximum + g_with_powers) * in_g).sum(axis=(1, 2))
        g_with_h = (g_with_powers * in_h).sum(axis=2)
        among_h = np.einsum("wje,wjkef,wkf->wjk", in_h, self._between, in_h)
        of_h = among_h.diagonal(axis1=1, axis2=2)
        across = among_h.sum(axis=(1, 2)) - of_h.sum(axis=1)
        total = of_g / chance_of_row + ((of_h + 2 * g_with_h) / chances).sum(axis=1) + across
        return np.maximum(total, 0)  # below 0 by rounding alone

    def _covariances_with_maximum(self) -> Floats:
        """Return Cov(M, Y_j^e).

        E[(1 − M)(1 − Y_j^e)] = 1/(1 + A) − 1/(1 + A + e) + e·∫ (r + e + ℓ(w_j, r·w_others))⁻² dr.
        """
        count, sites = self._w.shape
        powers = self._powers.reshape(-1, 2)

        def integrand(owner: Ints, r: Floats) -> Floats:
            row, site = np.divmod(owner, sites)
            x = self._w[row] * np.maximum(r, _NEGLIGIBLE)[:, None]
            x[np.arange(len(x)), site] = self._w[row, site]
            tail = self._field._tail(self._coords, x)
            e = powers[owner]
            return e / ((r + tail)[:, None] + e) ** 2

        integrals = unit_integrals(
            integrand, count * sites, self._field._tail_error, _VALUES_AT_ONCE // sites
        )
        e = self._powers
        above = 1 + self.pickands[:, None, None]
        product = 1 / above - 1 / (above + e) + integrals.reshape(e.shape)
        return product - e / (e + self._w[..., None]) / above

    def _covariances_between_sites(self) -> Floats:
        """Return Cov(Y_j^e, Y_k^f)."""
        count, sites = self._w.shape
        of_u = self._powers / self._w[..., None]
        covariances = np.empty((count, sites, sites, 2, 2))
        p = of_u[..., :, None]
        q = of_u[..., None, :]
        own = np.arange(sites)
        covariances[:, own, own] = 1 / (1 + p + q) - 1 / ((1 + p) * (1 + q))
        pairs = np.transpose(np.triu_indices(sites, 1))
        # Pairs that are alike share one curve.
        for group in [pairs] if self._field._is_exchangeable else pairs[:, None]:
            if not group.size:
                continue
            first, second = group.T
            pair = self._field._pair(self._coords[group[0]])
            found = _covariances_of_powers(pair, p[:, first], q[:, second])
            covariances[:, first, second] = found
            covariances[:, second, first] = found.swapaxes(-1, -2)
        return covariances


def _covariances_of_powers(pair: Copula, p: Floats, q: Floats) -> Floats:
    """Return Cov(U^p, V^q), from E[(1 − U^p)(1 − V^q)] = pq·∫ (A(t) + p·(1 − t) + q·t)⁻² dt."""
    p, q = np.broadcast_arrays(p, q)
    # High powers put the integral near an end, within about 1/power.
    edges = fitted_edges(pair._pickands, finest=1e-3 / max(p.max(), q.max()), tolerance=1e-10)
    t, weights = (one.ravel() for one in gauss_rule(edges[:-1], edges[1:]))
    basis = np.stack([pair._pickands(t), 1 - t, t])
    coefficients = np.column_stack([np.ones(p.size), p.ravel(), q.ravel()])
    step = max(1, _CACHED_VALUES // t.size)
    integrals = [
        1 / np.square(coefficients[start : start + step] @ basis) @ weights
        for start in range(0, p.size, step)
    ]
    return p * q * (np.concatenate(integrals).reshape(p.shape) - 1 / ((1 + p) * (1 + q)))
