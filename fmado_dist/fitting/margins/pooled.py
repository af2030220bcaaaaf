"""A GEV for each site, with the scales and the shapes pooled by empirical Bayes.

Each site's log σ is drawn towards a line in its location, and its ξ towards the mean over
sites, by as much as their differences are noise. A line does not depend on where zero is, so it
suits temperatures as well as gusts. No scale moves by more than about two standard errors,
so that a site unlike all others keeps its own (Efron and Morris 1972). Points are (μ, log σ, ξ).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.errors import InputError
from fmado_dist.fitting.margins.climbing import climb, uphill_inverse
from fmado_dist.fitting.margins.gev import GUMBEL_LOCATION, GUMBEL_SCALE, MIN_VALUES, Records
from fmado_dist.fitting.margins.likelihood import Curves, gev_terms, gumbel_terms
from fmado_dist.fitting.yearly_errors import with_leverage

# Standard deviations between sites, of log σ and of ξ.
_WIDEST = np.array([2.0, 0.2])
_NARROWEST = np.array([1e-3, 1e-3])
_FEWEST_SITES_FOR_A_LINE = 6
_LONGEST_PULL = 2  # standard errors
_MAX_ROUNDS = 30
_SITES_AT_ONCE = 1024


@dataclass(frozen=True, kw_only=True)
class PooledMargins:
    """The fitted margins, in the data's units."""

    point: Floats  # (sites, 3)
    covariance: Floats  # (sites, 3, 3), with the error that pooling adds
    influence: Floats  # (sites, 3, years): what each year adds to the points
    gumbel: Floats  # (sites, years): the values on the Gumbel scale
    gumbel_slopes: Floats  # (3, sites, years), in the points
    converged: bool


@dataclass(frozen=True, kw_only=True)
class _Prior:
    """Standardised points are Gaussian about ``offset + design @ coefficients``."""

    offset: Floats  # (sites, 3)
    design: Floats  # (sites, 3, coefficients)
    precision: Floats  # (sites, 3), and 0 for the location


def fit_pooled(
    values: Floats, shape: float | None = None, one_shape: bool = False
) -> PooledMargins:
    """Fit values (sites, years), leaving out NaN. A site may have a single value.

    All sites have the `shape` if one is given, and with `one_shape` they share a fitted one.
    """
    records = _standardised(values)
    sites = len(values)
    start = np.tile([GUMBEL_LOCATION, np.log(GUMBEL_SCALE), 0.0], (sites, 1))

    # A first fit, with free scales and one shape, shows how much the sites differ.
    deviations = np.array([_WIDEST[0], _NARROWEST[1]])
    loose = _prior(records, np.ones((sites, 1)), deviations**-2, shape)
    first, _ = _fit_with(records, loose, start)
    line = _line_in_location(records, first)
    own_shapes = not one_shape and shape is None
    between, precision = _variances_between_sites(records, first, line, own_shapes)

    prior = _prior(records, line, precision, shape)
    point, converged = _fit_with(records, prior, first)
    influence, covariance = _errors(records, prior, point, between)

    units = np.stack([records.spread, np.ones(sites), np.ones(sites)], axis=1)
    shift = np.stack([records.mean, np.log(records.spread), np.zeros(sites)], axis=1)
    with np.errstate(all="ignore"):
        gumbel, slopes, _ = gumbel_terms(records.values, *point.T[..., None])
    if not own_shapes:  # the prior has held them together to about 10⁻⁴
        point[:, 2] = point[:, 2].mean() if shape is None else shape
    if shape is not None:
        covariance[:, 2] = covariance[:, :, 2] = influence[:, 2] = 0
    return PooledMargins(
        point=shift + units * point,
        covariance=covariance * units[:, None] * units[..., None],
        influence=influence * units[..., None],
        gumbel=gumbel,
        gumbel_slopes=np.nan_to_num(slopes) / units.T[..., None],
        converged=converged,
    )


def _standardised(values: Floats) -> Records:
    """Standardise each site. One with too few values takes the others' typical spread."""
    records = Records.of(values)
    own = records.spread * np.nanstd(records.values, axis=1)
    has_spread = (np.sum(~np.isnan(values), axis=1) >= MIN_VALUES) & (own > 0)
    if not has_spread.any():
        raise InputError(f"site-wise margins need a site with {MIN_VALUES} values, not all equal")
    typical = np.median(records.spread[has_spread])
    spread = np.where(has_spread, records.spread, np.maximum(typical, own))
    rescaled = records.values * (records.spread / spread)[:, None]
    return Records(rescaled, records.censored, records.mean, spread)


def _line_in_location(records: Records, point: Floats) -> Floats:
    """Return the design of the prior mean of log σ."""
    location = records.mean + records.spread * point[:, 0]
    # A few values may put a location far out, and its scale must not follow.
    sure = location[np.sum(~np.isnan(records.values), axis=1) >= MIN_VALUES]
    location = np.clip(location, sure.min(), sure.max())
    ones = np.ones((location.size, 1))
    if location.size < _FEWEST_SITES_FOR_A_LINE or np.ptp(location) < 1e-6 * records.spread.min():
        return ones
    return np.column_stack([ones, (location - location.mean()) / location.std()])


def _prior(records: Records, line: Floats, precision: Floats, shape: float | None) -> _Prior:
    sites, columns = line.shape
    design = np.zeros((sites, 3, columns + 1))
    design[:, 1, :columns] = line
    design[:, 2, columns] = shape is None
    offset = np.zeros((sites, 3))
    offset[:, 1] = -np.log(records.spread)
    offset[:, 2] = shape or 0
    of_all = np.zeros((sites, 3))
    of_all[:, 1:] = precision
    return _Prior(offset=offset, design=design, precision=of_all)


def _fit_with(records: Records, prior: _Prior, start: Floats) -> tuple[Floats, bool]:
    """Take Newton steps in the prior's coefficients, refitting the sites after each."""
    stacked = prior.design[:, 1:].reshape(-1, prior.design.shape[2])
    coefficients = np.linalg.lstsq(stacked, (start - prior.offset)[:, 1:].ravel())[0]
    point = start
    for _ in range(_MAX_ROUNDS):
        centre = prior.offset + prior.design @ coefficients
        point, information, converged = _climb_towards(records, centre, prior.precision, point)
        gradient = np.einsum("skc,sk->c", prior.design, prior.precision * (point - centre))
        _, curvature = _pull(prior, uphill_inverse(information)[0])
        step = uphill_inverse(curvature[None])[0][0] @ gradient
        if step @ gradient < 1e-7:
            return point, converged
        coefficients = coefficients + step / max(1, 5 * np.abs(step).max())
    return point, False


def _climb_towards(
    records: Records, centre: Floats, precision: Floats, start: Floats
) -> tuple[Floats, Floats, bool]:
    """Return the sites' modes under a Gaussian prior, and the information there.

    The term log σ makes up for fitting each location, which would shrink the scales by about
    1/2n (Cox and Reid 1987).
    """
    points = []
    informations = []
    converged = True
    for first in range(0, len(start), _SITES_AT_ONCE):

        def penalised(rows: Ints, point: Floats, first: int = first) -> Curves:
            loglik, gradient, information = records.curves(first + rows, point)
            gap = point - centre[first + rows]
            weight = precision[first + rows]
            return Curves(
                loglik=loglik + point[:, 1] - np.vecdot(gap**2, weight) / 2,
                gradient=gradient + np.array([0, 1, 0]) - gap * weight,
                information=information + weight[..., None] * np.eye(3),
            )

        point, curves, at_maximum = climb(penalised, start[first : first + _SITES_AT_ONCE])
        points.append(point)
        informations.append(curves.information)
        converged &= bool(at_maximum.all())
    return np.concatenate(points), np.concatenate(informations), converged


def _pull(prior: _Prior, inverse: Floats) -> tuple[Floats, Floats]:
    """Return the slopes of the sites' modes in the coefficients, and the latter's information."""
    weighted = prior.precision[..., None] * prior.design
    follows = inverse @ weighted
    return follows, np.einsum("skc,skd->cd", weighted, prior.design - follows)


def _variances_between_sites(
    records: Records, point: Floats, line: Floats, own_shapes: bool
) -> tuple[Floats, Floats]:
    """Return the variances of log σ and ξ about their prior means, and the priors' precisions.

    Sites that meet the same storms err together, which says nothing of their differences. The
    estimate is DerSimonian and Laird's (1986), with Morris's (1983) factor for few sites.
    """
    _, scores, bends = gev_terms(records.values, point, records.censored)
    count = np.sum(~np.isnan(records.values), axis=1)
    # With the location in units of its scale, all sites have the same information in a value.
    units = np.stack([np.exp(point[:, 1]), np.ones(count.size), np.ones(count.size)])
    of_one_value = -np.einsum("klst,ks,ls->kl", bends, units, units) / count.sum()
    free = 3 if own_shapes else 2
    inverse = np.zeros((3, 3))
    inverse[:free, :free] = uphill_inverse(of_one_value[None, :free, :free])[0][0]
    influence = np.einsum("kl,lst,ls->kst", inverse, scores, units / count)
    unpooled = point.T + influence.sum(axis=2)
    unpooled[1] += np.log(records.spread)

    between = np.tile(_WIDEST**2 * [1, own_shapes], (count.size, 1))
    precision = 1 / np.maximum(between, _NARROWEST**2)
    for index, design in enumerate([line, line[:, :1]][: free - 1]):
        parameter = index + 1
        degrees = count.size - design.shape[1]
        if degrees <= 2:
            continue
        weights = count / inverse[parameter, parameter]
        columns = np.column_stack([unpooled[parameter], influence[parameter]])
        gaps, noise_share = _gaps_and_noise(columns, design, weights)
        surplus = gaps @ gaps * degrees / (degrees - 2) - noise_share * count.size
        variance = surplus / (degrees * weights.mean())
        between[:, index] = np.clip(variance, _NARROWEST[index] ** 2, _WIDEST[index] ** 2)
        precision[:, index] = np.minimum(noise_share / between[:, index], _NARROWEST[index] ** -2)
        if parameter == 1:
            _limit_pull(between[:, index], precision[:, index], gaps, weights)
    return between, precision


def _gaps_and_noise(columns: Floats, design: Floats, weights: Floats) -> tuple[Floats, float]:
    """Regress estimates, and then each year's influence on them, on `design`.

    Return the estimates' residuals in standard errors, and the share of noise that is left.
    """
    roots = np.sqrt(weights)[:, None]
    weighted = roots * columns
    basis, _ = np.linalg.qr(roots * design)
    residuals = weighted - basis @ (basis.T @ weighted)
    share = np.square(residuals[:, 1:]).sum() / np.square(weighted[:, 1:]).sum()
    return residuals[:, 0], max(share, 1e-3)


def _limit_pull(between: Floats, precision: Floats, gaps: Floats, weights: Floats) -> None:
    """Loosen, in place, the prior of each site that it would move too far."""
    pull = np.abs(gaps) * precision / (precision + weights)
    far = pull > _LONGEST_PULL
    precision[far] = weights[far] / (np.abs(gaps[far]) / _LONGEST_PULL - 1)
    between[far] = gaps[far] ** 2 / weights[far]


def _errors(
    records: Records, prior: _Prior, point: Floats, between: Floats
) -> tuple[Floats, Floats]:
    """Return each year's influence on the standardised points, and the covariance of each."""
    _, scores, bends = gev_terms(records.values, point, records.censored)
    information = -bends.sum(axis=-1).transpose(2, 0, 1)
    inverse, _ = uphill_inverse(information + prior.precision[..., None] * np.eye(3))
    follows, curvature = _pull(prior, inverse)

    # Without a year there is less information too, so the year moves the fit further.
    scores = scores.transpose(1, 0, 2)
    scores = scores - np.einsum("klst,slt->skt", bends, inverse @ scores)
    own = inverse @ scores
    of_coefficients = uphill_inverse(curvature[None])[0][0]
    pushes = np.einsum("skc,skt->tc", follows, scores) @ of_coefficients
    yearly_curvature = -np.einsum("skc,klst,sld->tcd", follows, bends, follows, optimize=True)
    influence = own + follows @ with_leverage(pushes, of_coefficients @ yearly_curvature).T
    influence -= influence.mean(axis=2, keepdims=True)

    # A short record's residuals understate its noise, which is at least the model's.
    missed = inverse @ information @ inverse - own @ own.swapaxes(1, 2)
    pulled = (inverse * prior.precision[:, None])[..., 1:]
    from_pooling = (pulled * between[:, None]) @ pulled.swapaxes(1, 2)
    covariance = influence @ influence.swapaxes(1, 2) + _positive_part(missed) + from_pooling
    return influence, covariance


def _positive_part(matrices: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(matrices)
    return (axes * np.maximum(sizes, 0)[:, None]) @ axes.swapaxes(1, 2)
