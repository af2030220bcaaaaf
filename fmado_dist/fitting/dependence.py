"""A field's free parameters as a point in a box, with no units."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError, one_of
from fmado_dist.fitting.newton import minimize_values
from fmado_dist.models.fields.base import Field
from fmado_dist.models.fields.stationary import StationaryField

Kind = TypeVar("Kind", bound=Field)

_STEP = 1e-5


class Neighbours(NamedTuple):
    """Two points that differ by `gap` in one coordinate, for a difference quotient."""

    above: Floats
    below: Floats
    gap: float


class Dependence(Generic[Kind]):
    """The search space of one kind of field.

    `length` is a typical distance between the sites. `fixed` holds parameters and settings,
    and `free` names optional parameters to estimate too.
    """

    def __init__(
        self,
        kind: type[Kind],
        length: float,
        fixed: Mapping[str, Any] | None = None,
        free: Sequence[str] = (),
    ) -> None:
        self.kind = kind
        self.fixed = dict(fixed or {})
        self._length = length
        searches = kind._search_given(self.fixed)
        if not searches:
            raise InputError(f"{kind.name} cannot be fitted: its class has no `search`")
        optional = [name for name, search in searches.items() if search.optional]
        for name in free:
            one_of(f"parameter to free in {kind.name}", name, optional)
        self._searches = {
            name: search
            for name, search in searches.items()
            if name not in self.fixed and (name in free or not search.optional)
        }
        self.names = list(self._searches)
        self.low = np.array([search.low for search in self._searches.values()], dtype=float)
        self.high = np.array([search.high for search in self._searches.values()], dtype=float)
        self._check_fixed()

    def _check_fixed(self) -> None:
        """Build one field. Its lengths are the longest, which leaves most room for the rest."""
        is_length = [search.length_power > 0 for search in self._searches.values()]
        self.field(np.where(is_length, self.high, self.grid()[0]))

    def grid(self) -> Floats:
        """Return points from which to start."""
        each = [search.starts for search in self._searches.values()]
        return np.array(list(itertools.product(*each)), dtype=float)

    def parameters(self, point: Floats) -> dict[str, float]:
        """Return the free parameters in their own units."""
        found = {
            name: search.to_value(x) * self._length**search.length_power
            for (name, search), x in zip(self._searches.items(), point.tolist(), strict=True)
        }
        return self.kind._from_search(found, self.fixed)

    def field(self, point: Floats) -> Kind:
        """Return the field at `point`."""
        return self.kind(**self.fixed, **self.parameters(point))

    def neighbours(self, point: Floats) -> list[Neighbours]:
        """Return, for each parameter, two points inside the box on either side of `point`."""
        found = []
        for step in _STEP * np.eye(point.size):
            above = np.minimum(point + step, self.high)
            below = np.maximum(point - step, self.low)
            found.append(Neighbours(above, below, float((above - below).sum())))
        return found

    def jacobian(self, point: Floats) -> Floats:
        """Return the derivatives of `parameters`, a row for each."""
        columns = []
        for above, below, gap in self.neighbours(point):
            upper = list(self.parameters(above).values())
            lower = list(self.parameters(below).values())
            columns.append(np.subtract(upper, lower) / gap)
        return np.array(columns).reshape(point.size, point.size).T

    def cost_at(self, cost: Callable[[Kind], float]) -> Callable[[Floats], float]:
        """Return `cost(field)` as a function of the point, infinite where it has no value."""

        def at(point: Floats) -> float:
            try:
                with np.errstate(all="ignore"):
                    value = cost(self.field(point))
            except InputError:  # a fixed parameter can rule out some of the box
                return math.inf
            return value if math.isfinite(value) else math.inf

        return at


def match_coefficients(dependence: Dependence[Any], lags: Floats, coefficients: Floats) -> Floats:
    """Return the point of a stationary field whose extremal coefficients are nearest to these."""

    def misfit(field: StationaryField) -> float:
        modelled = field.coefficient_of_theta(field.pair_theta(lags))
        return float(np.square(modelled - coefficients).sum())

    cost = dependence.cost_at(misfit)
    start = min(dependence.grid(), key=cost)
    # Coefficients barely tell a shared parameter from the range, so the likelihood is left to.
    shared = dependence.kind.shared_parameter
    held = np.array([name == shared for name in dependence.names], dtype=bool)
    low = np.where(held, start - 1e-3, dependence.low)
    high = np.where(held, start + 1e-3, dependence.high)
    return minimize_values(cost, start, low, high, 1e-2).point
