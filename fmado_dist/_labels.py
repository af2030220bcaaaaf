"""Reading the labels of pandas and xarray objects, for layers that import neither."""

from __future__ import annotations

import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from fmado_dist.errors import InputError

# In order of preference.
LON_NAMES = ("lon", "longitude", "long", "lng", "nav lon", "x", "easting")
LAT_NAMES = ("lat", "latitude", "nav lat", "y", "northing")


def plain_name(name: object) -> str:
    """Return a name as it is compared: without case, and with one kind of space."""
    plain = unicodedata.normalize("NFKC", str(name)).casefold()
    return " ".join(plain.replace("_", " ").split())


def first_named(keys: Iterable[Hashable], names: Iterable[str]) -> Hashable | None:
    """Return the key that has the earliest of `names`."""
    by_name = {plain_name(key): key for key in keys}
    return next((by_name[name] for name in names if name in by_name), None)


def places_first(coords: Any) -> Any:
    """Put a table's longitude and latitude first, in that order. Pass on anything else."""
    columns = list(getattr(coords, "columns", ()))
    lon = first_named(columns, LON_NAMES)
    lat = first_named(columns, LAT_NAMES)
    if lon is None or lat is None:
        return coords
    return coords[[lon, lat, *(column for column in columns if column not in (lon, lat))]]


def positions_of(needed: np.ndarray, given: np.ndarray, what: str) -> np.ndarray:
    """Return where each `needed` label stands among the `given`. 7 and "7" are the same label."""
    are_numbers = needed.dtype.kind in "iuf" and given.dtype.kind in "iuf"

    def keys(labels: np.ndarray) -> list[str]:
        if are_numbers and "f" in (needed.dtype.kind, given.dtype.kind):
            return [f"{label:.6e}" for label in labels.tolist()]  # as far as float32 goes
        return [str(label) for label in labels]

    if np.array_equal(needed, given):
        return np.arange(given.size)
    position_of = {key: position for position, key in enumerate(keys(given))}
    if len(position_of) < given.size:
        raise InputError(f"{what}, and it has two for some")
    absent = [
        label
        for label, key in zip(needed.tolist(), keys(needed), strict=True)
        if key not in position_of
    ]
    if absent:
        raise InputError(f"{what}, and it has none for {absent[0]!r}")
    return np.array([position_of[key] for key in keys(needed)], dtype=np.intp)


def axes_of(values: Any) -> dict[Hashable, np.ndarray | None]:
    """Return the labels along each axis of a pandas or xarray object; nothing for a plain array."""
    if hasattr(values, "dims"):
        return {dim: values[dim].values if dim in values.coords else None for dim in values.dims}
    # pandas' axes are known by their labels alone, so each gets a name that matches no other.
    return {object(): axis.to_numpy() for axis in getattr(values, "axes", ())}


def in_order_of_rows(table: Any, name: str, values: Any) -> Any:
    """Put the last axis of labelled `values` in the order of a labelled `table`'s rows.

    If either has no labels, or only one is numbered 0, 1, 2, ..., nothing changes.
    """
    needed = next(iter(axes_of(table).values()), None)
    given = next(reversed(axes_of(values).values()), None)
    if needed is None or given is None or given.size != needed.size:
        return values
    is_numbered = any(np.array_equal(labels, np.arange(labels.size)) for labels in (needed, given))
    if is_numbered and set(needed.tolist()) != set(given.tolist()):
        return values
    order = positions_of(needed, given, f"{name} must have one value for each of the sites")
    return np.asarray(values).take(order, axis=-1)


def laid_out_like(template: Any, name: str, values: Any, numbers: np.ndarray) -> np.ndarray:
    """Return the `numbers` of labelled `values`, arranged to broadcast against `template` by label.

    Axes that the template lacks come first. With no axis in common, nothing changes.
    """
    wanted = axes_of(template)
    places = []
    extra = 0
    for axis, (dim, labels) in enumerate(axes_of(values).items()):
        partner = _partner_axis(dim, labels, wanted)
        if partner is None:
            places.append(-1)
            extra += 1
            continue
        places.append(list(wanted).index(partner))
        needed = wanted[partner]
        if needed is not None and labels is not None:
            what = f"{name} must have one value for each label of the values"
            numbers = numbers.take(positions_of(needed, labels, what), axis)
    if extra == len(places):
        _refuse_matching_by_position(template, name, values)
        return numbers
    numbers = numbers.transpose(np.argsort(places, kind="stable"))
    lacking = [extra + place for place in range(len(wanted)) if place not in places]
    return np.expand_dims(numbers, lacking)


def _partner_axis(
    dim: Hashable, labels: np.ndarray | None, wanted: dict[Hashable, np.ndarray | None]
) -> Hashable | None:
    """Return the axis that has the same name, or else only labels that are among `labels`."""
    if dim in wanted:
        return dim
    for names in (LON_NAMES, LAT_NAMES):
        if plain_name(dim) in names:
            return first_named(wanted, names)
    known = set() if labels is None else set(map(str, labels))
    for other, needed in reversed(wanted.items()):
        if needed is not None and needed.size <= len(known) and known.issuperset(map(str, needed)):
            return other
    return None


def _refuse_matching_by_position(template: Any, name: str, values: Any) -> None:
    """Refuse last axes that would be paired in order, although their labels are other texts."""
    last = [list(axes.values())[-1] for axes in (axes_of(template), axes_of(values)) if axes]
    texts = [labels for labels in last if labels is not None and labels.dtype.kind in "OUT"]
    if len(texts) == 2 and texts[0].size == texts[1].size > 1:
        positions_of(texts[0], texts[1], f"{name} must have one value for each label of the values")
