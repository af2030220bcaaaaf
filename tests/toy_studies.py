"""A user's own studies and families, as they would write them in a loose file."""

import os
import time
from pathlib import Path

import numpy as np

import fmado_dist as fm


def _simulate_mean(cell, rng, n):
    if cell["rate"] == 13:
        raise ZeroDivisionError("unlucky rate")
    if cell["rate"] == 14:
        os._exit(1)
    # A test closes the gate to hold a run at a known stage.
    gate = os.environ.get("TOY_GATE")
    while gate and cell["rate"] >= 3 and not Path(gate).exists():
        time.sleep(0.02)
    draws = rng.exponential(1 / cell["rate"], (n, cell["T"]))
    if os.environ.get("TOY_FAILURES") and draws[0, 0] * cell["rate"] > 2:
        raise ArithmeticError(f"the first draw is {draws[0, 0]}")
    return np.stack([(draws**power).mean(axis=1) for power in cell["power"]], axis=1)


def _factorials(numbers):
    return np.array([np.prod(np.arange(1.0, number + 1)) for number in numbers])


def _exact_mean(cell):
    power = cell["power"]
    rate = cell["rate"]
    first = _factorials(power)
    second = _factorials(2 * power)
    return {"moment": first / rate**power, "limit": (second - first**2) / rate ** (2 * power)}


MEAN = fm.Study(
    name="mean_of_powers",
    axes=[
        fm.Axis("rate", positive=True),
        fm.Axis("T", integer=True, low=1, default=10),
        fm.Axis("power", integer=True, low=1, whole=True, default=[1, 2]),
    ],
    outputs={
        "average": fm.Output(("replicate", "power"), truth="moment", scale="T", limit="limit")
    },
    simulate=_simulate_mean,
    exact=_exact_mean,
    exact_dims={"moment": ["power"], "limit": ["power"]},
)


@fm.family(domain={"theta": (0, 1), "beta": (0, 1)})
def marshall_olkin(t, theta, beta=0.9):
    return 1 - np.minimum(theta * (1 - t), beta * t)


def plain_logistic(t, theta):
    return (t**theta + (1 - t) ** theta) ** (1 / theta)
