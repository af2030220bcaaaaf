import dataclasses
import itertools
import shutil

import numpy as np
import pytest
import xarray as xr
from helpers import SMALL, TESTS, assert_same_results, contents, run_as, small, stamps
from toy_studies import MEAN

import fmado_dist as fm
from fmado_dist.engine.store.storage import LocalStorage

pytestmark = pytest.mark.usefixtures("client")

LARGER = {
    "replicates": 333,
    "T": [8, 20, 33],
    "p": [0.5, 0.75, 1],
    "model": [
        {"name": "gumbel", "theta": [1.0, 1.5, 2.0]},
        {"name": "asym_mixed", "theta": 0.5, "kappa": 0.1},
        SMALL["model"][1],
    ],
}


@pytest.mark.parametrize("keep", [pytest.param("all", marks=pytest.mark.long), "summary"])
def test_an_extended_store_equals_a_fresh_one(tmp_path, form, keep):
    grown = tmp_path / "grown"
    fresh = tmp_path / "fresh"
    run_as(form, grown, keep=keep, chunk_replicates=128)
    whole_chunks = stamps(grown, "estimate/c.*.0.0", "madogram/c.*", "ledger/records/*.128")
    report = small(keep=keep, **LARGER).run(grown, progress=False)
    small(keep=keep, **LARGER).run(fresh, progress=False)
    assert report.replicates == 45 * 333 - 12 * 150
    if form != "tiles":  # a tile is written again when it gains cells
        assert whole_chunks
        assert whole_chunks.items() <= stamps(grown).items()
    assert_same_results(grown, fresh)
    ours = fm.open_results(grown).drop_vars("replicate", errors="ignore")
    xr.testing.assert_equal(xr.open_zarr(grown).sortby(["model", "theta", "T", "p"]), ours)


def test_a_smaller_file_loses_nothing(tmp_path, form):
    run_as(form, tmp_path)
    before = fm.open_results(tmp_path)["estimate"].load()
    small(T=[20, 50], replicates=10, model=SMALL["model"][:1]).run(tmp_path, progress=False)
    after = fm.open_results(tmp_path)
    xr.testing.assert_equal(after["estimate"].sel(T=[20, 33]), before)
    assert after["status"].sel(theta=0.5, model="t_ev", p=1).values.tolist() == [2, 2, 0]
    assert after["n_done"].sel(theta=2, model="gumbel", p=1).values.tolist() == [150, 150, 10]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 8}, "seed is 7 in the store and 8 here"),
        ({"lam": [0, 0.3, 0.6, 1]}, r"lam is \[0.0, 0.3, 0.5, 1.0\] in the store"),
        ({"lam": np.linspace(0, 1, 50)}, "lam has 4 values in the store and 50 here"),
        ({"denominator": "n"}, "denominator is 'n.1' in the store"),
        ({"model": [{"name": "t_ev", "theta": 0.5, "df": [3, 4]}]}, "computed twice"),
        ({"keep": "summary"}, "keep is 'all'"),
        ({"model": [{"name": "t_ev", "theta": 0.5, "df": 4}]}, "'t_ev': df is 3.0 in the store"),
        ({"model": [{"name": "galambos", "label": "gumbel", "theta": 2}]}, "name is 'gumbel'"),
    ],
)
def test_incompatible_changes_are_refused(tmp_path, changes, message):
    small(replicates=1).run(tmp_path, progress=False)
    before = contents(tmp_path)
    with pytest.raises(fm.StoreError, match=message):
        small(**changes).run(tmp_path, progress=False)
    assert contents(tmp_path) == before


class PowerCut(BaseException):
    pass


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the store keeps its chunks")
@pytest.mark.parametrize("start", [None, [2]], ids=["creating", "extending"])
def test_a_cut_at_any_write_of_the_metadata_is_survived(tmp_path, monkeypatch, form, start):
    if form == "version 1" and not start:
        start = [1]  # only older releases create one
    chunks = {"chunk_replicates": 64} | ({"chunk_cells": 2} if form == "tiles" else {})
    larger = fm.Experiment(MEAN, replicates=100, rate=[1, 2], T=[5, 10], **chunks)
    larger.run(tmp_path / "fresh", progress=False)
    write = LocalStorage.write
    for allowed in itertools.count():
        store = tmp_path / str(allowed)
        written = []
        if start:
            run_as(form, store, fm.Experiment, study=MEAN, replicates=70, rate=start)

        def write_until_cut(self, key, *parts, allowed=allowed, written=written, **options):
            if not key.startswith(("ledger/r", "average/c", "moment/c", "limit/c")):
                if len(written) >= allowed:
                    raise PowerCut
                written.append(key)
            write(self, key, *parts, **options)

        with monkeypatch.context() as patch:
            patch.setattr(LocalStorage, "write", write_until_cut)
            try:
                larger.run(store, progress=False)
                break
            except PowerCut:
                pass
        if start:
            for opened in (fm.open_results(store), xr.open_zarr(store)):
                assert opened.load()["average"].sel(rate=start, T=10).count() >= 140
        larger.run(store, progress=False)
        assert_same_results(store, tmp_path / "fresh")
    assert allowed > 10


def test_other_streams_extend_a_store_with_a_warning(tmp_path, form):
    def backwards(cell, rng, n):
        return MEAN.simulate(cell, rng, n)[::-1]

    retuned = dataclasses.replace(MEAN, simulate=backwards, canary=lambda cell, rng: rng.random(2))
    run_as(form, tmp_path, fm.Experiment, study=MEAN, replicates=100, rate=[1, 2])
    before = fm.open_results(tmp_path)["average"].values
    with pytest.warns(fm.FmadoWarning, match="will not equal a fresh run"):
        fm.Experiment(retuned, replicates=200, rate=[1, 2]).run(tmp_path, progress=False)
    after = fm.open_results(tmp_path)["average"].values
    assert np.array_equal(after[:, :, :100], before)
    assert np.unique(after).size == after.size  # no old replicate came back as a new one
    np.testing.assert_allclose(fm.summarize(tmp_path)["mean_average"], after.mean(axis=2))
    origins = fm.provenance(tmp_path).query("rate == 2")
    assert origins[["start", "stop", "mixed"]].values.tolist() == [
        [0, 64, False],
        [64, 128, True],
        [128, 200, False],
    ]
    assert origins["stream_digest"].nunique() == 2


def test_an_edited_family_is_refused(tmp_path):
    def model(weight):
        def mine(t, theta):
            return 1 - weight * theta * t * (1 - t)

        return [{"name": mine, "theta": 0.5}]

    small(model=model(1.0), replicates=1).run(tmp_path, progress=False)
    with pytest.raises(fm.StoreError, match="law of cell.*has changed"):
        small(model=model(0.5)).run(tmp_path, progress=False)


def test_a_store_resumes_with_the_other_backend(tmp_path):
    pytest.importorskip("numba")
    for backend, replicates in (("numpy", 128), ("numba", 150)):
        with fm.use_backend(backend):
            small(replicates=replicates).run(tmp_path, progress=False)
    assert fm.provenance(tmp_path)["backend"].tolist() == ["numpy", "numba"] * 12
    expected = small().to_dataset()["estimate"]
    xr.testing.assert_allclose(fm.open_results(tmp_path)["estimate"], expected, atol=1e-12, rtol=0)


@pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")  # its streams may be others
def test_the_version_1_store_opens_resumes_and_extends(tmp_path):
    store = shutil.copytree(TESTS / "fixtures" / "version_1.zarr", tmp_path / "store")
    status = fm.store_status(store, verify=True)
    assert (status.cells, status.cells_done, status.replicates_done) == (2, 1, 164)
    assert not status.damaged
    stored = xr.open_zarr(TESTS / "fixtures" / "version_1.zarr")["estimate"].values
    np.testing.assert_array_equal(fm.open_results(store)["estimate"], stored)
    finished = fm.summarize(store).sel(theta=1.5)["mean_estimate"]
    np.testing.assert_allclose(finished, stored[:, 0].mean(axis=-2))

    original = fm.Experiment.from_toml(TESTS / "fixtures" / "version_1.toml")
    assert original.run(store, progress=False).replicates == 36
    models = [{"name": "gumbel", "theta": [1.5, 2, 3]}, "independence"]
    larger = fm.Experiment(seed=1, replicates=200, T=16, p=0.75, lam=[0.3, 0.5], model=models)
    assert larger.run(store, progress=False).replicates == 600
    now = fm.open_results(store)["estimate"].sel(model=["gumbel"], theta=[1.5, 2])
    assert now.notnull().all()
    np.testing.assert_array_equal(
        now.values[..., :100, :][stored == stored], stored[stored == stored]
    )
    assert xr.open_zarr(store).attrs["fmado_format_version"] == 1


@pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")
def test_the_version_2_store_opens_resumes_and_extends(tmp_path):
    fixture = TESTS / "fixtures" / "version_2.zarr"
    store = shutil.copytree(fixture, tmp_path / "store")
    status = fm.store_status(store, verify=True)
    assert (status.cells, status.cells_done, status.replicates_done) == (3, 2, 164 + 100)
    assert not status.damaged + status.repaired
    stored = xr.open_zarr(fixture)["estimate"]
    np.testing.assert_array_equal(fm.open_results(store)["estimate"], stored)
    np.testing.assert_allclose(fm.summarize(store)["mean_estimate"], stored.mean("replicate"))

    original = fm.Experiment.from_toml(TESTS / "fixtures" / "version_2.toml")
    assert original.run(store, progress=False).replicates == 36
    now = fm.open_results(store)["estimate"].values
    assert np.isfinite(now).all()
    np.testing.assert_array_equal(now[stored.notnull()], stored.values[stored.notnull()])
