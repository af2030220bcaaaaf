"""A portfolio's loss in simulated seasons."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fmado_dist._checks import Floats, float_array
from fmado_dist.engine.spec.axes import Axis, Columns, Option
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.errors import InputError
from fmado_dist.models.fields.base import simulation_sites
from fmado_dist.models.gev import GEV, GEV_PARAMETERS
from fmado_dist.studies.spatial import common as spatial
from fmado_dist.theory.power_correlation import damages_of

_COLUMNS = ("exposure", *GEV_PARAMETERS)


def _read_portfolio(given: Any, folder: Path | None) -> dict[str, Any]:
    if not isinstance(given, Mapping) or given.keys() != {"places", *_COLUMNS}:
        raise InputError(
            f"portfolio needs places, and {', '.join(_COLUMNS)}: one value or one for each place"
        )
    coords = simulation_sites(given["places"])
    columns = {name: float_array(name, given[name]) for name in _COLUMNS}
    if any(
        column.shape not in ((), (len(coords),)) or not np.isfinite(column).all()
        for column in columns.values()
    ):
        raise InputError(
            f"each of {', '.join(_COLUMNS)} must be finite: one value or one for each place"
        )
    return {"site": list(range(len(coords))), "places": coords.tolist()} | {
        k: v.tolist() for k, v in columns.items()
    }


def _margins(cell: Cell) -> GEV:
    return GEV(*(cell["portfolio"][name] for name in GEV_PARAMETERS))


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    gusts = _margins(cell).from_frechet(cell["field"].sample(cell["portfolio"]["places"], n, rng))
    return np.sum(
        (gusts / cell["reference"]) ** cell["power"] * cell["portfolio"]["exposure"], axis=1
    )


STUDY = Study(
    name="portfolio_loss",
    axes=[
        spatial.FIELD_AXIS,
        Axis("power", default=10, shares_samples=True),
        Option("reference", default=82.2, positive=True),
        Columns("portfolio", _read_portfolio, dim="site"),
    ],
    outputs={"loss": Output()},
    simulate=_simulate,
    block_size=512,
    seconds=spatial.field_seconds,
    check=lambda cell: damages_of(_margins(cell), cell["power"]),
)
