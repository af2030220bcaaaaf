"""The variance of the w-madogram of d sites, simulated and in the limit."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fmado_dist._checks import Floats, float_array, whole
from fmado_dist.engine.spec.axes import Axis, Columns
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.errors import InputError
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.estimators.w_madogram import checked_weights, triangle_of_weights, w_madograms
from fmado_dist.studies.madogram import common
from fmado_dist.studies.spatial import common as spatial
from fmado_dist.theory import w_variance

MAX_SITES = 100
MAX_WEIGHTS = 2000
MAX_SAMPLE_VALUES = 10**7
_VALUES_AT_ONCE = 2**19  # part of the random stream


def _read_weights(given: Any, folder: Path | None) -> dict[str, Any]:
    """Read a list of weights, ``{steps}`` over the triangle, or ``{spread}`` for any d."""
    if not isinstance(given, Mapping):
        weights = np.atleast_2d(float_array("weights", given))
        if weights.ndim != 2:
            raise InputError("weights must be a list of lists, each with a number for each site")
        whole("the number of points of weights", len(weights), 1, MAX_WEIGHTS)
        weights = checked_weights(weights, weights.shape[1])
    elif given.keys() == {"steps"}:
        weights = triangle_of_weights(whole("weights: steps", given["steps"], 3, 60), edges=False)
    elif given.keys() == {"spread"}:
        return {"w": list(range(whole("weights: spread", given["spread"], 1, MAX_WEIGHTS)))}
    else:
        raise InputError(f"weights is a list, or has `steps` or `spread`, not {list(given)}")
    return {"w": list(range(len(weights))), "points": weights.tolist()}


def _spread_weights(count: int, sites: int) -> Floats:
    """Return the centre of the simplex, then points that fill it evenly.

    The fractional parts of multiples of √prime stand in for uniform draws, in every release.
    """
    primes = (n for n in itertools.count(2) if all(n % divisor for divisor in range(2, n)))
    roots = np.sqrt(list(itertools.islice(primes, sites)))
    exponentials = -np.log((np.arange(count)[:, None] * roots + 0.5) % 1)
    return exponentials / exponentials.sum(axis=1, keepdims=True)


def _weights(cell: Cell) -> Floats:
    if "points" in cell["weights"]:
        return np.array(cell["weights"]["points"])
    return _spread_weights(cell["w"].size, cell["d"])


def _read_sites(given: Any, folder: Path | None) -> dict[str, Any]:
    places = spatial.read_places(given, folder)
    return {"places": np.column_stack([places["lon"], places["lat"]]).tolist()}


def _places(cell: Cell) -> Floats:
    return np.array(cell["sites"]["places"][: cell["d"]])


def _check(cell: Cell) -> None:
    if len(cell["sites"]["places"]) < cell["d"]:
        raise InputError(f"d is more than the {len(cell['sites']['places'])} sites")
    if (count := _weights(cell).shape[1]) != cell["d"]:
        raise InputError(f"the weights are for {count} sites: {{ spread = N }} suits any d")
    whole("T times d", cell["T"] * cell["d"], 1, MAX_SAMPLE_VALUES)
    w_variance.check_sites(cell["field"], _places(cell))


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    size = cell["T"]
    places = _places(cell)
    w = _weights(cell)
    estimators = cell["estimator"].tolist()
    # Gaps have their own stream, so that the samples do not depend on p.
    gaps_rng = rng.spawn(1)[0]
    estimates = np.empty((len(estimators), n, len(w)))
    step = max(1, _VALUES_AT_ONCE // (size * len(places)))
    for start in range(0, n, step):
        samples = min(step, n - start)
        logs = cell["field"]._log_sample(places, samples * size, rng)
        ranks = []
        for column in logs.T:
            is_missing = gaps_rng.random((samples, size)) >= cell["p"] if cell["p"] < 1 else None
            ranks.append(rank_rows(column.reshape(samples, size), is_missing))
        estimates[:, start : start + step] = w_madograms(ranks, w, estimators, cell["denominator"])
    return estimates


def _exact(cell: Cell) -> dict[str, Floats]:
    w = _weights(cell)
    chances = np.full(cell["d"], cell["p"])
    found = w_variance.limits(cell["field"], _places(cell), w, chances, cell["estimator"].tolist())
    return {
        "madogram": found.madogram,
        "asymptotic_variance": found.variance,
        "pickands": found.pickands,
        "w1": w[:, 0],
        "w2": w[:, 1],
    }


def _seconds(cell: Cell) -> float:
    return cell["T"] * cell["d"] * (5e-8 + 2e-10 * cell["w"].size)


def _canary(cell: Cell, rng: np.random.Generator) -> Floats:
    # Too few digits to show rounding.
    return np.log(cell["field"].sample(_places(cell), 4, rng)).mean(axis=1).round(3)


STUDY = Study(
    name="w_madogram_variance",
    axes=[
        spatial.FIELD_AXIS,
        Axis("d", integer=True, low=2, high=MAX_SITES),
        common.SIZE_AXIS,
        common.CHANCE_AXIS,
        common.ESTIMATOR_AXIS,
        Columns("weights", _read_weights, dim="w"),
        Columns("sites", _read_sites, dim=None, default={"nx": 10, "ny": 10}),
        common.DENOMINATOR,
    ],
    outputs={
        "estimate": Output(
            ("estimator", "replicate", "w"),
            truth="madogram",
            scale="T",
            limit="asymptotic_variance",
        )
    },
    simulate=_simulate,
    exact=_exact,
    exact_dims={
        "madogram": ("w",),
        "asymptotic_variance": ("estimator", "w"),
        "pickands": ("w",),
        "w1": ("w",),
        "w2": ("w",),
    },
    seconds=_seconds,
    canary=_canary,
    check=_check,
)
