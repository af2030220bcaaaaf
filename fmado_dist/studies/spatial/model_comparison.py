"""Five spatial models, each as the generator of data to which all five are fitted."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fmado_dist._checks import Floats, whole
from fmado_dist.engine.spec.axes import Axis, Columns, Option
from fmado_dist.engine.spec.study import Cell, Output, Study
from fmado_dist.errors import InputError
from fmado_dist.fitting.bayes.chain import Schedule, run_chain
from fmado_dist.fitting.bayes.model import BAYESIAN_MODELS, MAX_SITES, Priors, build_model
from fmado_dist.fitting.bayes.posterior import Places, each_draw, in_own_units, margins_at
from fmado_dist.fitting.dependence import Dependence
from fmado_dist.fitting.pairwise import Pairs, fit_pairwise
from fmado_dist.fitting.surfaces import Surfaces, coefficient_names, design
from fmado_dist.models.fields.base import Field
from fmado_dist.models.fields.registry import field
from fmado_dist.models.geometry import lengths
from fmado_dist.models.gev import GEV

MODELS = ("brown_resnick", "extremal_t", "hkevp", "latent", "schlather")
_TREND = ["lon", "lat"]
_PERIOD = 100


def _read_maxima(given: Any, folder: Path | None) -> dict[str, Any]:
    from fmado_dist.data.tables.reader import read_sites

    if not isinstance(given, Mapping) or not {"table", "stations"} <= given.keys() <= {
        "table",
        "stations",
        "sites",
        "missing",
    }:
        raise InputError(
            "maxima needs `table` and `stations`, and may have `sites` (how many) and `missing`"
        )
    table = read_sites(
        *((folder or Path()) / given[key] for key in ("table", "stations")),
        missing=given.get("missing", ()),
    )
    count = whole(
        "sites", given.get("sites", table.sizes["site"]), 8, min(MAX_SITES, table.sizes["site"])
    )
    table = table.isel(site=np.arange(count) * table.sizes["site"] // count).dropna(
        "time", how="all"
    )
    if (
        not table.notnull().any("time").all()
        or len(set(zip(table["lon"].values, table["lat"].values, strict=True))) < count
    ):
        raise InputError("each site needs data, and a place of its own")
    values = np.where(table.isnull(), None, table).tolist()  # type: ignore[call-overload]
    return {name: table[name].values.tolist() for name in ("site", *_TREND)} | {"values": values}


@dataclass(frozen=True)
class _Fitted:
    field: Field
    margins: GEV  # at the fitted sites
    levels: Callable[[Floats], Floats]  # at new ones


def _fit(
    model: str, values: Floats, coords: Floats, iterations: int, rng: np.random.Generator
) -> _Fitted:
    def places(at: Floats) -> Places:
        return Places(at, dict(zip(_TREND, at.T, strict=True)))

    if model in BAYESIAN_MODELS:
        trends = [_TREND, _TREND]
        standard, units = build_model(
            values,
            coords,
            coords if model == "hkevp" else None,
            trends,
            places(coords).covariates,
            Priors(),
        )
        schedule = Schedule(
            iterations // 3,
            iterations - iterations // 3,
            1,
            int(rng.integers(2**63)),
            keep_effects=False,
        )
        draws = in_own_units(standard, units, trends, run_chain(standard, schedule))
        mean = {name: drawn.mean(axis=0) for name, drawn in draws.items()}
        return _Fitted(
            field("hkevp", alpha=mean.get("alpha", 1), tau=mean.get("tau", 1), knots=coords),
            GEV(mean["location"], np.exp(mean["log_scale"]), mean["shape"]),
            lambda at: np.mean(
                [
                    margins_at(d, trends, places(coords), places(at), rng).return_level(_PERIOD)
                    for d in each_draw(draws, 200)
                ],
                axis=0,
            ),
        )
    surfaces, pairs, rows = (
        {"location": _TREND, "scale": _TREND},
        Pairs.within(coords, None),
        np.ascontiguousarray(values.T),
    )
    dependence = Dependence(model, pairs.median_distance(), {}, (), "exponential")
    params = fit_pairwise(
        rows, pairs, dependence, Surfaces(rows, surfaces, places(coords).covariates, {})
    ).params

    def margins(at: Floats) -> GEV:
        return GEV(
            *design(surfaces, places(at).covariates, len(at))
            @ [params[name] for name in coefficient_names(surfaces)]
        )

    fitted = field(model, **{name: params[name] for name in dependence.names})
    return _Fitted(fitted, margins(coords), lambda at: margins(at).return_level(_PERIOD))


@functools.lru_cache(maxsize=8)
def _fit_to_data(model: str, data: str, iterations: int) -> _Fitted:
    """Every worker gets the same generator, since its chain has a fixed seed."""
    table = json.loads(data)
    return _fit(
        model,
        np.array(table["values"], dtype=float),
        _coords(table),
        iterations,
        np.random.default_rng(0),
    )


def _coords(table: Mapping[str, Any]) -> Floats:
    return np.array([table[name] for name in _TREND]).T


def _generator(cell: Cell) -> tuple[_Fitted, Floats, Floats]:
    """Return the generator, the sites, and the pair nearest to `pair_distance` apart."""
    coords = _coords(cell["maxima"])
    pairs = Pairs.within(coords, None)
    at = np.abs(lengths(pairs.lags) - cell["pair_distance"]).argmin()
    return (
        _fit_to_data(cell["generator"], json.dumps(cell["maxima"]), cell["iterations"]),
        coords,
        coords[[pairs.first[at], pairs.second[at]]],
    )


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> dict[str, Floats]:
    (truth, coords, pair), (errors, coefficients) = _generator(cell), np.empty((2, n))
    for row in range(n):
        values = truth.margins.from_frechet(truth.field.sample(coords, cell["years"], rng))
        fold, levels = rng.permutation(len(coords)) % cell["folds"], np.empty(len(coords))
        for out in (fold == index for index in range(cell["folds"])):
            levels[out] = _fit(
                cell["fitted"], values[:, ~out], coords[~out], cell["iterations"], rng
            ).levels(coords[out])
        errors[row] = np.mean(np.square(levels - truth.margins.return_level(_PERIOD)))
        is_independent = cell["fitted"] == "latent"
        coefficients[row] = (
            2
            if is_independent
            else _fit(
                cell["fitted"], values, coords, cell["iterations"], rng
            ).field.extremal_coefficient(pair)
        )
    return {"level_error": errors, "coefficient": coefficients}


def _exact(cell: Cell) -> dict[str, float]:
    truth, _, pair = _generator(cell)
    return {"true_coefficient": truth.field.extremal_coefficient(pair)}


def _seconds(cell: Cell) -> float:
    sites, years = cell["site"].size, cell["years"]
    per_term = {
        "hkevp": 4e-8 * cell["iterations"],
        "latent": 4e-9 * cell["iterations"],
        "extremal_t": 6e-6,
    }
    return (cell["folds"] + 1) * per_term.get(cell["fitted"], 3e-6) * sites**2 * years


def _check(cell: Cell) -> None:
    if cell["folds"] > cell["site"].size:
        raise ValueError("there are more folds than sites")


STUDY = Study(
    name="model_comparison",
    axes=[
        Axis("generator", choices=MODELS, default=MODELS),
        Axis("fitted", choices=MODELS, default=MODELS, shares_samples=True),
        Option("years", integer=True, low=10, high=1000, default=45),
        Option("folds", integer=True, low=2, default=6),
        Option("pair_distance", positive=True, default=50),
        Option("iterations", integer=True, low=30, high=10**6, default=1500),
        Columns("maxima", _read_maxima, dim="site"),
    ],
    outputs={"level_error": Output(), "coefficient": Output(truth="true_coefficient")},
    simulate=_simulate,
    exact=_exact,
    exact_dims={"true_coefficient": ()},
    block_size=1,
    seconds=_seconds,
    check=_check,
)
