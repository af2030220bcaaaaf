"""Generators of daily values at sites, independent from day to day or not."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fmado_dist._checks import Floats, Interval, whole
from fmado_dist.errors import InputError, one_of
from fmado_dist.models.fields.extremal_functions import low_rank_factor
from fmado_dist.models.fields.hkevp import HKEVP
from fmado_dist.models.geometry import lengths
from fmado_dist.models.parametric import Parametric

_POSITIVE = Interval(0, open_low=True)
_ELLIPTICAL = {"range": _POSITIVE, "smooth": Interval(0, 2, open_low=True)}
_IN_SPACE = {
    "hkevp": HKEVP.domain,
    "gaussian": _ELLIPTICAL,
    "student": {**_ELLIPTICAL, "df": Interval(0.5)},
}
_IN_TIME = {"phi": Interval(0, 0.99), "window": Interval(1, 1000), "run": Interval(1, 1000)}
_DEFAULTS = {"tau": 1.5, "smooth": 1.5, "df": 2.0, "phi": 0.0, "window": 1, "run": 1}


class DailyGenerator(Parametric):
    """HKEVP, Gaussian or Student noise, with the correlation exp(−(h/range)^smooth).

    `phi` makes it autoregressive: X_t = max(φX_{t−1}, (1−φ)Z_t) for the HKEVP, and
    X_t = φX_{t−1} + Z_t otherwise. `window` takes moving sums. `run` is for declustering.
    """

    builder = "DailyGenerator"

    def __init__(self, name: str, /, **parameters: Any) -> None:
        self.name = one_of("generator", name, _IN_SPACE)
        self.domain: Mapping[str, Interval] = {**_IN_SPACE[name], **_IN_TIME}
        self.defaults = {key: value for key, value in _DEFAULTS.items() if key in self.domain}
        super().__init__(**parameters)
        self.window, self.run = (whole(key, self.parameters[key], 1) for key in ("window", "run"))
        self.df = self.parameters.get("df", math.inf)

    def field(self, coords: Floats) -> HKEVP:
        if self.name != "hkevp":
            raise InputError(f"{self.name} values are not max-stable")
        return HKEVP(coords, alpha=self.parameters["alpha"], tau=self.parameters["tau"])

    def correlation(self, coords: Floats) -> Floats:
        return np.exp(
            -(
                (lengths(coords[:, None] - coords) / self.parameters["range"])
                ** self.parameters["smooth"]
            )
        )

    def sample(self, coords: Floats, days: int, rng: np.random.Generator) -> Floats:
        """Return consecutive days, of shape (days, sites)."""
        phi = self.parameters["phi"]
        total = (
            days + self.window - 1 + (math.ceil(-20 / math.log(phi)) if phi else 0)
        )  # to forget the start
        if self.name == "hkevp":
            values = (1 - phi) * self.field(coords).sample(coords, total, rng)
        else:
            factor = low_rank_factor(self.correlation(coords))
            values = rng.standard_normal((total, factor.shape[1])) @ factor.T
            values /= 1 if math.isinf(self.df) else np.sqrt(rng.chisquare(self.df, (total, 1)))
        combine = np.maximum if self.name == "hkevp" else np.add
        for day in range(1, total if phi else 0):
            combine(values[day], phi * values[day - 1], out=values[day])
        return np.lib.stride_tricks.sliding_window_view(values, self.window, axis=0).sum(axis=-1)[
            -days:
        ]
