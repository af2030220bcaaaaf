"""What the analyses that take one site's series at a time share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist.data.site_arrays import SiteValues, as_sites, site_name
from fmado_dist.data.times.seasons import DAY, dates_of, time_step
from fmado_dist.errors import InputError


def in_time_order(values: SiteValues) -> xr.DataArray:
    """Return the values (time, site) sorted by time, if there is at most one a day."""
    sites = as_sites(values)
    if "time" not in sites.coords:
        return sites
    sites = sites.sortby("time")
    times = sites["time"].values
    if times.dtype.kind == "M" and time_step(dates_of(times)) < DAY:
        raise InputError("the values are more than one a day: take daily maxima first")
    return sites


def site_names(sites: xr.DataArray) -> list[str]:
    """Return what messages call each site."""
    return [f"site {site_name(sites, index)}" for index in range(sites.sizes["site"])]


def by_site(sites: xr.DataArray, rows: Sequence[Mapping[str, ArrayLike]]) -> xr.Dataset:
    """Label a row of results for each site. A result is a number, or one for each period."""
    variables = {}
    for name, first in rows[0].items():
        dims = ("site", "period") if np.ndim(first) else ("site",)
        variables[name] = (dims, [row[name] for row in rows])
    coords = {name: coord for name, coord in sites.coords.items() if "time" not in coord.dims}
    return xr.Dataset(variables, coords)
