"""One file's variable, brought to the form (time, *places) for each member."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import cached_property

import dask.array
import numpy as np
import xarray as xr

from fmado_dist._checks import Ints
from fmado_dist.data.grids.accumulations import Accumulated, is_a_sum, leads_by_option
from fmado_dist.data.grids.boxes import Box
from fmado_dist.data.grids.conventions import kept_attributes, level_of
from fmado_dist.data.grids.files import Location
from fmado_dist.data.grids.lazy import lazy_values
from fmado_dist.data.grids.members import Label, Members, find_members
from fmado_dist.data.grids.missing import Decoder
from fmado_dist.data.grids.places import Axes, Places, read_places
from fmado_dist.data.grids.timeline import Timeline, read_timeline
from fmado_dist.errors import InputError

_VERSION = "expver"  # ERA5's dimension of experiment versions: 1 is final, 5 is preliminary


@dataclass(frozen=True)
class Source:
    """Where one stretch of a variable is."""

    path: Location
    name: str  # for messages
    dataset: xr.Dataset
    key: str  # the variable's name in `dataset`
    axes: Axes

    @cached_property
    def timeline(self) -> Timeline:
        return read_timeline(self.name, self.dataset, self.key)

    @cached_property
    def members(self) -> Members:
        return find_members(self.dataset, self.key, taken=(*self.timeline.sizes, *self.axes.dims))


@dataclass(frozen=True)
class Piece:
    """Lazy values (time, *places) of one member."""

    name: str
    values: dask.array.Array
    times: np.ndarray
    places: Places
    attributes: dict[str, str]
    resolution: float  # of the file's packing
    member: Label | None
    level: str  # such as "height 10"; empty if it is not known
    model: str  # the climate model, if the file names one
    leads: Ints | None  # the seconds that each value sums, if they are running totals


def read_pieces(
    source: Source,
    box: Box | None,
    members: Collection[Label] | None,
    accumulated: Accumulated | None,
) -> list[Piece]:
    """Cut the variable to `box`, and return each of the `members` that the file has."""
    _check_dimensions(source)
    variable = source.dataset.variables[source.key]
    timeline = source.timeline
    places = read_places(source.name, source.dataset, source.key, source.axes, box)
    attributes = kept_attributes(source.dataset, source.key) | timeline.attributes
    leads = _summed_leads(source, attributes, accumulated)
    pieces = []
    for position, label in enumerate(source.members.labels):
        if members is not None and label not in members:
            continue
        values = _maps(source, places, position)
        kept = _filled_times(values, timeline, leads)
        piece = Piece(
            name=source.name,
            values=values[kept],
            times=timeline.times[kept],
            places=places,
            attributes=attributes,
            resolution=abs(float(variable.attrs.get("scale_factor", 0))),
            member=None if members is None else label,
            level=level_of(source.dataset, source.key),
            model=str(source.dataset.attrs.get("source_id", "")),
            leads=None if leads is None else leads[kept],
        )
        pieces.append(piece)
    return pieces


def _check_dimensions(source: Source) -> None:
    """Refuse places with times of their own, and several levels."""
    where = f"{source.name}: {source.key}"
    if set(source.timeline.sizes) & set(source.axes.dims):
        raise InputError(
            f"{where} has places that move, or that each have their own times (a ragged array): "
            "it needs one time axis for all places, or give the data as a table"
        )
    known = (*source.timeline.sizes, *source.axes.dims, source.members.dim, _VERSION)
    for dim, size in source.dataset.variables[source.key].sizes.items():
        if size != 1 and dim not in known:
            raise InputError(
                f"{where} has {size} values of {dim!r}; download only one, or cut one out, as "
                f"`ncks -d {dim},0 all.nc first.nc` does for NetCDF"
            )


def _summed_leads(
    source: Source, attributes: dict[str, str], accumulated: Accumulated | None
) -> Ints | None:
    timeline = source.timeline
    if accumulated is not None:
        return leads_by_option(accumulated, timeline.times, timeline.leads, source.name)
    # A maximum or a mean may run from the start of a forecast too.
    if timeline.is_running_total and is_a_sum(source.key, attributes):
        return timeline.leads
    return None


def _maps(source: Source, places: Places, member: int) -> dask.array.Array:
    """Return one member's values, with its steps and experiment versions merged."""
    variable = source.dataset.variables[source.key]
    decoder = Decoder(variable, f"{source.name}: {source.key}")
    if source.members.dim is not None:
        variable = variable.isel({source.members.dim: member})
    values = lazy_values(source.name, variable, places.picks, decoder)
    dims = list(variable.dims)
    if _VERSION in dims:
        values = _merge_versions(values, dims.index(_VERSION), source.dataset[_VERSION].values)
        dims.remove(_VERSION)
    values = values.transpose(_time_first(dims, source.timeline, places))
    values = values.reshape(source.timeline.times.size, *places.sizes.values())
    if places.inside is not None:
        values = dask.array.where(places.inside, values, np.nan)
    return values


def _merge_versions(values: dask.array.Array, axis: int, numbers: np.ndarray) -> dask.array.Array:
    """Take final data where there are some, and else the preliminary."""
    versions = dask.array.moveaxis(values, axis, 0)[np.argsort(numbers)]
    merged = versions[0]
    for version in versions[1:]:
        merged = dask.array.where(dask.array.isnan(merged), version, merged)
    return merged


def _time_first(dims: list[Hashable], timeline: Timeline, places: Places) -> list[int]:
    """Return the axes of time, then any with a single value, then those of the places."""
    single = [dim for dim in dims if dim not in (*timeline.sizes, *places.picks)]
    return [dims.index(dim) for dim in (*timeline.sizes, *single, *places.picks)]


def _filled_times(values: dask.array.Array, timeline: Timeline, leads: Ints | None) -> slice | Ints:
    """Return the maps that hold something, which a running total at step 0 does not."""
    kept = slice(None)
    if len(timeline.sizes) == 2:
        _, steps = timeline.sizes.values()
        kept = _without_padding(values, steps)
    if leads is None or leads.all() or not leads.any():
        return kept
    positions = np.arange(leads.size)[kept]
    return positions[leads[kept] > 0]


def _without_padding(values: dask.array.Array, steps: int) -> slice:
    """Leave out the empty steps with which GRIB pads the first and the last forecast."""
    leading = _count_leading_empty(values[:steps])
    trailing = _count_leading_empty(values[::-1][:steps])
    return slice(leading, len(values) - trailing)


def _count_leading_empty(maps: dask.array.Array) -> int:
    """Count the empty maps before the first that has a value; 0 if none has."""
    is_empty = dask.array.isnan(maps).all(axis=tuple(range(1, maps.ndim))).compute()
    return int(is_empty.argmin())
