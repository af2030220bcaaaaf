"""Clusters on which a run would wait for ever."""

import contextlib
import dataclasses
import os
import sys
import threading
import time
import urllib.request

import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import fmado, small, wait_until
from toy_studies import MEAN

import fmado_dist as fm
from fmado_dist.engine.cluster import pool, stalls
from fmado_dist.engine.cluster.destination import Destination
from fmado_dist.engine.run import dispatch
from fmado_dist.engine.store.storage import LocalStorage


@pytest.fixture(autouse=True)
def quick_counts(monkeypatch):
    monkeypatch.setattr(pool, "RECOUNT_SECONDS", 0.2)


@contextlib.contextmanager
def own_cluster(workers, **options):
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    options |= {
        "threads_per_worker": 1,
        "processes": False,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=workers, **local, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        client.as_current(),
    ):
        yield cluster, client


def test_an_adaptive_cluster_gets_work_and_grows(tmp_path):
    def slow(cell, rng, n):
        (tmp_path / f"thread {threading.get_ident()}").touch()
        if len(list(tmp_path.glob("thread *"))) < 2:
            time.sleep(0.5)
        return MEAN.simulate(cell, rng, n)

    experiment = fm.Experiment(
        dataclasses.replace(MEAN, simulate=slow), replicates=64, rate=range(20, 120)
    )
    with own_cluster(0) as (cluster, _):
        cluster.adapt(minimum=0, maximum=2, interval="100ms")
        experiment.run(tmp_path / "store", progress=False, stall_timeout=60)
    assert len(list(tmp_path.glob("thread *"))) >= 2


def test_a_run_says_what_it_waits_for_and_can_end(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(stalls, "FIRST_NOTICE_SECONDS", 0.2)
    with own_cluster(0), pytest.raises(fm.RunError, match="nothing was finished.*has no workers"):
        small().run(tmp_path, progress=False, stall_timeout=1.5)
    assert "Nothing has been finished" in capsys.readouterr().err


def test_a_stuck_cell_is_named_and_the_exit_code_is_1(tmp_path):
    (tmp_path / "e.toml").write_text('study = "toy_studies:MEAN"\nreplicates = 9\nrate = 3')
    environment = {**os.environ, "TOY_GATE": "never", "PYTHONPATH": os.pathsep.join(sys.path)}
    result = fmado("run", "e.toml", "--stall-timeout", 3, cwd=tmp_path, env=environment)
    assert result.returncode == 1
    assert "cell (rate=3.0, T=10)" in result.stderr


def test_a_paused_worker_goes_on_and_is_left_as_it_was(tmp_path, capsys):
    with own_cluster(1, memory_limit="20MB") as (cluster, _):
        worker = cluster.workers[0]
        wait_until(lambda: worker.status.name == "paused")
        assert small().run(tmp_path, progress=False, stall_timeout=60).replicates == 1800
        assert worker.memory_manager.memory_pause_fraction == 0.8
    assert "for memory" in capsys.readouterr().err


def test_tasks_leave_a_paused_worker_that_holds_other_data(tmp_path):
    def pausing(cell, rng, n):
        from distributed import get_worker

        if get_worker().name == 0:
            get_worker().memory_manager.memory_limit = 10**6
            time.sleep(1)
        return MEAN.simulate(cell, rng, n)

    experiment = fm.Experiment(
        dataclasses.replace(MEAN, simulate=pausing), replicates=64, rate=range(20, 60)
    )
    with own_cluster(2) as (cluster, client):
        cluster.scheduler.extensions["stealing"].balance = lambda: None
        others = client.submit(np.ones, 10**5, workers=[0])
        others.result()
        experiment.run(tmp_path, progress=False, stall_timeout=60)
        assert cluster.workers[0].status.name == "paused"
    assert fm.store_status(tmp_path).cells_done == 40


@pytest.mark.parametrize(("failures", "is_survived"), [(2, True), (10**6, False)])
def test_a_failed_write_is_tried_again(client, tmp_path, monkeypatch, failures, is_survived):
    monkeypatch.setattr(dispatch, "WRITE_RETRY_SECONDS", (0.01, 0.01))
    write = LocalStorage.write
    left = [failures]

    def flaky(self, key, *parts, **options):
        if key.startswith("ledger/records") and left[0] > 0:
            left[0] -= 1
            raise OSError(116, "Stale file handle")
        write(self, key, *parts, **options)

    monkeypatch.setattr(LocalStorage, "write", flaky)
    failing = pytest.raises(fm.RunError, match="cannot write.*Stale file handle")
    with contextlib.nullcontext() if is_survived else failing:
        small(chunk_cells=4).run(tmp_path, progress=False)
    assert fm.store_status(tmp_path).cells_done == (12 if is_survived else 0)


def test_the_dashboard_is_served_on_loopback(capsys):
    pytest.importorskip("bokeh")
    with Destination(1, None, None, dashboard=True).connect(1):
        link = capsys.readouterr().err.partition("Dashboard: ")[2].strip()
        assert link.startswith("http://127.0.0.1:")
        without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert b"Dask" in without_proxy.open(link).read()


def test_no_link_is_printed_without_a_dashboard(tmp_path, capsys):
    with own_cluster(1):
        small(replicates=1).run(tmp_path)
    assert "Dashboard" not in capsys.readouterr().err
