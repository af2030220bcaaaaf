"""A field's free parameters as a point in a box, with no units."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.errors import InputError, one_of
from fmado_dist.fitting.newton import minimize_values
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.models.fields.registry import FIELDS

PAIRWISE_MODELS = ("brown_resnick", "smith", "schlather", "extremal_t")
_OPTIONAL = ("nugget", "ratio", "angle")
_IN_LOGS = {
    "tau": 1,
    "range": 1,
    "cov11": 2,
    "cov22": 2,
    "df": 0,
    "ratio": 0,
}  # the power of a length
_BOUNDS = {
    "alpha": (0.02, 0.999),
    "tau": (-4, 4),
    "range": (-14, 14),
    "cov11": (-14, 14),
    "cov22": (-14, 14),
    "cov12": (-3.8, 3.8),
    "smooth": (0.02, 2),
    "df": (math.log(0.1), math.log(100)),
    "nugget": (0, 0.999),
    "ratio": (-4.6, 4.6),
    "angle": (-10, 10),
}
_STARTS = {
    "alpha": (0.2, 0.5, 0.8),
    "tau": (-1.5, -0.5, 0.5),
    "range": (-2, -0.5, 1, 3),
    "cov11": (-5, -3, -1, 1),
    "cov22": (-5, -3, -1, 1),
    "cov12": (-0.7, 0, 0.7),
    "smooth": (0.5, 1, 1.6),
    "df": (0.3, 1.5),
    "nugget": (0.1,),
    "ratio": (-0.4,),
    "angle": (-1.2, -0.4, 0.4, 1.2),
}


class Dependence:
    """The search space of one model. `length` is a typical distance between the sites."""

    def __init__(
        self,
        model: str,
        length: float,
        fixed: Mapping[str, Any],
        free: Sequence[str],
        correlation: str,
    ) -> None:
        self.model, self._length = model, length
        self._kind = FIELDS[model]
        self.fixed: dict[str, Any] = dict(fixed)
        if correlation != "exponential":
            if "nugget" not in self._kind.domain:
                raise InputError(f"{model} has no correlation function to choose")
            self.fixed["correlation"] = correlation
        for name in free:
            one_of(
                f"parameter to free in {model}",
                name,
                [n for n in _OPTIONAL if n in self._kind.domain],
            )
        self.names = [
            n for n in self._kind.domain if n not in fixed and (n not in _OPTIONAL or n in free)
        ]
        bounds = _BOUNDS | ({"smooth": (0.02, 10)} if correlation == "matern" else {})
        self.low, self.high = (
            np.array([bounds[name] for name in self.names], dtype=float).reshape(-1, 2).T
        )
        self.field(np.where([name in _IN_LOGS for name in self.names], self.high, self.grid()[0]))

    def grid(self) -> Floats:
        """Return points from which to start."""
        return np.array(
            list(itertools.product(*(_STARTS[name] for name in self.names))), dtype=float
        )

    def parameters(self, point: Floats) -> dict[str, float]:
        """Return the free parameters in their own units."""
        values = dict(zip(self.names, point.tolist(), strict=True))
        for name in values.keys() & _IN_LOGS.keys():
            values[name] = math.exp(values[name]) * self._length ** _IN_LOGS[name]
        if "angle" in values:
            values["angle"] = math.degrees(values["angle"])
        if "cov12" in values:
            known = self.fixed | values
            values["cov12"] = math.tanh(values["cov12"]) * math.sqrt(
                known["cov11"] * known["cov22"]
            )
        return values

    def field(self, point: Floats) -> Any:
        return self._kind(**self.fixed, **self.parameters(point))

    def neighbours(self, point: Floats) -> list[tuple[Floats, Floats, float]]:
        """Return, for each parameter, two points inside the box to difference, and their gap."""
        steps = 1e-5 * np.eye(point.size)
        pairs = zip(
            np.minimum(point + steps, self.high), np.maximum(point - steps, self.low), strict=True
        )
        return [(above, below, float((above - below).sum())) for above, below in pairs]

    def jacobian(self, point: Floats) -> Floats:
        """Return the derivatives of `parameters`, a row for each."""
        columns = [
            np.subtract([*self.parameters(above).values()], [*self.parameters(below).values()])
            / gap
            for above, below, gap in self.neighbours(point)
        ]
        return np.array(columns).reshape(point.size, point.size).T

    def cost_at(self, cost: Callable[[Any], float]) -> Callable[[Floats], float]:
        """Return `cost(field)` as a function of the point, infinite where it has no value."""

        def at(point: Floats) -> float:
            try:
                with np.errstate(all="ignore"):
                    value = cost(self.field(point))
            except InputError:  # with cov12 fixed, some of the box is no covariance
                return math.inf
            return value if math.isfinite(value) else math.inf

        return at

    def match_coefficients(self, lags: Floats, coefficients: Floats) -> Floats:
        """Return the point whose extremal coefficients are nearest to those of some pairs."""

        def misfit(field: GaussianField) -> float:
            return float(
                np.square(field.coefficient_of_theta(field.pair_theta(lags)) - coefficients).sum()
            )

        cost = self.cost_at(misfit)
        start = min(self.grid(), key=cost)
        # The coefficients barely tell df from the range, so the likelihood is left to do that.
        held = np.array([name == "df" for name in self.names], dtype=bool)
        low, high = np.where(held, start - 1e-3, self.low), np.where(held, start + 1e-3, self.high)
        return minimize_values(cost, start, low, high, 1e-2).point
