import dataclasses
import os
import shutil
import subprocess
import sys
import threading

import pytest
import xarray as xr
from helpers import FMADO, REPOSITORY, SHARED, contents, fmado, small
from toy_studies import MEAN

import fmado_dist as fm
from fmado_dist.engine.cluster import local_cluster
from fmado_dist.engine.cluster.jobqueue import JobQueue
from fmado_dist.engine.run import dispatch
from fmado_dist.engine.store.storage import LocalStorage

QUICKSTART = REPOSITORY / "experiments" / "quickstart.toml"
CLUSTER = """kind = "slurm"
max_jobs = 2
cores = 1
memory = "1GB"
interface = "lo"
"""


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
    def dead_worker():
        process = subprocess.Popen(
            [sys.executable, "-S", "-c", "raise SystemExit(3)"], stdin=subprocess.PIPE, bufsize=0
        )
        process.wait()
        return process

    monkeypatch.setattr(local_cluster, "_start_worker", dead_worker)
    monkeypatch.setattr(local_cluster, "_DEATHS_PER_WORKER", 2)
    workers = local_cluster.LocalWorkers(1)
    for progressed in (False, False, True, False):
        workers.tend(progressed)
    with pytest.raises(fm.RunError, match=r"keep dying \(exit code 3\)"):
        workers.tend(progressed=False)
    workers.stop()


def test_one_destination_at_a_time(tmp_path):
    with pytest.raises(fm.InputError, match="only one of"):
        small().run(tmp_path, workers=2, scheduler="tcp://127.0.0.1:1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLUSTER + 'qeue = "a"', "Did you mean 'queue'"),
        (CLUSTER + 'job_name = "a\\nrm x"', "job_name must be one line"),
        (CLUSTER + "min_jobs = 3", "min_jobs = 3"),
        (CLUSTER.replace("slurm", "slrum"), "Did you mean 'slurm'"),
        ('kind = "pbs"', "needs `max_jobs`"),
    ],
)
def test_bad_cluster_files(tmp_path, text, message):
    pytest.importorskip("dask_jobqueue")
    (tmp_path / "cluster.toml").write_text(text)
    with pytest.raises(fm.InputError, match=f"cluster.toml.*{message}"):
        small().run(tmp_path / "store", cluster=tmp_path / "cluster.toml")


@pytest.mark.parametrize(("kind", "directive"), [("slurm", "#SBATCH"), ("pbs", "#PBS")])
def test_the_example_cluster_file_makes_a_job_script(tmp_path, kind, directive):
    pytest.importorskip("dask_jobqueue")
    text = (REPOSITORY / "deploy" / "slurm.toml").read_text().replace('"slurm"', f'"{kind}"')
    (tmp_path / "cluster.toml").write_text(text.replace("log_directory", "#"))
    queue = JobQueue.from_toml(tmp_path / "cluster.toml")
    of_cluster = ("scheduler_options", "silence_logs")
    options = {key: value for key, value in queue.options.items() if key not in of_cluster}
    script = queue.cluster_class.job_cls("tcp://127.0.0.1:1", name="w", **options).job_script()
    assert directive in script
    assert "--nthreads 1" in script
    assert "export NUMBA_NUM_THREADS=1" in script


@pytest.mark.service
def test_slurm_gives_the_same_store(tmp_path):
    tool = SHARED / "tools" / "one-node-slurm"
    if not (tool.exists() and shutil.which("slurmctld") and os.geteuid() == 0):
        pytest.skip("needs ../shared/tools/one-node-slurm, SLURM and root")
    (tmp_path / "cluster.toml").write_text(CLUSTER)
    (tmp_path / "refused.toml").write_text(CLUSTER + 'queue = "absent"')
    script = '"$@" --cluster refused.toml; echo "exit $?"; "$@" --cluster cluster.toml'
    command = [tool, "sh", "-c", script, "sh", *FMADO, "run", QUICKSTART, "--store", "on slurm"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=280)
    assert result.returncode == 0, result.stderr
    assert "exit 1" in result.stdout
    assert "invalid partition" in result.stderr
    assert fmado("run", QUICKSTART, "--store", "local", cwd=tmp_path).returncode == 0
    assert contents(tmp_path / "on slurm") == contents(tmp_path / "local")
    xr.testing.assert_identical(
        fm.summarize(tmp_path / "on slurm"), fm.summarize(tmp_path / "local")
    )
