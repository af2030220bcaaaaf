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
from fmado_dist.fitting.bayes.model import MAX_SITES, Priors, build_model
from fmado_dist.fitting.bayes.posterior import Places, each_draw, in_own_units, margins_at
from fmado_dist.fitting.dependence import Dependence
from fmado_dist.fitting.margins.surfaces import Surfaces, coefficient_names, design
from fmado_dist.fitting.pairwise import fit_pairwise
from fmado_dist.fitting.site_pairs import Pairs
from fmado_dist.models.fields.base import Field
from fmado_dist.models.fields.hkevp import HKEVP
from fmado_dist.models.fields.registry import pairwise_field
from fmado_dist.models.geometry import lengths
from fmado_dist.models.gev import GEV
from fmado_dist.models.hierarchies import HIERARCHIES

MODELS = ("brown_resnick", "extremal_t", "hkevp", "latent", "schlather")
_TREND = ["lon", "lat"]
_PERIOD = 100
_DRAWS_FOR_LEVELS = 200


def _read_maxima(given: Any, folder: Path | None) -> dict[str, Any]:
    from fmado_dist.data.tables.reader import read_sites

    needed = {"table", "stations"}
    if not isinstance(given, Mapping) or not needed <= given.keys() <= {
        *needed,
        "sites",
        "missing",
    }:
        raise InputError(
            "maxima needs `table` and `stations`, and may have `sites` (how many) and `missing`"
        )
    folder = folder or Path()
    missing = given.get("missing", ())
    table = read_sites(folder / given["table"], folder / given["stations"], missing=missing)
    available = table.sizes["site"]
    count = whole("sites", given.get("sites", available), 8, min(MAX_SITES, available))
    evenly_spaced = np.arange(count) * available // count
    table = table.isel(site=evenly_spaced).dropna("time", how="all")

    plain = {name: table[name].values.tolist() for name in ("site", *_TREND)}
    distinct_places = set(zip(plain["lon"], plain["lat"], strict=True))
    if not table.notnull().any("time").all() or len(distinct_places) < count:
        raise InputError("each site needs data, and a place of its own")
    values = table.values.astype(object)
    values[table.isnull().values] = None  # JSON has no NaN
    return plain | {"values": values.tolist()}


@dataclass(frozen=True)
class _Fitted:
    field: Field
    margins: GEV  # at the fitted sites
    levels: Callable[[Floats], Floats]  # at new ones


def _places(coords: Floats) -> Places:
    return Places(coords, dict(zip(_TREND, coords.T, strict=True)))


def _fit(
    model: str, values: Floats, coords: Floats, iterations: int, rng: np.random.Generator
) -> _Fitted:
    if model in HIERARCHIES:
        knots = coords if HIERARCHIES[model].has_dependence else None
        return _fit_bayesian(values, coords, knots, iterations, rng)
    return _fit_pairwise(model, values, coords)


def _fit_bayesian(
    values: Floats, coords: Floats, knots: Floats | None, iterations: int, rng: np.random.Generator
) -> _Fitted:
    sites = _places(coords)
    trends = [_TREND, _TREND]
    standard, units = build_model(values, coords, knots, trends, sites.covariates, Priors())
    warm_up = iterations // 3
    schedule = Schedule(
        warm_up=warm_up,
        draws=iterations - warm_up,
        thin=1,
        seed=int(rng.integers(2**63)),
        keep_effects=False,
    )
    draws = in_own_units(standard, units, trends, run_chain(standard, schedule))
    mean = {name: drawn.mean(axis=0) for name, drawn in draws.items()}

    def levels(at: Floats) -> Floats:
        some_draws = each_draw(draws, _DRAWS_FOR_LEVELS)
        margins = [margins_at(draw, trends, sites, _places(at), rng) for draw in some_draws]
        return np.mean([gev.return_level(_PERIOD) for gev in margins], axis=0)

    field = HKEVP(coords, alpha=mean.get("alpha", 1), tau=mean.get("tau", 1))  # 1: independence
    return _Fitted(field, GEV(mean["location"], np.exp(mean["log_scale"]), mean["shape"]), levels)


def _fit_pairwise(model: str, values: Floats, coords: Floats) -> _Fitted:
    trends = {"location": _TREND, "scale": _TREND}
    rows = np.ascontiguousarray(values.T)
    pairs = Pairs.within(coords, None)
    kind = pairwise_field(model)
    dependence = Dependence(kind, pairs.median_distance())
    surfaces = Surfaces(rows, trends, _places(coords).covariates, {})
    params = fit_pairwise(rows, pairs, dependence, surfaces).params
    coefficients = [params[name] for name in coefficient_names(trends)]

    def margins(at: Floats) -> GEV:
        location, scale, shape = design(trends, _places(at).covariates, len(at)) @ coefficients
        return GEV(location, scale, shape)

    field = kind(**{name: params[name] for name in dependence.names})
    return _Fitted(field, margins(coords), lambda at: margins(at).return_level(_PERIOD))


@functools.lru_cache(maxsize=8)
def _fit_to_data(model: str, data: str, iterations: int) -> _Fitted:
    """Every worker gets the same generator, since its chain has a fixed seed."""
    table = json.loads(data)
    values = np.array(table["values"], dtype=float)
    return _fit(model, values, _coords(table), iterations, np.random.default_rng(0))


def _coords(table: Mapping[str, Any]) -> Floats:
    return np.array([table[name] for name in _TREND]).T


def _generator(cell: Cell) -> _Fitted:
    return _fit_to_data(cell["generator"], json.dumps(cell["maxima"]), cell["iterations"])


def _watched_pair(cell: Cell) -> Floats:
    """Return the two sites that are nearest to `pair_distance` apart."""
    coords = _coords(cell["maxima"])
    pairs = Pairs.within(coords, None)
    nearest = np.abs(lengths(pairs.lags) - cell["pair_distance"]).argmin()
    return coords[[pairs.first[nearest], pairs.second[nearest]]]


def _held_out_levels(cell: Cell, values: Floats, rng: np.random.Generator) -> Floats:
    """Predict each fold's return levels from a fit to the other folds."""
    coords = _coords(cell["maxima"])
    fold_of_site = rng.permutation(len(coords)) % cell["folds"]
    levels = np.empty(len(coords))
    for fold in range(cell["folds"]):
        out = fold_of_site == fold
        fitted = _fit(cell["fitted"], values[:, ~out], coords[~out], cell["iterations"], rng)
        levels[out] = fitted.levels(coords[out])
    return levels


def _fitted_coefficient(cell: Cell, values: Floats, rng: np.random.Generator) -> float:
    model = cell["fitted"]
    if model in HIERARCHIES and not HIERARCHIES[model].has_dependence:
        return 2
    fitted = _fit(model, values, _coords(cell["maxima"]), cell["iterations"], rng)
    return fitted.field.extremal_coefficient(_watched_pair(cell))


def _simulate(cell: Cell, rng: np.random.Generator, n: int) -> dict[str, Floats]:
    truth = _generator(cell)
    true_levels = truth.margins.return_level(_PERIOD)
    errors = np.empty(n)
    coefficients = np.empty(n)
    for row in range(n):
        frechet = truth.field.sample(_coords(cell["maxima"]), cell["years"], rng)
        values = truth.margins.from_frechet(frechet)
        errors[row] = np.mean(np.square(_held_out_levels(cell, values, rng) - true_levels))
        coefficients[row] = _fitted_coefficient(cell, values, rng)
    return {"level_error": errors, "coefficient": coefficients}


def _exact(cell: Cell) -> dict[str, float]:
    coefficient = _generator(cell).field.extremal_coefficient(_watched_pair(cell))
    return {"true_coefficient": coefficient}


def _seconds(cell: Cell) -> float:
    sites = cell["site"].size
    years = cell["years"]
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
