"""The fields that are built on a correlation function: extremal-t and Schlather."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from scipy.special import gammaln, kve

from fmado_dist._checks import POSITIVE, Floats, Interval
from fmado_dist.errors import one_of
from fmado_dist.models.fields.censoring import DailyFit
from fmado_dist.models.fields.gaussian import (
    DAILY_FIT,
    RANGE_SEARCH,
    SMOOTH,
    SMOOTH_SEARCH,
    GaussianField,
)
from fmado_dist.models.geometry import lengths
from fmado_dist.models.search import Search

Correlation: TypeAlias = Literal["exponential", "matern"]
CORRELATIONS: tuple[Correlation, ...] = get_args(Correlation)


class ExtremalT(GaussianField):
    """ρ(h) = (1 − nugget)·exp(−(‖h‖/range)^smooth), or Whittle-Matérn (Opitz 2013)."""

    name = "extremal_t"
    domain: Mapping[str, Interval] = {
        "range": POSITIVE,
        "smooth": SMOOTH,
        "df": POSITIVE,
        "nugget": Interval(0, 1),
    }
    defaults: Mapping[str, float] = {"nugget": 0.0}
    search: Mapping[str, Search] = {
        "range": RANGE_SEARCH,
        "smooth": SMOOTH_SEARCH,
        "df": Search(math.log(0.1), math.log(100), (0.3, 1.5), to_value=math.exp),
        "nugget": Search(0, 0.999, (0.1,), optional=True),
    }
    daily_fit: DailyFit | None = DAILY_FIT
    is_isotropic = True

    def __init__(self, correlation: Correlation = "exponential", **parameters: float) -> None:
        self._is_matern = one_of("correlation", correlation, CORRELATIONS) == "matern"
        if self._is_matern:
            self.domain = {**self.domain, "smooth": Interval(0, 20, open_low=True)}
        super().__init__(**parameters)
        if self._is_matern:  # the default stays out of stores and random streams
            self.parameters["correlation"] = correlation

    @classmethod
    def _with_correlation(cls, correlation: str) -> dict[str, Any]:
        return {"correlation": correlation}

    @classmethod
    def _search_given(cls, held: Mapping[str, Any]) -> Mapping[str, Search]:
        if held.get("correlation") != "matern":
            return cls.search
        return {**cls.search, "smooth": dataclasses.replace(SMOOTH_SEARCH, high=10)}

    def dependence(self, lags: Floats) -> Floats:
        scaled = lengths(lags) / self.parameters["range"]
        smooth = self.parameters["smooth"]
        correlation = _matern(scaled, smooth) if self._is_matern else np.exp(-(scaled**smooth))
        return (1 - self.parameters["nugget"]) * correlation


class Schlather(ExtremalT):
    """The extremal-t field with df = 1 (Schlather 2002)."""

    name = "schlather"
    df = 1.0
    domain: Mapping[str, Interval] = {k: v for k, v in ExtremalT.domain.items() if k != "df"}
    search: Mapping[str, Search] = {k: v for k, v in ExtremalT.search.items() if k != "df"}
    daily_fit = None


def _matern(x: Floats, smooth: float) -> Floats:
    """Return 2^(1−ν)/Γ(ν)·x^ν·K_ν(x), with ν = `smooth`."""
    safe = np.clip(x, 1e-12, 1e4)
    log_factor = (1 - smooth) * math.log(2) - gammaln(smooth) + smooth * np.log(safe) - safe
    correlation = np.exp(log_factor) * kve(smooth, safe)
    return np.where(x > 0, np.minimum(correlation, 1), 1)
