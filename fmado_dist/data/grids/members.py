"""The members of an ensemble, in one file or one to a file."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from typing import NamedTuple

import xarray as xr

from fmado_dist._labels import plain_name
from fmado_dist.data.dimensions import MEMBER_NAMES
from fmado_dist.data.grids.conventions import beside, text
from fmado_dist.data.grids.missing import decoded
from fmado_dist.errors import DataWarning, InputError, unknown, warn

Label = int | float | str
ALL = "all"
# CMIP's and CORDEX's files name their one member in a global attribute.
_GLOBAL_LABELS = ("variant_label", "driving_model_ensemble_member", "realization")


class Members(NamedTuple):
    """The members in one file."""

    dim: Hashable | None
    labels: list[Label | None]  # a single None if the file names none


def find_members(dataset: xr.Dataset, variable: str, taken: Collection[Hashable]) -> Members:
    """Return a variable's members. The `taken` dimensions are those of time and space."""
    others = beside(dataset, variable)
    for key, other in others.items():
        if other.ndim == 1 and other.dims[0] not in taken and _is_member(key, other):
            return Members(other.dims[0], _labels(key, other))
    for dim, size in dataset.variables[variable].sizes.items():
        if dim not in taken and _has_member_name(dim):
            return Members(dim, list(range(size)))
    for key, other in others.items():
        if other.ndim == 0 and _is_member(key, other):
            return Members(None, _labels(key, other))
    named = [text(dataset, key) for key in _GLOBAL_LABELS if text(dataset, key)]
    return Members(None, [named[0] if named else None])


def _has_member_name(name: Hashable) -> bool:
    return plain_name(name).removesuffix("s") in MEMBER_NAMES


def _is_member(key: Hashable, variable: xr.Variable) -> bool:
    is_declared = text(variable, "standard_name") == "realization" or text(variable, "axis") == "E"
    return is_declared or _has_member_name(key)


def _labels(key: Hashable, variable: xr.Variable) -> list[Label | None]:
    labels = decoded(variable, str(key)).ravel().tolist()
    return [int(one) if isinstance(one, float) and one.is_integer() else one for one in labels]


def choose_members(
    where: str, in_files: list[Members], asked: int | str | None, *, are_in_turn: bool
) -> list[Label] | None:
    """Return the members to read, or None if the files are no ensemble and none was asked for.

    Files `are_in_turn` if no two share a time, as a historical run and its scenario.
    """
    every = [label for members in in_files for label in members.labels]
    labels = list(dict.fromkeys(label for label in every if label is not None))
    if any(len(set(members.labels)) < len(members.labels) for members in in_files):
        raise InputError(f"{where}: several members of the ensemble have the same label")
    if asked is None:
        if len(labels) > 1:
            if not are_in_turn or len(every) > len(in_files):
                raise _several_members(where, labels)
            message = f"{where}: {len(labels)} members follow one another, and are joined as one"
            warn(f"{message}; the `member` option keeps them apart", DataWarning)
        return None
    has_dimension = any(members.dim is not None for members in in_files)
    if not labels or (asked == ALL and len(labels) == 1 and not has_dimension):
        raise InputError(f"{where} has no ensemble members, so leave out the `member` option")
    if None in every:
        raise InputError(f"{where}: some files do not say which member they hold; leave them out")
    if asked == ALL:
        return labels
    wanted = str(asked).strip()
    for label in labels:
        is_same_number = wanted.isdecimal() and label == int(wanted)
        if str(label) == wanted or is_same_number:
            return [label]
    raise InputError(f"{where}: {unknown('member', asked, [*map(str, labels), ALL])}")


def _several_members(where: str, labels: list[Label]) -> InputError:
    shown = ", ".join(map(str, labels[:10]))
    if len(labels) > 10:
        shown += ", ..."
    return InputError(
        f"{where} has {len(labels)} ensemble members ({shown}): set the `member` option to one "
        f'of them, or to "{ALL}"'
    )
