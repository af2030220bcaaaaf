"""The axes and options that a study declares, and how their values are read."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from fmado_dist._checks import Interval, real, whole
from fmado_dist.engine.spec.user_code import load_reference
from fmado_dist.errors import InputError, one_of, unknown

Label: TypeAlias = int | float | str

MAX_AXIS_VALUES = 100_000
MAX_CELLS = 1_000_000
MAX_TABLE_ENTRIES = 10_000
MAX_LABEL_LENGTH = 200


def as_typed(value: float) -> float:
    """Undo rounding in arithmetic such as 0.1 + 0.2, so that ``sel(lam=0.3)`` finds it."""
    short = float(f"{value:.10g}")
    return short if abs(short - value) <= 2e-15 * abs(value) else value


def _is_plural(given: Any) -> bool:
    return isinstance(given, Mapping | list | tuple | range) or np.ndim(given) > 0


def _even_steps(name: str, given: Mapping[str, Any]) -> list[float]:
    keys = ("start", "stop", "num")
    for key in given.keys() - set(keys):
        raise unknown(f"key in the range of {name}", key, keys)
    if len(given) < len(keys):
        raise InputError(f"the range of {name} needs start, stop and num")
    count = whole(f"{name}: num", given["num"], 1, MAX_AXIS_VALUES)
    start, stop = (Fraction(repr(real(f"{name}: {key}", given[key]))) for key in keys[:2])
    if count == 1 and start != stop:
        raise InputError(f"{name}: num = 1 cannot hold both start and stop")
    # In whole numbers, so that each value is the double nearest to its decimal.
    step = (stop - start) / max(count - 1, 1)
    scale = math.lcm(start.denominator, step.denominator)
    first, stride = int(start * scale), int(step * scale)
    return [(first + stride * index) / scale for index in range(count)]


@dataclass(frozen=True)
class Option:
    """A setting with one value for a whole experiment. A store cannot change it.

    Parameters
    ----------
    name : str
    default : optional
        Without one, experiments must give the value.
    integer : bool
        Whether values are whole numbers.
    low, high : float
        The smallest and largest values allowed.
    positive : bool
        Whether values must be above 0.
    choices : sequence of str, optional
        Makes the values text, from this list.
    """

    name: str
    _: KW_ONLY
    default: Any = None
    integer: bool = False
    low: float = -math.inf
    high: float = math.inf
    positive: bool = False
    choices: Sequence[str] | None = None

    def read_one(self, given: Any) -> Label:
        """Return one checked value."""
        if self.choices is not None:
            return str(one_of(self.name, given, self.choices))
        if self.integer:
            low = max(self.low, 1 if self.positive else -(2**53))
            return whole(self.name, given, low, min(self.high, 2**53))
        return real(self.name, as_typed(real(self.name, given)), self._domain)

    @cached_property
    def _domain(self) -> Interval:
        above_zero = self.positive and self.low <= 0
        return Interval(0 if above_zero else self.low, self.high, open_low=above_zero)


@dataclass(frozen=True)
class Axis(Option):
    """A dimension of the grid: a value, a list, or ``{start, stop, num}`` in an experiment.

    It takes the parameters of `Option`, and these.

    Parameters
    ----------
    whole : bool
        The kernel gets all the values at once, in increasing order, and its outputs have
        this dimension. A store cannot change such an axis.
    shares_samples : bool
        Cells that differ only along this axis get the same random numbers.
    """

    _: KW_ONLY
    whole: bool = False
    shares_samples: bool = False

    def read(self, given: Any) -> list[Label]:
        """Return the checked values, sorted."""
        if isinstance(given, Mapping):
            given = _even_steps(self.name, given)
        elif not _is_plural(given):
            given = [given]
        elif hasattr(given, "to_numpy"):
            given = given.to_numpy()
        whole(f"the number of values of {self.name}", len(given), 1, MAX_AXIS_VALUES)
        values = sorted(self.read_one(value) for value in given)
        for previous, value in itertools.pairwise(values):
            if previous == value:
                raise InputError(f"{self.name} lists {value!r} twice")
        return values


@dataclass(frozen=True)
class Columns:
    """A setting that is data, such as a table of sites. A store keeps it and cannot change it.

    `read(given, folder)` returns a dict of plain lists and numbers. Its entry `dim` labels a
    whole axis, and ``lon`` and ``lat`` become coordinates along that.
    """

    name: str
    read: Callable[[Any, Path | None], dict[str, Any]]
    _: KW_ONLY
    dim: str
    default: Any = None


@dataclass(frozen=True)
class Entry:
    """One labelled model along a `TableAxis`."""

    label: str
    source: Any  # a built-in name, or the user's own object
    name: str
    parameters: Mapping[str, float]  # all but the swept one


@dataclass(frozen=True)
class TableAxis:
    """A dimension of labelled models, written as ``[[name]]`` tables.

    `build(source, **parameters)` checks and returns a model, which has `name`,
    `stream_version` and `parameters`. The parameter `sweep` is a dimension of its own: the
    union of the entries' values. `kind` names the coordinate that holds each model's name.
    """

    name: str
    build: Callable[..., Any]
    _: KW_ONLY
    kind: str | None = None
    sweep: str | None = None
    default: Any = None
    shares_samples: bool = False

    def read(self, given: Any, folder: Path | None) -> list[tuple[Entry, list[Label]]]:
        """Return each entry with its values of `sweep`, sorted by label."""
        tables = given if isinstance(given, list | tuple) else [given]
        entries: dict[str, tuple[Entry, list[Label]]] = {}
        cells = 0
        for table in tables:
            for label, source, fixed, swept in self._expand(table, folder):
                cells += len(swept)
                whole(f"the number of cells along {self.name}", cells, 1, MAX_CELLS)
                entry, values = self._check(label, source, fixed, swept)
                if entry.label in entries:
                    raise InputError(
                        f"duplicate label {entry.label!r}: give each {self.name} its own `label`"
                    )
                entries[entry.label] = entry, values
        whole(f"the number of {self.name} entries", len(entries), 1, MAX_TABLE_ENTRIES)
        return [entries[label] for label in sorted(entries)]

    def _expand(self, table: Any, folder: Path | None) -> list[tuple[Any, ...]]:
        """Return the label, source, fixed parameters and swept values of each combination."""
        if isinstance(table, str) or callable(table):
            table = {"name": table}
        if not isinstance(table, Mapping):
            raise InputError(f"each {self.name} must be a [[{self.name}]] table, not {table!r:.60}")
        given = dict(table)
        source = given.pop("name", None) if self.kind else None
        if self.kind and source is None:
            raise InputError(f"a [[{self.name}]] table has no `name`, only {list(given)}")
        if isinstance(source, str) and ":" in source:
            source = load_reference(source, folder)
        label = given.pop("label", None)
        if label is not None and not (
            isinstance(label, str) and label.isprintable() and 0 < len(label) <= MAX_LABEL_LENGTH
        ):
            raise InputError(
                f"a label must be text of 1 to {MAX_LABEL_LENGTH} printable characters, "
                f"not {label!r:.60}"
            )
        for key in given.keys() & {"lable", "labels", "Label"}:
            raise unknown("key", key, ["label"])
        try:
            lists = {
                key: [value] if isinstance(value, str) else Axis(key).read(value)
                for key, value in sorted(given.items())
            }
        except InputError as error:
            raise InputError(f"{self.name} {label or source!r}: {error}") from None
        swept = [{self.sweep: value} for value in lists.pop(self.sweep or "", [])] or [{}]
        combinations = math.prod(len(values) for values in lists.values())
        whole(f"the number of {self.name} entries", combinations, 1, MAX_TABLE_ENTRIES)
        whole(f"the number of cells along {self.name}", combinations * len(swept), 1, MAX_CELLS)
        varying = [key for key in lists if _is_plural(given[key]) or not (self.kind or label)]
        expanded = []
        for values in itertools.product(*lists.values()):
            fixed = dict(zip(lists, values, strict=True))
            suffix = ", ".join(f"{key}={fixed[key]}".removesuffix(".0") for key in varying)
            expanded.append(((label, suffix), source, fixed, swept))
        return expanded

    def _check(
        self,
        naming: tuple[str | None, str],
        source: Any,
        fixed: dict[str, float],
        swept: list[dict[str, float]],
    ) -> tuple[Entry, list[Label]]:
        label, suffix = naming
        values = []
        try:
            for one in swept:
                model = self.build(source, **fixed, **one)
                if self.sweep and self.sweep not in model.parameters:
                    raise InputError(f"{model.name} has no parameter called {self.sweep}")
                values += [model.parameters[self.sweep]] if self.sweep else []
        except InputError as error:
            where = f"{self.name} {label!r}" if label else f"[[{self.name}]]"
            raise InputError(f"{where}: {error}") from None
        label = label or (model.name if self.kind else "")
        label = f"{label}({suffix})" if label and suffix else label or suffix
        parameters = {key: value for key, value in model.parameters.items() if key != self.sweep}
        return Entry(label, source, model.name, parameters), values


@dataclass(frozen=True)
class _Numbers:
    name: str
    parameters: Mapping[str, Any]
    stream_version: int = 1


def numbers_axis(
    name: str, complete: Callable[..., Mapping[str, Any]], **options: Any
) -> TableAxis:
    """Return an axis of labelled sets of values, which `complete` checks and fills in."""
    keys = inspect.signature(complete).parameters

    def build(_: None, /, **given: Any) -> _Numbers:
        for key in given.keys() - keys.keys():
            raise unknown("key", key, keys)
        if absent := [k for k, p in keys.items() if p.default is p.empty and k not in given]:
            raise InputError(f"it needs {', '.join(absent)}")
        return _Numbers(name, complete(**given))

    return TableAxis(name, build, **options)
