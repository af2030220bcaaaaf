"""What the analyses that take one site's series at a time share."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Ints
from fmado_dist.data.site_arrays import site_name
from fmado_dist.errors import DataWarning, InputError, sites_have, warn, warn_from_task


def site_names(sites: xr.DataArray) -> list[str]:
    """Return what messages call each site."""
    return [f"site {site_name(sites, index)}" for index in range(sites.sizes["site"])]


def by_site(
    sites: xr.DataArray, rows: Sequence[Mapping[str, ArrayLike]], cases: Sequence[str] = ()
) -> xr.Dataset:
    """Label a row of results for each site. A result is a number, or along `cases` and periods."""
    variables = {}
    for name, first in rows[0].items():
        dims = ("site", *cases, "period") if np.ndim(first) else ("site",)
        variables[name] = (dims, [row[name] for row in rows])
    return xr.Dataset(variables, site_labels_of(sites))


def site_labels_of(sites: xr.DataArray) -> dict[Hashable, xr.DataArray]:
    """Return the coordinates that do not depend on time."""
    return {name: coord for name, coord in sites.coords.items() if "time" not in coord.dims}


def refuse_if_all(refusals: Sequence[InputError], sites: int, outcome: str) -> None:
    """Raise the first of the sites' `refusals` if no site is left, and else warn of them."""
    if len(refusals) == sites:
        raise refusals[0]
    if refusals:
        warn(f"{sites_have(len(refusals))} {outcome}. The first: {refusals[0]}", DataWarning)


def flag_attributes(flags: Sequence[str]) -> dict[str, object]:
    """Describe a variable of flags, by the CF conventions."""
    return {"flag_values": list(range(len(flags))), "flag_meanings": " ".join(flags)}


def warn_of_flags(found: Ints, flags: Sequence[str], faults: Mapping[str, str]) -> None:
    """Warn once of each of the `faults`, with the number of sites whose flag means it."""
    for fault in dict.fromkeys(faults.values()):
        meaning_it = [flags.index(flag) for flag in faults if faults[flag] == fault]
        if count := np.isin(found, meaning_it).sum():
            warn_from_task(f"{sites_have(count)} {fault}: see `flag`", DataWarning)
