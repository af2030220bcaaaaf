"""What a user asks of covariates in time: which parameters follow which, and levels at which."""

from __future__ import annotations

import itertools
import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Bools, Floats, float_array
from fmado_dist.data.covariates import (
    SEASON,
    Covariate,
    covariate_values,
    harmonic,
    is_harmonic,
    phases_of,
)
from fmado_dist.data.times.blocks import block_step
from fmado_dist.data.times.clock import Clock
from fmado_dist.data.times.sampling import MONTH, YEAR
from fmado_dist.errors import InputError, MisfitWarning, one_of, unknown, warn
from fmado_dist.fitting.margins.in_time import Basis, Design
from fmado_dist.models.gev import GEV_PARAMETERS

# The covariates in which each parameter is linear.
InTime: TypeAlias = Mapping[str, Sequence[str]]
Covariates: TypeAlias = Mapping[str, Covariate]
At: TypeAlias = Mapping[str, ArrayLike]

MONTH_KEY = "month"
MAX_CASES = 1000


@dataclass(frozen=True, kw_only=True)
class Trends:
    """The covariates of each parameter, their `columns` over the record, and the values `at`."""

    terms: dict[str, list[str]]
    columns: dict[str, Floats]
    harmonics: list[str]
    at: dict[str, Floats]  # of all but the harmonics; and perhaps of the month
    is_needed: Bools  # the times at which some site has a value

    @classmethod
    def of(
        cls,
        values: xr.DataArray,
        margins: InTime | None,
        covariates: Covariates | None,
        at: At | None,
        parameters: Sequence[str],
    ) -> Trends:
        """Check the three arguments of a fit. `parameters` are those that may have covariates."""
        given = _mapping("covariates", covariates)
        terms = _read_terms(_mapping("margins", margins), given, parameters)
        names = list(dict.fromkeys(name for some in terms.values() for name in some))
        if unused := [name for name in given if name not in names]:
            raise InputError(
                f"no parameter follows the covariate {unused[0]!r}: name it, as in "
                f"{{{parameters[0]!r}: [{unused[0]!r}]}}"
            )
        is_needed = times_with_values(values)
        if not is_needed.any():
            raise InputError("there are no values")
        columns = {name: covariate_values(values, name, given, is_needed) for name in names}
        columns = {
            name: np.where(is_needed, column, column[is_needed].mean())
            for name, column in columns.items()
        }
        harmonics = [name for name in names if is_harmonic(name) and name not in given]
        slow = {name: column for name, column in columns.items() if name not in harmonics}
        wanted = _read_at(
            _mapping("at", at), slow, _last_needed(values, is_needed), bool(harmonics)
        )
        return cls(
            terms=terms, columns=columns, harmonics=harmonics, at=wanted, is_needed=is_needed
        )

    @classmethod
    def if_any(
        cls,
        values: xr.DataArray,
        margins: InTime | None,
        covariates: Covariates | None,
        at: At | None,
        parameters: Sequence[str],
        *,
        load: bool = False,
    ) -> Trends | None:
        """Do as `of`, or return None if no parameter has a covariate. `load` reads lazy values."""
        if margins is None and covariates is None and at is None:
            return None
        trends = cls.of(values.compute() if load else values, margins, covariates, at, parameters)
        return trends if trends.terms else None

    @property
    def scale_name(self) -> str:
        return "scale" if self.terms.get("scale") else "log_scale"

    @property
    def dims(self) -> dict[str, int]:
        """The covariates that were given as lists, along which levels lie."""
        return {name: values.size for name, values in self.at.items() if values.ndim}

    def as_text(self) -> str:
        """Describe the terms, for a result's attributes."""
        return json.dumps(self.terms)

    def design(self, parameters: Sequence[str]) -> Design:
        """Return the design of these parameters, among which "scale" stands for either form."""
        needed = {name: column[self.is_needed] for name, column in self.columns.items()}
        count = int(self.is_needed.sum())
        bases = [Basis.of(columns) for columns in self.stacked(parameters, needed, count)]
        return Design(bases, is_log_scale=self.scale_name == "log_scale")

    def stacked(
        self, parameters: Sequence[str], columns: Mapping[str, Floats], times: int
    ) -> list[Floats]:
        """Return each parameter's covariates, as (times, columns)."""
        lists = [self.names_of(parameter) for parameter in parameters]
        return [
            np.reshape([columns[name] for name in some], (len(some), times)).T for some in lists
        ]

    def names_of(self, parameter: str) -> list[str]:
        return self.terms.get(self.scale_name if parameter == "scale" else parameter, [])

    def coefficient_names(self, parameters: Sequence[str]) -> list[str]:
        """Return each parameter, followed by its slopes, such as ``location_gmst``."""
        names = []
        for parameter in parameters:
            stem = self.scale_name if parameter == "scale" else parameter
            names += [parameter, *(f"{stem}_{name}" for name in self.names_of(parameter))]
        return names

    def record_matrix(self, design: Design, parameters: Sequence[str]) -> Floats:
        """Return the design's matrix over the times of the record."""
        return design.matrix(self.stacked(parameters, self.columns, self.is_needed.size))

    def case_matrices(
        self, design: Design, parameters: Sequence[str], phases: Floats
    ) -> list[Floats]:
        """Return its matrix over blocks at these `phases`, for each combination in `at`."""
        found = []
        for numbers in itertools.product(*(values.ravel() for values in self.at.values())):
            case = dict(zip(self.at, numbers, strict=True))
            own = np.array([case[MONTH_KEY] / 12]) if self.is_by_month else phases
            columns = {name: np.full(own.size, number) for name, number in case.items()}
            columns |= {name: harmonic(name, own) for name in self.harmonics}
            found.append(design.matrix(self.stacked(parameters, columns, own.size)))
        return found

    def parameters_of(self, fit: xr.Dataset, at: At | None = None) -> list[xr.DataArray]:
        """Return a fit's location, scale and shape at each time, but for the covariates `at`."""
        columns = {name: xr.DataArray(one, dims="time") for name, one in self.columns.items()}
        covariates = columns | dict(at or {})
        found = []
        for parameter in GEV_PARAMETERS:
            intercept, *slopes = self.coefficient_names([parameter])
            pairs = zip(slopes, self.names_of(parameter), strict=True)
            change = sum(fit[slope] * covariates[name] for slope, name in pairs)
            is_log = parameter == "scale" and self.scale_name == "log_scale"
            found.append(fit[intercept] * np.exp(change) if is_log else fit[intercept] + change)
        return found

    def refuse_clashes(self, taken: Iterable[Hashable]) -> None:
        """Refuse a covariate with the name of something else in the result."""
        if clashes := sorted(self.at.keys() & {"period", *map(str, taken)}):
            raise InputError(f"the result has another {clashes[0]!r}: rename that covariate")

    @property
    def is_by_month(self) -> bool:
        """Whether levels are asked for in some months alone."""
        return MONTH_KEY in self.at and MONTH_KEY not in self.columns

    def coords(self) -> dict[str, object]:
        """Return `at` as the coordinates of levels."""
        return {name: (name, one) if one.ndim else one for name, one in self.at.items()}


def times_with_values(values: xr.DataArray) -> Bools:
    """Tell the times at which some site has a value. Lazy values are not read, so all count."""
    if values.chunks:
        return np.ones(values.sizes["time"], dtype=bool)
    return values.notnull().any([dim for dim in values.dims if dim != "time"]).values


def _mapping(name: str, given: Mapping | None) -> Mapping:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dict by name, not {type(given).__name__}")
    return given or {}


def _read_terms(
    margins: InTime, given: Covariates, parameters: Sequence[str]
) -> dict[str, list[str]]:
    terms = {}
    for parameter, names in margins.items():
        one_of("parameter with covariates", parameter, parameters)
        listed = [names] if isinstance(names, str) else names
        if not np.iterable(listed) or not all(isinstance(name, str) for name in listed):
            raise InputError(f"the covariates of {parameter} must be a list of names")
        parts = [[name] if name in given else SEASON.get(name, [name]) for name in listed]
        if expanded := list(dict.fromkeys(name for some in parts for name in some)):
            terms[parameter] = expanded
    if {"scale", "log_scale"} <= terms.keys():
        raise InputError("give covariates to the scale or to its logarithm, not to both")
    return terms


def _last_needed(values: xr.DataArray, is_needed: Bools) -> int:
    """Return the position of the latest time that has a value."""
    positions = np.flatnonzero(is_needed)
    times = values["time"].values[positions]
    return int(positions[-1 if isinstance(times[0], str) else np.argsort(times, kind="stable")[-1]])


def _read_at(at: At, columns: dict[str, Floats], last: int, has_season: bool) -> dict[str, Floats]:
    """Return the values that are given, or else those at the end of the record."""
    known = [*columns, MONTH_KEY] if has_season else list(columns)
    wanted = {name: np.asarray(column[last]) for name, column in columns.items()}
    for name, given in at.items():
        if name not in known:
            raise InputError(f"at: {unknown('covariate', name, known)}")
        wanted[name] = numbers = float_array(f"at[{name!r}]", given)
        if numbers.ndim > 1 or not numbers.size or not np.isfinite(numbers).all():
            raise InputError(f"at[{name!r}] must be a finite number, or a list of them")
        if name in columns:
            warn_if_far(name, numbers, columns[name])
        elif not np.isin(numbers, np.arange(1, 13)).all():
            raise InputError("at['month'] must be from 1 to 12")
    if np.prod([numbers.size for numbers in wanted.values()]) > MAX_CASES:
        raise InputError(f"`at` has more than the limit of {MAX_CASES:,} combinations")
    return wanted


def warn_if_far(name: str, numbers: Floats, column: Floats) -> None:
    """Warn of values that lie further from a covariate's record than that is wide."""
    low, high = column.min(), column.max()
    if (is_far := np.abs(numbers - (low + high) / 2) > 1.5 * (high - low)).any():
        warn(
            f"{name} = {numbers[is_far].flat[0]:g} is far outside its record "
            f"({low:g} to {high:g}), so the result there is an extrapolation",
            MisfitWarning,
        )


def phases_in_a_year(values: xr.DataArray, is_needed: Bools) -> Floats:
    """Return the phases of a year's blocks: the months that have values, or the fullest year's."""
    step = block_step(values)
    if step is not None and step >= YEAR:
        return np.zeros(1)
    if step is None:
        raise InputError("yearly levels need maxima with dates")
    phases = phases_of(values)[is_needed]
    if step >= MONTH:
        return np.unique(phases)
    years = Clock.of_values(values).years()[is_needed]
    distinct, counts = np.unique(years, return_counts=True)
    return np.unique(phases[years == distinct[counts.argmax()]])
