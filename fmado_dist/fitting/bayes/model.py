"""The data and priors of a Bayesian fit, without units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from fmado_dist._checks import Bools, Floats, Interval, real
from fmado_dist.errors import InputError, one_of

PROCESSES = ("location", "log_scale", "shape")
MAX_SITES = 300

# Fields of `Priors` by name, each with one number or two.
GivenPriors: TypeAlias = Mapping[str, float | Sequence[float]]

_POSITIVE = Interval(0, open_low=True)


def logistic(logit: Floats | float) -> Any:
    """Return the number in (0, 1) that has this logit."""
    return 1 / (1 + np.exp(-logit))


@dataclass(frozen=True)
class Priors:
    """On standardised values and covariates; lengths are over twice the largest distance."""

    coefficient_sd: float = 100.0
    shape_sd: float = 0.25
    sill: tuple[float, float] = (0.1, 0.1)  # inverse gamma
    range: tuple[float, float] = (2.0, 5.0)  # beta, like the two below
    tau: tuple[float, float] = (2.0, 5.0)
    alpha: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def of(cls, given: GivenPriors | None) -> Priors:
        """Return the defaults, changed by what a user has `given`."""
        defaults: dict[str, Any] = {field.name: field.default for field in fields(cls)}
        checked: dict[str, Any] = {}
        for name, value in (given or {}).items():
            size = np.size(defaults[one_of("prior", name, defaults)])
            if np.size(value) != size:
                raise InputError(f"the prior {name} takes {size} positive numbers")
            numbers = tuple(real(name, number, _POSITIVE) for number in np.ravel(value))
            checked[name] = numbers if size > 1 else numbers[0]
        return cls(**checked)


@dataclass(frozen=True)
class Model:
    """What the sampler sees.

    Its point is each Gaussian process at the sites, then a single shape unless that is a
    process too, then the logits of α and τ. Unit Fréchet values have no `designs`.
    """

    values: Floats  # (years, sites)
    places: Floats
    knots: Floats | None  # None if the sites are independent given the margins
    designs: Sequence[Floats]  # (sites, coefficients), in the order of `PROCESSES`
    priors: Priors

    @cached_property
    def seen(self) -> Bools:
        return ~np.isnan(self.values)

    @cached_property
    def distances(self) -> Floats:
        return cdist(self.places, self.places)

    @cached_property
    def squared_to_knots(self) -> Floats:
        return cdist(self.places, self.knots, "sqeuclidean")

    @property
    def has_single_shape(self) -> bool:
        return len(self.designs) == 2

    @property
    def margin_size(self) -> int:
        """How many of the point's numbers are for the margins."""
        size = len(self.designs) * len(self.places)
        return size + 1 if self.has_single_shape else size

    @property
    def size(self) -> int:
        """How many numbers the point has."""
        return self.margin_size if self.knots is None else self.margin_size + 2

    def process(self, index: int) -> slice:
        """Return where in the point a process lies."""
        sites = len(self.places)
        return slice(index * sites, (index + 1) * sites)

    def coefficient_sd(self, index: int) -> float:
        """Return the prior spread of a process's coefficients.

        The shape is kept in units of its own prior's spread.
        """
        return 1.0 if PROCESSES[index] == "shape" else self.priors.coefficient_sd

    def margins(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the GEV's parameters at the sites."""
        sites = len(self.places)
        location = point[:sites]
        scale = np.exp(point[sites : 2 * sites])
        shape = self.priors.shape_sd * point[2 * sites : self.margin_size]
        return location, scale, shape


@dataclass(frozen=True)
class Units:
    """How data were standardised. `covariates` has each one's mean and spread."""

    centre: float
    spread: float
    length: float
    covariates: dict[str, list[float]]

    def design(self, names: Sequence[str], columns: Mapping[str, Floats], sites: int) -> Floats:
        """Return a column of ones, and these covariates standardised."""
        standardised = [np.ones(sites)]
        for name in names:
            mean, spread = self.covariates[name]
            standardised.append((columns[name] - mean) / spread)
        return np.stack(standardised, axis=1)


def build_model(
    values: Floats,
    places: Floats,
    knots: Floats | None,
    trends: Sequence[Sequence[str]],
    columns: Mapping[str, Floats],
    priors: Priors,
) -> tuple[Model, Units]:
    """Standardise the data. `trends` has the covariates of each process, or is empty."""
    # Without trends the values are unit Fréchet, and stay so.
    centre = float(np.nanmean(values)) if trends else 0.0
    spread = float(np.nanstd(values)) if trends else 1.0
    if spread == 0 or not math.isfinite(spread):
        raise InputError("the values are constant: there is nothing to fit")

    covariates = {}
    for name, column in columns.items():
        column_spread = float(column.std())
        if column_spread == 0:
            raise InputError(f"the covariate {name} is constant over these sites")
        covariates[name] = [float(column.mean()), column_spread]

    length = 2 * float(cdist(places, places).max())
    units = Units(centre=centre, spread=spread, length=length, covariates=covariates)
    designs = [units.design(names, columns, len(places)) for names in trends]
    if any(np.linalg.matrix_rank(design) < design.shape[1] for design in designs):
        raise InputError("the covariates of a trend are collinear over these sites")

    model = Model(
        values=(values - centre) / spread,
        places=places / length,
        knots=None if knots is None else knots / length,
        designs=designs,
        priors=priors,
    )
    return model, units
