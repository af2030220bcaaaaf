"""Stores on other systems and in other programs, and their addresses."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import TESTS, contents, reference_maxima, run_as, small

import fmado_dist as fm
from fmado_dist import _files
from fmado_dist.engine.store.storage import LocalStorage

pytestmark = pytest.mark.usefixtures("client")

CLUTTER = [".DS_Store", "._zarr.json", "Thumbs.db"]


def add_clutter(store):
    for path in [store, *store.rglob("*")]:
        if path.is_dir():
            for name in CLUTTER:
                (path / name).write_text("junk")
        elif os.name == "posix":
            Path(f"{path}:Zone.Identifier").write_text("[ZoneTransfer]")


def daily():
    days = pd.date_range("2000", periods=1096)
    values = np.random.default_rng(0).random((len(days), 2))
    return xr.DataArray(values, {"time": days, "site": ["a", "b"]})


def test_clutter_does_not_trouble_a_store(tmp_path, form):
    add_clutter(tmp_path)
    run_as(form, tmp_path, replicates=1000, precision=0.3, p=1)
    expected = fm.summarize(tmp_path)
    add_clutter(tmp_path)
    status = fm.store_status(tmp_path, verify=True)
    assert status.cells_done == status.cells
    assert not status.damaged + status.repaired
    assert small(replicates=1000, precision=0.3, p=1).run(tmp_path).replicates == 0
    xr.testing.assert_identical(fm.summarize(tmp_path), expected)


@pytest.mark.filterwarnings("error::UserWarning")
def test_clutter_does_not_trouble_the_other_stores(tmp_path):
    add_clutter(tmp_path)
    maxima = fm.block_maxima(daily(), store=tmp_path)
    bayes = shutil.copytree(TESTS / "fixtures" / "bayes_version_1.zarr", tmp_path / "bayes")
    expected = fm.load_fit(bayes).posterior
    add_clutter(tmp_path)
    xr.testing.assert_identical(fm.open_maxima(tmp_path), maxima)
    xr.testing.assert_identical(fm.load_fit(bayes).posterior, expected)


def twins(outputs):
    return fm.Study(
        name="twins",
        axes=[fm.Axis("T", default=[5, 6]), fm.Axis("t", default=[0.1, 0.2, 0.3])],
        outputs=dict.fromkeys(outputs, fm.Output()),
        simulate=lambda cell, rng, n: dict.fromkeys(outputs, rng.random(n)),
    )


def test_axes_that_differ_by_case_have_no_chunk_in_common(tmp_path):
    fm.Experiment(twins(["x"]), replicates=3).run(tmp_path, progress=False)
    chunks = [key.lower() for key in contents(tmp_path) if not key.endswith("zarr.json")]
    assert len(chunks) == len(set(chunks))
    assert xr.open_zarr(tmp_path)["t"].values.tolist() == [0.1, 0.2, 0.3]


def test_outputs_that_would_share_a_folder_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(LocalStorage, "ignores_case", lambda self: True)
    with pytest.raises(fm.StoreError, match="does not tell 'x' from 'X'"):
        fm.Experiment(twins(["x", "X"]), replicates=3).run(tmp_path, progress=False)


def test_a_busy_file_is_replaced_once_it_is_free(tmp_path, monkeypatch):
    replace = os.replace
    refusals = [PermissionError(13, "Access is denied")] * 2

    def as_on_windows(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(_files, "BUSY_FILE_PAUSES", (0, 0))
    monkeypatch.setattr(os, "replace", as_on_windows)
    LocalStorage(tmp_path).write("a", b"whole")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"whole"]


@pytest.mark.parametrize("form", ["cells", "tiles"])
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_plain_xarray_exports_a_store_to_netcdf(tmp_path, form):
    pytest.importorskip("netCDF4")
    run_as(form, tmp_path / "store")
    plain = xr.open_zarr(tmp_path / "store")
    plain.to_netcdf(tmp_path / "store.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "store.nc"), plain)


@pytest.mark.parametrize(
    "key", ["T/c.0", "estimate/zarr.json", "status/c.0.0.0.0", "lam/zarr.json"]
)
@pytest.mark.parametrize("content", [None, b"{}"])
def test_verify_repairs_what_plain_xarray_needs(tmp_path, form, key, content):
    run_as(form, tmp_path, replicates=3)
    sound = contents(tmp_path)
    (tmp_path / key).unlink()
    if content:
        (tmp_path / key).write_bytes(content)
    assert fm.store_status(tmp_path, verify=True).repaired == [key]
    assert contents(tmp_path) == sound


def test_verify_finds_a_damaged_chunk_that_has_no_record(tmp_path, form):
    run_as(form, tmp_path, replicates=3)
    shutil.rmtree(tmp_path / "ledger" / "records")
    victim = min(tmp_path.glob("estimate/c.*"))
    victim.write_bytes(victim.read_bytes()[::-1])
    assert fm.store_status(tmp_path, verify=True).damaged == [f"estimate/{victim.name}"]
    assert not xr.open_zarr(tmp_path).load()["n_done"].any()


def bayesian(store):
    sizes = {"chains": 2, "warm_up": 20, "draws": 20, "progress": False}
    return fm.fit_bayesian(reference_maxima(), "latent", store=store, **sizes)


KINDS = [
    (lambda store: small(replicates=1).run(store, progress=False), fm.summarize),
    (lambda store: fm.block_maxima(daily(), store=store), fm.open_maxima),
    (bayesian, fm.load_fit),
]


@pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")
@pytest.mark.parametrize(("write", "read"), KINDS, ids=["experiment", "maxima", "bayes"])
def test_every_store_reads_its_address_alike(tmp_path, monkeypatch, write, read):
    pytest.importorskip("arviz")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    for unusable in ("gs://bucket/x", Path("s3://bucket/x"), Path("gs://bucket/x"), "file/x", ""):
        with pytest.raises((fm.InputError, fm.StoreError)):
            write(unusable)
    write("~/x.zarr")
    read("~/x.zarr")
    assert sorted(os.listdir(tmp_path)) == ["file", "home"]
    assert (tmp_path / "home" / "x.zarr" / "zarr.json").exists()
