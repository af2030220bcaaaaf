"""How unsure a portfolio's risk is because its model was fitted to few seasons.

It is the jackknife over seasons, by the delta method. Slopes in the margins are read off the
simulated seasons; those in the dependence come from simulating again, with fewer centres. The
logarithm of a risk is convex in the margins, so its limits are bent to match the risk under margins
that are moved as far.
"""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.spatial import KDTree

from fmado_dist._checks import Floats, Ints
from fmado_dist.analysis.losses.correlation import stationary_field
from fmado_dist.analysis.losses.laid_out import Portfolio
from fmado_dist.analysis.losses.measures import Measures
from fmado_dist.analysis.losses.seasons import Seasons, Simulation
from fmado_dist.analysis.losses.shape_bootstrap import ShapeError, shape_error
from fmado_dist.analysis.spatial.fit_result import MaxStableFit
from fmado_dist.errors import DataWarning, InputError, MisfitWarning, warn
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
    estimates: Floats  # from the seasons that gave the errors
    moved: Floats  # those under margins moved down and up: (2, estimates)
    linear: Floats  # what the delta method expects of the move up, as a share of the estimate
    largest_loss: float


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
    leading = measures.leading_row if estimates[measures.leading_row] > 0 else 0
    size = np.linalg.norm(of_margins[leading])
    step = multipliers[leading] * of_margins[leading] / (size or np.inf)
    found = np.tile(estimates, (2, 1))
    for side, sign in enumerate((-1, 1) if size else ()):
        moves = sign * widening * influence.at_places(step)
        moves[:, 2] += shortfall if sign > 0 else 0
        moved, has_mean = seasons.with_margins_moved(moves)
        found[side] = measures.estimates(moved.loss, moved.mean)
        if not has_mean:
            found[side, measures.rows["expected_loss"]] = np.inf
            found[side, measures.rows["expected_shortfall"]] = np.inf
    return FitErrors(
        relative=relative,
        multiplier=multipliers,
        estimates=estimates,
        moved=found,
        linear=of_margins @ step,
        largest_loss=portfolio.insured.largest_loss,
    )


def with_fit_errors(risk: xr.Dataset, measures: Measures, errors: FitErrors) -> xr.Dataset:
    """Add each measure's ``_fit_se``, and limits that hold both its errors."""
    for name, rows in measures.rows.items():
        estimates = np.atleast_1d(risk[name].values)
        of_simulation = np.broadcast_to(risk.get(f"{name}_se", 0), estimates.shape)
        positions = np.atleast_1d(np.arange(measures.count)[rows])
        columns = zip(positions, estimates, of_simulation, strict=True)
        error, lower, upper = np.array([_limits(errors, *column) for column in columns]).T
        if risk[name].ndim:  # a rarer loss is no smaller
            rising = np.argsort(measures.levels)
            upper[rising] = np.maximum.accumulate(upper[rising])
        most = errors.largest_loss
        if measures.layer and name.startswith("layer"):
            most = measures.layer.paid(np.array(most)).item()
        added = {"fit_se": error, "lower": lower, "upper": np.minimum(upper, most)}
        for ending, values in added.items():
            risk[f"{name}_{ending}"] = (risk[name].dims, values.reshape(risk[name].shape))
    return risk


def _limits(errors: FitErrors, row: int, estimate: float, of_simulation: float) -> list[float]:
    """Return one measure's error from the fit, and its lower and upper limit."""
    down, up = errors.moved[:, row]
    own = errors.estimates[row]
    if not (estimate > 0 and own > 0):  # with no slopes, the moved margins alone tell
        upper = max(up, estimate + errors.multiplier[row] * of_simulation)
        return [(upper - estimate) / errors.multiplier[row], 0.0, upper]
    reach = errors.multiplier[row] * math.hypot(errors.relative[row], of_simulation / estimate)
    linear = errors.linear[row]
    with np.errstate(divide="ignore", over="ignore"):
        fall, rise = np.log([down / own, up / own])
        if 0 < rise < linear:
            # Near a deductible or a limit, it is some power of the risk that is linear.
            power = _power_that_fits(linear, rise)
            logs = np.log(np.maximum(1 + power * reach * np.array([-1, 1]), 0)) / power
            logs[0] = min(max(logs[0], fall + linear - reach), fall)
        else:
            logs = np.array([fall + linear - reach, rise - linear + reach])
        lower, upper = estimate * np.exp([min(logs[0], 0), max(logs[1], 0)])
    return [estimate * errors.relative[row], lower, upper]


def _power_that_fits(linear: float, rise: float) -> float:
    """Return the p for which a risk whose p-th power is linear rises so, as a logarithm."""

    def excess(log_power: float) -> float:
        power = math.exp(log_power)
        return math.log1p(power * linear) / power - rise

    if excess(-20) <= 0 or excess(20) >= 0:
        return math.exp(-20 if excess(-20) <= 0 else 20)
    return math.exp(brentq(excess, -20, 20))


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
