"""Covariates in time for the site-wise margins of a max-stable fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pandas as pd
import xarray as xr

from fmado_dist._checks import Floats
from fmado_dist.analysis.margins.trends import At, Covariates, InTime, Trends
from fmado_dist.data.site_arrays import site_values
from fmado_dist.data.targets import Targets
from fmado_dist.errors import InputError
from fmado_dist.fitting.margins.detrending import Detrended, detrend

_WITH_COVARIATES = ("location", "log_scale")
_PARAMETERS = ("location", "scale")


class KeptTrends(TypedDict):
    """What a fit saves of its covariates in time."""

    margins: dict[str, list[str]]
    at: dict[str, float]
    times: list[str]
    covariates: dict[str, list[float]]  # at those times


@dataclass(frozen=True)
class TrendsTakenOut:
    """Maxima (time, site) as they would be under the covariates `at`."""

    sites: xr.DataArray
    trends: Trends
    detrended: Detrended

    @classmethod
    def of(
        cls,
        sites: xr.DataArray,
        in_time: InTime | None,
        covariates: Covariates | None,
        at: At | None,
    ) -> TrendsTakenOut | None:
        """Return None if no parameter has a covariate."""
        trends = Trends.if_any(sites, in_time, covariates, at, _WITH_COVARIATES, load=True)
        if trends is None:
            return None
        if trends.dims or (trends.harmonics and not trends.is_by_month):
            raise InputError(
                "a spatial fit takes one value of each of `at`, and a season its month"
            )
        design = trends.design(_PARAMETERS)
        record = trends.record_matrix(design, _PARAMETERS)
        (case,) = trends.case_matrices(design, _PARAMETERS, np.zeros(1))
        slopes = [own[1:] for own in design.positions]
        columns = [layer[:, own] for layer, own in zip(record, slopes, strict=True)]
        wanted = [layer[0, own] for layer, own in zip(case, slopes, strict=True)]
        detrended = detrend(site_values(sites), columns, wanted)
        return cls(sites.copy(data=detrended.values.T), trends, detrended)

    def kept(self) -> KeptTrends:
        trends = self.trends
        used = trends.is_needed
        return KeptTrends(
            margins=trends.terms,
            at={name: float(value) for name, value in trends.at.items()},
            times=_labels(self.sites)[used].tolist(),
            covariates={
                name: column[used].tolist()
                for name, column in trends.columns.items()
                if name not in trends.harmonics
            },
        )

    def average_slopes(self) -> tuple[dict[str, float], Floats]:
        """Return the means over sites of the slopes, and what each year adds (years, slopes)."""
        bases = self.trends.design(_PARAMETERS).bases
        both = [self.detrended.of_mean, self.detrended.of_spread]
        pairs = list(zip(bases, both, strict=True))
        values = np.concatenate([basis.transform @ one.values.mean(0) for basis, one in pairs])
        changes = np.vstack([basis.transform @ one.influence.mean(0) for basis, one in pairs])
        names = [
            one for one in self.trends.coefficient_names(_PARAMETERS) if one not in _PARAMETERS
        ]
        return dict(zip(names, values.tolist(), strict=True)), changes.T


def refuse_another_time(sites: Targets | None, kept: KeptTrends | None) -> None:
    """Refuse sites that ask for other covariates in time than the fit's margins are for."""
    if kept is None or not isinstance(sites, Mapping | pd.DataFrame):
        return
    for name, value in kept["at"].items():
        if name in sites and np.any(np.asarray(sites[name]) != value):
            raise InputError(f"the margins are for {name} = {value:g}: fit again with another `at`")


def refuse_year_of_another_climate(year: xr.DataArray, kept: KeptTrends | None) -> None:
    """Refuse maxima of one time, unless its covariates are those that the margins are for."""
    if kept is None:
        return
    (time,) = _labels(year).tolist()
    if time not in kept["times"]:
        raise InputError(f"the fit has no covariates for the time {time}")
    for name, value in kept["at"].items():
        if name not in kept["covariates"]:
            raise InputError("margins with a season cannot be given one block's values")
        own = kept["covariates"][name][kept["times"].index(time)]
        if not np.isclose(own, value, rtol=1e-5, atol=0):
            raise InputError(
                f"the margins are for {name} = {value:g}, and in {time} it was {own:g}: "
                f"fit again with at={{{name!r}: {own:g}}}"
            )


def _labels(sites: xr.DataArray) -> np.ndarray:
    return np.array([str(time)[:19] for time in sites["time"].values])


def as_fitted(sites: xr.DataArray, kept: KeptTrends | None) -> xr.DataArray:
    """Move maxima of a fit's times, at any sites, to the covariates that its margins are for."""
    if kept is None:
        return sites
    sites = sites.isel(time=sites.notnull().any("site").values)
    position = {time: index for index, time in enumerate(kept["times"])}
    if strays := [time for time in _labels(sites).tolist() if time not in position]:
        raise InputError(f"the fit has no covariates for the time {strays[0]}")
    rows = [position[time] for time in _labels(sites)]
    covariates = {name: np.array(column)[rows] for name, column in kept["covariates"].items()}
    moved = TrendsTakenOut.of(sites, kept["margins"], covariates, kept["at"])
    assert moved is not None
    return moved.sites
