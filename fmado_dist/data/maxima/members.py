"""An ensemble's maxima as one longer record."""

from __future__ import annotations

import numpy as np
import xarray as xr

from fmado_dist.data.dimensions import member_dim
from fmado_dist.data.site_arrays import with_time
from fmado_dist.errors import InputError


def pool_members(maxima: xr.DataArray) -> xr.DataArray:
    """Count each member of an ensemble as more years of the same climate.

    Members must be independent runs. Those of a reanalysis share their weather, and pooling
    them makes every error too small.

    Parameters
    ----------
    maxima : DataArray
        With a dimension such as ``member``, ``number`` or ``realization``.

    Returns
    -------
    xarray.DataArray
        Each date stands once for each member along ``time``, with the coordinate ``member``.
    """
    values = with_time(maxima)
    dim = member_dim(values)
    if dim is None:
        raise InputError(f"none of the dimensions {values.dims} is an ensemble's: call it 'member'")
    members = [values.isel({dim: index}, drop=True) for index in range(values.sizes[dim])]
    pooled = xr.concat(members, "time", coords="minimal", compat="override", join="override")
    return pooled.assign_coords(
        member=("time", np.repeat(values[dim].values, values.sizes["time"]))
    )
