"""The wind case study: from seasonal maxima to the risk of a portfolio."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fmado_dist._checks import Interval, real
from fmado_dist.analysis.losses.correlation import correlation_distance, correlation_interval
from fmado_dist.analysis.losses.grid_correlation import correlation_map, empirical_correlation
from fmado_dist.analysis.losses.portfolio import REFERENCE_GUST, portfolio_loss, portfolio_risk
from fmado_dist.analysis.spatial.fit_checks import hold_out
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.analysis.spatial.max_stable import fit_max_stable
from fmado_dist.data.site_arrays import as_sites, checked_for_fitting, grid_around, site_coords
from fmado_dist.errors import DataWarning, FmadoWarning, InputError, MisfitWarning, one_of
from fmado_dist.models.fields.base import MAX_SIMULATED_SITES
from fmado_dist.models.geometry import lengths

UNITS = {"m/s": 1.0, "0.1m/s": 0.1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704}
_PLAUSIBLE = (10, 60)  # m/s, for the median of seasonal maxima


@dataclass(frozen=True)
class WindStudy:
    """The result of `wind_study`. Its `notes` repeat the warnings that were raised."""

    maxima: xr.DataArray
    candidates: list[MaxStableFit]
    held_out: xr.DataArray
    fit: MaxStableFit
    power: float
    reference: float
    correlation: xr.Dataset
    empirical: xr.Dataset
    correlation_map: xr.DataArray
    reach: dict[str, float | None]
    exposure: xr.DataArray | None
    loss: xr.Dataset
    risk: xr.Dataset | None
    notes: list[str]


def in_metres_per_second(maxima: xr.DataArray, unit: str | float) -> xr.DataArray:
    """Convert gusts from a named unit, or multiply them by a number; warn if implausible."""
    try:
        factor = float(unit)
    except ValueError:
        factor = UNITS[one_of("unit", str(unit).replace(" ", ""), UNITS)]
    converted = maxima.copy(data=maxima.values * real("unit", factor, Interval(0, open_low=True)))
    median = float(converted.median())
    if not _PLAUSIBLE[0] <= median <= _PLAUSIBLE[1] or converted.min() < 0 or converted.max() > 120:
        warnings.warn(
            f"the gusts are implausible in m/s (median {median:.3g}, from "
            f"{float(converted.min()):.3g} to "
            f"{float(converted.max()):.3g}), and so are the losses: set the unit "
            f"({', '.join(UNITS)}, or a factor)",
            DataWarning,
            stacklevel=2,
        )
    if maxima.name in ("i10fg", "wind_speed"):
        warnings.warn(
            f"{maxima.name} is not the hourly maximum gust fg10, and understates the damage",
            DataWarning,
            stacklevel=2,
        )
    return converted


def wind_study(
    maxima: xr.DataArray,
    exposure: xr.DataArray | None = None,
    *,
    unit: str | float = "m/s",
    power: float = 10,
    reference: float = REFERENCE_GUST,
    models: Sequence[str] = ("brown_resnick", "smith"),
    distance: str = "euclidean",
    max_distance: float | None = None,
    replicates: int = 20_000,
    seed: int = 0,
    on_step: Callable[[str], Any] | None = None,
) -> WindStudy:
    """Run the case study of Koch (2024) on seasonal maxima of gusts.

    It fits `models` to two thirds of the sites, picks one by CLIC, refits it to all, and
    finds the correlation of losses and the risk of `exposure` (default: 1 at each site).
    `write_wind_report` draws the result, with checks on the other third.

    Parameters
    ----------
    maxima : DataArray
    exposure, power, reference, replicates, seed
        As in `portfolio_risk`.
    unit : str or float
        "m/s", "0.1m/s", "km/h", "kn", "mph", or the factor that gives m/s.
    models, distance, max_distance
        As in `fit_max_stable`.
    on_step : callable, optional
        Told of each step as it begins.
    """
    say = on_step or (lambda step: None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        maxima = in_metres_per_second(maxima.compute(), unit)
        sites = as_sites(maxima)
        if empty := int(sites.isnull().all("time").sum()):
            warnings.warn(
                f"{empty} sites have no maxima, and are left out", DataWarning, stacklevel=2
            )
            sites = sites.dropna("site", how="all")
        if len(checked_for_fitting(sites)) < 6:
            raise InputError("the study needs 6 sites or more, to fit on some and check on others")
        fitted, held_out = hold_out(sites, 1 / 3, seed)
        options: dict[str, Any] = {"distance": distance, "max_distance": max_distance}
        say(f"Fitting {', '.join(models)} to {fitted.sizes['site']} sites")
        candidates = sorted(
            (fit_max_stable(fitted, model, **options) for model in models),
            key=lambda fit: (not fit.converged, fit.clic),
        )
        say(f"Fitting {candidates[0].model} to all {sites.sizes['site']} sites")
        fit = fit_max_stable(sites, candidates[0].model, **options)

        say("Finding the correlation of losses")
        directions = (
            {"any way": 0.0}
            if fit.field.is_isotropic
            else {"west to east": 0.0, "south to north": 90.0}
        )
        distances = np.linspace(
            0, 2 * lengths(np.ptp(fit.positions(site_coords(sites)), axis=0)), 61
        )
        curves = [
            correlation_interval(fit, distances, power, direction=angle)
            for angle in directions.values()
        ]
        correlation = xr.concat(
            curves, xr.DataArray(list(directions), dims="direction", name="direction")
        )
        reach = {name: _reach(fit, power, angle) for name, angle in directions.items()}
        empirical = empirical_correlation(sites, power, bins=15, distance=distance)
        mapped = correlation_map(
            fit, grid_around(sites), site_coords(sites).mean(axis=0), power=power
        )

        say("Finding the portfolio's risk")
        insured = xr.ones_like(maxima.isel(time=0, drop=True)) if exposure is None else exposure
        _warn_if_outside(insured, sites)
        loss, risk = portfolio_loss(fit, insured, power=power, reference=reference), None
        if (count := int((insured > 0).sum())) <= MAX_SIMULATED_SITES:
            risk = portfolio_risk(
                fit, insured, power=power, reference=reference, replicates=replicates, seed=seed
            )
        else:
            warnings.warn(
                f"{count:,} insured sites are too many to simulate: there is no value at risk",
                FmadoWarning,
                stacklevel=2,
            )
    notes = list(
        dict.fromkeys(
            str(warning.message) for warning in caught if issubclass(warning.category, FmadoWarning)
        )
    )
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)
    return WindStudy(
        maxima,
        candidates,
        held_out,
        fit,
        power,
        reference,
        correlation,
        empirical,
        mapped,
        reach,
        exposure,
        loss,
        risk,
        notes,
    )


def _reach(fit: MaxStableFit, power: float, direction: float) -> float | None:
    try:
        return correlation_distance(fit, None, power, 0.1, direction=direction)
    except InputError:  # the report says that there is none
        return None


def _warn_if_outside(exposure: xr.DataArray, sites: xr.DataArray) -> None:
    coords = site_coords(sites)
    margin = 0.25 * np.ptp(coords, axis=0).max()
    for name, values in zip(("lon", "lat"), coords.T, strict=True):
        if name in exposure.coords and (
            exposure[name].min() < values.min() - margin
            or exposure[name].max() > values.max() + margin
        ):
            warnings.warn(
                f"some exposure lies well outside the {name} of the gusts, where the fit may not "
                f"hold",
                MisfitWarning,
                stacklevel=2,
            )
