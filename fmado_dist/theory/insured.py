"""Insured places, each with its own margin and terms, and their losses as tables."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.errors import InputError, MisfitWarning, warn
from fmado_dist.models.gev import shaped
from fmado_dist.theory.damage import Damage, DamageFunction
from fmado_dist.theory.damage_table import DamageTable
from fmado_dist.theory.gumbel_grid import FARTHEST, GumbelGrid

_ROWS_AT_ONCE = 256
_SHORTEST_REACH = 25.0


class PlaceMoments(NamedTuple):
    """Of each place's loss."""

    mean: Floats
    deviation: Floats


@dataclass(frozen=True, kw_only=True)
class InsuredPlaces:
    """A place loses min(max(value·D − deductible, 0), limit). All arrays have a row for each.

    D is (gust/`reference`)^`power`, or `power` of the gust if that is a function.
    """

    places: Floats
    value: Floats
    deductible: Floats
    limit: Floats  # infinite where there is none
    location: Floats
    scale: Floats
    shape: Floats
    power: Floats | DamageFunction
    reference: float

    def __len__(self) -> int:
        return len(self.value)

    @functools.cached_property
    def has_terms(self) -> bool:
        return bool(self.deductible.any() or np.isfinite(self.limit).any())

    @property
    def growth(self) -> float:
        """The largest power × shape without a limit. The k-th moment needs k·growth below 1."""
        if callable(self.power):
            return 0.0
        return float(np.max(self.power * self.shape, where=np.isinf(self.limit), initial=0))

    @property
    def largest_loss(self) -> float:
        """That of all the places together. Only limits and a damage table bound it."""
        most_damage = self.power.damage[-1] if isinstance(self.power, DamageTable) else np.inf
        return float(np.clip(self.value * most_damage - self.deductible, 0, self.limit).sum())

    def losses(self, rows: Ints, gusts: Floats) -> Floats:
        """Return the losses of the places `rows`, for gusts (rows, any)."""
        with np.errstate(all="ignore"):
            if callable(self.power):
                damage = np.broadcast_to(np.asarray(self.power(gusts), dtype=float), gusts.shape)
            else:
                damage = (gusts / self.reference) ** _shared(self.power[rows])
            losses = self.value[rows, None] * damage
        if self.has_terms:
            losses = np.clip(losses - self.deductible[rows, None], 0, self.limit[rows, None])
        is_finite = np.isfinite(losses)
        if not is_finite.all():
            raise InputError(f"the damage function is not finite at {gusts[~is_finite][0]:g}")
        return losses

    def tables(self, rows: Ints, gumbel: Floats) -> Floats:
        """Return the losses (rows, values) at these values of the Gumbel scale."""
        standard = shaped(self.shared_shape(rows), gumbel)
        return self.losses(rows, self.location[rows, None] + self.scale[rows, None] * standard)

    def shared_shape(self, rows: Ints) -> Floats:
        """Return these places' shapes as a column, of one value if that serves."""
        return _shared(self.shape[rows])

    def in_parts(self, rows: Ints | None = None) -> Iterator[Ints]:
        """Yield `rows`, or all the places, in parts whose tables stay in the cache."""
        rows = np.arange(len(self)) if rows is None else rows
        for start in range(0, rows.size, _ROWS_AT_ONCE):
            yield rows[start : start + _ROWS_AT_ONCE]

    @functools.cached_property
    def grid(self) -> GumbelGrid:
        """The nodes of the tables, which reach as far into the tail as the variance does."""
        self._check_power()
        longest = GumbelGrid()
        # The heaviest tails, without a limit first, and a spread of the others.
        by_tail = np.lexsort((self.scale, self.shape, self.limit))
        some = np.union1d(by_tail[-20:], by_tail[:: 1 + len(self) // 200])
        terms = np.square(self.tables(some, longest.nodes) * np.sqrt(longest.weights)).sum(axis=0)
        beyond = np.cumsum(terms[::-1])[::-1] / max(terms.sum(), 1e-300)
        if beyond[np.searchsorted(longest.nodes, 0.8 * FARTHEST)] > 1e-3:
            warn(
                "the damage grows so fast that the loss's variance is infinite, or nearly, and is "
                "understated here: cap the damage, or give limits",
                MisfitWarning,
            )
        return GumbelGrid(longest.nodes[beyond > 1e-7].max(initial=_SHORTEST_REACH))

    def _check_power(self) -> None:
        """Refuse a power that the margins do not allow. A limit tames any tail."""
        if callable(self.power):
            return
        shape = np.where(np.isfinite(self.limit), np.minimum(self.shape, 0), self.shape)
        worst = np.argmax(self.power * shape)
        Damage(self.location[worst], self.scale[worst], shape[worst], self.power[worst])

    @functools.cached_property
    def moments(self) -> PlaceMoments:
        """The mean and the standard deviation of each place's loss."""
        weights = self.grid.weights
        mean, variance = np.empty((2, len(self)))
        by_half_the_nodes = 0.0
        for rows in self.in_parts():
            tables = self.tables(rows, self.grid.nodes)
            mean[rows] = tables @ weights
            variance[rows] = np.square((tables - mean[rows, None]) * np.sqrt(weights)).sum(axis=1)
            by_half_the_nodes += np.sum(tables[:, ::2] @ weights[::2]) / weights[::2].sum()
        if not variance.max() > 1e-24 * np.square(mean).max():
            raise InputError(
                "the loss is the same at every gust that can occur: check the damage function, "
                "its unit and the deductibles"
            )
        if (error := abs(by_half_the_nodes / mean.sum() - 1)) > 0.005:
            message = f"the damage function has a jump, so the losses may be off by {error:.1%}"
            warn(message, MisfitWarning)
        return PlaceMoments(mean, np.sqrt(variance))


def _shared(values: Floats) -> Floats:
    """Return a column, of one value if all are the same, which saves work."""
    return values[:1, None] if np.ptp(values) < 1e-12 else values[:, None]
