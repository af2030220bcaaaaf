"""A field at the centres of a portfolio in simulated seasons, on the Gumbel scale."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from fmado_dist._checks import Floats
from fmado_dist.engine.spec.axes import Columns
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.models.fields.base import simulation_sites
from fmado_dist.studies.spatial import common as spatial


def _read_centres(given: Any, folder: Path | None) -> dict[str, Any]:
    places = simulation_sites(given)
    return {"site": list(range(len(places))), "places": places.tolist()}


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    return np.log(cell["field"].sample(cell["centres"]["places"], n, rng))


STUDY = Study(
    name="portfolio_fields",
    axes=[spatial.FIELD_AXIS, Columns("centres", _read_centres, dim="site")],
    outputs={"gumbel": Output(("replicate", "site"))},
    simulate=_simulate,
    block_size=512,
    seconds=spatial.field_seconds,
)
