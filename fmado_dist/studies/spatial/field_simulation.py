"""Exact max-stable fields, in any number."""

from __future__ import annotations

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.studies.spatial import common as spatial


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> dict[str, Floats]:
    z = cell["field"].sample(spatial.places(cell), n, rng)
    # Its mean is 1 over the extremal coefficient of all the sites.
    return {"inverse_maximum": 1 / z.max(axis=1), "z": z}


STUDY = Study(
    name="field_simulation",
    axes=[spatial.FIELD_AXIS, spatial.SITES],
    outputs={"inverse_maximum": Output(), "z": Output(("replicate", "site"))},
    simulate=_simulate,
    block_size=512,
    seconds=spatial.field_seconds,
    canary=spatial.field_canary,
)
