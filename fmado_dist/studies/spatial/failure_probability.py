"""The estimators of the failure probability against its exact value, on a square of sites."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Axis, Option, TableAxis
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.estimators.clusters_in_time import DECLUSTERINGS
from fmado_dist.fitting.failure import METHODS, NEED_DATA_AT_TARGETS, Question, estimate_failure
from fmado_dist.models.daily import DailyGenerator
from fmado_dist.models.geometry import regular_grid
from fmado_dist.theory.failure import elliptical_probability, max_stable_probability

_SECONDS_PER_PAIR = {"brown_resnick": 2e-3, "extremal_t": 8e-3}


def _question(cell: Cell, declustering: str = "none") -> Question:
    """Lay out the sites with the centre last, so that it can be left ungauged."""
    grid, count = regular_grid(cell["side"], cell["side"], 1.0), cell["side"] ** 2
    places, around, middle = np.roll(grid, count // 2, axis=0), list(range(count - 1)), [count - 1]
    given, targets = (middle, around) if cell["centre"] == "given" else (around, middle)
    names = [f"site {index}" for index in range(count - (cell["centre"] == "ungauged"))]
    chance = 1 / (cell["return_period"] * cell["days_per_year"])
    way = None if declustering == "none" else declustering
    return Question(
        names,
        places,
        given,
        targets,
        cell["threshold_quantile"],
        chance,
        way,
        cell["generator"].run,
    )


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> dict[str, Floats]:
    estimates, converged = np.empty((2, n, cell["estimator"].size, cell["declustering"].size))
    layout, days = _question(cell), np.arange(cell["days"])
    days += days // cell["days_per_year"]  # a gap after each season, which ends its clusters
    for row in range(n):
        values = cell["generator"].sample(layout.places, days.size, rng)[:, : len(layout.names)]
        for i, j in np.ndindex(estimates.shape[1:]):
            answer = estimate_failure(
                values, days, _question(cell, cell["declustering"][j]), str(cell["estimator"][i])
            )
            estimates[row, i, j], converged[row, i, j] = answer.probability, answer.converged
    return {"estimate": estimates, "converged": converged}


def _exact(cell: Cell) -> dict[str, float]:
    """Sums of heavy-tailed days are extreme through one day, so they take its value."""
    question, generator = _question(cell), cell["generator"]
    places, chance = question.places, question.daily_chance
    if generator.name == "hkevp":
        return {
            "probability": max_stable_probability(
                generator.field(places), places[question.given], places[question.targets], chance
            )
        }
    return {
        "probability": elliptical_probability(
            generator.correlation(places), generator.df, question.given, question.targets, chance
        )
    }


def _check(cell: Cell) -> None:
    if cell["side"] % 2 == 0:
        raise ValueError("side must be odd, for the square to have a centre")
    for method in (
        set(cell["estimator"].tolist()) & set(NEED_DATA_AT_TARGETS)
        if cell["centre"] == "ungauged"
        else ()
    ):
        raise ValueError(f"{method} needs data at the target")


def _seconds(cell: Cell) -> float:
    per_pair = sum(_SECONDS_PER_PAIR.get(method, 3e-4) for method in cell["estimator"])
    return cell["declustering"].size * per_pair * cell["side"] ** 4 / 2 * cell["days"] / 5278


_DIMS = ("replicate", "estimator", "declustering")
STUDY = Study(
    name="failure_probability",
    axes=[
        TableAxis("generator", DailyGenerator, kind="family"),
        Axis("estimator", choices=METHODS, default=METHODS, whole=True),
        Axis("declustering", choices=("none", *DECLUSTERINGS), default="none", whole=True),
        Option("side", integer=True, low=3, high=9),
        Option("centre", choices=("target", "given", "ungauged")),
        Option("days", integer=True, low=500, high=10**6, default=5278),
        Option("days_per_year", integer=True, low=1, default=91),
        Option("return_period", low=1, default=100),
        Option("threshold_quantile", low=0.5, high=0.999, default=0.9),
    ],
    outputs={"estimate": Output(_DIMS, truth="probability"), "converged": Output(_DIMS)},
    simulate=_simulate,
    exact=_exact,
    exact_dims={"probability": ()},
    block_size=1,
    seconds=_seconds,
    check=_check,
)
