"""How unsure a portfolio's risk is because its model was fitted to few seasons.

It is the jackknife over seasons, by the delta method. Slopes in the margins are read off the
simulated seasons; those in the dependence come from simulating again, with fewer centres. The
logarithm of a risk is convex in the margins, so its limits are bent to match the risk under margins
that are moved as far.
"""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from fmado_dist._checks import Floats, Ints
from fmado_dist.analysis.losses.correlation import stationary_field
from fmado_dist.analysis.losses.laid_out import Portfolio
from fmado_dist.analysis.losses.measures import Measures
from fmado_dist.analysis.losses.seasons import Seasons, Simulation
from fmado_dist.analysis.losses.shape_bootstrap import ShapeError, shape_error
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
    """For each of `Measures.estimates`."""

    relative: Floats  # its error, as a share of it
    multiplier: Floats  # the errors from it to each limit
    bends: Floats  # what the logarithms of the lower and the upper limit gain: (2, estimates)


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
    seasons: Seasons,
    in_margins: Floats,
) -> FitErrors:
    """Return the errors of the estimates from `seasons`, given their slopes `in_margins`."""
    estimates = measures.estimates(seasons.loss, seasons.mean)
    slopes = in_margins / np.where(estimates > 0, estimates, np.inf)
    influence = _Influence.of(fit, portfolio)
    widening, shortfall = ShapeError() if portfolio.fitted_margins is None else shape_error(fit)
    of_margins = widening * influence.changes(slopes)
    changes = of_margins + _through_dependence(
        fit, portfolio, measures, rough(simulation, measures)
    )
    relative = np.sqrt(np.square(changes).sum(axis=1) + influence.other_variance(slopes))
    multipliers = multiplier(degrees_of(changes), CONFIDENCE)

    # The seasons sway all the measures much alike, so one direction serves for all.
    leading = measures.leading_row
    size = np.linalg.norm(of_margins[leading])
    step = multipliers[leading] * of_margins[leading] / (size or np.inf)
    bends = np.zeros((2, estimates.size))
    for side, sign in enumerate((-1, 1) if size else ()):
        moves = sign * widening * influence.at_places(step)
        moves[:, 2] += shortfall if sign > 0 else 0
        moved, has_mean = seasons.with_margins_moved(moves)
        found = measures.estimates(moved.loss, moved.mean)
        is_known = (found > 0) & (estimates > 0)
        actual = np.log(found[is_known] / estimates[is_known])
        bends[side, is_known] = actual - sign * of_margins[is_known] @ step
        if not has_mean:
            bends[side, measures.rows["expected_loss"]] = np.inf
            bends[side, measures.rows["expected_shortfall"]] = np.inf
    return FitErrors(np.where(estimates > 0, relative, np.nan), multipliers, bends)


def with_fit_errors(risk: xr.Dataset, measures: Measures, errors: FitErrors) -> xr.Dataset:
    """Add each measure's ``_fit_se``, and limits on the log scale that hold both its errors."""
    added: dict[str, Any] = {}
    for name, rows in measures.rows.items():
        estimate = risk[name].where(risk[name] > 0)
        error = estimate * errors.relative[rows]
        both = (error**2 + risk.get(f"{name}_se", 0) ** 2) ** 0.5 / estimate
        reach = both * errors.multiplier[rows]
        lower = -reach + errors.bends[0, rows]
        upper = reach + errors.bends[1, rows]
        added[f"{name}_fit_se"] = error
        added[f"{name}_lower"] = estimate * np.exp(lower.clip(max=0))
        added[f"{name}_upper"] = estimate * np.exp(upper.where(upper < 300, np.inf).clip(0))
    if measures.layer:
        name = "layer_expected_loss_upper"
        added[name] = added[name].clip(max=measures.layer.limit)
    if any(one.isnull().any() for one in added.values()):
        warn("a measure of risk is 0 in the simulation, so it has no limits", UndefinedWarning)
    return risk.assign(added)


class _Influence(NamedTuple):
    """What each season adds to the places' (μ, log σ, ξ), and the `rest` of their covariance.

    Places whose `group` is the same share their row of `of_groups`, and the errors of the rest.
    """

    of_groups: Floats  # (groups, 3, seasons)
    group: Ints
    rest: Floats | None = None

    @classmethod
    def of(cls, fit: MaxStableFit, portfolio: Portfolio) -> _Influence:
        placed = portfolio.fitted_margins
        yearly = fit._yearly_changes()
        insured = portfolio.insured
        if placed is None:  # the margins were given
            return cls(np.zeros((1, 3, yearly.shape[1])), np.zeros(len(insured), dtype=int))
        if placed.slopes is not None:
            slopes = placed.slopes[:, portfolio.used]
            slopes[1] /= insured.scale[:, None]
            distinct, group = np.unique(slopes.swapaxes(0, 1), axis=0, return_inverse=True)
            return cls(distinct @ yearly, group.ravel())
        assert fit._sitewise is not None and placed.covariance is not None
        at_sites = _influence_at_sites(fit)
        nearest = KDTree(fit._sitewise.places).query(insured.places)[1]
        explained = (at_sites @ at_sites.swapaxes(1, 2))[nearest]
        return cls(at_sites, nearest, placed.covariance[portfolio.used] - explained)

    def changes(self, slopes: Floats) -> Floats:
        """Return (estimates, seasons), from slopes (places, 3, estimates)."""
        return np.einsum("gke,gky->ey", self._by_group(slopes), self.of_groups)

    def other_variance(self, slopes: Floats) -> Floats | float:
        """Return that from kriging and pooling."""
        if self.rest is None:
            return 0.0
        variances = np.einsum("pke,pkl,ple->pe", slopes, self.rest, slopes)
        return np.square(self._by_group(np.sqrt(np.maximum(variances, 0)))).sum(axis=0)

    def at_places(self, of_seasons: Floats) -> Floats:
        """Return how far each place's parameters move, if the seasons' parts get these weights."""
        return (self.of_groups @ of_seasons)[self.group]

    def _by_group(self, values: Floats) -> Floats:
        totals = np.zeros((len(self.of_groups), *values.shape[1:]))
        np.add.at(totals, self.group, values)
        return totals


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
