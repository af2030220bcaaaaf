"""A portfolio beside the record of gusts: what lies outside it, and what it would have lost."""

from __future__ import annotations

import functools

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from fmado_dist._checks import Floats, Ints
from fmado_dist.analysis.losses.laid_out import Portfolio
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.data.site_arrays import site_coords, site_values
from fmado_dist.models.geometry import are_degrees

WELL_COVERED = 0.5  # the share of the exposure near a site with a value, in a season that counts


def reach_of_sites(coords: Floats) -> float:
    """Return how far from a site its record speaks for: 1.5 times the wider of their spacings."""
    spacings = KDTree(coords).query(coords, [2])[0]
    return 1.5 * float(np.quantile(spacings, 0.9))


def with_longitudes_of(sites: xr.DataArray, exposure: xr.DataArray) -> xr.DataArray:
    """Count the exposure's longitudes as the sites do: from −180 to 180, or from 0 to 360."""
    coords = site_coords(sites)
    if "lon" not in exposure.coords or not are_degrees(*coords.T):
        return exposure
    lon = exposure["lon"].variable
    west = coords[:, 0].min() - reach_of_sites(coords)
    east = coords[:, 0].max() + reach_of_sites(coords)
    turned = lon.values - 360 * np.round((lon.values - (west + east) / 2) / 360)
    is_moved = (turned != lon.values) & (west <= turned) & (turned <= east)
    if not is_moved.any():
        return exposure
    return exposure.assign_coords(lon=(lon.dims, np.where(is_moved, turned, lon.values)))


def share_outside(portfolio: Portfolio, sites: xr.DataArray) -> float:
    """Return the share of the exposure that is beyond the reach of every site."""
    coords = site_coords(sites)
    distances = KDTree(coords).query(portfolio.sites.coords[portfolio.used])[0]
    is_outside = distances > reach_of_sites(coords)
    return float(np.average(is_outside, weights=portfolio.insured.value))


def historical_losses(portfolio: Portfolio, fit: MaxStableFit, sites: xr.DataArray) -> xr.Dataset:
    """Return each season's ``loss`` under the gusts that were recorded, and its ``coverage``.

    A place takes the gust of the nearest site that has one, shifted and scaled from that site's
    margin to its own. The coverage is the share of the exposure that has such a site within reach.
    """
    insured = portfolio.insured
    coords = site_coords(sites)
    targets = portfolio.sites.coords[portfolio.used]
    of_sites = fit.gev()
    standard = (site_values(sites).T - of_sites.location) / of_sites.scale

    @functools.lru_cache(maxsize=2)
    def nearest_among(has_value: bytes) -> tuple[Floats, Ints]:
        some = np.flatnonzero(np.frombuffer(has_value, dtype=bool))
        distances, found = KDTree(coords[some]).query(targets)
        return distances, some[found]

    reach = reach_of_sites(coords)
    loss = np.full(len(standard), np.nan)
    coverage = np.zeros(len(standard))
    for season, values in enumerate(standard):
        if not np.isnan(values).all():
            distances, nearest = nearest_among((~np.isnan(values)).tobytes())
            gusts = insured.location + insured.scale * values[nearest]
            loss[season] = insured.losses(np.arange(len(insured)), gusts[:, None]).sum()
            coverage[season] = np.average(distances <= reach, weights=insured.value)
    variables = {"loss": ("time", loss), "coverage": ("time", coverage)}
    return xr.Dataset(variables, {"time": sites["time"].values})
