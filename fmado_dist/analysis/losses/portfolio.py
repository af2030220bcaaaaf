"""The loss of a portfolio in one season: exact moments, and its tail by simulation."""

from __future__ import annotations

import math
from typing import Any

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, Interval, float_array, real, whole
from fmado_dist.analysis.losses.grid_correlation import ModelledSites, grid_steps, lagged_sums
from fmado_dist.engine.results.datasets import open_results
from fmado_dist.engine.store.storage import StorePath
from fmado_dist.errors import InputError
from fmado_dist.experiment import Experiment
from fmado_dist.theory.hoeffding import SiteCovariances
from fmado_dist.theory.power_correlation import correlation_area, damages_of

REFERENCE_GUST = 82.2  # m/s, at which the damage is total
MAX_SCATTERED_SITES = 20_000
MAX_SITES_WITH_OWN_MARGINS = 3000
_STRIPE = 256


def _laid_out(model: Any, exposure: xr.DataArray, margins: Any) -> tuple[ModelledSites, Floats]:
    if not isinstance(exposure, xr.DataArray):
        raise InputError("exposure must be a DataArray with lon and lat; see read_exposure")
    sites = ModelledSites.of(model, margins, exposure)
    if set(exposure.dims) != set(sites.template.dims):
        raise InputError(
            f"exposure must have one value at each place, not the dims {exposure.dims}"
        )
    values = float_array("exposure", exposure.transpose(*sites.template.dims).values).ravel()
    if not np.all(valid := np.isfinite(values) & (values >= 0)):
        lon, lat = sites.coords[valid.argmin()]
        raise InputError(
            f"the exposure at ({lon:g}, {lat:g}) is {values[valid.argmin()]}: write 0 where there "
            f"is none"
        )
    return sites, values


def portfolio_loss(
    model: Any,
    exposure: xr.DataArray,
    margins: Any = None,
    power: Any = 10,
    *,
    reference: float = REFERENCE_GUST,
) -> xr.Dataset:
    """Return the exact mean and variance of L = Σ exposure·(X/reference)^power.

    Parameters
    ----------
    model, margins, power
        As in `correlation_matrix`. A callable `power` is the whole damage function.
    exposure : DataArray
        At sites or on a grid, with ``lon`` and ``lat``. A regular grid with constant margins
        may have any size; otherwise 20,000 sites, or 3,000 with their own margins.
    reference : float
        The value at which the damage is 1.

    Returns
    -------
    xarray.Dataset
        ``expected_loss``, ``variance``, ``sd`` and ``limit_sigma``. The last is NaN, with the
        reason in its ``attrs["none"]``, where there is no such limit.

    Notes
    -----
    Var L = ΣΣ exposureᵢ·exposureⱼ·Cov(Dᵢ, Dⱼ). Over a growing region of area a, the mean damage
    is asymptotically normal with variance σ²/a, where σ² = Var D·∫Corr (Koch 2024).
    """
    sites, values = _laid_out(model, exposure, margins)
    power = sites.powers(power)
    damages, kind_of_site = damages_of(sites.margins, power)
    covariances = SiteCovariances(sites.field, damages, kind_of_site)
    unit = (
        1.0
        if callable(power)
        else real("reference", reference, Interval(0, open_low=True)) ** -power.astype(float)
    )
    weights, steps = values * unit * covariances.deviation, grid_steps(sites.template)
    if steps and len(damages) == 1 and sites.places.shape[1] == 2:
        rows, columns = sites.template.shape
        lags = np.stack(
            np.meshgrid(
                steps["lon"] * np.arange(1 - columns, columns),
                steps["lat"] * np.arange(1 - rows, rows),
            ),
            -1,
        )
        correlation = covariances.at_lags(
            lags, np.zeros(2 * rows - 1, int), np.zeros(2 * columns - 1, int)
        )
        correlation[rows - 1, columns - 1] = 1
        variance = np.sum(correlation * lagged_sums(*[weights.reshape(rows, columns)] * 2))
    else:
        used, limit = (
            np.flatnonzero(weights),
            MAX_SCATTERED_SITES if len(damages) == 1 else MAX_SITES_WITH_OWN_MARGINS,
        )
        whole("the number of sites with exposure", used.size, 0, limit)
        covariances.prepared()

        def stripe(start: int) -> float:
            rows, later = used[start : start + _STRIPE], used[start:]
            twice = np.where(np.arange(later.size) < rows.size, 1, 2)
            return (
                weights[rows]
                @ covariances.block(sites.places, rows, later)
                @ (twice * weights[later])
            )

        variance = np.sum(dask.compute(*map(dask.delayed(stripe), range(0, used.size, _STRIPE))))
    area = correlation_area(sites.field, damages[0]) if len(damages) == 1 else None
    sigma = math.nan if area is None else math.sqrt(area) * (unit * covariances.deviation)[0]
    reason = (
        "the margins differ between sites"
        if len(damages) > 1
        else f"the correlation of {sites.field.name} does not decay to 0"
    )
    result = {
        "expected_loss": np.sum(values * unit * covariances.mean),
        "variance": variance,
        "sd": math.sqrt(variance),
    }
    return xr.Dataset(
        {**result, "limit_sigma": ((), sigma, {"none": reason} if area is None else {})}
    )


def portfolio_risk(
    model: Any,
    exposure: xr.DataArray,
    margins: Any = None,
    power: Any = 10,
    *,
    reference: float = REFERENCE_GUST,
    levels: ArrayLike = (0.9, 0.99, 0.995),
    replicates: int = 20_000,
    seed: int = 0,
    store: StorePath | None = None,
    **running: Any,
) -> xr.Dataset:
    """Simulate seasons on the engine, and return the value at risk and expected shortfall.

    Parameters
    ----------
    model, exposure, margins, power, reference
        As in `portfolio_loss`, with a number for `power`, and at most 5,000 sites.
    levels : array_like
        Each must leave 10 simulated seasons above it.
    replicates, seed : int
    store : path, optional
        Keep the losses here, so that the run resumes and extends. `running` goes to
        `Experiment.run`. Without a store they are computed in memory, on Dask.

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
    sites, values = _laid_out(model, exposure, margins)
    levels, replicates = (
        np.atleast_1d(float_array("levels", levels)),
        whole("replicates", replicates, 1, 10**8),
    )
    if not np.all((levels >= 0.5) & ((1 - levels) * replicates >= 10 - 1e-6)):
        raise InputError(
            f"levels must be from 0.5 up to {1 - 10 / replicates:g} with {replicates:,} replicates"
        )
    used, gev = np.flatnonzero(values), sites.margins
    columns = {
        "places": sites.places,
        "exposure": values,
        "location": gev.location,
        "scale": gev.scale,
        "shape": gev.shape,
    }
    experiment = Experiment(
        "portfolio_loss",
        seed=seed,
        replicates=replicates,
        field={"name": sites.field.name, **sites.field.parameters},
        portfolio={name: column[used].tolist() for name, column in columns.items()},
        power=power,
        reference=reference,
    )
    if store is None and running:
        raise InputError(f"{', '.join(running)} need a store")
    if store is not None:
        experiment.run(store, **running)
    results = (
        experiment.to_dataset()
        if store is None
        else open_results(store, storage_options=running.get("storage_options"))
    )
    loss = results["loss"].sel(field=sites.field.name, power=power).values[:replicates]
    at_risk, reach = np.quantile(loss, levels), np.sqrt(levels * (1 - levels) / replicates)
    excess = np.maximum(loss - at_risk[:, None], 0) / (1 - levels[:, None])
    variables = {
        "value_at_risk": at_risk,
        "value_at_risk_se": (np.quantile(loss, levels + reach) - np.quantile(loss, levels - reach))
        / 2,
        "expected_shortfall": at_risk + excess.mean(axis=1),
        "expected_shortfall_se": excess.std(axis=1, ddof=1) / math.sqrt(replicates),
    }
    return xr.Dataset(
        {k: ("level", v) for k, v in variables.items()} | {"loss": ("replicate", loss)},
        {"level": levels},
    )
