"""Measures of risk from simulated losses, with their Monte Carlo errors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fmado_dist._checks import POSITIVE, Floats, Interval, float_array, real
from fmado_dist.errors import InputError, MisfitWarning, warn

_FEWEST_BEYOND = 10  # simulated seasons


class Layer(NamedTuple):
    """It pays min(max(L − attachment, 0), limit) of a season's total loss L."""

    attachment: float
    limit: float

    @classmethod
    def of(cls, given: Sequence[float]) -> Layer:
        if np.shape(given) != (2,):
            raise InputError(f"a layer is (attachment, limit), not {given!r:.60}")
        attachment, limit = given
        if limit != math.inf:
            limit = real("the layer's limit", limit, POSITIVE)
        return cls(real("the layer's attachment", attachment, Interval(0)), limit)

    def paid(self, loss: Floats) -> Floats:
        return np.clip(loss - self.attachment, 0, self.limit)


@dataclass(frozen=True)
class Measures:
    """What is asked: the value at risk and shortfall at `levels`, and the mean of a `layer`."""

    levels: Floats
    layer: Layer | None

    @classmethod
    def of(cls, levels: ArrayLike, layer: Sequence[float] | None, replicates: int) -> Measures:
        levels = np.atleast_1d(float_array("levels", levels))
        seasons_above = (1 - levels) * replicates
        if not np.all((levels >= 0.5) & (seasons_above >= _FEWEST_BEYOND - 1e-6)):
            highest = 1 - _FEWEST_BEYOND / replicates
            raise InputError(
                f"levels must be from 0.5 up to {highest:g} with {replicates:,} replicates"
            )
        return cls(levels, None if layer is None else Layer.of(layer))

    @property
    def count(self) -> int:
        """The length of `estimates`."""
        return 1 + 2 * self.levels.size + bool(self.layer)

    @property
    def leading_row(self) -> int:
        """Where the value at risk at the highest level is in `estimates`."""
        return 1 + int(self.levels.argmax())

    @property
    def rows(self) -> dict[str, slice | int]:
        """Where each measure is in `estimates`."""
        count = self.levels.size
        rows: dict[str, slice | int] = {
            "expected_loss": 0,
            "value_at_risk": slice(1, 1 + count),
            "expected_shortfall": slice(1 + count, 1 + 2 * count),
        }
        return rows | {"layer_expected_loss": 1 + 2 * count} if self.layer else rows

    def estimates(self, loss: Floats, mean: float) -> Floats:
        """Return the exact `mean` and the measures of the simulated `loss`, in one array."""
        value_at_risk, shortfall, _ = self._tail(loss)
        of_layer = [self.layer.paid(loss).mean()] if self.layer else []
        return np.concatenate([[mean], value_at_risk, shortfall, of_layer])

    def weights(self, loss: Floats) -> Floats:
        """Return the slope of each estimate but the mean in each season's loss."""
        rank = np.argsort(np.argsort(loss, kind="stable"), kind="stable")
        place = (rank + 0.5) / loss.size
        levels = self.levels[:, None]
        # A quantile follows the seasons about it. The window is even in the log of the period.
        rows = [np.abs(np.log((1 - place) / (1 - levels)) - 0.03) < 0.3, place > levels]
        weights = np.vstack([one / one.sum(axis=1, keepdims=True) for one in rows])
        if self.layer is None:
            return weights
        paid = self.layer.paid(loss)
        return np.vstack([weights, ((paid > 0) & (paid < self.layer.limit)) / loss.size])

    def dataset(self, loss: Floats) -> xr.Dataset:
        """Return the measures with their Monte Carlo errors, and the losses."""
        variables = {
            name: ("level", values) for name, values in self._tail_with_errors(loss).items()
        }
        found = xr.Dataset({**variables, "loss": ("replicate", loss)}, {"level": self.levels})
        return found if self.layer is None else found.assign(self._of_layer(loss, self.layer))

    def _tail(self, loss: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the value at risk, and the shortfall with its error."""
        value_at_risk = np.quantile(loss, self.levels)
        excess = np.maximum(loss - value_at_risk[:, None], 0) / (1 - self.levels[:, None])
        error = excess.std(axis=1, ddof=1) / math.sqrt(loss.size)
        return value_at_risk, value_at_risk + excess.mean(axis=1), error

    def _tail_with_errors(self, loss: Floats) -> dict[str, Floats]:
        value_at_risk, shortfall, shortfall_error = self._tail(loss)
        binomial_error = np.sqrt(self.levels * (1 - self.levels) / loss.size)
        above = np.quantile(loss, self.levels + binomial_error)
        below = np.quantile(loss, self.levels - binomial_error)
        return {
            "value_at_risk": value_at_risk,
            "value_at_risk_se": (above - below) / 2,
            "expected_shortfall": shortfall,
            "expected_shortfall_se": shortfall_error,
        }

    def _of_layer(self, loss: Floats, layer: Layer) -> dict[str, object]:
        paid = layer.paid(loss)
        reached = np.count_nonzero(paid)
        if reached < _FEWEST_BEYOND:
            warn(
                f"the layer is reached in {reached} of the {loss.size:,} simulated seasons, so its "
                "figures are guesses: check its attachment, or raise `replicates`",
                MisfitWarning,
            )
        value_at_risk, shortfall, _ = self._tail(paid)
        return {
            "layer_expected_loss": paid.mean(),
            "layer_expected_loss_se": paid.std(ddof=1) / math.sqrt(paid.size),
            "layer_chance_reached": reached / paid.size,
            "layer_chance_exhausted": np.mean(paid == layer.limit),
            "layer_value_at_risk": ("level", value_at_risk),
            "layer_expected_shortfall": ("level", shortfall),
        }
