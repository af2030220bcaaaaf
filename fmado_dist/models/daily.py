"""Generators of daily values at sites, independent from day to day or not."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from fmado_dist._checks import POSITIVE, Floats, Interval, whole
from fmado_dist.errors import InputError, one_of
from fmado_dist.models.factors import low_rank_factor
from fmado_dist.models.fields.hkevp import HKEVP
from fmado_dist.models.geometry import lengths
from fmado_dist.models.parametric import Parametric

_ELLIPTICAL = {"range": POSITIVE, "smooth": Interval(0, 2, open_low=True)}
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

    def __init__(self, name: str, /, **parameters: float) -> None:
        self.name = one_of("generator", name, _IN_SPACE)
        self.domain: Mapping[str, Interval] = {**_IN_SPACE[name], **_IN_TIME}
        self.defaults = {key: value for key, value in _DEFAULTS.items() if key in self.domain}
        super().__init__(**parameters)
        self.window = whole("window", self.parameters["window"], 1)
        self.run = whole("run", self.parameters["run"], 1)
        self.df = self.parameters.get("df", math.inf)
        self.stream_version = 1 if name == "hkevp" else 2

    def field(self, coords: Floats) -> HKEVP:
        """Return the field of one day, with its knots at `coords`."""
        if self.name != "hkevp":
            raise InputError(f"{self.name} values are not max-stable")
        return HKEVP(coords, alpha=self.parameters["alpha"], tau=self.parameters["tau"])

    def correlation(self, coords: Floats) -> Floats:
        """Return the correlation matrix of one day's Gaussian or Student noise."""
        scaled = lengths(coords[:, None] - coords) / self.parameters["range"]
        return np.exp(-(scaled ** self.parameters["smooth"]))

    def sample(self, coords: Floats, days: int, rng: np.random.Generator) -> Floats:
        """Return consecutive days, of shape (days, sites)."""
        phi = self.parameters["phi"]
        days_to_forget_start = math.ceil(-20 / math.log(phi)) if phi else 0
        total = days + self.window - 1 + days_to_forget_start
        values = self._noise(coords, total, rng)
        if phi:
            combine = np.maximum if self.name == "hkevp" else np.add
            for day in range(1, total):
                combine(values[day], phi * values[day - 1], out=values[day])
        windows = np.lib.stride_tricks.sliding_window_view(values, self.window, axis=0)
        return windows.sum(axis=-1)[-days:]

    def _noise(self, coords: Floats, days: int, rng: np.random.Generator) -> Floats:
        """Return what each day adds, independently of the others."""
        if self.name == "hkevp":
            return (1 - self.parameters["phi"]) * self.field(coords).sample(coords, days, rng)
        factor = low_rank_factor(self.correlation(coords))
        values = rng.standard_normal((days, factor.shape[1])) @ factor.T
        if math.isfinite(self.df):
            values /= np.sqrt(rng.chisquare(self.df, (days, 1)))
        return values
