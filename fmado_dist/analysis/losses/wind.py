"""The wind case study: from seasonal maxima to the risk of a portfolio."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
import xarray as xr

from fmado_dist._checks import IntOrGenerator, whole
from fmado_dist.analysis.losses.correlation import correlation_distance, correlation_interval
from fmado_dist.analysis.losses.empirical import empirical_correlation
from fmado_dist.analysis.losses.grid_correlation import correlation_map
from fmado_dist.analysis.losses.gust_units import DEFAULT_UNIT, SpeedUnit, in_metres_per_second
from fmado_dist.analysis.losses.portfolio import (
    MAX_SITES_WITH_OWN_MARGINS,
    REFERENCE_GUST,
    loss_moments,
    portfolio_risk,
)
from fmado_dist.analysis.spatial.fit_checks import hold_out
from fmado_dist.analysis.spatial.fit_margins import Choice, choose_margins, without_misfit_warnings
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.analysis.spatial.max_stable import fit_max_stable
from fmado_dist.data.maxima.yearly import yearly_maxima
from fmado_dist.data.site_arrays import (
    SiteValues,
    as_sites,
    checked_for_fitting,
    grid_around,
    site_coords,
    without_empty,
)
from fmado_dist.data.targets import Exposure, Targets, as_exposure
from fmado_dist.data.times.blocks import UNNAMED_BLOCK, block_name
from fmado_dist.errors import DataWarning, FmadoWarning, InputError, MisfitWarning, one_of, warn
from fmado_dist.models.fields.base import MAX_SIMULATED_SITES
from fmado_dist.models.geometry import EARTH_RADIUS, Distance, lengths

WindMargins: TypeAlias = Literal["auto", "constant", "sitewise"]
DEFAULT_MODELS = ("brown_resnick", "smith")


@dataclass(frozen=True)
class WindStudy:
    """The result of `wind_study`.

    Attributes
    ----------
    maxima : DataArray
        The seasonal maxima, in m/s.
    candidates : list of MaxStableFit
        Each model's fit to two thirds of the sites, the chosen one first. They are in order of
        CLIC, with any that did not converge last.
    held_out : DataArray
        The maxima (time, site) of the other third.
    fit : MaxStableFit
        The chosen model, fitted to all the sites.
    power, reference : float
        The damage is (gust/reference)^power.
    correlation : Dataset
        The fit's `correlation_interval`, along ``direction`` and ``distance``. The directions
        are "any way" if it is isotropic, and otherwise "west to east" and "south to north".
    empirical : Dataset
        The `empirical_correlation` of the maxima, pooled by distance.
    correlation_map : DataArray
        The correlation with the loss at the middle of the sites, on a grid over them.
    reach : dict
        For each direction, the distance at which the correlation falls to 0.1, or None.
    exposure : DataArray or None
        As it was given. None stands for 1 at each site.
    loss : Dataset
        The result of `portfolio_loss`.
    risk : Dataset or None
        The result of `portfolio_risk`, or None if the insured sites are too many to simulate.
    notes : list of str
        The warnings that were raised, each once.
    margins_reason : str
        Which margins the fit has, and why.
    """

    maxima: xr.DataArray
    candidates: list[MaxStableFit]
    held_out: xr.DataArray
    fit: MaxStableFit
    power: float
    reference: float
    correlation: xr.Dataset
    empirical: xr.Dataset
    correlation_map: xr.DataArray
    reach: dict[str, float | None]
    exposure: xr.DataArray | None
    loss: xr.Dataset
    risk: xr.Dataset | None
    notes: list[str]
    margins_reason: str = ""


def wind_study(
    maxima: SiteValues,
    exposure: Exposure | None = None,
    *,
    unit: SpeedUnit | str | float = DEFAULT_UNIT,
    power: float = 10,
    reference: float = REFERENCE_GUST,
    models: Sequence[str] = DEFAULT_MODELS,
    distance: Distance = "euclidean",
    max_distance: float | None = None,
    replicates: int = 20_000,
    seed: IntOrGenerator = 0,
    on_step: Callable[[str], object] | None = None,
    season: str = "Oct-Mar",
    coords: Targets | None = None,
    margins: WindMargins = "auto",
) -> WindStudy:
    """Run the case study of Koch (2024) on seasonal maxima of gusts.

    It fits `models` to two thirds of the sites, picks one by CLIC, refits it to all, and
    finds the correlation of losses and the risk of `exposure` (default: 1 at each site).
    `write_wind_report` draws the result, with checks on the other third.

    Parameters
    ----------
    maxima : DataArray
        Dated values that are several to a year are reduced to the maxima of `season`.
    exposure, power, reference, replicates
        As in `portfolio_risk`.
    unit : str or float
        "m/s", "0.1m/s", "km/h", "kn", "mph", or the factor that gives m/s. Default: the
        ``units`` that `maxima` declares, or else m/s.
    models, distance, max_distance, coords
        As in `fit_max_stable`.
    seed : int or numpy.random.Generator
        It chooses the sites to fit, and seeds `portfolio_risk`.
    on_step : callable, optional
        Told of each step as it begins.
    season : str
    margins : {"auto", "constant", "sitewise"}
        One GEV for all sites, as in the paper, or each site's own with one shape. "auto" keeps
        the first if it fits the sites' records, and else takes the second, with a warning.

    Returns
    -------
    WindStudy
    """
    if not models:
        raise InputError("name at least one model")
    one_of("kind of margins", margins, get_args(WindMargins))
    if not isinstance(seed, np.random.Generator):
        seed = whole("seed", seed)
    if exposure is not None:
        exposure = as_exposure(exposure)
    say = on_step or (lambda step: None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        maxima = yearly_maxima(maxima, season)
        if coords is not None:
            maxima = as_sites(maxima, coords)
        maxima = in_metres_per_second(maxima, unit)
        sites = _sites_with_maxima(maxima)
        two_thirds, held_out = hold_out(sites, 1 / 3, seed)

        choice = _margins_for(sites, margins)
        fit_to = functools.partial(
            fit_max_stable,
            margins=choice.kind,
            distance=distance,
            max_distance=max_distance,
            one_shape=choice.kind == "sitewise",  # a high power magnifies the noise of a shape
        )

        say(f"Fitting {', '.join(models)} to {two_thirds.sizes['site']} sites")
        with without_misfit_warnings():
            candidates = [fit_to(two_thirds, model) for model in models]
        candidates.sort(key=lambda fit: (not fit.converged, fit.clic))

        say(f"Fitting {candidates[0].model} to all {sites.sizes['site']} sites")
        fit = fit_to(sites, candidates[0].model)

        say("Finding the correlation of losses")
        correlation = _correlation_curves(fit, sites, power)
        reach = {name: _reach(fit, power, angle) for name, angle in _directions(fit).items()}
        empirical = empirical_correlation(sites, power, bins=15, distance=distance)
        middle = site_coords(sites).mean(axis=0)
        mapped = correlation_map(fit, grid_around(sites), middle, power=power)

        say("Finding the portfolio's risk")
        insured = _one_at_each_site(maxima) if exposure is None else exposure
        _warn_if_outside(insured, sites)
        loss = _moments_within_limits(fit, insured, power, reference)
        risk = _risk_if_simulable(fit, insured, power, reference, replicates, seed)

    return WindStudy(
        maxima=maxima,
        candidates=candidates,
        held_out=held_out,
        fit=fit,
        power=power,
        reference=reference,
        correlation=correlation,
        empirical=empirical,
        correlation_map=mapped,
        reach=reach,
        exposure=exposure,
        loss=loss,
        risk=risk,
        notes=_pass_on(caught),
        margins_reason=choice.reason,
    )


def _margins_for(sites: xr.DataArray, asked: WindMargins) -> Choice:
    if asked != "auto":
        return Choice(asked, f"{asked} margins are used, as asked")
    choice = choose_margins(sites)
    if choice.kind != "constant":
        warn(choice.reason, FmadoWarning)
    return choice


def _pass_on(caught: list[warnings.WarningMessage]) -> list[str]:
    """Raise the warnings again at the user's call, and return this package's texts, each once."""
    notes = []
    for warning in caught:
        warnings.warn(warning.message, stacklevel=3)
        if issubclass(warning.category, FmadoWarning):
            notes.append(str(warning.message))
    return list(dict.fromkeys(notes))


def _sites_with_maxima(maxima: xr.DataArray) -> xr.DataArray:
    """Return the maxima (time, site) without the empty sites, if enough are left."""
    sites = without_empty(as_sites(maxima), "sites")
    block = block_name(sites)
    if block not in ("year", UNNAMED_BLOCK):
        warn(
            f"these are maxima of a {block} with no dates, so each 'season' here is a {block}",
            DataWarning,
        )
    if len(checked_for_fitting(sites)) < 6:
        raise InputError("the study needs 6 sites or more, to fit on some and check on others")
    return sites


def _one_at_each_site(maxima: xr.DataArray) -> xr.DataArray:
    """Insure the places that have maxima, and so not the sea."""
    return maxima.notnull().any("time").astype(float).drop_attrs(deep=False)


def _directions(fit: MaxStableFit) -> dict[str, float]:
    """Return the directions worth showing, in degrees anticlockwise from east."""
    if fit.field.is_isotropic:
        return {"any way": 0.0}
    return {"west to east": 0.0, "south to north": 90.0}


def _correlation_curves(fit: MaxStableFit, sites: xr.DataArray, power: float) -> xr.Dataset:
    """Return the correlation in each direction, out to twice the diagonal of the sites."""
    places = fit.positions(site_coords(sites))
    diagonal = lengths(np.ptp(places, axis=0))
    distances = np.linspace(0, 2 * diagonal, 61)
    directions = _directions(fit)
    curves = [
        correlation_interval(fit, distances, power, direction=angle)
        for angle in directions.values()
    ]
    names = xr.DataArray(list(directions), dims="direction", name="direction")
    return xr.concat(curves, names)


def _reach(fit: MaxStableFit, power: float, direction: float) -> float | None:
    try:
        reach = correlation_distance(fit, power=power, level=0.1, direction=direction)
    except InputError:  # the report says that there is none
        return None
    return None if fit.distance == "km" and reach > 2 * EARTH_RADIUS else reach


def _warn_if_outside(exposure: xr.DataArray, sites: xr.DataArray) -> None:
    coords = site_coords(sites)
    margin = 0.25 * np.ptp(coords, axis=0).max()
    for name, of_sites in zip(("lon", "lat"), coords.T, strict=True):
        if name not in exposure.coords:
            continue
        low = of_sites.min() - margin
        high = of_sites.max() + margin
        if exposure[name].min() < low or exposure[name].max() > high:
            message = (
                f"some exposure lies well outside the {name} of the gusts, where the fit may not "
                "hold"
            )
            warn(message, MisfitWarning)


def _moments_within_limits(
    fit: MaxStableFit, insured: xr.DataArray, power: float, reference: float
) -> xr.Dataset:
    count = int((insured > 0).sum())
    are_too_many = fit.margins == "sitewise" and count > MAX_SITES_WITH_OWN_MARGINS
    if are_too_many:
        message = f"{count:,} insured sites with their own margins are too many for a variance"
        warn(message, FmadoWarning)
    return loss_moments(fit, insured, None, power, reference, has_variance=not are_too_many)


def _risk_if_simulable(
    fit: MaxStableFit,
    insured: xr.DataArray,
    power: float,
    reference: float,
    replicates: int,
    seed: IntOrGenerator,
) -> xr.Dataset | None:
    count = int((insured > 0).sum())
    if count > MAX_SIMULATED_SITES:
        message = f"{count:,} insured sites are too many to simulate: there is no value at risk"
        warn(message, FmadoWarning)
        return None
    return portfolio_risk(
        fit, insured, power=power, reference=reference, replicates=replicates, seed=seed
    )
