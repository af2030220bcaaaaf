"""Fitting a max-stable field to maxima at sites."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, get_args

import dask
import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, Interval, real
from fmado_dist.analysis.spatial.fit_result import MaxStableFit, trends_of
from fmado_dist.data.site_arrays import (
    SiteValues,
    checked_for_fitting,
    covariate,
    maxima_at_sites,
    refuse_coincident,
    refuse_constant,
    site_coords,
    site_name,
)
from fmado_dist.data.targets import Targets
from fmado_dist.errors import ConvergenceWarning, InputError, MisfitWarning, one_of, warn
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.dependence import Dependence
from fmado_dist.fitting.pairwise import (
    GroupSums,
    OverGroups,
    PairwiseFit,
    fit_pairwise,
    in_this_process,
)
from fmado_dist.fitting.site_pairs import Pairs
from fmado_dist.fitting.surfaces import Surfaces, coefficient_names
from fmado_dist.models.fields.extremal_t import Correlation
from fmado_dist.models.fields.registry import FieldLike, pairwise_field
from fmado_dist.models.fields.stationary import StationaryField
from fmado_dist.models.geometry import Distance, centre, lengths, positions
from fmado_dist.models.gev import GEV_PARAMETERS

MarginKind: TypeAlias = Literal["constant", "ranks", "frechet"]
MARGINS: tuple[MarginKind, ...] = get_args(MarginKind)
# The covariates in which each GEV parameter is linear.
Trends: TypeAlias = Mapping[str, Sequence[str]]

_LAGS_TO_COMPARE = 10_000


def fit_max_stable(
    maxima: SiteValues,
    model: FieldLike = "brown_resnick",
    margins: MarginKind | Trends = "constant",
    *,
    coords: Targets | None = None,
    distance: Distance = "euclidean",
    max_distance: float | None = None,
    fixed: Mapping[str, float] | None = None,
    free: Sequence[str] = (),
    correlation: Correlation = "exponential",
) -> MaxStableFit:
    """Fit a max-stable field by pairwise likelihood.

    Parameters
    ----------
    maxima : DataArray, DataFrame or array
        (time, site), or a grid, with ``lon`` and ``lat``. NaN is missing, and a grid's
        empty cells are left out.
    model : {"brown_resnick", "smith", "schlather", "extremal_t"}
        Or a field of your own; see `register_field`.
    margins : {"constant", "ranks", "frechet"} or dict
        One GEV for all sites; each site's ranks; values that are unit Fréchet already; or
        linear trends in coordinates of the sites, such as ``{"location": ["lon", "alt"]}``.
    coords : DataFrame or array_like, optional
        The sites' places and covariates, if `maxima` lacks them. Rows are matched by label.
    distance : {"euclidean", "km"}
        In the coordinates as they are, or kilometres from longitude and latitude.
    max_distance : float, optional
        Use only the pairs within it.
    fixed : dict, optional
        Parameters to hold, such as ``{"smooth": 1}`` or ``{"shape": 0}``.
    free : list of str
        Parameters to add: ``nugget``, or ``ratio`` and ``angle``.
    correlation : {"exponential", "matern"}

    Returns
    -------
    MaxStableFit
        A fit that did not converge, or ends on a bound, says so and warns.

    Notes
    -----
    It maximises the sum over years and pairs of log((V₁V₂ − V₁₂)·exp(−V)) and the margins'
    Jacobians (Padoan, Ribatet and Sisson 2010). With H its Hessian and J the variance of the
    score over years, the covariance is H⁻¹JH⁻¹ and CLIC = −2·loglik + 2·tr(JH⁻¹) (Varin and
    Vidoni 2005). Large fits spread their pairs over Dask.
    """
    sites = maxima_at_sites(maxima, coords, drop_empty_cells=True)
    values = checked_for_fitting(sites)
    refuse_coincident(sites)
    refuse_constant(sites, values)
    origin = centre(site_coords(sites), distance)
    reach = None if max_distance is None else real("max_distance", max_distance, Interval(0))
    pairs = Pairs.within(positions(site_coords(sites), origin), reach)

    checked_margins = _read_margins(margins)
    trends = trends_of(checked_margins)
    kind = pairwise_field(model)
    names = list(kind.domain)
    if trends is not None:
        names += coefficient_names(trends)
    held = _read_fixed(fixed, names)
    dependence = _search_space(kind, pairs, held, free, correlation)
    if trends is None:
        surfaces = None
        values = unit_frechet(sites, values, by_ranks=margins == "ranks")
    else:
        covariates = {name: covariate(sites, name) for some in trends.values() for name in some}
        surfaces = Surfaces(values, trends, covariates, held)

    found = fit_pairwise(values, pairs, dependence, surfaces, _on_dask)
    params, covariance = _with_held(found, held, names)
    fit = MaxStableFit(
        model=kind.name,
        params=params,
        covariance=covariance.tolist(),
        loglik=float(found.loglik),
        clic=float(found.clic),
        converged=found.converged,
        on_bound=found.on_bound,
        fixed=list(held),
        margins=checked_margins,
        correlation=correlation,
        distance=distance,
        origin=origin,
        n_sites=len(values),
        n_pairs=len(pairs),
        n_years=found.years,
        block=sites.attrs["block"],
        units=None if trends is None else sites.attrs.get("units"),
    )
    if fit.problem:
        warn(f"the fit of {kind.name}: {fit.problem}", ConvergenceWarning)
    return fit


def _read_margins(margins: MarginKind | Trends) -> str | dict[str, list[str]]:
    if isinstance(margins, Mapping):
        return read_trends(margins)
    return one_of("kind of margins", margins, MARGINS)


def read_trends(given: Trends) -> dict[str, list[str]]:
    """Return the covariates of each GEV parameter, as lists."""
    trends = {}
    for key, names in given.items():
        if not np.iterable(names):
            raise InputError(f"the trend of {key} must be a list of covariates, not {names!r}")
        parameter = one_of("GEV parameter", key, GEV_PARAMETERS)
        trends[parameter] = [names] if isinstance(names, str) else list(names)
    return trends


def _read_fixed(fixed: Mapping[str, float] | None, names: list[str]) -> dict[str, float]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise InputError(f"fixed must map names to values, not {fixed!r:.60}")
    return {one_of("parameter", name, names): real(name, value) for name, value in fixed.items()}


def _search_space(
    kind: type[StationaryField],
    pairs: Pairs,
    held: Mapping[str, float],
    free: Sequence[str],
    correlation: str,
) -> Dependence[StationaryField]:
    """Return the field's parameters to estimate, if these pairs can tell them apart."""
    fixed = {name: value for name, value in held.items() if name in kind.domain}
    settings = kind._with_correlation(correlation)
    freed = [free] if isinstance(free, str) else free
    dependence = Dependence(kind, pairs.median_distance(), fixed | settings, freed)
    _refuse_unidentified(dependence, pairs.lags)
    return dependence


def _refuse_unidentified(dependence: Dependence[StationaryField], lags: Floats) -> None:
    """Each distinct lag tells one number, and the field's shared parameter besides."""
    kind = dependence.kind
    names = [name for name in dependence.names if name != kind.shared_parameter]
    scaled = lags[:_LAGS_TO_COMPARE] / lengths(lags).max()
    if {*names, *dependence.fixed} & set(kind.direction_parameters):
        distinguished = scaled[:, :, None] * scaled[:, None]  # the same for h and −h
    else:
        distinguished = lengths(scaled)
    count = len(np.unique(distinguished.round(9), axis=0))
    if count < len(names):
        raise InputError(
            f"pairs at {count} distinct lags cannot tell {', '.join(names)} apart: hold "
            f"{len(names) - count} of them with `fixed`, or use more pairs"
        )


def _with_held(
    found: PairwiseFit, held: dict[str, float], names: list[str]
) -> tuple[dict[str, float], Floats]:
    """Return the estimated and held parameters in the order of `names`, and their covariance."""
    known = held | found.params
    params = {name: known[name] for name in names if name in known}
    estimated = [list(params).index(name) for name in found.params]
    covariance = np.zeros((len(params), len(params)))
    covariance[np.ix_(estimated, estimated)] = found.covariance
    return params, covariance


def unit_frechet(sites: xr.DataArray, values: Floats, by_ranks: bool) -> Floats:
    """Return `values` through their ranks, or as they are if they can be unit Fréchet."""
    if by_ranks:
        is_constant = np.nanmax(values, axis=1) == np.nanmin(values, axis=1)
        if is_constant.any():
            name = site_name(sites, is_constant.argmax())
            raise InputError(f"site {name} is constant, so it has no ranks")
        return -1 / np.log(rank_rows(values).uniforms())
    is_negative = np.any(values <= 0, axis=1)
    if is_negative.any():
        name = site_name(sites, is_negative.argmax())
        raise InputError(f"site {name} is not unit Fréchet: it has a value <= 0")
    # The mean is 1/2, with a variance of at most 1/12 a year however the sites depend.
    mean = np.nanmean(np.exp(-1 / values))
    years = np.sum(~np.isnan(values), axis=1).min()
    if abs(mean - 0.5) > 5 / np.sqrt(12 * years):
        warn(
            f"the values do not look unit Fréchet: exp(-1/z) averages {mean:.2f}, not 0.5",
            MisfitWarning,
        )
    return values


def _on_dask(groups: Sequence[Pairs]) -> OverGroups:
    if len(groups) == 1:
        return in_this_process(groups)
    # Each group is sent to the workers once; only the parameters travel after that.
    delayed = [dask.delayed(lambda group=group: group, pure=False)() for group in groups]
    placed = dask.persist(*delayed)

    def over_groups(function: Callable[[Pairs], GroupSums]) -> Sequence[GroupSums]:
        task = dask.delayed(function, pure=False, traverse=False)
        return dask.compute(*map(task, placed))

    return over_groups


def ranking_rows(fits: Sequence[MaxStableFit]) -> list[dict[str, Any]]:
    """Return a row for each fit, with its CLIC above that of the first."""
    return [
        {
            "model": fit.model,
            "CLIC": f"{fit.clic:.1f}",
            "above best": f"{fit.clic - fits[0].clic:.1f}",
            "loglik": f"{fit.loglik:.1f}",
            "state": fit.problem or "converged",
        }
        for fit in fits
    ]
