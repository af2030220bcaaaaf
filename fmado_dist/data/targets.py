"""New sites or a grid at which to predict, and values that are given for each of them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, float_array
from fmado_dist._labels import LAT_NAMES, LON_NAMES, first_named, positions_of
from fmado_dist.data.dimensions import SITE_NAMES, site_labels, with_lon_lat
from fmado_dist.errors import DataWarning, InputError, warn
from fmado_dist.models.geometry import site_array

# Sites or a grid, with ``lon``, ``lat`` and any covariates. A plain array is (lon, lat) rows.
Targets: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike
# What is insured at sites or on a grid: an array with places, or a table with its column.
Exposure: TypeAlias = xr.DataArray | xr.Dataset | pd.DataFrame

TERM_NAMES = {
    "deductible": ("deductible", "deductibles", "deductible amount", "ded"),
    "limit": ("limit", "limits", "limit amount"),
}
_LIKE_A_TERM = re.compile(
    r"deduct|\bded\b|limit|\blim\b|excess|franchise|attachment", re.IGNORECASE
)


def as_targets(sites: Targets | None, needed: list[str]) -> tuple[xr.DataArray, dict[str, Floats]]:
    """Return an empty array shaped like new sites or a grid, and their flattened covariates."""
    arrays = _broadcast_covariates(as_place_table(sites), needed)
    columns = {name: float_array(name, array.values).ravel() for name, array in arrays.items()}
    for name in needed:
        if not np.isfinite(columns[name]).all():
            raise InputError(f"{name} is not finite at some of the new sites")
    # All have one shape. With no covariate at all, there is one site that has no place.
    like = next(iter(arrays.values()), xr.DataArray(0.0))
    template = xr.DataArray(np.zeros(like.shape), coords=like.coords, dims=like.dims)
    return template, columns


def as_point(point: Targets) -> Floats:
    """Return the (lon, lat) of one place, which may have them by name."""
    if isinstance(point, pd.Series):
        point = point.to_frame().T
    elif not hasattr(point, "keys") and not hasattr(point, "dims"):
        if np.shape(point) != (2,):
            raise InputError(
                f"the point must be (lon, lat), or a row of stations, not {point!r:.60}"
            )
        point = np.reshape(point, (1, 2))
    template, columns = as_targets(point, ["lon", "lat"])
    if template.size != 1:
        raise InputError(f"the point must be one place, not {template.size:,}")
    return np.concatenate([columns["lon"], columns["lat"]])


def as_place_table(sites: Targets | None) -> xr.Dataset:
    """Return any description of places as a Dataset, with ``lon`` and ``lat`` if it has them."""
    if sites is None:
        table = xr.Dataset()
    elif isinstance(sites, xr.Dataset):
        table = sites
    elif isinstance(sites, xr.DataArray):
        table = _from_data_array(sites)
    elif isinstance(sites, pd.DataFrame):
        table = _from_frame(sites)
    elif isinstance(sites, Mapping):
        table = _from_columns(sites)
    else:
        places = site_array(sites)
        table = xr.Dataset({"lon": ("site", places[:, 0]), "lat": ("site", places[:, 1])})
    return with_lon_lat(table)


def as_exposure(exposure: Exposure) -> xr.DataArray:
    """Return insured values with the coordinates ``lon`` and ``lat``."""
    if isinstance(exposure, xr.DataArray):
        return with_lon_lat(exposure)
    if isinstance(exposure, pd.DataFrame | xr.Dataset):
        table = as_place_table(exposure)
        if (column := first_named(table.data_vars, ["exposure"])) is not None:
            others = [name for name in table.data_vars if name != column]
            return table.set_coords(others)[column]
    raise InputError(
        "exposure must be a DataArray with lon and lat, or a table with them and `exposure`"
    )


def with_named_terms(exposure: xr.DataArray) -> xr.DataArray:
    """Call the terms ``deductible`` and ``limit``, and warn of others that look like terms."""
    for term, names in TERM_NAMES.items():
        if term not in exposure.coords and (name := first_named(exposure.coords, names)):
            exposure = exposure.rename({name: term})
    if "columns" not in exposure.attrs:  # `read_exposure` has looked already
        warn_of_unused_terms([str(one) for one in exposure.coords if one not in TERM_NAMES])
    return exposure


def warn_of_unused_terms(names: Iterable[str]) -> None:
    """Warn of those `names` that look like terms of insurance."""
    if alike := [name for name in names if _LIKE_A_TERM.search(name.replace("_", " "))]:
        warn(
            f"the exposure's {', '.join(alike)} is not applied: only `deductible` and `limit` are",
            DataWarning,
        )


def with_empty_cells_as_zero(exposure: xr.DataArray, name: str) -> xr.DataArray:
    """Take the NaN of a grid, as over the sea, for no exposure, and say so."""
    empty = int(exposure.isnull().sum()) if exposure.ndim == 2 else 0
    if not empty:
        return exposure
    warn(
        f"{empty:,} of the {exposure.size:,} cells of {name} are empty, and count as 0", DataWarning
    )
    return exposure.fillna(0)


def _from_data_array(sites: xr.DataArray) -> xr.Dataset:
    """Take the array's coordinates, or its values if a dimension's labels are lon and lat."""
    for dim, labels in sites.indexes.items():
        is_named = labels.size <= 100 and labels.dtype.kind not in "iufM"
        if is_named and first_named(labels, LON_NAMES) and first_named(labels, LAT_NAMES):
            return sites.to_dataset(dim)
    return sites.coords.to_dataset()


def _from_frame(frame: pd.DataFrame) -> xr.Dataset:
    """Put the rows along ``site``, labelled by the index or else by a column of ids."""
    if isinstance(frame.index, pd.MultiIndex):
        frame = frame.reset_index()
    table = frame.rename(columns=str).rename_axis("site")
    if "site" in table.columns:
        table = table.set_index("site")
    return table.to_xarray()


def _from_columns(columns: Mapping[Any, ArrayLike]) -> xr.Dataset:
    """Put lists along ``site``. Series are matched by their index; DataArrays stay as they are."""
    series = [values for values in columns.values() if isinstance(values, pd.Series)]
    variables: dict[str, object] = dict(columns)
    sizes = {}
    for name, values in columns.items():
        if isinstance(values, pd.Series):
            what = f"{name} must have one value at each site"
            values = values.iloc[
                positions_of(series[0].index.to_numpy(), values.index.to_numpy(), what)
            ]
        if np.ndim(values) and not hasattr(values, "dims"):
            variables[name] = ("site", np.asarray(values))
            sizes[name] = np.size(values)
    if len(set(sizes.values())) > 1:
        raise InputError(f"the new sites' columns differ in length: {sizes}")
    table = xr.Dataset(variables)
    if series and "site" not in table.variables:
        table = table.assign_coords(site=series[0].index.to_numpy())
    return table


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


def table_labels(table: xr.Dataset, dim: Hashable, needed: np.ndarray | None) -> np.ndarray | None:
    """Return the labels of a table's rows: of its index and ids, those that match `needed` best.

    Row numbers are no labels, unless they are just the labels that are needed.
    """
    candidates = [table[dim].values] if dim in table.coords else []
    for name in SITE_NAMES:
        column = first_named(table.variables, [name])
        if column not in (None, dim) and table[column].dims == (dim,):
            candidates.append(table[column].values)
    wanted = set() if needed is None else set(map(str, needed))
    named = [
        labels
        for labels in candidates
        if not _numbers_rows(labels) or set(map(str, labels)) == wanted
    ]
    # A column of ids wins a tie, since an index may be left over from sorting.
    return max(
        reversed(named), key=lambda labels: len(wanted & set(map(str, labels))), default=None
    )


def _numbers_rows(labels: np.ndarray) -> bool:
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(labels.size))


def in_order_of(template: xr.DataArray, name: str, values: Any) -> Any:
    """Return labelled `values` laid out like `template`. Anything else passes as it is."""
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if isinstance(values, pd.Series) and template.ndim == 1:
        values = xr.DataArray(values.to_numpy(), coords={template.dims[0]: values.index.to_numpy()})
    if not isinstance(values, xr.DataArray) or not values.ndim:
        return values
    values = _with_dims_of(template, values)
    if not set(values.dims) <= set(template.dims):
        raise InputError(f"{name} has the dims {values.dims}, but the sites have {template.dims}")
    for dim in values.dims:
        needed = site_labels(template, dim)
        given = site_labels(values, dim)
        if needed is not None and given is not None:
            what = f"{name} must have one value at each {dim} of the sites"
            values = values.isel({dim: positions_of(needed, given, what)})
        elif values.sizes[dim] != template.sizes[dim]:
            raise InputError(f"{name} must have {template.sizes[dim]} values along {dim}")
    return values.variable.set_dims(dict(template.sizes)).values


def _with_dims_of(template: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
    """Give the template's names to dimensions that are the same by another name."""
    if set(values.dims) <= set(template.dims):
        return values
    renames = {}
    if values.ndim == template.ndim == 1:
        renames[values.dims[0]] = template.dims[0]
    for names in (LON_NAMES, LAT_NAMES):
        own = first_named(values.dims, names)
        theirs = first_named(template.dims, names)
        if own is not None and theirs is not None:
            renames[own] = theirs
    labels = {renames.get(dim, dim): site_labels(values, dim) for dim in values.dims}
    coords = {dim: some for dim, some in labels.items() if some is not None}
    return xr.DataArray(values.values, coords, list(labels))
