"""The calibration as a study of the engine."""

from __future__ import annotations

import threading
import warnings

import dask
import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.calibration import daily, in_time, maxima, sets
from fmado_dist.engine.spec.axes import Axis, Option
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.errors import FmadoWarning

CASES = maxima.CASES | daily.CASES | in_time.CASES | sets.CASES
QUANTITIES = (
    *("value", "band", "range", "smooth", "alpha", "tau", "location", "scale", "shape"),
    *("level", "level_between", "correlation", "chi", "eta", "probability"),
    *("value_at_risk", "expected_shortfall", "expected_loss"),
    *(
        "slope",
        "test",
        "test_of_rate",
        "probability_ratio",
        "intensity_change",
        "return_period_now",
    ),
)
_ONE_AT_A_TIME = threading.Lock()  # a worker's threads would catch each other's warnings


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> dict[str, Floats]:
    covered = np.empty((n, cell["quantity"].size))
    misfit, warned = np.empty((2, n))
    for row in range(n):
        # An analysis must not queue its own tasks behind this one.
        with (
            _ONE_AT_A_TIME,
            dask.config.set(scheduler="synchronous"),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always", FmadoWarning)
            found = CASES[cell["case"]](cell["years"], rng)
        covered[row] = [found.get(name, np.nan) for name in cell["quantity"]]
        misfit[row] = found.get("misfit", np.nan)
        warned[row] = any(issubclass(one.category, FmadoWarning) for one in caught)
    return {"covered": covered, "misfit": misfit, "warned": warned}


STUDY = Study(
    name="calibration",
    axes=[
        Axis("case", choices=tuple(CASES), default=tuple(CASES)),
        Axis("quantity", choices=QUANTITIES, default=QUANTITIES, whole=True),
        Option("years", integer=True, low=20, high=1000, default=40),
    ],
    outputs={
        "covered": Output(("replicate", "quantity"), truth="nominal"),
        "misfit": Output(),
        "warned": Output(),
    },
    simulate=_simulate,
    exact=lambda cell: {"nominal": 0.95},
    exact_dims={"nominal": ()},
    block_size=1,
    seconds=lambda cell: 0.3,
    canary=lambda cell, rng: rng.random(4),
)
