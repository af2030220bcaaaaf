"""Values at sites, however the user holds them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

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


def with_time(values: Any) -> xr.DataArray:
    """Return a DataArray with a dimension ``time``. Plain tables are (time, site)."""
    if isinstance(values, pd.Series | pd.DataFrame):
        index = values.index
        local = index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index
        labels = {"time": local.to_numpy()}
        labels |= {"site": values.columns.to_numpy()} if values.ndim == 2 else {}
        try:
            numbers = values.astype("Float64").to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the columns must be numbers, with the times in the index: {error}"
            ) from None
        values = xr.DataArray(numbers, labels, list(labels))
    elif not isinstance(values, xr.DataArray):
        array = float_array("values", values)
        if array.ndim not in (1, 2):
            raise InputError(f"a plain array must have shape (time, site), not {array.shape}")
        values = xr.DataArray(array, dims=["time", "site"][: array.ndim])
    if "time" not in values.dims:
        raise InputError(f"the values need a dimension called 'time'; they have {values.dims}")
    return values


def as_sites(values: Any, coords: Any = None) -> xr.DataArray:
    """Return a DataArray (time, site). A grid is flattened, keeping its coordinates."""
    values = with_time(values)
    space = [dim for dim in values.dims if dim != "time"]
    if not space:
        values = values.expand_dims("site")
    elif len(space) == 1 and space != ["site"]:
        values = values.swap_dims({space[0]: "site"})
    elif space != ["site"]:
        values = values.stack(site=space, create_index=False)
    if "site" not in values.coords:
        values = values.assign_coords(site=np.arange(values.sizes["site"]))
    if coords is not None:
        places = site_array(coords)
        if places.shape != (values.sizes["site"], 2):
            raise InputError(
                f"coords must have shape ({values.sizes['site']}, 2), not {places.shape}"
            )
        values = values.assign_coords(lon=("site", places[:, 0]), lat=("site", places[:, 1]))
    return values.transpose("time", "site")


def site_values(sites: xr.DataArray) -> Floats:
    """Return the values with a row for each site, refusing infinite ones."""
    values = float_array("values", sites.values).T
    if np.isinf(values).any():
        raise InputError(
            f"site {site_name(sites, np.isinf(values).any(axis=1).argmax())} has an infinite value"
        )
    return np.ascontiguousarray(values)


def in_order_of(template: xr.DataArray, name: str, values: Any) -> Any:
    """Return labelled `values` laid out like `template`. Plain ones pass as they are."""
    if isinstance(values, pd.Series) and template.ndim == 1:
        values = xr.DataArray(values.to_numpy(), {template.dims[0]: values.index.to_numpy()})
    if not isinstance(values, xr.DataArray) or not values.ndim:
        return values
    if not set(values.dims) <= set(template.dims):
        raise InputError(f"{name} has the dims {values.dims}, but the sites have {template.dims}")
    for dim in values.dims:
        if dim in values.indexes and dim in template.indexes:
            have, need = values.indexes[dim], template.indexes[dim]
            if not have.is_unique or not need.isin(have).all():
                raise InputError(f"{name} must have one value at each {dim} of the sites")
            values = values.isel({dim: have.get_indexer(need)})
        elif values.sizes[dim] != template.sizes[dim]:
            raise InputError(f"{name} must have {template.sizes[dim]} values along {dim}")
    return values.variable.set_dims(dict(template.sizes)).values


def site_name(sites: xr.DataArray, index: Any) -> str:
    return repr(sites["site"].values.tolist()[index])


def covariate(sites: xr.DataArray, name: str) -> Floats:
    """Return a finite coordinate of the sites."""
    known = [str(key) for key, values in sites.coords.items() if values.dims in (("site",), ())]
    if name not in known:
        if name in ("lon", "lat"):
            raise InputError("the sites have no lon and lat: give a table of stations, or coords")
        raise unknown("covariate", name, known)
    values = np.broadcast_to(float_array(name, sites[name].values), sites.sizes["site"])
    if not np.isfinite(values).all():
        raise InputError(
            f"{name} is not finite at site {site_name(sites, np.isfinite(values).argmin())}"
        )
    return values


def site_coords(sites: xr.DataArray) -> Floats:
    """Return (lon, lat), with a row for each site."""
    return np.stack([covariate(sites, "lon"), covariate(sites, "lat")], axis=1)


def checked_for_fitting(sites: xr.DataArray) -> Floats:
    """Return `site_values`, if there are two sites or more and each has data."""
    values = site_values(sites)
    if len(values) < 2:
        raise InputError("a spatial model needs two sites or more; fit_gev fits one")
    if (empty := np.isnan(values).all(axis=1)).any():
        raise InputError(
            f"site {site_name(sites, empty.argmax())} has no data: leave it out. A grid's empty "
            "cells go with .stack(site=['lat', 'lon'], create_index=False).dropna('site', "
            "how='all')"
        )
    return values


def refuse_constant(sites: xr.DataArray, values: Floats) -> None:
    """Refuse a stuck gauge, which would pull every fitted parameter."""
    long_enough = np.sum(~np.isnan(values), axis=1) >= 5  # a few rounded values may tie by chance
    if (stuck := long_enough & (np.nanmax(values, axis=1) == np.nanmin(values, axis=1))).any():
        raise InputError(f"site {site_name(sites, stuck.argmax())} is constant: leave it out")


def refuse_coincident(sites: xr.DataArray) -> None:
    _, first, place = np.unique(site_coords(sites), axis=0, return_index=True, return_inverse=True)
    if (repeats := np.flatnonzero(first[place.ravel()] != np.arange(sites.sizes["site"]))).size:
        names = site_name(sites, first[place.ravel()[repeats[0]]]), site_name(sites, repeats[0])
        raise InputError(f"sites {names[0]} and {names[1]} are at the same place: leave one out")


def as_targets(sites: Any, needed: list[str]) -> tuple[xr.DataArray, dict[str, Floats]]:
    """Return an empty array shaped like new sites or a grid, and their flattened covariates."""
    if isinstance(sites, pd.DataFrame):
        sites = sites.rename_axis("site").to_xarray()
    elif isinstance(sites, xr.DataArray):
        sites = sites.coords.to_dataset()
    elif sites is None or not isinstance(sites, Mapping):
        places = (
            {} if sites is None else dict(zip(("lon", "lat"), site_array(sites).T, strict=False))
        )
        sites = xr.Dataset({name: ("site", values) for name, values in places.items()})
    elif not isinstance(sites, xr.Dataset):
        sizes = {k: np.size(v) for k, v in sites.items() if np.ndim(v) and not hasattr(v, "dims")}
        if len(set(sizes.values())) > 1:
            raise InputError(f"the new sites' columns differ in length: {sizes}")
        sites = xr.Dataset(
            {
                k: v if hasattr(v, "dims") or not np.ndim(v) else ("site", np.asarray(v))
                for k, v in sites.items()
            }
        )
    for name in needed:
        if name not in sites.variables:
            raise InputError(f"the new sites need {name!r}")
    names = [name for name in dict.fromkeys(["lat", "lon", *needed]) if name in sites.variables]
    sites = sites.set_coords(names)
    arrays = dict(zip(names, xr.broadcast(*(sites[name] for name in names)), strict=True))
    columns = {name: float_array(name, array.values).ravel() for name, array in arrays.items()}
    for name in needed:
        if not np.isfinite(columns[name]).all():
            raise InputError(f"{name} is not finite at some of the new sites")
    template = next(iter(arrays.values()), xr.DataArray(0.0))
    return xr.DataArray(np.zeros(template.shape), template.coords, template.dims), columns


def grid_around(sites: xr.DataArray, points: int = 60) -> xr.Dataset:
    """Return a grid over the sites' bounding box."""
    coords = site_coords(sites)
    margin = 0.02 * np.ptp(coords, axis=0).max()
    lon, lat = np.linspace(coords.min(axis=0) - margin, coords.max(axis=0) + margin, points).T
    return xr.Dataset(coords={"lon": lon, "lat": lat})
