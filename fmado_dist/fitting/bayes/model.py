"""The data and priors of a Bayesian fit, without units."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from fmado_dist._checks import Floats, Interval, real
from fmado_dist.errors import InputError, one_of

BAYESIAN_MODELS = ("latent", "hkevp")
PROCESSES = ("location", "log_scale", "shape")
MAX_SITES = 300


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
    def of(cls, given: Mapping[str, Any] | None) -> Priors:
        defaults, checked = {field.name: field.default for field in fields(cls)}, {}
        for name, value in (given or {}).items():
            size = np.size(defaults[one_of("prior", name, defaults)])  # type: ignore[arg-type]
            if np.size(value) != size:
                raise InputError(f"the prior {name} takes {size} positive numbers")
            numbers = tuple(real(name, v, Interval(0, open_low=True)) for v in np.ravel(value))
            checked[name] = numbers if size > 1 else numbers[0]
        return cls(**checked)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Model:
    """What the sampler sees.

    Its point is each Gaussian process at the sites, then a single shape unless that is a
    process too, then the logits of α and τ. Unit Fréchet values have no `designs`.
    """

    values: Floats  # (years, sites)
    places: Floats
    knots: Floats | None  # None for the latent variable model
    designs: Sequence[Floats]
    priors: Priors

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @cached_property
    def distances(self) -> Floats:
        return cdist(self.places, self.places)

    @cached_property
    def squared_to_knots(self) -> Floats:
        return cdist(self.places, self.knots, "sqeuclidean")

    @property
    def margin_size(self) -> int:
        return len(self.designs) * len(self.places) + (len(self.designs) == 2)

    @property
    def size(self) -> int:
        return self.margin_size + 2 * (self.knots is not None)

    def process(self, index: int) -> slice:
        return slice(index * len(self.places), (index + 1) * len(self.places))

    def coefficient_sd(self, index: int) -> float:
        """The shape is kept in units of its own prior's spread."""
        return 1.0 if index == 2 else self.priors.coefficient_sd

    def margins(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        sites = len(self.places)
        return (
            point[:sites],
            np.exp(point[sites : 2 * sites]),
            self.priors.shape_sd * point[2 * sites : self.margin_size],
        )


@dataclass(frozen=True)
class Units:
    """How data were standardised. `covariates` has each one's mean and spread."""

    centre: float
    spread: float
    length: float
    covariates: dict[str, list[float]]

    def design(self, names: Sequence[str], columns: Mapping[str, Floats], sites: int) -> Floats:
        scaled = (
            (columns[name] - self.covariates[name][0]) / self.covariates[name][1] for name in names
        )
        return np.stack([np.ones(sites), *scaled], axis=1)


def build_model(
    values: Floats,
    places: Floats,
    knots: Floats | None,
    trends: Sequence[Sequence[str]],
    columns: Mapping[str, Floats],
    priors: Priors,
) -> tuple[Model, Units]:
    """Standardise the data. `trends` has the covariates of each process, or is empty."""
    centre, spread = (float(np.nanmean(values)), float(np.nanstd(values))) if trends else (0.0, 1.0)
    covariates = {
        name: [float(column.mean()), float(column.std())] for name, column in columns.items()
    }
    if not spread or not math.isfinite(spread):
        raise InputError("the values are constant: there is nothing to fit")
    for name in (name for name, (_, scatter) in covariates.items() if not scatter):
        raise InputError(f"the covariate {name} is constant over these sites")
    units = Units(centre, spread, 2 * float(cdist(places, places).max()), covariates)
    designs = [units.design(names, columns, len(places)) for names in trends]
    if any(np.linalg.matrix_rank(design) < design.shape[1] for design in designs):
        raise InputError("the covariates of a trend are collinear over these sites")
    scaled_knots = None if knots is None else knots / units.length
    return Model(
        (values - centre) / spread, places / units.length, scaled_knots, designs, priors
    ), units
