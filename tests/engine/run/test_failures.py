"""Replicates that raise, warn, are infinite or never end."""

import os
import signal
import subprocess
import time
import warnings

import numpy as np
import pytest
from helpers import FMADO, assert_same_results, contents, fmado, run_as, wait_until

import fmado_dist as fm

pytestmark = [
    pytest.mark.usefixtures("client"),
    pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning"),
]


def experiment(simulate, block_size=1, **settings):
    study = fm.Study(
        name="own",
        axes=[fm.Axis("a")],
        outputs={"x": fm.Output()},
        simulate=simulate,
        block_size=block_size,
    )
    return fm.Experiment(study, **{"a": [1, 2], "replicates": 400} | settings)


def uniform(cell, rng, n):
    return rng.random(n)


def untidy(cell, rng, n):
    x = rng.random(n)
    if x[0] < 0.05:
        np.linalg.inv(np.zeros((2, 2)))
    if x[0] < 0.1:
        raise ValueError(f"no root below {x[0]}")
    if x[0] > 0.8:
        warnings.warn("slow to converge", stacklevel=1)
    return np.where(x > 0.9, np.inf, x)


def line_of(offset):
    return f"test_failures.py, line {untidy.__code__.co_firstlineno + offset}"


@pytest.mark.parametrize("keep", ["all", "summary"])
def test_failures_are_counted_grouped_and_left_out(tmp_path, form, keep):
    with pytest.warns(fm.FmadoWarning, match="of 800 replicates failed.*can bias"):
        report = run_as(form, tmp_path, experiment, simulate=untidy, keep=keep)
    x = experiment(uniform).to_dataset()["x"].values
    is_failed = (x < 0.1) | (x > 0.9)
    summary = fm.summarize(tmp_path)
    assert summary["n_failed"].values.tolist() == is_failed.sum(axis=1).tolist()
    assert (summary["n_failed"] + summary["n_replicates"] == 400).all()
    np.testing.assert_allclose(summary["mean_x"], np.mean(x, axis=1, where=~is_failed))

    status = fm.store_status(tmp_path)
    assert report.failed == status.replicates_failed == is_failed.sum()
    assert status.cells_done == 2
    expected = {
        ("error", line_of(3)): x < 0.05,
        ("error", line_of(5)): (x >= 0.05) & (x < 0.1),
        ("warning", line_of(7)): x > 0.8,
        ("infinite", ""): x > 0.9,
    }
    found = {(one.kind, one.place): (one.replicates, one.replicate) for one in status.problems}
    assert found == {key: (hit.sum(), hit[0].argmax()) for key, hit in expected.items()}


@pytest.mark.parametrize("block_size", [1, 7])
def test_the_counts_do_not_depend_on_history_chunks_or_workers(tmp_path, block_size):
    experiment(untidy, block_size).run(tmp_path / "direct", progress=False)
    experiment(untidy, block_size).run(tmp_path / "here", workers=0, progress=False)
    assert contents(tmp_path / "here") == contents(tmp_path / "direct")
    for replicates in (30, 45, 400):
        experiment(untidy, block_size, replicates=replicates).run(
            tmp_path / "grown", progress=False
        )
    assert_same_results(tmp_path / "grown", tmp_path / "direct")
    assert (
        fm.store_status(tmp_path / "grown").problems
        == fm.store_status(tmp_path / "direct").problems
    )
    lazy = experiment(untidy, block_size).to_dataset()["x"].compute(scheduler="sync")
    np.testing.assert_array_equal(lazy, fm.open_results(tmp_path / "direct")["x"])


def test_a_whole_block_fails_together_and_the_run_says_so(tmp_path):
    with pytest.warns(fm.FmadoWarning, match="all 8 of a block fail together.*block_size = 1"):
        experiment(untidy, 8).run(tmp_path, progress=False)
    errors = [one for one in fm.store_status(tmp_path).problems if one.kind == "error"]
    assert {one.replicates % 8 for one in errors} == {0}


def test_a_cell_that_mostly_fails_stops_early_and_runs_once_mended(tmp_path):
    calls = []

    def broken(cell, rng, n):
        if cell["a"] == 2:
            calls.append(1)
            raise KeyError("b")
        return rng.random(n)

    with pytest.raises(fm.RunError, match=r"(?s)1 of 2 cells.*a=2.0.*KeyError.*replicate 0"):
        experiment(broken).run(tmp_path, workers=0, progress=False)
    assert len(calls) < 20
    assert "KeyError" in fm.store_status(tmp_path).stopped[0]
    assert experiment(uniform).run(tmp_path, progress=False).replicates == 400
    assert not fm.store_status(tmp_path).stopped


def test_a_lack_of_memory_is_not_stored_as_a_result(tmp_path):
    def hungry(cell, rng, n):
        if rng.random() < 0.05:
            raise MemoryError
        return rng.random(n)

    with pytest.raises(fm.RunError, match="MemoryError"):
        experiment(hungry).run(tmp_path, progress=False)
    assert not fm.store_status(tmp_path).replicates_failed


def test_replay_gives_the_stored_replicate_or_its_own_exception(tmp_path):
    blocks = experiment(uniform, 64)
    blocks.run(tmp_path, progress=False)
    stored = fm.open_results(tmp_path)["x"].sel(a=2, replicate=77)
    assert blocks.replay({"a": 2}, replicate=77)["x"] == stored.values

    x = experiment(uniform).to_dataset()["x"].sel(a=1).values
    with pytest.raises(np.linalg.LinAlgError) as caught:
        experiment(untidy, a=1).replay(replicate=np.argmax(x < 0.05))
    assert "untidy" in [entry.name for entry in caught.traceback]
    for cell, message in (
        ({}, "needs a value of a"),
        ({"a": 3}, "unknown value"),
        ({"b": 1}, "unknown cell"),
    ):
        with pytest.raises(fm.InputError, match=message):
            blocks.replay(cell)


@pytest.mark.parametrize(
    ("workers", "nap"), [(None, 0.01), (0, 100 if os.name == "posix" else 0.01)]
)
def test_a_time_limit_fails_the_stuck_replicates_alone(tmp_path, workers, nap):
    def sometimes_stuck(cell, rng, n):
        x = rng.random(n)
        while x[0] < 0.1:
            time.sleep(nap)
        return x

    experiment(sometimes_stuck, a=1, replicates=30).run(tmp_path, workers=workers, time_limit=0.5)
    x = experiment(uniform, a=1, replicates=30).to_dataset()["x"].values
    assert (x < 0.1).any()
    np.testing.assert_array_equal(fm.open_results(tmp_path)["x"], np.where(x < 0.1, np.nan, x))
    assert "time limit" in fm.store_status(tmp_path).problems[0].message


STUCK = """
import pathlib, time
import fmado_dist as fm

def simulate(cell, rng, n):
    if cell["a"] == 1:
        pathlib.Path("stuck").touch()
        time.sleep(1000)  # like compiled code, it does not return to Python
    if cell["a"] == 3:
        breakpoint()
    return rng.random(n)

STUDY = fm.Study(name="s", axes=[fm.Axis("a")], outputs={"x": fm.Output()}, simulate=simulate)
"""


@pytest.fixture
def stuck(tmp_path):
    (tmp_path / "stuck_study.py").write_text(STUCK)
    for name, values in (("e", [1, 2]), ("debug", [3])):
        text = f'study = "stuck_study:STUDY"\nreplicates = 9\na = {values}'
        (tmp_path / f"{name}.toml").write_text(text)
    return tmp_path


@pytest.mark.long
def test_a_time_limit_ends_a_worker_that_cannot_be_interrupted(stuck):
    result = fmado("run", "e.toml", "--workers", 1, "--time-limit", 1, cwd=stuck)
    assert result.returncode == 1
    assert "cell (a=1.0), the block from replicate 0: it passed the time limit" in result.stderr
    assert "1 of 2 cells" in result.stderr
    assert fm.open_results(stuck / "e.zarr")["n_done"].values.tolist() == [0, 9]


@pytest.mark.skipif(os.name != "posix", reason="it sends a POSIX signal")
@pytest.mark.parametrize(("workers", "stop"), [("1", "SIGINT"), ("0", "SIGINT"), ("0", "SIGTERM")])
@pytest.mark.long
def test_a_stop_names_the_slow_cell_and_fails_no_replicate(stuck, workers, stop):
    run = subprocess.Popen(
        [*FMADO, "run", "e.toml", "--workers", workers],
        cwd=stuck,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until((stuck / "stuck").exists)
        time.sleep(1.5)
        run.send_signal(signal.Signals[stop])
        assert "Still running: cell (a=1.0)" in run.communicate(timeout=60)[1]
    finally:
        run.kill()
    assert run.returncode == 128 + signal.Signals[stop]
    assert not fm.store_status(stuck / "e.zarr").replicates_failed


@pytest.mark.parametrize("command", [("replay",), ("run", "--workers", 0)])
def test_a_breakpoint_works(stuck, command):
    result = fmado(command[0], "debug.toml", *command[1:], cwd=stuck, input="p n + 1\n" + "c\n" * 9)
    assert result.returncode == 0, result.stderr
    assert "(Pdb) 65" in result.stdout
