"""Files and bytes follow the data: tiles of small cells, and stores that outgrow their chunks."""

import dataclasses
import itertools
import shutil

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same_results, contents, run_as, small
from toy_studies import MEAN

import fmado_dist as fm
from fmado_dist.engine.run import plan
from fmado_dist.engine.store.storage import LocalStorage, Room

pytestmark = pytest.mark.usefixtures("client")

UNIFORM = fm.Study(
    name="uniform",
    axes=[fm.Axis("a", integer=True)],
    outputs={"x": fm.Output()},
    simulate=lambda cell, rng, n: rng.random(n),
)


def mean(**settings):
    return fm.Experiment(MEAN, **{"rate": [1, 2], "T": [2, 3]} | settings)


def test_small_cells_share_files_without_padding(tmp_path):
    experiment = fm.Experiment(UNIFORM, a=range(3000), replicates=40)
    forecast = experiment.dry_run()
    experiment.run(tmp_path, progress=False)
    status = fm.store_status(tmp_path)
    assert status.files == forecast.files < 1000
    assert status.bytes < 1.5 * 3000 * 40 * 8
    assert forecast.bytes == pytest.approx(status.bytes, rel=0.1)
    some = {"a": [0, 7, 8, 2999]}
    expected = experiment.to_dataset()["x"].sel(some)
    np.testing.assert_array_equal(xr.open_zarr(tmp_path)["x"].sel(some), expected)
    np.testing.assert_array_equal(fm.open_results(tmp_path)["x"].sel(some), expected)


def test_slow_cells_keep_files_of_their_own():
    slow = dataclasses.replace(UNIFORM, seconds=lambda cell: 1.0)
    assert fm.Experiment(slow, a=range(3000), replicates=64).dry_run().chunks == 3000


@pytest.mark.parametrize("keep", ["all", "summary"])
def test_a_pilot_grows_into_the_results_and_about_the_files_of_a_fresh_run(tmp_path, keep):
    mean(keep=keep, replicates=100, rate=[1, 2, 5]).run(tmp_path / "grown", progress=False)
    pilot = fm.open_results(tmp_path / "grown")
    for replicates in (6_000, 50_000):  # both ways of naming chunks come in turn
        larger = mean(keep=keep, replicates=replicates)
        assert larger.dry_run(tmp_path / "grown").rewrites
        larger.run(tmp_path / "grown", progress=False)
    larger.run(tmp_path / "fresh", progress=False)

    assert len(contents(tmp_path / "grown")) < 1.5 * len(contents(tmp_path / "fresh"))
    for read in (fm.open_results, fm.summarize):
        xr.testing.assert_equal(read(tmp_path / "grown").sel(rate=[1, 2]), read(tmp_path / "fresh"))
    ours = fm.open_results(tmp_path / "grown").drop_vars("replicate", errors="ignore")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "grown"), ours)
    assert ours["n_done"].sel(rate=5).values.tolist() == [100, 100]
    with pytest.raises(fm.StoreError, match="open it again|damaged"):
        pilot.load(scheduler="sync")


def test_chunks_that_the_user_chose_stay(tmp_path):
    mean(replicates=100, chunk_replicates=64).run(tmp_path, progress=False)
    assert not mean(replicates=10**5).dry_run(tmp_path).rewrites


def test_a_rewrite_keeps_the_stops_and_recomputes_what_follows_a_gap(tmp_path, capsys):
    precise = mean(rate=1, replicates=2000, precision=0.2)
    precise.run(tmp_path / "grown", progress=False)
    mean(rate=2, replicates=500).run(tmp_path / "grown", progress=False)
    next((tmp_path / "grown").glob("ledger/records/1.0.1.*")).unlink()
    for store in ("grown", "fresh"):
        mean(rate=2, replicates=20_000).run(tmp_path / store, progress=False)
    assert "follow gaps" in capsys.readouterr().err
    assert precise.run(tmp_path / "grown", progress=False).replicates == 0
    grown = fm.summarize(tmp_path / "grown").sel(rate=[2])
    xr.testing.assert_equal(grown, fm.summarize(tmp_path / "fresh"))


class PowerCut(BaseException):
    pass


@pytest.mark.long
@pytest.mark.parametrize("form", ["version 1", "cells"])
def test_a_cut_at_any_step_of_a_rewrite_loses_nothing(tmp_path, monkeypatch, form):
    monkeypatch.setitem(plan._WORTH_A_REWRITE, 1, 8)
    run_as(form, tmp_path / "pilot", mean, T=2, replicates=100)
    before = xr.open_zarr(tmp_path / "pilot")["average"].load()
    larger = mean(T=2, replicates=5000)
    larger.run(tmp_path / "fresh", progress=False)

    def cutting(method, steps):
        def step(self, key, *parts, **options):
            if not key.startswith("ledger/runs") and next(steps) == 0:
                raise PowerCut
            return method(self, key, *parts, **options)

        return step

    def stop_before_computing(*arguments):
        raise StopIteration

    for allowed in itertools.count():
        store = shutil.copytree(tmp_path / "pilot", tmp_path / str(allowed))
        steps = itertools.count(-allowed)
        with (
            monkeypatch.context() as patch,
            pytest.raises((PowerCut, RuntimeError, StopIteration)) as ended,
        ):
            patch.setattr(LocalStorage, "write", cutting(LocalStorage.write, steps))
            patch.setattr(LocalStorage, "remove", cutting(LocalStorage.remove, steps))
            patch.setattr("fmado_dist.engine.run.runner._compute_missing", stop_before_computing)
            larger.run(store, progress=False)
        assert fm.store_status(store).replicates_done == 200
        for opened in (fm.open_results(store), xr.open_zarr(store)):
            np.testing.assert_array_equal(opened["average"][:, :, :100], before)
        larger.run(store, progress=False)
        assert_same_results(store, tmp_path / "fresh")
        assert not list(store.glob("average/c.*"))
        if ended.type is not PowerCut:
            break
    assert allowed > 15


def test_a_tile_that_grew_without_its_record_is_sound(tmp_path):
    mean(replicates=20, chunk_cells=4).run(tmp_path / "old", progress=False)
    sound = fm.summarize(tmp_path / "old")
    shutil.copytree(tmp_path / "old", tmp_path / "new")
    mean(replicates=50).run(tmp_path / "new", progress=False)
    shutil.copy(next((tmp_path / "new").glob("average/c.*")), tmp_path / "old" / "average")
    assert not fm.store_status(tmp_path / "old", verify=True).damaged
    xr.testing.assert_identical(fm.summarize(tmp_path / "old"), sound)


def test_a_tile_with_less_than_its_record_says_is_damaged(tmp_path):
    mean(replicates=20, chunk_cells=4).run(tmp_path / "old", progress=False)
    shutil.copytree(tmp_path / "old", tmp_path / "new")
    mean(replicates=50).run(tmp_path / "new", progress=False)
    shutil.copy(next((tmp_path / "old").glob("average/c.*")), tmp_path / "new" / "average")
    assert fm.store_status(tmp_path / "new").damaged == ["average/c.0.0.0.0"]


def test_a_damaged_tile_is_not_written_over_with_some_of_its_cells(tmp_path):
    mean(replicates=20, chunk_cells=4).run(tmp_path, progress=False)
    chunk = next(tmp_path.glob("average/c.*"))
    chunk.write_bytes(chunk.read_bytes()[::-1])
    with pytest.raises(fm.RunError, match="damaged.*--verify"):
        mean(replicates=50, rate=1).run(tmp_path, progress=False)
    assert mean(replicates=50).run(tmp_path, progress=False).replicates == 4 * 30
    assert fm.open_results(tmp_path)["average"].notnull().all()


@pytest.mark.parametrize(
    ("room", "message"),
    [(Room(files=50), "96 more files"), (Room(bytes=300_000, block=4096), "need 541 kB")],
)
def test_the_disk_check_counts_files_and_blocks(tmp_path, monkeypatch, room, message):
    monkeypatch.setattr(LocalStorage, "room", lambda self: room)
    with pytest.raises(fm.StoreError, match=message):
        small(chunk_replicates=64).run(tmp_path)


def test_the_forecast_counts_whole_blocks_and_times_part_of_a_slow_one(monkeypatch):
    clock = [0.0]

    def slow(cell, rng, n):
        clock[0] += n  # a second for each replicate
        return rng.random(n)

    monkeypatch.setattr(
        "fmado_dist.engine.run.forecast.time", type("Clock", (), {"perf_counter": lambda: clock[0]})
    )
    study = dataclasses.replace(UNIFORM, simulate=slow, seconds=lambda cell: 0.5)
    forecast = fm.Experiment(study, a=[1, 2], replicates=2).dry_run()
    assert forecast.core_seconds == pytest.approx(2 * 64, rel=0.01)
    assert clock[0] < 10
