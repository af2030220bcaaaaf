import dataclasses
import json
import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import SMALL, assert_same_results, contents, run_as, small, stamps
from toy_studies import MEAN

import fmado_dist as fm

pytestmark = pytest.mark.usefixtures("client")


@pytest.fixture
def store(tmp_path, client, form):
    run_as(form, tmp_path / "store", chunk_replicates=64)
    return tmp_path / "store"


def test_numbers_do_not_depend_on_workers_chunks_order_or_storing(tmp_path):
    fine = {"lam": np.linspace(0, 1, 201), "replicates": 330}
    small(**fine, chunk_replicates=1).run(tmp_path / "a", workers=1, progress=False)
    backwards = {key: (SMALL | fine)[key][::-1] for key in ("T", "p", "lam", "model")}
    in_tiles = small(**fine | backwards, chunk_replicates=200, chunk_cells=4)
    in_tiles.run(tmp_path / "b", workers=2, progress=False)
    assert_same_results(tmp_path / "a", tmp_path / "b")
    names = ["estimate", "madogram", "asymptotic_variance"]
    lazy = small(**fine).to_dataset()
    xr.testing.assert_identical(lazy[names], fm.open_results(tmp_path / "a")[names])


@pytest.mark.parametrize("consolidated", [None, False])
def test_plain_xarray_opens_the_store(store, form, consolidated):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(store, consolidated=consolidated).load()
    ours = fm.open_results(store)
    assert ours["estimate"].dims == ("model", "theta", "T", "p", "estimator", "replicate", "lam")
    xr.testing.assert_equal(plain, ours.drop_vars("replicate"))
    assert plain.attrs["fmado_format_version"] == (1 if form == "version 1" else 2)
    experiment = plain.attrs["experiment"]
    assert (experiment if form == "version 1" else json.loads(experiment))["seed"] == 7
    assert plain.attrs["numpy_version"] == np.__version__
    assert plain["status"].sel(T=20, p=1).values.tolist() == [[0, 2, 2], [2, 0, 0]]


def test_summary_matches_the_replicates(store):
    asked = {"model": "gumbel", "theta": [1.5, 2], "lam": [0.3, 0.5]}
    results = fm.open_results(store).load().sel(asked)
    summary = fm.summarize(store).sel(asked)
    estimate = results["estimate"]
    n = 150
    variance = estimate.var("replicate", ddof=1)
    mean = estimate.mean("replicate")
    fourth = ((estimate - mean) ** 4).mean("replicate")
    expected = {
        "n_replicates": estimate.count("replicate"),
        "mean_estimate": mean,
        "bias": mean - results["madogram"],
        "mse": ((estimate - results["madogram"]) ** 2).mean("replicate"),
        "scaled_variance": variance * results["T"],
        "scaled_variance_se": np.sqrt((fourth - variance**2 * (n - 3) / (n - 1)) / n)
        * results["T"],
    }
    for name, values in expected.items():
        xr.testing.assert_allclose(summary[name], values, rtol=1e-11, atol=1e-16)


def test_summary_only_stores_give_the_same_summary(store, tmp_path):
    for replicates in (70, 150):
        small(keep="summary", replicates=replicates).run(tmp_path / "light", progress=False)
    xr.testing.assert_equal(fm.summarize(tmp_path / "light"), fm.summarize(store))
    assert "estimate" not in fm.open_results(tmp_path / "light")


def test_summaries_never_read_the_replicates(store):
    expected = fm.summarize(store)
    for chunk in store.glob("estimate/c.*"):
        chunk.write_bytes(bytes(chunk.stat().st_size))
    xr.testing.assert_identical(fm.summarize(store), expected)


def test_selecting_cells(store):
    part = fm.summarize(store, select={"model": "gumbel", "T": ["33"]})
    xr.testing.assert_identical(part, fm.summarize(store).sel(model=["gumbel"], T=[33]))
    with pytest.raises(fm.InputError, match="unknown value of T"):
        fm.summarize(store, select={"T": 34})


def test_running_again_changes_nothing(store):
    before = stamps(store)
    files = contents(store)
    assert small().run(store, progress=False).replicates == 0
    assert (stamps(store), contents(store)) == (before, files)


@pytest.mark.parametrize("name", ["notes.txt", "zarr.json", "ledger/2020.csv"])
def test_a_folder_with_other_things_is_left_alone(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"attributes": {}}')
    before = contents(tmp_path)
    for path in (tmp_path, tmp_path / name):
        with pytest.raises(fm.StoreError, match="not a fmado store"):
            small().run(path, progress=False)
    assert contents(tmp_path) == before


def test_a_grid_too_large_for_the_disk_is_refused(tmp_path):
    lam = {"start": 0, "stop": 1, "num": 981}
    with pytest.raises(fm.StoreError, match='TB more.*keep = "summary"'):
        small(replicates=4 * 10**8, lam=lam).run(tmp_path / "store")
    assert not (tmp_path / "store").exists()


def test_newer_formats_and_absent_stores_are_named(store, tmp_path):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["fmado_format_version"] = 99
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(fm.StoreError, match="format version 99"):
        fm.open_results(store)
    with pytest.raises(fm.StoreError, match="no store at"):
        fm.summarize(tmp_path / "absent")


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("pattern", ["estimate/c.*", "ledger/records/*", "madogram/c.*"])
def test_damage_is_never_read_and_is_repaired(store, form, pattern):
    sound = contents(store)
    victim = min(store.glob(pattern))
    flip_a_bit(victim)
    with pytest.raises(fm.StoreError, match="damaged.*--verify"):
        # One of the two reads the damaged file, depending on its kind.
        fm.open_results(store).load(scheduler="sync")
        fm.summarize(store)
    status = fm.store_status(store, verify=True)
    assert status.damaged == [str(victim.relative_to(store))]
    lost = status.cells - status.cells_done
    assert 1 <= lost <= (4 if form == "tiles" else 1)
    plain = xr.open_zarr(store).load()
    xr.testing.assert_equal(
        plain[["status", "n_done"]], fm.open_results(store)[["status", "n_done"]]
    )
    untouched = stamps(store)
    small().run(store, progress=False)
    assert contents(store) == sound
    assert untouched.items() <= stamps(store).items()


@pytest.mark.parametrize("pattern", ["estimate/c.*", "ledger/records/*", "madogram/c.*"])
def test_truncation_is_repaired_without_a_verify(store, pattern):
    sound = contents(store)
    victim = max(store.glob(pattern))
    victim.write_bytes(victim.read_bytes()[:9])
    (store / "estimate" / "c.0.1.0.0.0.0.0.ab12.partial").write_bytes(b"cut short")
    with pytest.warns(fm.FmadoWarning, match="1 damaged") as caught:
        small().run(store, progress=False)
    assert caught.pop(fm.FmadoWarning).filename == __file__
    assert contents(store) == sound


@pytest.mark.parametrize("form", ["version 1", "cells"])
def test_dry_run_counts_what_is_missing(store, tmp_path):
    fresh = small(chunk_replicates=64).dry_run(tmp_path / "new")
    assert (fresh.cells, fresh.replicates, fresh.chunks) == (12, 1800, 36)
    status = fm.store_status(store)
    assert fresh.files == status.files
    assert fresh.bytes == pytest.approx(status.bytes, rel=0.01)
    assert fresh.disk_bytes >= 512 * fresh.files
    assert not (tmp_path / "new").exists()
    assert small(replicates=200).dry_run(store).replicates == 600
    assert small().dry_run().seconds > 0


def test_a_kernel_that_raises_names_its_cell_and_the_others_finish(tmp_path, form):
    with pytest.raises(fm.RunError, match=r"(?s)1 of 3 cells.*rate=13.0, T=10.*unlucky rate"):
        run_as(form, tmp_path, fm.Experiment, study=MEAN, replicates=500, rate=[1, 13, 20])
    assert fm.open_results(tmp_path)["n_done"].values.ravel().tolist() == [500, 0, 500]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (np.zeros((64, 3)), r"shape \(64, 3\).*need \(64, 2\)"),
        (np.full((64, 2), np.inf), "5 of its 5 replicates raised or are infinite"),
        ({"other": 1}, r"returned \['other'\]"),
        (None, "not real numbers"),
    ],
)
@pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")
def test_wrong_kernel_results_are_explained(tmp_path, result, message):
    study = dataclasses.replace(MEAN, simulate=lambda cell, rng, n: result)
    with pytest.raises(fm.RunError, match=message):
        fm.Experiment(study, replicates=5, rate=1).run(tmp_path, progress=False)


def test_several_outputs(tmp_path):
    study = fm.Study(
        name="coins",
        axes=[fm.Axis("chance")],
        outputs={"level": fm.Output(), "heads": fm.Output()},
        simulate=lambda cell, rng, n: {"level": (u := rng.random(n)), "heads": u < cell["chance"]},
        block_size=3,
    )
    fm.Experiment(study, replicates=100, chance=0.3).run(tmp_path, progress=False)
    level = fm.open_results(tmp_path)["level"].values
    summary = fm.summarize(tmp_path)
    assert summary["mean_heads"].item() == pytest.approx((level < 0.3).mean())
    assert summary["variance"].item() == pytest.approx(level.var(ddof=1))
