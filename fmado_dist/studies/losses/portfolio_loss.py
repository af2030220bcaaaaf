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
from fmado_dist.theory.damage import damages_of

_COLUMNS = ("exposure", *GEV_PARAMETERS)


def _read_portfolio(given: object, folder: Path | None) -> dict[str, Any]:
    """Check the places, with their exposure and margins, and return them as plain lists."""
    names = ", ".join(_COLUMNS)
    if not isinstance(given, Mapping) or given.keys() != {"places", *_COLUMNS}:
        raise InputError(f"portfolio needs places, and {names}: one value or one for each place")
    coords = simulation_sites(given["places"])
    columns = {name: float_array(name, given[name]) for name in _COLUMNS}
    portfolio = {"site": list(range(len(coords))), "places": coords.tolist()}
    for name, column in columns.items():
        fits_places = column.ndim == 0 or column.shape == (len(coords),)
        if not fits_places or not np.isfinite(column).all():
            raise InputError(f"each of {names} must be finite: one value or one for each place")
        portfolio[name] = column.tolist()
    return portfolio


def _margins(cell: Cell) -> GEV:
    portfolio = cell["portfolio"]
    return GEV(portfolio["location"], portfolio["scale"], portfolio["shape"])


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> Floats:
    portfolio = cell["portfolio"]
    gusts = _margins(cell).from_frechet(cell["field"].sample(portfolio["places"], n, rng))
    losses = (gusts / cell["reference"]) ** cell["power"] * portfolio["exposure"]
    return np.sum(losses, axis=1)


def _check(cell: Cell) -> None:
    damages_of(_margins(cell), cell["power"])  # refuses a power that the margins do not allow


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
    check=_check,
)
