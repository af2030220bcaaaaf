"""One maximum a year, for results that are labelled in years or seasons."""

from __future__ import annotations

import numpy as np
import xarray as xr

from fmado_dist._files import FilePath
from fmado_dist.data.dimensions import member_dim
from fmado_dist.data.maxima.block_maxima import block_maxima
from fmado_dist.data.maxima.members import pool_members
from fmado_dist.data.site_arrays import SiteValues, with_time
from fmado_dist.data.times.blocks import block_step, paired_by_year
from fmado_dist.data.times.clock import DAY, Clock
from fmado_dist.data.times.sampling import YEAR, days_in_season, step_name
from fmado_dist.data.times.seasons import months_covered
from fmado_dist.errors import DataWarning, warn


def is_finer_than_yearly(values: xr.DataArray) -> bool:
    """Tell whether the dates show several values a year. Annual peaks must be paired first."""
    step = block_step(values)
    return step is not None and step < YEAR


def yearly_maxima(
    values: SiteValues,
    season: str | None = None,
    min_coverage: float = 0.9,
    store: FilePath | None = None,
) -> xr.DataArray:
    """Return maxima in memory, with one for each year, and with an ensemble's members pooled.

    Finer values are reduced over `season`, by default the months that they cover, and a warning
    says so. Values with no dates are taken as given. `store` is as in `block_maxima`.
    """
    (values,) = paired_by_year([with_time(values)])
    step = block_step(values)
    if step is not None and step < YEAR:
        season = season or season_covered(values)
        are_minima = values.attrs.get("extreme") == "minimum"
        values = block_maxima(values, season, min_coverage, store=store, minima=are_minima)
        given = "daily values" if step == DAY else f"values for each {step_name(step)}"
        warn(f"these are {given}: the maximum of each {season} season is used", DataWarning)
    return with_members_pooled(values.compute())


def with_members_pooled(maxima: xr.DataArray) -> xr.DataArray:
    """Count an ensemble's members as more years, and say so. Pass on anything else."""
    dim = member_dim(maxima)
    if dim is None or maxima.sizes[dim] == 1 or maxima.ndim == 2:
        return maxima
    warn(
        f"the {maxima.sizes[dim]} members count as more years, so they must be independent runs",
        DataWarning,
    )
    return pool_members(maxima)


def season_covered(values: xr.DataArray) -> str:
    """Return the months in which there are values, as a season."""
    clock = Clock.of_values(values)
    seconds = clock.seconds
    if not values.chunks:
        others = [dim for dim in values.dims if dim != "time"]
        has_value = values.notnull().any(others).values
        seconds = seconds[has_value] if has_value.any() else seconds
    return months_covered(days_in_season(Clock(np.unique(seconds), clock.calendar)))
