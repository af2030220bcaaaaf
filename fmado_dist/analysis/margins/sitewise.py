"""What the analyses that take one site's series at a time share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist.data.site_arrays import site_name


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
