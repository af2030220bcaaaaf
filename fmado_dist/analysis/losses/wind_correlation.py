"""The wind study's correlation of losses, by distance and as a map, for any damage function."""

from __future__ import annotations

import functools

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats
from fmado_dist.analysis.losses.correlation import (
    average_site,
    correlation_distance,
    correlation_interval,
    curve_with_limits,
    lags_towards,
    stationary_field,
)
from fmado_dist.analysis.losses.grid_correlation import ModelledSites
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.data.site_arrays import grid_around, site_coords
from fmado_dist.errors import InputError
from fmado_dist.estimators.pooled_correlation import standardised_rows
from fmado_dist.models.geometry import EARTH_RADIUS, lengths
from fmado_dist.models.gev import GEV
from fmado_dist.theory.damage import DamageFunction
from fmado_dist.theory.field_covariances import log_separation, theta_at
from fmado_dist.theory.insured import InsuredPlaces
from fmado_dist.theory.tabulated_covariances import TabulatedCovariances

ANY_WAY = "any way"
REACH_LEVEL = 0.1
_SHORT_RECORD_NODES = 24
_SHORT_RECORD_VALUES = 100_000


def unit_places(
    places: Floats, margins: GEV, power: float | DamageFunction, reference: float
) -> InsuredPlaces:
    """Insure the value 1 at each place, without terms."""
    ones = np.ones(len(places))
    return InsuredPlaces(
        places=places,
        value=ones,
        deductible=0 * ones,
        limit=np.inf * ones,
        location=margins.location * ones,
        scale=margins.scale * ones,
        shape=margins.shape * ones,
        power=power if callable(power) else power * ones,
        reference=reference,
    )


def directions_of(fit: MaxStableFit) -> dict[str, float]:
    """Return the directions worth showing, in degrees anticlockwise from east."""
    if fit.field.is_isotropic:
        return {ANY_WAY: 0.0}
    return {"west to east": 0.0, "south to north": 90.0}


def curve_of(
    fit: MaxStableFit, distances: Floats, power: float | DamageFunction, direction: float
) -> xr.Dataset:
    """Do as `correlation_interval`, for a function with corners too."""
    if not callable(power):
        return correlation_interval(fit, distances, power, direction=direction)
    under = functools.partial(_from_tables, distances=distances, power=power, direction=direction)
    return curve_with_limits(under, fit, distances, 0.95)


def _from_tables(
    fit: MaxStableFit, *, distances: Floats, power: DamageFunction, direction: float
) -> Floats:
    return correlations_at(fit, lags_towards(stationary_field(fit), distances, direction), power)


def correlations_at(fit: MaxStableFit, lags: Floats, power: float | DamageFunction) -> Floats:
    """Return the correlation of the average site's losses at these lags, from tables."""
    margin = average_site(fit)
    one_place = unit_places(np.zeros((1, 2)), margin, power, float(margin.scale))
    covariances = TabulatedCovariances(stationary_field(fit), one_place)
    return covariances.correlations_with(0, np.zeros(len(lags), dtype=int), lags)


def in_short_records(
    fit: MaxStableFit, lags: Floats, power: float | DamageFunction, seasons: int
) -> Floats:
    """Return the mean of Pearson's estimate from so many seasons, by simulating the average site.

    It is below the correlation, much of which comes from seasons too rare to be in the record.
    """
    field = stationary_field(fit)
    margin = average_site(fit)
    separation = log_separation(field, field.pair_theta(lags))
    nodes = np.linspace(separation.min(), separation.max(), _SHORT_RECORD_NODES)
    records = max(100, _SHORT_RECORD_VALUES // seasons)
    means = []
    for theta in theta_at(field, nodes):
        # One seed for all the nodes keeps the curve smooth.
        gusts = margin.quantile(field.pair_copula(theta).sample(records * seasons, 0))
        damages = np.asarray(power(gusts) if callable(power) else gusts**power, dtype=float)
        first, second = (standardised_rows(one.reshape(records, seasons)) for one in damages.T)
        products = (first * second).mean(axis=1)
        varying = products[~np.isnan(products)]
        means.append(varying.mean() if varying.size else np.nan)
    return np.interp(separation, nodes, means)


def _diagonal(fit: MaxStableFit, sites: xr.DataArray) -> float:
    return float(lengths(np.ptp(fit.positions(site_coords(sites)), axis=0)))


def correlation_curves(
    fit: MaxStableFit, sites: xr.DataArray, power: float | DamageFunction
) -> xr.Dataset:
    """Return the correlation in each direction, out to twice the diagonal of the sites."""
    distances = np.linspace(0, 2 * _diagonal(fit, sites), 61)
    directions = directions_of(fit)
    curves = [curve_of(fit, distances, power, angle) for angle in directions.values()]
    names = xr.DataArray(list(directions), dims="direction", name="direction")
    return xr.concat(curves, names)


def reach_of(
    fit: MaxStableFit, sites: xr.DataArray, power: float | DamageFunction, direction: float
) -> float | None:
    """Return the distance at which the correlation falls to `REACH_LEVEL`, if there is one."""
    if callable(power):
        distances = _diagonal(fit, sites) * np.geomspace(1e-6, 1e6, 2000)
        curve = _from_tables(fit, distances=distances, power=power, direction=direction)
        if not curve[0] > REACH_LEVEL > curve[-1]:
            return None
        reach = float(np.interp(-REACH_LEVEL, -np.minimum.accumulate(curve), distances))
    else:
        try:
            reach = correlation_distance(fit, power=power, level=REACH_LEVEL, direction=direction)
        except InputError:
            return None
    return None if fit.distance == "km" and reach > 2 * EARTH_RADIUS else reach


def map_about_the_middle(
    fit: MaxStableFit, sites: xr.DataArray, power: float | DamageFunction, reference: float
) -> xr.DataArray:
    """Do as `correlation_map` on a grid over the sites, from tables of the losses."""
    modelled = ModelledSites.of(fit, None, grid_around(sites))
    coords = site_coords(sites)
    middle = coords[lengths(coords - coords.mean(axis=0)).argmin()]  # a site, so not at sea
    nearest = int(lengths(modelled.coords - middle).argmin())
    places = modelled.places
    insured = unit_places(places, modelled.margins, power, reference)
    covariances = TabulatedCovariances(modelled.field, insured)
    row = covariances.correlations_with(nearest, np.arange(len(places)), places - places[nearest])
    result = modelled.template.copy(data=row.reshape(modelled.template.shape)).rename("correlation")
    return result.assign_attrs(point=modelled.coords[nearest].tolist())
