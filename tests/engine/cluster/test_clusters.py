import dataclasses
import os
import threading

import numpy as np
import psutil
import pytest
from helpers import contents, small, wait_until
from toy_studies import MEAN

import fmado_dist as fm
from fmado_dist.engine.cluster import local_cluster
from fmado_dist.engine.run import dispatch
from fmado_dist.engine.store.storage import LocalStorage


def test_a_worker_with_another_version_is_refused(client, tmp_path, monkeypatch):
    # The workers live in this process, and the client has read its version already.
    monkeypatch.setattr("fmado_dist._version.__version__", "0.0.1")
    with pytest.raises(fm.RunError, match="unfit: it has fmado_dist 0.0.1"):
        small().run(tmp_path, progress=False)
    assert not contents(tmp_path)


def test_a_worker_that_cannot_see_the_store_is_refused(client, tmp_path, monkeypatch):
    monkeypatch.setattr(
        LocalStorage,
        "__reduce__",
        lambda self: (LocalStorage, (tmp_path / "other",)),
        raising=False,
    )
    with pytest.raises(fm.RunError, match="unfit: it cannot see the store"):
        small().run(tmp_path / "store", progress=False)
    assert not contents(tmp_path)


def test_a_worker_with_other_streams_is_refused(client, tmp_path):
    study = dataclasses.replace(MEAN, canary=lambda cell, rng: threading.get_native_id())
    with pytest.raises(fm.RunError, match="other random numbers"):
        fm.Experiment(study, replicates=5, rate=1).run(tmp_path, progress=False)


def test_small_cells_are_batched_through_a_bounded_window(client, tmp_path, monkeypatch):
    windows = []
    submit = dispatch.Dispatcher._submit

    def counting(self, batch):
        submit(self, batch)
        windows.append(len(self._running))

    monkeypatch.setattr(dispatch.Dispatcher, "_submit", counting)
    monkeypatch.setattr(dispatch.Dispatcher, "_record", lambda *_: None)  # keeps clocks out of it
    study = dataclasses.replace(MEAN, seconds=lambda cell: 1e-4)
    fm.Experiment(study, replicates=64, rate=range(100, 600)).run(tmp_path, progress=False)
    assert fm.store_status(tmp_path).cells_done == 500
    assert max(windows) <= 6 < len(windows) < 100


def test_dead_workers_are_replaced_until_too_many_die_without_progress(monkeypatch):
    class DeadWorker:
        def exit_code(self):
            return 3

        connect = kill = wait = lambda *_: None

    monkeypatch.setattr(local_cluster, "start", DeadWorker)
    monkeypatch.setattr(local_cluster, "_DEATHS_PER_WORKER", 2)
    workers = local_cluster.LocalWorkers(1)
    for progressed in (False, False, True, False):
        workers.tend(progressed)
    with pytest.raises(fm.RunError, match=r"keep dying \(exit code 3\)"):
        workers.tend(progressed=False)
    workers.stop()


@pytest.mark.long
def test_forked_workers_are_replaced_and_all_are_stopped():
    def serving():
        workers.tend(progressed=True)
        pids = set(client.run(os.getpid, on_error="ignore").values())
        return pids if len(pids - killed) == 3 else None

    killed = set()
    with local_cluster.local_cluster(3) as (client, workers):
        first = wait_until(serving)
        assert len(set(client.run(lambda: np.random.random()).values())) == 3  # noqa: NPY002
        killed = set(sorted(first)[:2])
        for pid in killed:
            psutil.Process(pid).kill()
        everyone = [psutil.Process(pid) for pid in wait_until(serving)]
    for process in everyone:
        assert not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


def test_one_destination_at_a_time(tmp_path):
    with pytest.raises(fm.InputError, match="only one of"):
        small().run(tmp_path, workers=2, scheduler="tcp://127.0.0.1:1")
