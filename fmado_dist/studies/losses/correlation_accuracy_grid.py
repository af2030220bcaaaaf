"""How well a few seasons on a grid estimate the correlation of powers, pooled three ways."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats, Ints
from fmado_dist.engine.spec.axes import Axis
from fmado_dist.engine.spec.study import Cell, Output
from fmado_dist.models.geometry import lengths
from fmado_dist.studies.losses import correlation_accuracy as accuracy
from fmado_dist.studies.spatial import common as spatial

_POOLINGS = ("distance", "lag", "pair")


def _pooled_pairs(cell: Cell, pooling: str, lag: float) -> tuple[Ints, Ints]:
    """Return the first and second sites of the pairs that estimate the lag (`lag`, `lag`)."""
    coords = spatial.places(cell)
    lags = coords - coords[:, None]
    if pooling == "distance":
        is_as_far = np.isclose(lengths(lags), np.hypot(lag, lag))
        first, second = np.nonzero(np.triu(is_as_far))
    else:
        is_at_lag = np.isclose(lags, lag).all(axis=-1)
        first, second = np.nonzero(is_at_lag)
    if not first.size:
        raise ValueError(f"no two sites are at the lag ({lag:g}, {lag:g})")
    if pooling == "pair":
        return first[:1], second[:1]
    return first, second


def _pooled_correlation(damages: Floats, first: Ints, second: Ints) -> float:
    """Return one correlation from all the seasons of all these pairs of sites."""
    x = damages[:, first].ravel()
    y = damages[:, second].ravel()
    return np.corrcoef(x, y)[0, 1]


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    true_field, margins, power = accuracy.model(cell)
    seasons = cell["T"]
    fields = true_field.sample(spatial.places(cell), n * seasons, rng)
    replicates = margins.from_frechet(fields.reshape(n, seasons, -1)) ** power
    estimates = np.empty((n, cell["pooling"].size, cell["lag"].size))
    for i, pooling in enumerate(cell["pooling"]):
        for j, lag in enumerate(cell["lag"]):
            first, second = _pooled_pairs(cell, pooling, lag)
            for row, damages in enumerate(replicates):
                estimates[row, i, j] = _pooled_correlation(damages, first, second)
    return estimates / accuracy.true_correlation(cell) - 1


STUDY = accuracy.accuracy_study(
    name="correlation_accuracy_grid",
    axes=[
        *accuracy.CASE_AXES,
        Axis("T", integer=True, low=3, high=10_000),
        Axis("pooling", choices=_POOLINGS, default=_POOLINGS, whole=True),
        accuracy.LAG_AXIS,
        spatial.SITES,
    ],
    outputs={"relative_error": Output(("replicate", "pooling", "lag"), truth="no_error")},
    simulate=_simulate,
    seconds=lambda cell: cell["T"] * spatial.field_seconds(cell),
)
