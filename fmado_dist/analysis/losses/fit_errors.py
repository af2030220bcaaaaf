"""How unsure a portfolio's risk is because its model was fitted to few seasons.

It is the jackknife over seasons, by the delta method. Slopes in the margins are read off the
simulated seasons; those in the dependence come from simulating again, with fewer centres.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from fmado_dist._checks import Floats
from fmado_dist.analysis.losses.correlation import stationary_field
from fmado_dist.analysis.losses.laid_out import Portfolio
from fmado_dist.analysis.losses.measures import Measures
from fmado_dist.analysis.losses.seasons import Seasons, Simulation
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.errors import DataWarning, InputError, MisfitWarning, UndefinedWarning, warn
from fmado_dist.fitting.limits import degrees_of, limits_within, multiplier
from fmado_dist.models.fields.gaussian import GaussianField
from fmado_dist.models.gev import GEV_PARAMETERS
from fmado_dist.theory.reduction import Reduction

CONFIDENCE = 0.95
ROUGH_CENTRES = 100
_ROUGH_SEASONS = 10_000
_STEP = 2  # standard errors, so that the noise of the simulations matters little


class FitErrors(NamedTuple):
    """For each of `Measures.estimates`, its error as a share of it, and the degrees of freedom."""

    relative: Floats
    degrees: Floats


def rough(simulation: Simulation, measures: Measures) -> Simulation:
    """Return a simulation that is enough for slopes."""
    needed = max(_ROUGH_SEASONS, round(50 / (1 - measures.levels.max())))
    replicates = min(simulation.replicates, needed)
    return Simulation(replicates=replicates, seed=simulation.seed, stages=simulation.stages)


def fit_errors(
    fit: MaxStableFit,
    portfolio: Portfolio,
    measures: Measures,
    simulation: Simulation,
    estimates: Floats,
    in_margins: Floats,
) -> FitErrors:
    """Return the errors of `estimates`, whose slopes `in_margins` are (places, 3, estimates)."""
    sizes = np.where(estimates > 0, estimates, np.inf)
    changes, unshared = _through_margins(fit, portfolio, in_margins / sizes)
    changes += _through_dependence(fit, portfolio, measures, rough(simulation, measures))
    relative = np.sqrt(np.square(changes).sum(axis=1) + unshared)
    return FitErrors(np.where(estimates > 0, relative, np.nan), degrees_of(changes))


def with_fit_errors(risk: xr.Dataset, measures: Measures, errors: FitErrors) -> xr.Dataset:
    """Add each measure's ``_fit_se``, and limits on the log scale that hold both its errors."""
    added = {}
    for name, rows in measures.rows.items():
        estimate = risk[name].where(risk[name] > 0)
        error = estimate * errors.relative[rows]
        both = np.hypot(error, risk.get(f"{name}_se", 0)) / estimate
        factor = np.exp(np.minimum(multiplier(errors.degrees[rows], CONFIDENCE) * both, 300))
        added[f"{name}_fit_se"] = error
        added[f"{name}_lower"] = estimate / factor
        added[f"{name}_upper"] = estimate * factor
    if measures.layer:
        upper = added["layer_expected_loss_upper"]
        added["layer_expected_loss_upper"] = upper.clip(max=measures.layer.limit)
    if any(one.isnull().any() for one in added.values()):
        warn("a measure of risk is 0 in the simulation, so it has no limits", UndefinedWarning)
    return risk.assign(added)


def _through_margins(
    fit: MaxStableFit, portfolio: Portfolio, slopes: Floats
) -> tuple[Floats, Floats | float]:
    """Return what each season adds (estimates, seasons), and the variance that no season does."""
    placed = portfolio.fitted_margins
    yearly = fit._yearly_changes()
    if placed is None:  # the margins were given
        return np.zeros((slopes.shape[2], yearly.shape[1])), 0.0
    insured = portfolio.insured
    if placed.slopes is not None:
        of_parameters = placed.slopes[:, portfolio.used]
        of_parameters[1] /= insured.scale[:, None]
        return np.einsum("pke,kpc->ec", slopes, of_parameters) @ yearly, 0.0

    assert fit._sitewise is not None and placed.covariance is not None
    influence = _influence_at_sites(fit)
    nearest = KDTree(fit._sitewise.places).query(insured.places)[1]
    by_site = np.zeros((len(influence), *slopes.shape[1:]))
    np.add.at(by_site, nearest, slopes)
    # The errors of kriging and pooling count as shared by the places nearest to one site.
    rest = placed.covariance[portfolio.used] - (influence @ influence.swapaxes(1, 2))[nearest]
    of_places = np.sqrt(np.maximum(np.einsum("pke,pkl,ple->pe", slopes, rest, slopes), 0))
    of_sites = np.zeros((len(influence), slopes.shape[2]))
    np.add.at(of_sites, nearest, of_places)
    return np.einsum("ske,sky->ey", by_site, influence), np.square(of_sites).sum(axis=0)


def _influence_at_sites(fit: MaxStableFit) -> Floats:
    """Return what each season adds to each site's (μ, log σ, ξ)."""
    assert fit._sitewise is not None
    influence = fit._sitewise.influence()
    if influence is not None:
        return influence
    warn(
        "this fit was saved without each season's part in its margins, so the limits of the risk "
        "may be too narrow: fit it again",
        DataWarning,
    )
    rows = [list(fit.params).index(name) for name in GEV_PARAMETERS]
    of_average = fit._yearly_changes()[rows] / np.array([[1], [fit.params["scale"]], [1]])
    return np.broadcast_to(of_average, (fit.n_sites, *of_average.shape))


def _through_dependence(
    fit: MaxStableFit, portfolio: Portfolio, measures: Measures, simulation: Simulation
) -> Floats:
    """Return what each season adds to the logarithm of each estimate."""
    insured = portfolio.insured
    reduction = Reduction.of(insured, ROUGH_CENTRES)
    tables = reduction.tables(insured)

    def estimates_under(field: GaussianField) -> Floats:
        gumbel = simulation.gumbel_at(field, reduction.centres)
        return measures.estimates(Seasons(insured, reduction, tables, gumbel).loss, mean=1.0)

    yearly = fit._yearly_changes()
    slopes = np.zeros((measures.count, len(yearly)))
    if "range" in fit.misfit:
        warn(
            "the limits of the risk leave out the dependence, whose range is unknown", MisfitWarning
        )
    for column, name in enumerate(fit.params):
        if name in fit.field.domain and fit.stderr[name] > 0 and len(reduction.centres) > 1:
            below, above = _fields_around(fit, name)
            low, high = estimates_under(below), estimates_under(above)
            change = 2 * (high - low) / np.where(high + low > 0, high + low, np.inf)
            slopes[:, column] = change / _span(fit, name, below, above)
    return slopes @ yearly


def _fields_around(fit: MaxStableFit, name: str) -> list[GaussianField]:
    """Return the fields with one parameter a step down and a step up, or less near a bound."""
    reach = _STEP * fit.stderr[name]
    while True:
        ends = limits_within(fit.field.domain[name], fit.params[name], reach).tolist()
        moved = [dataclasses.replace(fit, params=fit.params | {name: end}) for end in ends]
        try:
            return [stationary_field(one) for one in moved]
        except InputError:  # parameters may limit one another
            reach /= 2


def _span(fit: MaxStableFit, name: str, below: GaussianField, above: GaussianField) -> float:
    """Return the distance between two fields; in the logarithm, for a positive parameter."""
    low, high = below.parameters[name], above.parameters[name]
    domain = fit.field.domain[name]
    if domain.low == 0 and np.isinf(domain.high):
        return fit.params[name] * np.log(high / low)
    return high - low
