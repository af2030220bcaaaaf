"""Finding the block that a user names by its year or its date."""

from __future__ import annotations

import datetime
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from fmado_dist.data.times.clock import has_dates
from fmado_dist.errors import InputError

Year: TypeAlias = int | float | str | datetime.date | np.datetime64


def position_of_year(times: xr.DataArray, year: Year, whose: str) -> int:
    """Return where `year` is among the `times`. The message calls them `whose` times."""
    if isinstance(year, str) and year.isdecimal() and not isinstance(times.values[0], str):
        year = int(year)
    # Seasons are dated by their first day, and a plain year names the one that begins in it.
    by_year = has_dates(times.values) and isinstance(year, int | np.integer)
    labels = pd.Index(times.dt.year.values if by_year else times.values)
    found = np.flatnonzero(labels == year)
    if found.size > 1:
        raise InputError(f"{found.size} of {whose} times are in {year}: name one by its date")
    if not found.size:
        raise InputError(
            f"{year!r} is not one of {whose} times, which run from {labels[0]} to {labels[-1]}"
        )
    return int(found[0])
