"""How well a few seasons on a grid estimate the correlation of powers, pooled three ways."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Axis
from fmado_dist.engine.spec.study import Cell, Output
from fmado_dist.models.geometry import lengths
from fmado_dist.studies.losses import correlation_accuracy as accuracy
from fmado_dist.studies.spatial import common as spatial

_POOLINGS = ("distance", "lag", "pair")


def _pairs(cell: Cell, pooling: str, lag: float) -> tuple[np.ndarray, np.ndarray]:
    coords = spatial.places(cell)
    lags = coords - coords[:, None]
    if pooling == "distance":
        first, second = np.nonzero(np.triu(np.isclose(lengths(lags), np.hypot(lag, lag))))
    else:
        first, second = np.nonzero(np.isclose(lags, lag).all(axis=-1))
    if not first.size:
        raise ValueError(f"no two sites are at the lag ({lag:g}, {lag:g})")
    return (first[:1], second[:1]) if pooling == "pair" else (first, second)


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    fitted, margins, power = accuracy.model(cell)
    fields = fitted.sample(spatial.places(cell), n * cell["T"], rng).reshape(n, cell["T"], -1)
    damages, estimates = (
        margins.from_frechet(fields) ** power,
        np.empty((n, cell["pooling"].size, cell["lag"].size)),
    )
    for i, j in np.ndindex(estimates.shape[1:]):
        first, second = _pairs(cell, cell["pooling"][i], cell["lag"][j])
        estimates[:, i, j] = [
            np.corrcoef(one[:, first].ravel(), one[:, second].ravel())[0, 1] for one in damages
        ]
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
