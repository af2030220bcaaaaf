"""Fitting a max-stable field to maxima at sites."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, Interval, real
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.data.site_arrays import (
    as_sites,
    checked_for_fitting,
    covariate,
    refuse_coincident,
    refuse_constant,
    site_coords,
    site_name,
)
from fmado_dist.errors import ConvergenceWarning, InputError, MisfitWarning, one_of
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.dependence import PAIRWISE_MODELS, Dependence
from fmado_dist.fitting.pairwise import Pairs, fit_pairwise, in_this_process
from fmado_dist.fitting.surfaces import Surfaces, coefficient_names
from fmado_dist.models.fields.registry import FIELDS
from fmado_dist.models.geometry import centre, lengths, positions
from fmado_dist.models.gev import GEV_PARAMETERS

MARGINS = ("constant", "ranks", "frechet")


def fit_max_stable(
    maxima: Any,
    model: str = "brown_resnick",
    margins: str | Mapping[str, Sequence[str]] = "constant",
    *,
    coords: ArrayLike | None = None,
    distance: str = "euclidean",
    max_distance: float | None = None,
    fixed: Mapping[str, float] | None = None,
    free: Sequence[str] = (),
    correlation: str = "exponential",
) -> MaxStableFit:
    """Fit a max-stable field by pairwise likelihood.

    Parameters
    ----------
    maxima : DataArray, DataFrame or array
        (time, site), or a grid, with ``lon`` and ``lat``. NaN is missing.
    model : {"brown_resnick", "smith", "schlather", "extremal_t"}
    margins : {"constant", "ranks", "frechet"} or dict
        One GEV for all sites; each site's ranks; values that are unit Fréchet already; or
        linear trends in coordinates of the sites, such as ``{"location": ["lon", "alt"]}``.
    coords : array_like, optional
        The sites' places, if `maxima` has no ``lon`` and ``lat``.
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
    sites = as_sites(maxima, coords)
    values = checked_for_fitting(sites)
    refuse_coincident(sites)
    refuse_constant(sites, values)
    if not isinstance(fixed, Mapping | None):
        raise InputError(f"fixed must map names to values, not {fixed!r:.60}")
    origin = centre(site_coords(sites), distance)
    reach = None if max_distance is None else real("max_distance", max_distance, Interval(0))
    pairs = Pairs.within(positions(site_coords(sites), origin), reach)

    margins = (
        read_trends(margins)
        if isinstance(margins, Mapping)
        else one_of("kind of margins", margins, MARGINS)
    )
    trends = margins if isinstance(margins, dict) else {} if margins == "constant" else None
    own = FIELDS[one_of("model", model, PAIRWISE_MODELS)].domain
    known = [*own, *(() if trends is None else coefficient_names(trends))]
    held = {one_of("parameter", name, known): real(name, v) for name, v in (fixed or {}).items()}
    length = pairs.median_distance()
    free = [free] if isinstance(free, str) else free
    dependence = Dependence(
        model, length, {k: v for k, v in held.items() if k in own}, free, correlation
    )
    _refuse_unidentified(dependence, pairs.lags)
    surfaces = None
    if trends is None:
        values = unit_frechet(sites, values, by_ranks=margins == "ranks")
    else:
        covariates = {name: covariate(sites, name) for names in trends.values() for name in names}
        surfaces = Surfaces(values, trends, covariates, held)

    found = fit_pairwise(values, pairs, dependence, surfaces, _on_dask)
    params = {name: (held | found.params)[name] for name in known if name in held | found.params}
    covariance, estimated = (
        np.zeros((len(params),) * 2),
        [list(params).index(name) for name in found.params],
    )
    covariance[np.ix_(estimated, estimated)] = found.covariance
    fit = MaxStableFit(
        model=model,
        params=params,
        covariance=covariance.tolist(),
        loglik=float(found.loglik),
        clic=float(found.clic),
        converged=found.converged,
        on_bound=found.on_bound,
        fixed=list(held),
        margins=margins,
        correlation=correlation,
        distance=distance,
        origin=origin,
        n_sites=len(values),
        n_pairs=len(pairs),
        n_years=found.years,
    )
    if fit.problem:
        warnings.warn(f"the fit of {model}: {fit.problem}", ConvergenceWarning, stacklevel=2)
    return fit


def _refuse_unidentified(dependence: Dependence, lags: Floats) -> None:
    """Each distinct lag tells one number, and extremal-t's df besides."""
    names = [name for name in dependence.names if name != "df"]
    scaled = lags[:10_000] / lengths(lags).max()
    has_direction = dependence.model == "smith" or "ratio" in {*names, *dependence.fixed}
    kinds = scaled[:, :, None] * scaled[:, None] if has_direction else lengths(scaled)
    if (count := len(np.unique(kinds.round(9), axis=0))) < len(names):
        raise InputError(
            f"pairs at {count} distinct lags cannot tell {', '.join(names)} apart: hold "
            f"{len(names) - count} of them with `fixed`, or use more pairs"
        )


def read_trends(given: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """Return the covariates of each GEV parameter, as lists."""
    for key, names in given.items():
        if not np.iterable(names):
            raise InputError(f"the trend of {key} must be a list of covariates, not {names!r}")
    return {
        one_of("GEV parameter", key, GEV_PARAMETERS): [names]
        if isinstance(names, str)
        else list(names)
        for key, names in given.items()
    }


def unit_frechet(sites: xr.DataArray, values: Floats, by_ranks: bool) -> Floats:
    """Return `values` through their ranks, or as they are if they can be unit Fréchet."""
    if by_ranks:
        if (constant := np.nanmax(values, axis=1) == np.nanmin(values, axis=1)).any():
            raise InputError(
                f"site {site_name(sites, constant.argmax())} is constant, so it has no ranks"
            )
        return -1 / np.log(rank_rows(values).uniforms())
    if (negative := np.any(values <= 0, axis=1)).any():
        raise InputError(
            f"site {site_name(sites, negative.argmax())} is not unit Fréchet: it has a value <= 0"
        )
    # The mean is 1/2, with a variance of at most 1/12 a year however the sites depend.
    mean, years = np.nanmean(np.exp(-1 / values)), np.sum(~np.isnan(values), axis=1).min()
    if abs(mean - 0.5) > 5 / np.sqrt(12 * years):
        warnings.warn(
            f"the values do not look unit Fréchet: exp(-1/z) averages {mean:.2f}, not 0.5",
            MisfitWarning,
            stacklevel=3,
        )
    return values


def _on_dask(groups: Sequence[Pairs]) -> Callable[[Callable[[Pairs], Any]], Sequence[Any]]:
    if len(groups) == 1:
        return in_this_process(groups)
    # Each group is sent to the workers once; only the parameters travel after that.
    placed = dask.persist(
        *(dask.delayed(lambda group=group: group, pure=False)() for group in groups)
    )

    def over_groups(function: Callable[[Pairs], Any]) -> Sequence[Any]:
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
