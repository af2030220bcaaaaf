"""What several test files share."""

import csv
import dataclasses
import hashlib
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import fmado_dist as fm
from fmado_dist.engine.store.extension import manifest_for
from fmado_dist.engine.store.ledger import Ledger
from fmado_dist.engine.store.storage import LocalStorage
from fmado_dist.engine.store.zarr_metadata import commit

TESTS = Path(__file__).parent
REPOSITORY = TESTS.parent
SIMULATED = TESTS / "reference" / "simulated"
SHARED = REPOSITORY.parent / "shared"
FMADO = [sys.executable, "-m", "fmado_dist"]

SIX_MODELS = [
    {"name": "galambos", "theta": 2.5},
    {"name": "asym_neg_logistic", "theta": 10, "psi1": 0.5, "psi2": 1},
    {"name": "asym_logistic", "theta": 2.5, "psi1": 0.1, "psi2": 1},
    {"name": "asym_mixed", "theta": 4 / 3, "kappa": -1 / 3},
    {"name": "husler_reiss", "theta": 1},
    {"name": "t_ev", "theta": 0.8, "df": 0.2},
]
TWO_SIDED = [
    {"name": "bilogistic", "alpha": 0.3, "beta": 0.7},
    {"name": "neg_bilogistic", "alpha": 3.2, "beta": 0.4},
    {"name": "dirichlet", "alpha": 0.5, "beta": 6},
]
SMALL = {
    "seed": 7,
    "replicates": 150,
    "T": [20, 33],
    "p": [1.0, 0.75],
    "lam": [0.0, 0.3, 0.5, 1.0],
    "model": [
        {"name": "gumbel", "theta": [1.5, 2.0]},
        {"name": "t_ev", "theta": 0.5, "df": 3},
    ],
}


def small(**changes):
    return fm.Experiment(**{**SMALL, **changes})


def begin_as_version_1(experiment, store):
    """Create the store with no work done, as release 0.1.0 would."""
    manifest = manifest_for(experiment._grid)
    layout = dataclasses.replace(manifest.layout, version=1, tile=None)
    commit(Ledger(LocalStorage(store), dataclasses.replace(manifest, layout=layout)))


def run_as(form, store, make=small, **settings):
    """Run `make(**settings)` into a store of version 1, or of version 2 with or without tiles."""
    experiment = make(**settings | ({"chunk_cells": 4} if form == "tiles" else {}))
    if form == "version 1" and not (store / "zarr.json").exists():
        begin_as_version_1(experiment, store)
    return experiment.run(store, progress=False)


def copula_of(table):
    parameters = dict(table)
    name = parameters.pop("name")
    return fm.copula(name, **parameters)


def z_limit(comparisons, degrees=np.inf):
    """Standard errors that correct code exceeds, in any comparison, once in 10,000 seeds."""
    return stats.t.isf(1e-4 / (2 * comparisons), degrees)


def reference(name):
    """Return the rows of a table in tests/reference, without their empty cells."""

    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    with (TESTS / "reference" / name).open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [{column: cell(text) for column, text in row.items() if text} for row in rows]


def reference_maxima():
    """Return the committed simulated maxima, which have ties and gaps."""
    return fm.read_sites(SIMULATED / "simulated_maxima.csv", SIMULATED / "simulated_stations.csv")


def shared_file(name):
    """Return a file of real data, which is not part of the repository."""
    if not (SHARED / "data" / name).exists():
        pytest.skip(f"the real data ../shared/data/{name} are not here")
    return SHARED / "data" / name


def real_sites(name, **options):
    network = name.partition("_")[0]
    stations = shared_file(f"stations/{network}_stations.csv")
    return fm.read_sites(shared_file(f"stations/{name}.csv"), stations, **options)


def fmado(*arguments, **options):
    command = [*FMADO, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=280, **options)


def assert_same_results(first, second):
    for read in (fm.open_results, fm.summarize):
        datasets = read(first), read(second)
        for dataset in datasets:
            del dataset.attrs["fmado_format_version"]
        xr.testing.assert_identical(*datasets)


def contents(store):
    """Return the digest of every file in a store."""
    return {
        str(path.relative_to(store)): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in store.rglob("*")
        if path.is_file()
    }


def stamps(store, *patterns):
    """Return what changes if one of the finished chunk files is written again."""
    found = {}
    for pattern in patterns or ("*/c.*.*.*", "ledger/records/*"):
        for path in store.glob(pattern):
            if path.suffix != ".partial" and path.parent.name not in ("status", "n_done"):
                stat = path.stat()
                found[path] = (stat.st_ino, stat.st_mtime_ns)
    return found


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.02)
    return result


def simulated_maxima(field, gev, sites, years, observed=1.0):
    rng = np.random.default_rng(0)
    lon, lat, alt = rng.uniform(0, [[4], [4], [1000]], (3, sites))
    values = gev.from_frechet(field.sample(np.c_[lon, lat], years, rng))
    values[rng.random(values.shape) >= observed] = np.nan
    coords = {
        "time": 1900 + np.arange(years),
        "site": [f"s{index}" for index in range(sites)],
        "lon": ("site", lon),
        "lat": ("site", lat),
        "alt": ("site", alt),
    }
    return xr.DataArray(values, coords, ["time", "site"])


def errors_with_known_ranks(fit, maxima):
    """Return a fit's errors as the references have them, which leave out the ranking."""
    if fit.margins != "ranks":
        return fit.stderr
    uniforms = maxima.to_pandas().rank() / (maxima.count("time").values + 1)
    frechet = maxima.copy(data=-1 / np.log(uniforms))
    return fm.fit_max_stable(frechet, fit.model, "frechet").stderr


def write_tables(values, folder):
    """Write values at sites and their stations; return the arguments that name them."""
    values.to_pandas().to_csv(folder / "table.csv")
    values["site"].to_dataframe().drop(columns="site").to_csv(folder / "stations.csv")
    return "table.csv", "--stations", "stations.csv"
