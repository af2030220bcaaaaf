"""A field given its values at some sites: checking those, and drawing it at others."""

from __future__ import annotations

from typing import TYPE_CHECKING, get_args

import numpy as np
from numpy.typing import ArrayLike

from fmado_dist._checks import Floats, Ints, float_array, whole
from fmado_dist.errors import InputError, one_of
from fmado_dist.models.fields.base import ConditionalMethod
from fmado_dist.models.fields.conditional import enumeration, gibbs
from fmado_dist.models.fields.conditional.storms import StormLaw, Storms
from fmado_dist.models.fields.extremal_functions import SpectralFunctions
from fmado_dist.models.fields.site_by_site import finish
from fmado_dist.models.geometry import lengths, site_array

if TYPE_CHECKING:
    from fmado_dist.models.fields.gaussian import GaussianField

MAX_GIVEN_SITES = 100
MAX_GIVEN_VALUES = 10**7
# A lower value has a chance under 10⁻⁴³, and the time to draw beside it grows as 1/z.
LOWEST_VALUE = 0.01
HIGHEST_VALUE = 1e12
_ENUMERATED_SITES = 5
_ENUMERATED_ROWS = 16
_SAME_PLACE = 1e-12  # of the largest coordinate
_VALUES_AT_ONCE = 2**22


class GivenSites:
    """`n` draws of the storms that make the `values` of a field at `coords`."""

    def __init__(
        self,
        field: GaussianField,
        coords: ArrayLike,
        values: ArrayLike,
        n: int,
        rng: np.random.Generator,
        method: ConditionalMethod,
    ) -> None:
        one_of("method", method, get_args(ConditionalMethod))
        self._field = field
        self._rng = rng
        self._coords, self._values = _checked(coords, values, n)
        self._law = StormLaw(field.matrix(self._coords), field.df)
        self._law.check()
        storms = self._draw_storms(method)
        order = np.argsort(storms.owner, kind="stable")
        self._levels = storms.levels[order]
        self._first_storms = np.searchsorted(storms.owner[order], np.arange(n + 1))

    def _draw_storms(self, method: ConditionalMethod) -> Storms:
        sites = self._law.size
        if not len(self._values):
            return Storms(np.zeros((0, sites)), np.zeros(0, dtype=int))
        if method == "auto":
            # From three sites on, each distinct row of values needs integrals of its own.
            is_cheap = sites < 3 or len(np.unique(self._values, axis=0)) <= _ENUMERATED_ROWS
            method = "enumeration" if sites <= _ENUMERATED_SITES and is_cheap else "gibbs"
        if method == "gibbs":
            return gibbs.draw_storms(self._law, self._values, self._rng)
        whole("for enumeration, the number of given sites", sites, 1, enumeration.MOST_SITES)
        return enumeration.draw_storms(self._law, self._values, self._rng)

    def sample(self, coords: Floats) -> Floats:
        """Draw the field at `coords`, once for each draw of the storms."""
        if coords.shape[1] != self._coords.shape[1]:
            raise InputError("the given sites and the others must have as many coordinates")
        given = self.position_among_given(coords)
        fields = self._values[:, given]
        if np.any(given < 0):
            places, place_of = self._field._distinct_places(coords[given < 0])
            fields[:, given < 0] = np.exp(self._log_sample(places))[:, place_of]
        return fields

    def position_among_given(self, coords: Floats) -> Ints:
        """Return the given site at each of `coords`, or −1 where there is none."""
        return _position_among(self._coords, coords)

    def _log_sample(self, places: Floats) -> Floats:
        matrix = self._field.matrix(np.vstack([self._coords, places]))
        everywhere = SpectralFunctions.of(matrix, self._field.df)
        draws, given = self._values.shape
        logs = np.empty((draws, len(matrix)))
        logs[:, :given] = np.log(self._values)
        most_storms = np.diff(self._first_storms).max(initial=1)
        step = max(1, _VALUES_AT_ONCE // (len(matrix) * most_storms))
        for start in range(0, draws, step):
            firsts = self._first_storms[start : start + step + 1]
            levels = self._law.carry(self._levels[firsts[0] : firsts[-1]], everywhere, self._rng)
            highest = np.maximum.reduceat(levels, firsts[:-1] - firsts[0])
            logs[start : start + step, given:] = self._law.logs_of(highest)
        finish(everywhere, logs, given, self._rng)
        return logs[:, given:]


def _checked(coords: ArrayLike, values: ArrayLike, n: int) -> tuple[Floats, Floats]:
    """Return the distinct given places, and a row of their values for each draw."""
    places = site_array(coords, "given_coords")
    count = whole("the number of given sites", len(places), 1, MAX_GIVEN_SITES)
    whole("n times the number of given sites", n * count, 0, MAX_GIVEN_VALUES)
    z = np.atleast_1d(float_array("given_values", values))
    if z.shape not in ((count,), (n, count)):
        raise InputError(
            f"given_values must have shape ({count},) or ({n}, {count}), not {z.shape}"
        )
    is_possible = (z >= LOWEST_VALUE) & (z <= HIGHEST_VALUE)
    if not is_possible.all():
        raise InputError(
            f"given_values must be unit Fréchet, from {LOWEST_VALUE:g} to {HIGHEST_VALUE:g}, "
            f"not {z[~is_possible][0]:g}"
        )
    first_there = _position_among(places, places)
    differs = np.atleast_2d(z != z[..., first_there]).any(axis=0)
    if differs.any():
        later = differs.argmax()
        raise InputError(
            f"given sites {first_there[later]} and {later} are at the same place, with other values"
        )
    is_first = first_there == np.arange(count)
    return places[is_first], np.broadcast_to(z, (n, count))[:, is_first]


def _position_among(given: Floats, places: Floats) -> Ints:
    """Return the first given site at each place, overlooking rounding; or −1."""
    is_there = lengths(places[:, None] - given) <= _SAME_PLACE * np.abs(given).max()
    return np.where(is_there.any(axis=1), is_there.argmax(axis=1), -1)
