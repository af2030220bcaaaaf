"""What each check of a fit shows, in words."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from fmado_dist._checks import Floats, Ints
from fmado_dist.estimators.f_madogram import coefficient_of_madogram

_FALSE_ALARMS = 0.01  # of each comparison with simulated records
_BINS = 8
_PLAIN_GAP = 0.05  # an extremal coefficient that errs by less is good enough


class Verdict(NamedTuple):
    """A few words, and whether they are good news."""

    text: str
    passed: bool


def of_record(observed: Floats, simulated: Floats, chosen_among: int = 1) -> Verdict:
    """Set a record's mean and spread against `simulated` ones, of which there is one to a row."""
    if past := np.count_nonzero(np.isinf(observed)):
        return Verdict(f"{past} values are impossible under the model", False)
    cut = -ndtri(_FALSE_ALARMS / (2 * chosen_among))
    in_mean = _errors_from(observed.mean(), simulated.mean(axis=1))
    if abs(in_mean) > cut:
        return Verdict(f"the data run {'above' if in_mean > 0 else 'below'} the model", False)
    if observed.size >= 5 and np.ptp(observed) > 0:
        in_spread = _errors_from(np.log(observed.std()), np.log(simulated.std(axis=1) + 1e-12))
        if abs(in_spread) > cut:
            amount = "more" if in_spread > 0 else "less"
            return Verdict(f"the data vary {amount} than the model", False)
    return Verdict("agrees with the model", True)


def _errors_from(observed: float, simulated: Floats) -> float:
    return float((observed - simulated.mean()) / max(simulated.std(), 1e-12))


def of_coefficients(
    uniforms: Floats, ends: tuple[Ints, Ints], distance: Floats, fitted: Floats
) -> tuple[Verdict, Verdict]:
    """Judge the model's extremal coefficients by distance, and pair by pair.

    `uniforms` are ranks (sites, years), and `ends` the sites of each pair. Errors come from years.
    """
    first, second = ends
    halves = np.abs(uniforms[first] - uniforms[second]) / 2
    count = np.sum(~np.isnan(halves), axis=1)
    used = np.flatnonzero(count >= 5)
    if not used.size:
        return (Verdict("too few common years to tell", False),) * 2
    halves = halves[used]
    count = count[used, None]
    modelled = (fitted[used] - 1) / (2 * (fitted[used] + 1))
    # Evenly spaced ranks make the madogram about (n − 1)/n of its limit.
    misses = np.nan_to_num(halves * count / (count - 1) - modelled[:, None]) / count

    groups = np.array_split(np.argsort(distance[used]), min(_BINS, used.size))
    gaps = [
        _gap_in_coefficient(misses[group].mean(axis=0), modelled[group].mean())
        for group in [*groups, np.arange(used.size)]
    ]
    by_distance = _of_gaps(gaps)

    noise = np.mean(np.nanvar(halves, axis=1, ddof=1) / count[:, 0])
    ratio = np.sqrt(np.mean(misses.sum(axis=1) ** 2) / max(noise, 1e-12))
    by_pair = Verdict("the scatter is that of noise", True)
    if ratio > 1.5:
        by_pair = Verdict(f"the scatter is {ratio:.1f} times that of noise", False)
    return by_distance, by_pair


class _Gap(NamedTuple):
    size: float  # the data's extremal coefficient less the model's
    is_sure: bool


def _gap_in_coefficient(yearly_misses: Floats, modelled: float) -> _Gap:
    miss = yearly_misses.sum()
    error = np.sqrt(yearly_misses.size) * yearly_misses.std()
    of_data, of_model = coefficient_of_madogram(np.array([modelled + miss, modelled]))
    return _Gap(float(of_data - of_model), bool(abs(miss) > 3 * error))


def _of_gaps(gaps: list[_Gap]) -> Verdict:
    plain = [gap for gap in gaps if abs(gap.size) > _PLAIN_GAP]
    if not plain:
        return Verdict("the model follows the data", True)
    size, is_sure = max(plain, key=lambda gap: (gap.is_sure, abs(gap.size)))
    if not is_sure:
        return Verdict(f"off by up to {abs(size):.2f}, which may be noise", True)
    amount = "less" if size > 0 else "more"
    return Verdict(f"sites depend {amount} than modelled, by up to {abs(size):.2f}", False)


def of_field(observed: Floats, simulated: Floats, places: Floats) -> Verdict:
    """Set the differences between neighbours in one year against those of `simulated` years."""
    seen = np.flatnonzero(np.isfinite(observed))
    if seen.size < 3:
        return Verdict("too few values to tell", False)
    neighbour = seen[KDTree(places[seen]).query(places[seen], 2)[1][:, 1]]
    fields = np.vstack([observed, simulated])
    roughness = np.log(np.abs(fields[:, seen] - fields[:, neighbour]).mean(axis=1) + 1e-12)
    errors = _errors_from(roughness[0], roughness[1:])
    if abs(errors) <= 3:
        return Verdict("about as rough as simulated years", True)
    return Verdict(f"{'rougher' if errors > 0 else 'smoother'} than simulated years", False)
