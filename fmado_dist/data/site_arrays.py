"""Values at sites, however the user holds them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, SupportsIndex, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, float_array
from fmado_dist.errors import InputError, unknown
from fmado_dist.models.geometry import site_array

# Values in time at sites or on a grid. A table or a plain array is (time, site).
SiteValues: TypeAlias = xr.DataArray | pd.DataFrame | pd.Series | ArrayLike
# Sites or a grid, with ``lon``, ``lat`` and any covariates. A plain array is (lon, lat) rows.
Targets: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike


def with_time(values: SiteValues) -> xr.DataArray:
    """Return a DataArray with a dimension ``time``. Plain tables are (time, site)."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return _from_pandas(values)
    if not isinstance(values, xr.DataArray):
        return _from_plain_array(values)
    if "time" not in values.dims:
        raise InputError(f"the values need a dimension called 'time'; they have {values.dims}")
    return values


def _from_pandas(table: pd.Series | pd.DataFrame) -> xr.DataArray:
    times = table.index
    if isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize(None)  # keeps the local times
    labels = {"time": times.to_numpy()}
    if isinstance(table, pd.DataFrame):
        labels["site"] = table.columns.to_numpy()
    try:
        numbers = table.astype("Float64").to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the columns must be numbers, with the times in the index: {error}"
        ) from None
    return xr.DataArray(numbers, coords=labels, dims=list(labels))


def _from_plain_array(values: ArrayLike) -> xr.DataArray:
    array = float_array("values", values)
    if array.ndim not in (1, 2):
        raise InputError(f"a plain array must have shape (time, site), not {array.shape}")
    return xr.DataArray(array, dims=["time", "site"][: array.ndim])


def as_sites(values: SiteValues, coords: ArrayLike | None = None) -> xr.DataArray:
    """Return a DataArray (time, site). A grid is flattened, keeping its coordinates."""
    sites = _with_site_dimension(with_time(values))
    count = sites.sizes["site"]
    if "site" not in sites.coords:
        sites = sites.assign_coords(site=np.arange(count))
    if coords is not None:
        places = site_array(coords)
        if places.shape != (count, 2):
            raise InputError(f"coords must have shape ({count}, 2), not {places.shape}")
        sites = sites.assign_coords(lon=("site", places[:, 0]), lat=("site", places[:, 1]))
    return sites.transpose("time", "site")


def _with_site_dimension(values: xr.DataArray) -> xr.DataArray:
    """Make one dimension ``site`` of all that are not time."""
    space = [dim for dim in values.dims if dim != "time"]
    if space == ["site"]:
        return values
    if not space:
        return values.expand_dims("site")
    if len(space) == 1:
        return values.swap_dims({space[0]: "site"})
    return values.stack(site=space, create_index=False)


def site_values(sites: xr.DataArray) -> Floats:
    """Return the values with a row for each site, refusing infinite ones."""
    values = float_array("values", sites.values).T
    has_infinity = np.isinf(values).any(axis=1)
    if has_infinity.any():
        raise InputError(f"site {site_name(sites, has_infinity.argmax())} has an infinite value")
    return np.ascontiguousarray(values)


def in_order_of(template: xr.DataArray, name: str, values: Any) -> Any:
    """Return labelled `values` laid out like `template`. Anything else passes as it is."""
    if isinstance(values, pd.Series) and template.ndim == 1:
        labels = {template.dims[0]: values.index.to_numpy()}
        values = xr.DataArray(values.to_numpy(), coords=labels)
    if not isinstance(values, xr.DataArray) or not values.ndim:
        return values
    if not set(values.dims) <= set(template.dims):
        raise InputError(f"{name} has the dims {values.dims}, but the sites have {template.dims}")
    for dim in values.dims:
        if dim in values.indexes and dim in template.indexes:
            given = values.indexes[dim]
            needed = template.indexes[dim]
            if not given.is_unique or not needed.isin(given).all():
                raise InputError(f"{name} must have one value at each {dim} of the sites")
            values = values.isel({dim: given.get_indexer(needed)})
        elif values.sizes[dim] != template.sizes[dim]:
            raise InputError(f"{name} must have {template.sizes[dim]} values along {dim}")
    broadcast = values.variable.set_dims(dict(template.sizes))
    return broadcast.values


def site_name(sites: xr.DataArray, index: SupportsIndex) -> str:
    """Return a site's label as messages show it."""
    labels = sites["site"].values.tolist()
    return repr(labels[index])


def covariate(sites: xr.DataArray, name: str) -> Floats:
    """Return a finite coordinate of the sites."""
    known = [str(key) for key, coord in sites.coords.items() if coord.dims in (("site",), ())]
    if name not in known:
        if name in ("lon", "lat"):
            raise InputError("the sites have no lon and lat: give a table of stations, or coords")
        raise unknown("covariate", name, known)
    values = np.broadcast_to(float_array(name, sites[name].values), sites.sizes["site"])
    is_finite = np.isfinite(values)
    if not is_finite.all():
        raise InputError(f"{name} is not finite at site {site_name(sites, is_finite.argmin())}")
    return values


def site_coords(sites: xr.DataArray) -> Floats:
    """Return (lon, lat), with a row for each site."""
    return np.stack([covariate(sites, "lon"), covariate(sites, "lat")], axis=1)


def checked_for_fitting(sites: xr.DataArray) -> Floats:
    """Return `site_values`, if there are two sites or more and each has data."""
    values = site_values(sites)
    if len(values) < 2:
        raise InputError("a spatial model needs two sites or more; fit_gev fits one")
    empty = np.isnan(values).all(axis=1)
    if empty.any():
        raise InputError(
            f"site {site_name(sites, empty.argmax())} has no data: leave it out. A grid's empty "
            "cells go with .stack(site=['lat', 'lon'], create_index=False).dropna('site', "
            "how='all')"
        )
    return values


def refuse_constant(sites: xr.DataArray, values: Floats) -> None:
    """Refuse a stuck gauge, which would pull every fitted parameter."""
    long_enough = np.sum(~np.isnan(values), axis=1) >= 5  # a few rounded values may tie by chance
    constant = np.nanmax(values, axis=1) == np.nanmin(values, axis=1)
    stuck = long_enough & constant
    if stuck.any():
        raise InputError(f"site {site_name(sites, stuck.argmax())} is constant: leave it out")


def refuse_coincident(sites: xr.DataArray) -> None:
    """Refuse two sites at the same place."""
    coords = site_coords(sites)
    _, first_at_place, place = np.unique(coords, axis=0, return_index=True, return_inverse=True)
    first_there = first_at_place[place.ravel()]  # for each site, the first one at its place
    repeats = np.flatnonzero(first_there != np.arange(len(coords)))
    if repeats.size:
        earlier = site_name(sites, first_there[repeats[0]])
        later = site_name(sites, repeats[0])
        raise InputError(f"sites {earlier} and {later} are at the same place: leave one out")


def as_targets(sites: Targets | None, needed: list[str]) -> tuple[xr.DataArray, dict[str, Floats]]:
    """Return an empty array shaped like new sites or a grid, and their flattened covariates."""
    arrays = _broadcast_covariates(_targets_as_dataset(sites), needed)
    columns = {name: float_array(name, array.values).ravel() for name, array in arrays.items()}
    for name in needed:
        if not np.isfinite(columns[name]).all():
            raise InputError(f"{name} is not finite at some of the new sites")
    # All have one shape. With no covariate at all, there is one site that has no place.
    like = next(iter(arrays.values()), xr.DataArray(0.0))
    template = xr.DataArray(np.zeros(like.shape), coords=like.coords, dims=like.dims)
    return template, columns


def _targets_as_dataset(sites: Targets | None) -> xr.Dataset:
    if sites is None:
        return xr.Dataset()
    if isinstance(sites, xr.Dataset):
        return sites
    if isinstance(sites, xr.DataArray):
        return sites.coords.to_dataset()
    if isinstance(sites, pd.DataFrame):
        return sites.rename_axis("site").to_xarray()
    if isinstance(sites, Mapping):
        return _columns_as_dataset(sites)
    places = site_array(sites)
    return xr.Dataset({"lon": ("site", places[:, 0]), "lat": ("site", places[:, 1])})


def _columns_as_dataset(columns: Mapping[Any, ArrayLike]) -> xr.Dataset:
    """Put plain lists along ``site``. Single numbers and labelled arrays stay as they are."""
    variables: dict[str, object] = dict(columns)
    sizes = {}
    for name, values in columns.items():
        if np.ndim(values) and not hasattr(values, "dims"):
            variables[name] = ("site", np.asarray(values))
            sizes[name] = np.size(values)
    if len(set(sizes.values())) > 1:
        raise InputError(f"the new sites' columns differ in length: {sizes}")
    return xr.Dataset(variables)


def _broadcast_covariates(sites: xr.Dataset, needed: list[str]) -> dict[str, xr.DataArray]:
    """Return the `needed` variables, and lat and lon if they are there, all in one shape."""
    for name in needed:
        if name not in sites.variables:
            raise InputError(f"the new sites need {name!r}")
    wanted = dict.fromkeys(["lat", "lon", *needed])  # in this order, a grid is (lat, lon)
    names = [name for name in wanted if name in sites.variables]
    sites = sites.set_coords(names)
    arrays = xr.broadcast(*[sites[name] for name in names])
    return dict(zip(names, arrays, strict=True))


def grid_around(sites: xr.DataArray, points: int = 60) -> xr.Dataset:
    """Return a grid over the sites' bounding box."""
    coords = site_coords(sites)
    margin = 0.02 * np.ptp(coords, axis=0).max()
    south_west = coords.min(axis=0) - margin
    north_east = coords.max(axis=0) + margin
    lon, lat = np.linspace(south_west, north_east, points).T
    return xr.Dataset(coords={"lon": lon, "lat": lat})
