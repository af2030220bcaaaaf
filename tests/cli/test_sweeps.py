import csv
import subprocess
import sys

import pytest
from helpers import REPOSITORY, fmado, small

import fmado_dist as fm


def test_the_quickstart_from_file_to_figure(tmp_path):
    def succeed(*arguments):
        result = fmado(*arguments, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        assert "Traceback" not in result.stderr, result.stderr
        return result

    assert "six_models" in succeed("new").stdout
    succeed("new", "quickstart")
    forecast = succeed("run", "quickstart.toml", "--dry-run").stdout
    assert all(word in forecast for word in ("cells", "tasks", "bytes", "estimated time"))
    assert not (tmp_path / "quickstart.zarr").exists()
    run = succeed("run", "quickstart.toml", "--store", "q.zarr")
    assert "100%" in run.stderr
    assert "left" in run.stderr
    assert run.stdout.split("\n")[0].split()[-3:] == ["T*Var", "se", "exact"]
    assert "8 done of 8" in succeed("status", "q.zarr", "--verify").stdout
    assert succeed("summary", "q.zarr", "--csv", "q.csv").stdout == run.stdout
    assert len((tmp_path / "q.csv").read_text().splitlines()) == 1 + 8 * 49
    succeed("plot", "q.zarr")
    assert (tmp_path / "q.png").read_bytes().startswith(b"\x89PNG")

    min(tmp_path.glob("q.zarr/estimate/c.*")).write_bytes(b"")
    damaged = fmado("status", "q.zarr", "--verify", cwd=tmp_path)
    assert damaged.returncode == 1
    assert "estimate/c." in damaged.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["new", "quickstrat"], "Did you mean 'quickstart'"),
        (["new", "gumbel"], "gumbel.toml exists"),
        (["run", "gumbel.toml"], "Did you mean 'replicates'"),
        (["run", "absent.toml"], "cannot read absent.toml"),
        (["run", REPOSITORY / "experiments/gumbel.toml", "--workers", -1], "at least 0"),
        (["run", REPOSITORY / "experiments/gumbel.toml", "--store", "."], "not a fmado store"),
        (["status", "absent.zarr"], "no store at absent.zarr"),
    ],
)
def test_bad_input_exits_2_with_one_line(tmp_path, arguments, message):
    (tmp_path / "gumbel.toml").write_text("replicats = 5")
    result = fmado(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["gumbel.toml"]


def test_labels_stay_text(client, tmp_path):
    label = "=SUM(1) [bold] $\\frac$"
    experiment = small(model=[{"name": "gumbel", "theta": 2, "label": label}])
    experiment.run(tmp_path / "s", progress=False)
    result = fmado("summary", "s", "--csv", "s.csv", "--select", "T=33", cwd=tmp_path)
    assert label in result.stdout
    with (tmp_path / "s.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {(row["model"], row["T"]) for row in rows} == {(f"'{label}", "33")}
    expected = fm.summarize(tmp_path / "s").sel(T=33)["mean_estimate"].values.ravel()
    assert [float(row["mean_estimate"]) for row in rows] == expected.tolist()
    fm.plot_results(tmp_path / "s", out=tmp_path / "s.svg")
    assert label in (tmp_path / "s.svg").read_text("utf-8")


def test_import_and_help_load_nothing_heavy():
    code = "import sys, fmado_dist, fmado_dist.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "fmado_dist.cli.sweeps" in loaded.split()
    assert not {"dask", "matplotlib", "numba", "numpy"} & set(loaded.split())


def test_every_public_name_resolves():
    assert all(getattr(fm, name).__doc__ for name in fm.__all__)
