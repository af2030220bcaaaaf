"""Storms at many given sites, by Gibbs steps.

Among near sites a storm changes slowly, so a chain first settles on a few that are far apart,
and then takes in the rest one by one.
"""

from __future__ import annotations

import math

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.errors import ConvergenceWarning, warn
from fmado_dist.models.factors import first_lowest
from fmado_dist.models.fields.conditional.chains import Chains
from fmado_dist.models.fields.conditional.storms import StormLaw, Storms

_FEWEST_CHAINS = 32  # to tell a drift from noise
_FEWEST_SWEEPS = 32
_FEWEST_STEPS = 480
_MOST_DOUBLINGS = 4
_VALUES_AT_ONCE = 2**15
# The mean number of storms drifts if it moves by so many standard errors, and by this share.
_CLEAR_DRIFT = 3
_HARMFUL_DRIFT = 0.02
_LEAST_FREEDOM = 0.12  # which many sites reach at smooth = 1.85


def draw_storms(law: StormLaw, z: Floats, rng: np.random.Generator) -> Storms:
    """Draw the storms of each row of `z`, each by a chain of its own."""
    order = _far_apart_first(law)
    growing = [law.at(order[:count]) for count in range(1, law.size + 1)]
    rows = np.arange(max(len(z), _FEWEST_CHAINS))
    ceiling = law.levels_of(z)[np.ix_(rows % len(z), order)]
    levels = []
    owners = []
    have_settled = True
    for some in np.array_split(rows, math.ceil(ceiling.size / _VALUES_AT_ONCE)):
        chains = Chains(growing[0], ceiling[some], rng)
        for so_far in growing[1:]:
            chains.add_site(so_far)
            chains.sweep()
        if law.size > 1 and not _settle(chains, max(_FEWEST_SWEEPS, _FEWEST_STEPS // law.size)):
            have_settled = False
        storms = chains.storms()
        is_wanted = some[storms.owner] < len(z)
        levels.append(storms.levels[np.ix_(is_wanted, np.argsort(order))])
        owners.append(some[storms.owner[is_wanted]])
    if not have_settled:
        warn(
            "the Gibbs steps over storms had not settled, so the conditional draws may be off: "
            "the field is too smooth for these given values",
            ConvergenceWarning,
        )
    elif law.size > 2 and _freedom(law) < _LEAST_FREEDOM:
        warn(
            "the field is so smooth that Gibbs steps move its storms slowly: the conditional "
            "draws may be spread some percent too widely",
            ConvergenceWarning,
        )
    return Storms(np.concatenate(levels), np.concatenate(owners))


def _distances(law: StormLaw) -> Floats:
    """Return the semivariogram of the Gaussian process."""
    return law.dependence if law.is_variogram else 1 - law.dependence


def _freedom(law: StormLaw) -> float:
    """Return a typical site's variance given all others, over that of a step to the nearest."""
    to_nearest = np.sort(_distances(law), axis=1)[:, 1]
    return float(np.median(1 / (law.precision.diagonal() * 2 * to_nearest)))


def _far_apart_first(law: StormLaw) -> Ints:
    """Return the most central site, and then always the one that is farthest from those before."""
    apart = _distances(law)
    order = [first_lowest(apart.sum(axis=1))]
    while len(order) < law.size:
        order.append(first_lowest(-apart[order].min(axis=0)))
    return np.array(order)


def _settle(chains: Chains, sweeps: int) -> bool:
    """Sweep until the number of storms no longer drifts, and return whether that came about."""
    for doublings in range(_MOST_DOUBLINGS + 1):
        counts = []
        for _ in range(sweeps << doublings):
            chains.sweep()
            counts.append(chains.counts())
        early, late = (half.mean(axis=0) for half in np.array_split(np.array(counts), 2))
        drift = late - early
        noise = drift.std(ddof=1) / math.sqrt(drift.size)
        if abs(drift.mean()) <= max(_CLEAR_DRIFT * noise, _HARMFUL_DRIFT * late.mean()):
            return True
    return False
