"""Setting a fit's margins against the sites' own records, and saying what is wrong."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats
from fmado_dist.data.site_arrays import site_name
from fmado_dist.errors import sites_have
from fmado_dist.estimators import record_tests
from fmado_dist.estimators.outliers import wildest_value
from fmado_dist.fitting.margins.gev import has_mass_at_zero

SIGNIFICANCE = 0.02  # of each of the two tests
_SHOWN_POINTS = np.array([0.1, 0.5, 0.9])


@dataclass(frozen=True)
class Finding:
    """A test's p-value, and a sentence if it fails."""

    p_value: float
    fault: str = ""


def p_text(p_value: float) -> str:
    """Write a p-value. The tests cannot tell smaller ones than 0.001."""
    return "p ≤ 0.001" if p_value <= 0.001 else f"p = {p_value:.2g}"


def time_ranks(values: xr.DataArray) -> Floats:
    """Return the place of each time among the distinct ones."""
    times = values["time"].values
    if times.dtype.kind in "US" or isinstance(times[0], str):  # names say nothing of order
        return np.arange(times.size, dtype=float)
    return np.unique(times, return_inverse=True)[1].astype(float)


def check_margins(sites: xr.DataArray, uniforms: Floats, design: Floats | None) -> Finding:
    """Test the fitted F(y), of shape (sites, years); see `margins_p_value`."""
    in_order = np.argsort(time_ranks(sites), kind="stable")
    p_value = record_tests.margins_p_value(uniforms[:, in_order], design)
    if p_value >= SIGNIFICANCE:
        return Finding(p_value)
    fault = f"the margins do not fit the sites' own records ({p_text(p_value)})"
    return Finding(p_value, f"{fault}: {_worst_site(sites, uniforms)}")


def _worst_site(sites: xr.DataArray, uniforms: Floats) -> str:
    """Describe the count of values above a fitted quantile that is furthest from its mean."""
    count = np.sum(~np.isnan(uniforms), axis=1, keepdims=True)
    above = np.sum(uniforms[..., None] > _SHOWN_POINTS, axis=1)
    expected = count * (1 - _SHOWN_POINTS)
    errors = np.abs(above - expected) / np.sqrt(expected * _SHOWN_POINTS + 1e-12)
    site, point = np.unravel_index(errors.argmax(), errors.shape)
    return (
        f"at {_described(sites, int(site))}, {above[site, point]} of {count[site, 0]} values are "
        f"above the fitted {_SHOWN_POINTS[point]:.0%} point, where {expected[site, point]:.0f} "
        "should be"
    )


def _described(sites: xr.DataArray, site: int) -> str:
    """Name a site. A number says little, so it comes with the place."""
    name = f"site {site_name(sites, site)}"
    is_placed = all(key in sites.coords and sites[key].dims == ("site",) for key in ("lon", "lat"))
    if is_placed and sites["site"].dtype.kind in "iu":
        name += f" (lon {sites['lon'].values[site]:g}, lat {sites['lat'].values[site]:g})"
    return name


def outlier_fault(
    sites: xr.DataArray, maxima: Floats, when: bool = True, are_minima: bool = False
) -> str:
    """Return a sentence about a maximum that no plausible tail explains, with its time."""
    found = wildest_value(-maxima if are_minima else maxima)
    if found is None:
        return ""
    site, year = found
    time = f" at the time {str(sites['time'].values[year])[:10]}" if when else ""
    return (
        f"{_described(sites, site)} has the value {maxima[site, year]:g}{time}, far beyond its "
        "others. It sways the whole fit, so check it"
    )


def check_trend(values: Floats, times: Floats) -> Finding:
    """Test values (sites, years) for a trend along `time_ranks`."""
    in_order = np.argsort(times, kind="stable")
    terms = record_tests.trend_terms(values[:, in_order], times[in_order])
    p_value = record_tests.trend_p_value(terms)
    if p_value >= SIGNIFICANCE:
        return Finding(p_value)
    slopes = terms.sum(axis=1)
    return Finding(
        p_value,
        f"the maxima have a trend in time ({p_text(p_value)}; they rise at {np.sum(slopes > 0):,} "
        f"sites and fall at {np.sum(slopes < 0):,}), so levels are those of the whole period, "
        "not of today",
    )


def zero_fault(sites: xr.DataArray, values: Floats) -> str:
    """Return a sentence if some sites have a mass at zero, which no GEV has."""
    has_mass = has_mass_at_zero(values)
    if not has_mass.any():
        return ""
    first = _described(sites, int(has_mass.argmax()))
    return (
        f"{sites_have(has_mass.sum())} a mass at zero ({first} is the first), which no GEV has: "
        "take maxima of longer blocks, or blank zeros that mean missing"
    )
