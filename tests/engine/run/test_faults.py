"""Real processes, stopped at a known stage: the toy study waits at a gate in later cells."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tomllib

import psutil
import pytest
import xarray as xr
from helpers import (
    FMADO,
    REPOSITORY,
    TESTS,
    begin_as_version_1,
    contents,
    fmado,
    stamps,
    wait_until,
    z_limit,
)
from toy_studies import MEAN

import fmado_dist as fm

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(os.name != "posix", reason="these tests send POSIX signals"),
]

EXPERIMENT = """study = "toy_studies:MEAN"
replicates = 1000
chunk_replicates = 128
rate = [1, 2, 3, 4, 5]
"""


def write_experiment(folder, form, text=EXPERIMENT, store="sweep.zarr"):
    shutil.copy(TESTS / "toy_studies.py", folder)
    (folder / "sweep.toml").write_text(text + ("chunk_cells = 2\n" if form == "tiles" else ""))
    if form == "version 1":
        settings = tomllib.loads(text) | {"study": MEAN}
        begin_as_version_1(fm.Experiment(**settings), folder / store)


@pytest.fixture(scope="module", params=["tiles", "version 1"])
def form(request):
    """Version 2 without tiles has the chunks and records of version 1."""
    return request.param


@pytest.fixture(scope="module", autouse=True)
def failing_replicates():
    """About one block in seven raises, and must be counted once however a run is disturbed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TOY_FAILURES", "1")
        yield


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, form):
    folder = tmp_path_factory.mktemp("undisturbed")
    write_experiment(folder, form)
    assert fmado("run", "sweep.toml", cwd=folder).returncode == 0
    assert fm.store_status(folder / "sweep.zarr").replicates_failed
    return contents(folder / "sweep.zarr")


def heed_ctrl_c():
    # A suite started in a shell's background would pass on an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


class Scene:
    def __init__(self, folder, form, undisturbed):
        write_experiment(folder, form)
        self.form = form
        self.folder = folder
        self.store = folder / "sweep.zarr"
        self.undisturbed = undisturbed
        self.started = []

    def start(self, command):
        environment = {**os.environ, "TOY_GATE": str(self.folder / "gate")}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen(
            command, cwd=self.folder, env=environment, preexec_fn=heed_ctrl_c, **pipes
        )
        self.started.append(process)
        return process

    def start_run(self, *options):
        """Start a run, and return it once some chunks are done and the rest are held."""
        process = self.start([*FMADO, "run", "sweep.toml", "--store", self.store, *options])
        wait_until(
            lambda: len(list(self.store.glob("ledger/records/*.[12][25][86]"))) >= 3
        )  # 128 or 256
        return process

    def start_cluster(self):
        """Start `dask scheduler` and two `dask worker`s; return the first and its address."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        dask = [sys.executable, "-P", "-m", "dask"]
        local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        scheduler = self.start([*dask, "scheduler", "--host", address, *local])
        for _ in range(2):
            single = ["--nthreads", "1", "--no-nanny", "--host", "127.0.0.1"]
            self.start([*dask, "worker", address, *single, *local])
        return scheduler, address

    def open_gate(self):
        (self.folder / "gate").touch()

    def assert_resumes(self):
        finished = stamps(self.store)
        assert 0 < fm.store_status(self.store).replicates_done < 5000
        result = fmado("run", "sweep.toml", "--store", self.store, cwd=self.folder)
        assert result.returncode == 0, result.stderr
        self.assert_complete(finished)

    def assert_complete(self, finished):
        assert contents(self.store) == self.undisturbed
        assert finished.items() <= stamps(self.store).items()


@pytest.fixture
def scene(tmp_path, form, undisturbed):
    scene = Scene(tmp_path, form, undisturbed)
    yield scene
    for process in scene.started:
        process.kill()
        process.communicate()


def has_ended(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(
    ("stop", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_stopped_client(scene, stop, code):
    run = scene.start_run("--workers", "2")
    workers = psutil.Process(run.pid).children(recursive=True)
    run.send_signal(stop)
    _, errors = run.communicate(timeout=60)
    assert run.returncode == code
    assert "Traceback" not in errors
    wait_until(lambda: all(map(has_ended, workers)))
    scene.assert_resumes()


def test_killed_workers_are_replaced(scene):
    run = scene.start_run("--workers", "2")
    for worker in psutil.Process(run.pid).children(recursive=True):
        worker.kill()
    finished = stamps(scene.store)
    (scene.store / "average" / "c.1.0.0.0.0123.partial").touch()  # as a kill in mid-write leaves
    scene.open_gate()
    assert run.wait(120) == 0
    scene.assert_complete(finished)


def test_during_a_run(scene):
    run = scene.start_run("--workers", "2")
    processes = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
    sockets = [connection for process in processes for connection in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    for worker in processes[1:]:
        assert worker.environ()["OPENBLAS_NUM_THREADS"] == "1"
        assert worker.environ()["NUMBA_NUM_THREADS"] == "1"

    second = fmado("run", "sweep.toml", cwd=scene.folder)
    assert second.returncode == 2
    assert f"process {run.pid}" in second.stderr
    assert "running" in fmado("status", scene.store).stdout
    summary = fm.summarize(scene.store).sel(T=10, power=1)
    assert summary["status"].sel(rate=5) == 1
    assert summary["n_replicates"].sel(rate=5) == 0
    assert (summary["n_replicates"] + summary["n_failed"]).sum() >= 3 * 128
    assert "unfinished" in fm.plot_results(scene.store).get_suptitle()
    assert xr.open_zarr(scene.store)["average"].count() >= 2 * summary["n_replicates"].sum() > 0

    scene.open_gate()
    assert run.wait(120) == 0
    scene.assert_complete({})


def test_a_separate_scheduler_and_two_workers(scene):
    scene.open_gate()
    result = fmado("run", "sweep.toml", "--scheduler", scene.start_cluster()[1], cwd=scene.folder)
    assert result.returncode == 0, result.stderr
    scene.assert_complete({})


def test_the_example_study_runs_on_workers_that_lack_its_file(scene):
    example = REPOSITORY / "experiments" / "own_study" / "hill.toml"
    result = fmado("run", example, "--scheduler", scene.start_cluster()[1], cwd=scene.folder)
    assert result.returncode == 0, result.stderr
    summary = fm.summarize(scene.folder / "hill.zarr")
    scores = (summary["variance"] - summary["exact_variance"]) / summary["variance_se"]
    assert abs(scores).max() < z_limit(20)
    assert scores.count() == 20


def test_a_lost_scheduler(scene):
    scheduler, address = scene.start_cluster()
    run = scene.start_run("--scheduler", address)
    scheduler.kill()
    _, errors = run.communicate(timeout=120)
    assert run.returncode == 1
    assert "scheduler was lost" in errors
    assert "Traceback" not in errors
    scene.open_gate()  # the old workers wake up, and must not write
    scene.assert_resumes()


def test_a_frozen_scheduler_ends_the_run_at_its_limit(scene):
    scheduler, address = scene.start_cluster()
    run = scene.start_run("--scheduler", address, "--stall-timeout", "10")
    scheduler.send_signal(signal.SIGSTOP)
    _, errors = run.communicate(timeout=200)
    assert run.returncode == 1
    assert "the scheduler does not answer" in errors
    assert "Traceback" not in errors


def test_a_copy_of_a_running_store_is_not_running(scene):
    scene.start_run("--workers", "1")
    wait_until(lambda: fm.store_status(scene.store).replicates_done == 2000)
    copy = shutil.copytree(
        scene.store, scene.folder / "copy", ignore=shutil.ignore_patterns("*.partial")
    )
    (scene.folder / "link").symlink_to(scene.store)
    assert fm.store_status(copy).running is None
    assert fm.store_status(scene.folder / "link").running


def test_a_full_disk(scene):
    disk = scene.folder / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs Linux and root")
    try:
        scene.store = disk / "sweep.zarr"
        write_experiment(scene.folder, scene.form, store=scene.store)
        run = scene.start_run("--workers", "2")
        with pytest.raises(OSError, match="No space"):
            (disk / "filler").write_bytes(bytes(2**23))
        scene.open_gate()
        _, errors = run.communicate(timeout=120)
        assert run.returncode == 1
        assert "No space left" in errors
        assert "Traceback" not in errors
        (disk / "filler").unlink()
        scene.assert_resumes()
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_cell_that_crashes_its_worker_is_named(tmp_path, form):
    text = 'study = "toy_studies:MEAN"\nreplicates = 64\nrate = [1, 14, 15]\n'
    write_experiment(tmp_path, form, text)
    environment = {
        **os.environ,
        "TOY_FAILURES": "",
        "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0",
    }
    result = fmado("run", "sweep.toml", "--workers", 1, cwd=tmp_path, env=environment)
    assert result.returncode == 1
    assert "1 of 3 cells" in result.stderr
    assert "rate=14.0, T=10): it keeps killing its worker" in result.stderr
    assert fm.open_results(tmp_path / "sweep.zarr")["n_done"].values.ravel().tolist() == [64, 0, 64]


def test_a_script_without_a_main_guard(tmp_path):
    script = """
import asyncio
import fmado_dist as fm

print("started")
study = fm.Study(name="mine", axes=[fm.Axis("a")], outputs={"x": fm.Output()},
                 simulate=lambda cell, rng, n: cell["a"] + rng.random(n))

async def as_in_a_notebook():  # which has an event loop running
    fm.Experiment(study, replicates=100, a=[1, 2]).run("store", workers=1)

asyncio.run(as_in_a_notebook())
print(fm.store_status("store").replicates_done)
"""
    (tmp_path / "script.py").write_text(script)
    result = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.stdout.split() == ["started", "200"], result.stderr
