"""The loss of a portfolio in one season: exact moments, and its tail by simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import (
    Floats,
    Interval,
    IntOrGenerator,
    float_array,
    real,
    whole,
    whole_seed,
)
from fmado_dist._files import FilePath
from fmado_dist.analysis.losses.correlation import SpatialModel
from fmado_dist.analysis.losses.grid_correlation import ModelledSites
from fmado_dist.analysis.losses.grid_lags import grid_steps, lagged_sums, lags_along
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.data.targets import Exposure, as_exposure
from fmado_dist.data.units import metres_per_second
from fmado_dist.engine.results.datasets import open_results
from fmado_dist.engine.store.storage import StorePath
from fmado_dist.errors import DataWarning, InputError, MisfitWarning, warn
from fmado_dist.experiment import Experiment
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.models.gev import GEV
from fmado_dist.theory.damage import Damage, DamageFunction, Power, damages_of
from fmado_dist.theory.field_covariances import SiteCovariances
from fmado_dist.theory.power_correlation import correlation_area

REFERENCE_GUST = 82.2  # m/s, at which the damage is total
MAX_SCATTERED_SITES = 20_000
MAX_SITES_WITH_OWN_MARGINS = 3000
_STRIPE = 256  # the rows of the correlation matrix in one task


class RunOptions(TypedDict, total=False):
    """The keywords of `Experiment.run`."""

    workers: int | None
    scheduler: str | None
    cluster: FilePath | None
    progress: bool
    storage_options: Mapping[str, Any] | None
    stall_timeout: float | None
    dashboard: bool
    time_limit: float | None


def _laid_out(
    model: SpatialModel, exposure: Exposure, margins: GEV | None
) -> tuple[ModelledSites, Floats]:
    """Return the model at the places of `exposure`, and the value insured at each."""
    exposure = as_exposure(exposure)
    sites = ModelledSites.of(model, margins, exposure)
    if set(exposure.dims) != set(sites.template.dims):
        raise InputError(
            f"exposure must have one value at each place, not the dims {exposure.dims}"
        )
    insured = float_array("exposure", exposure.transpose(*sites.template.dims).values).ravel()
    is_valid = np.isfinite(insured) & (insured >= 0)
    if not is_valid.all():
        site = is_valid.argmin()
        lon, lat = sites.coords[site]
        raise InputError(
            f"the exposure at ({lon:g}, {lat:g}) is {insured[site]}: write 0 where there is none"
        )
    if margins is None and isinstance(model, MaxStableFit) and model.margins == "sitewise":
        _warn_if_kriging_matters(model, exposure, insured)
    return sites, insured


def _warn_if_kriging_matters(fit: MaxStableFit, exposure: xr.DataArray, insured: Floats) -> None:
    """Warn of exposure whose margins are much less sure than those of the fit's own sites."""
    placed = fit._margins_at(exposure)
    of_sites = fit._margins_at(None).covariance
    assert placed.covariance is not None and of_sites is not None
    errors = np.sqrt(placed.covariance[:, 0, 0])
    is_unsure = placed.is_kriged & (errors > 2 * np.sqrt(np.median(of_sites[:, 0, 0])))
    if unsure := insured[is_unsure].sum():
        typical = np.average(errors[is_unsure], weights=insured[is_unsure])
        warn(
            f"{unsure / insured.sum():.0%} of the exposure lies away from the sites, where the "
            f"kriged location of the maxima is unsure by ±{typical:.2g}. The losses leave that "
            "error out, and a high power magnifies it",
            MisfitWarning,
        )


def portfolio_loss(
    model: SpatialModel,
    exposure: Exposure,
    margins: GEV | None = None,
    power: Power = 10,
    *,
    reference: float = REFERENCE_GUST,
) -> xr.Dataset:
    """Return the exact mean and variance of L = Σ exposure·(X/reference)^power.

    Parameters
    ----------
    model, margins, power
        As in `correlation_matrix`. A callable `power` is the whole damage function.
    exposure : DataArray or DataFrame
        At sites or on a grid, with ``lon`` and ``lat``; a table has a column ``exposure``.
        A regular grid with constant margins
        may have any size; otherwise 20,000 sites, or 3,000 with their own margins.
    reference : float
        The value at which the damage is 1. The default is in m/s, and is converted for a fit
        whose `units` are another speed.

    Returns
    -------
    xarray.Dataset
        ``expected_loss``, ``variance``, ``sd`` and ``limit_sigma``. The last is NaN, with the
        reason in its ``attrs["none"]``, where there is no such limit. For a fit,
        ``attrs["block"]`` names the block whose loss this is.

    Notes
    -----
    Var L = ΣΣ exposureᵢ·exposureⱼ·Cov(Dᵢ, Dⱼ). Over a growing region of area a, the mean damage
    is asymptotically normal with variance σ²/a, where σ² = Var D·∫Corr (Koch 2024).
    """
    return loss_moments(model, exposure, margins, power, reference, has_variance=True)


def loss_moments(
    model: SpatialModel,
    exposure: Exposure,
    margins: GEV | None,
    power: Power,
    reference: float,
    *,
    has_variance: bool,
) -> xr.Dataset:
    """Do as `portfolio_loss`. The mean alone has no limit on the number of sites."""
    sites, insured = _laid_out(model, exposure, margins)
    power = sites.powers(power)
    damages, kind_of_site = damages_of(sites.margins, power)
    covariances = SiteCovariances(sites.field, damages, kind_of_site)
    unit = _unit_of_damage(power, _in_units_of(model, reference, power))

    site_means = insured * unit * covariances.mean
    site_deviations = insured * unit * covariances.deviation
    variance = math.nan
    if has_variance:
        is_alike = len(damages) == 1
        variance = _variance_of_total(sites, covariances, site_deviations, is_alike=is_alike)
    variables = {
        "expected_loss": np.sum(site_means),
        "variance": variance,
        "sd": math.sqrt(variance),
        "limit_sigma": _limit_sigma(sites.field, damages, unit * covariances.deviation),
    }
    return xr.Dataset(variables, attrs=_block_of(model))


def _block_of(model: SpatialModel) -> dict[str, str]:
    return {"block": model.block} if isinstance(model, MaxStableFit) else {}


def _in_units_of(model: SpatialModel, reference: float, power: Power) -> float:
    """Convert the default reference, which is in m/s, to the speed in which a fit was made."""
    if callable(power) or reference is not REFERENCE_GUST or not isinstance(model, MaxStableFit):
        return reference
    factor = metres_per_second(model.units) if model.units else None
    if factor is None or factor == 1:
        return reference
    warn(
        f"the fit is in {model.units}, so the reference of {reference} m/s is taken as "
        f"{reference / factor:.4g}",
        DataWarning,
    )
    return reference / factor


def _unit_of_damage(power: np.ndarray | DamageFunction, reference: float) -> Floats | float:
    """Return the factor that turns X^power into (X/reference)^power. A function needs none."""
    if callable(power):
        return 1.0
    reference = real("reference", reference, Interval(0, open_low=True))
    return reference ** -power.astype(float)


def _variance_of_total(
    sites: ModelledSites, covariances: SiteCovariances, deviations: Floats, *, is_alike: bool
) -> float:
    """Return ΣΣ deviationsᵢ·deviationsⱼ·Corrᵢⱼ. `is_alike` says that all sites have one damage."""
    steps = grid_steps(sites.template)
    is_planar = sites.places.shape[1] == 2  # kilometres are laid out in three dimensions
    if steps and is_alike and is_planar:
        return _sum_over_lags(covariances, deviations.reshape(sites.template.shape), steps)
    limit = MAX_SCATTERED_SITES if is_alike else MAX_SITES_WITH_OWN_MARGINS
    whole("the number of sites with exposure", np.count_nonzero(deviations), 0, limit)
    return _sum_over_pairs(covariances, deviations, sites.places)


def _sum_over_lags(
    covariances: SiteCovariances, deviations: Floats, steps: Mapping[str, float]
) -> float:
    """Return the double sum on a grid (lat, lon), whose pairs at one lag share a correlation."""
    rows, columns = deviations.shape
    lon_lags = lags_along(columns, steps["lon"])
    lat_lags = lags_along(rows, steps["lat"])
    lags = np.stack(np.meshgrid(lon_lags, lat_lags), -1)
    # All sites are alike, so the first stands for both ends of every lag.
    correlation = covariances.at_lags(
        lags, rows=np.zeros(lat_lags.size, int), columns=np.zeros(lon_lags.size, int)
    )
    correlation[rows - 1, columns - 1] = 1  # at the lag 0, even with a nugget
    return np.sum(correlation * lagged_sums(deviations, deviations))


def _sum_over_pairs(covariances: SiteCovariances, deviations: Floats, places: Floats) -> float:
    """Return the double sum over any sites, by stripes of the upper triangle, on Dask."""
    used = np.flatnonzero(deviations)
    covariances.integrate()

    def stripe(start: int) -> float:
        rows = used[start : start + _STRIPE]
        columns = used[start:]
        # A pair to the right of the diagonal block counts for its mirror image too.
        times = np.where(np.arange(columns.size) < rows.size, 1, 2)
        correlation = covariances.block(places, rows, columns)
        return float(deviations[rows] @ correlation @ (times * deviations[columns]))

    stripes = [dask.delayed(stripe)(start) for start in range(0, used.size, _STRIPE)]
    return np.sum(dask.compute(*stripes))


def _limit_sigma(
    field: GaussianField, damages: Sequence[Damage], deviations: Floats
) -> xr.DataArray:
    """Return σ from the deviation of the damage at each site, or NaN with the reason."""
    if len(damages) > 1:
        return xr.DataArray(math.nan, attrs={"none": "the margins differ between sites"})
    area = correlation_area(field, damages[0])
    if area is None:
        reason = f"the correlation of {field.name} does not decay to 0"
        if math.isinf(field.df):
            reason = f"{field.name} states no variogram_power"
        return xr.DataArray(math.nan, attrs={"none": reason})
    return xr.DataArray(math.sqrt(area) * deviations[0])


def portfolio_risk(
    model: SpatialModel,
    exposure: Exposure,
    margins: GEV | None = None,
    power: float = 10,
    *,
    reference: float = REFERENCE_GUST,
    levels: ArrayLike = (0.9, 0.99, 0.995),
    replicates: int = 20_000,
    seed: IntOrGenerator = 0,
    store: StorePath | None = None,
    **running: Unpack[RunOptions],
) -> xr.Dataset:
    """Simulate seasons on the engine, and return the value at risk and expected shortfall.

    Parameters
    ----------
    model, exposure, margins, power, reference
        As in `portfolio_loss`, with a number for `power`, and at most 5,000 sites.
    levels : array_like
        Each must leave 10 simulated seasons above it.
    replicates : int
    seed : int or numpy.random.Generator
        A Generator gives the run a seed by one draw. To resume a store, repeat its seed.
    store : path, optional
        Keep the losses here, so that the run resumes and extends. Without a store they are
        computed in memory, on Dask.
    **running
        With a store: ``workers``, ``scheduler``, ``cluster``, ``progress`` and
        ``storage_options``, as in `Experiment.run`.

    Returns
    -------
    xarray.Dataset
        ``value_at_risk`` and ``expected_shortfall`` along ``level``, each with its Monte Carlo
        ``_se``, and the simulated ``loss``.

    Notes
    -----
    The value at risk is the level's quantile, and its error is half the gap between the
    quantiles one binomial error away. The shortfall is VaR + E(L − VaR)₊/(1 − level)
    (Rockafellar and Uryasev 2002), and has the error of that mean.
    """
    sites, insured = _laid_out(model, exposure, margins)
    power = real("power", power)
    levels = np.atleast_1d(float_array("levels", levels))
    replicates = whole("replicates", replicates, 1, 10**8)
    _refuse_levels_out_of_reach(levels, replicates)
    experiment = Experiment(
        "portfolio_loss",
        seed=whole_seed(seed),
        replicates=replicates,
        field={"name": type(sites.field), **sites.field.parameters},
        portfolio=_portfolio_table(sites, insured),
        power=power,
        reference=_in_units_of(model, reference, power),
    )
    results = _results_of(experiment, store, running)
    # A store may hold other fields and powers, and more replicates than were asked for.
    loss = results["loss"].sel(field=sites.field.name, power=power).values[:replicates]
    return _risk_measures(loss, levels).assign_attrs(_block_of(model))


def _refuse_levels_out_of_reach(levels: Floats, replicates: int) -> None:
    seasons_above = (1 - levels) * replicates
    if not np.all((levels >= 0.5) & (seasons_above >= 10 - 1e-6)):
        raise InputError(
            f"levels must be from 0.5 up to {1 - 10 / replicates:g} with {replicates:,} replicates"
        )


def _portfolio_table(sites: ModelledSites, insured: Floats) -> dict[str, list]:
    """Return the study's ``portfolio`` setting, without the sites where nothing is insured."""
    columns = {
        "places": sites.places,
        "exposure": insured,
        "location": sites.margins.location,
        "scale": sites.margins.scale,
        "shape": sites.margins.shape,
    }
    used = np.flatnonzero(insured)
    return {name: column[used].tolist() for name, column in columns.items()}


def _results_of(experiment: Experiment, store: StorePath | None, running: RunOptions) -> xr.Dataset:
    """Return the results lazily: to be computed in memory, or read from a finished run."""
    if store is None:
        if running:
            raise InputError(f"{', '.join(running)} need a store")
        return experiment.to_dataset()
    experiment.run(store, **running)
    return open_results(store, storage_options=running.get("storage_options"))


def _risk_measures(loss: Floats, levels: Floats) -> xr.Dataset:
    """Return the value at risk and expected shortfall of simulated losses, with their errors."""
    value_at_risk = np.quantile(loss, levels)
    binomial_error = np.sqrt(levels * (1 - levels) / loss.size)
    above = np.quantile(loss, levels + binomial_error)
    below = np.quantile(loss, levels - binomial_error)

    excess = np.maximum(loss - value_at_risk[:, None], 0) / (1 - levels[:, None])
    shortfall = value_at_risk + excess.mean(axis=1)
    shortfall_error = excess.std(axis=1, ddof=1) / math.sqrt(loss.size)

    variables = {
        "value_at_risk": ("level", value_at_risk),
        "value_at_risk_se": ("level", (above - below) / 2),
        "expected_shortfall": ("level", shortfall),
        "expected_shortfall_se": ("level", shortfall_error),
        "loss": ("replicate", loss),
    }
    return xr.Dataset(variables, coords={"level": levels})
