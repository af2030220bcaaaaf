"""The long analyses on workers and schedulers, from addresses, and after a kill."""

import contextlib
import functools
import http.server
import subprocess
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import FMADO, fmado, wait_until

import fmado_dist as fm
from fmado_dist.cli import running
from fmado_dist.engine.cluster import activity

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
QUICK = ["--model", "brown_resnick", "--replicates", 2000]


@pytest.fixture
def monthly(tmp_path):
    """Write simulated monthly maxima with a sea as gusts.zarr, and return them."""
    lat, lon = 50 + np.arange(3.0), 6 + np.arange(4.0)
    times = pd.date_range("1990-10-01", periods=300, freq="MS")
    places = np.stack(np.meshgrid(lon, lat), -1).reshape(-1, 2)
    z = fm.field("brown_resnick", range=3, smooth=1).sample(places, times.size, 0)
    values = fm.GEV(21, 3, -0.1).from_frechet(z).reshape(-1, 3, 4)
    gusts = xr.DataArray(values, {"time": times, "lat": lat, "lon": lon}, name="fg10")
    gusts[:, 0, 0] = np.nan
    gusts.chunk(time=100).to_zarr(tmp_path / "gusts.zarr")
    return gusts


@contextlib.contextmanager
def serving(folder, failing=None):
    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            if failing and failing in self.path:
                self.send_error(503)
            else:
                super().do_GET()

        def log_message(self, *arguments):
            pass

    handler = functools.partial(Handler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def succeeded(*arguments, cwd):
    result = fmado(*arguments, cwd=cwd)
    assert result.returncode == 0, result.stderr
    return result


def test_zarr_at_an_address(monthly, tmp_path):
    pytest.importorskip("aiohttp", reason="needs the `remote` extra")
    with serving(tmp_path) as address:
        np.testing.assert_array_equal(fm.open_gridded(f"{address}/gusts.zarr"), monthly)
        with pytest.raises(fm.InputError, match="cannot open .* as a Zarr store"):
            fm.open_gridded(f"{address}/absent.zarr")
    with serving(tmp_path, failing="fg10/c/1") as address, pytest.raises(fm.RunError, match="503"):
        fm.open_gridded(f"{address}/gusts.zarr").compute()
    with pytest.raises(fm.InputError, match="must not hold credentials") as caught:
        fm.open_gridded("http://me:secret@127.0.0.1/gusts.zarr")
    assert "secret" not in str(caught.value)


@pytest.mark.long
def test_workers_take_maxima_from_an_address_and_their_warnings_arrive(monthly, tmp_path):
    pytest.importorskip("aiohttp", reason="needs the `remote` extra")
    monthly[150, 1, 1] = -9999
    monthly.to_zarr(tmp_path / "gusts.zarr", mode="w")
    with serving(tmp_path) as address:
        arguments = [f"{address}/gusts.zarr", "--out", "m.zarr", "--season", "Oct-Mar"]
        result = succeeded("maxima", *arguments, "--workers", 1, cwd=tmp_path)
    assert "holds -9999" in result.stderr
    expected = fm.block_maxima(monthly, "Oct-Mar")
    np.testing.assert_array_equal(fm.open_maxima(tmp_path / "m.zarr"), expected)


@pytest.mark.long
def test_a_scheduler_gives_the_same_numbers(monthly, tmp_path, shared_client):
    elsewhere = ["--scheduler", shared_client.scheduler.address]
    for name, where in (("here", []), ("there", elsewhere)):
        succeeded("correlate", "gusts.zarr", "--out", f"{name}.zarr", *where, cwd=tmp_path)
    here, there = (xr.open_zarr(tmp_path / f"{name}.zarr") for name in ("here", "there"))
    xr.testing.assert_identical(here, there)
    assert here["n_pairs"].sum() == 55
    assert (tmp_path / "there.png").exists()
    refused = fmado("correlate", "here.zarr", "--out", "gusts.zarr", cwd=tmp_path)
    assert "left as it is" in refused.stderr

    options = ["--model", "brown_resnick"]
    fits = [succeeded("fit", "gusts.zarr", *options, *w, cwd=tmp_path) for w in ([], elsewhere)]
    assert fits[0].stdout == fits[1].stdout
    assert not list(tmp_path.rglob("*.stages"))


@pytest.mark.long
def test_a_killed_wind_study_goes_on(monthly, tmp_path):
    (tmp_path / "damage.csv").write_text("gust,damage\n20,0\n30,0.01\n70,1\n")
    (tmp_path / "book.csv").write_text(
        "lon,lat,Value,TIV,deductible\n7,51,1,5e6,100\n8,52,2,1e6,\n"
    )
    options = [*QUICK, "--damage", "damage.csv", "--exposure", "book.csv", "--layer", "1e5,1e5"]
    whole = succeeded("wind", "gusts.zarr", *options, "--workers", 1, cwd=tmp_path)
    assert "choose with --exposure-value" in whole.stderr
    assert "The layer's mean loss" in whole.stdout
    stages = tmp_path / "wind_report.stages"
    assert not stages.exists()

    command = [*FMADO, "wind", "gusts.zarr", *map(str, options)]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: any(stages.glob("seasons-*")))
        process.kill()
    assert any(stages.glob("maxima-*"))
    resumed = succeeded("wind", "gusts.zarr", *options, cwd=tmp_path)
    assert resumed.stderr.count("An earlier run has kept this fit") == 2
    assert resumed.stdout == whole.stdout
    assert not stages.exists()


def test_a_long_step_says_how_far_it_has_got(monkeypatch):
    lines = []
    monkeypatch.setattr(activity, "_FIRST_LINE_SECONDS", 0.01)
    monkeypatch.setattr(activity, "say", lines.append)
    activity.begin_step("Unseen")
    with activity.showing_activity():
        activity.begin_step("Counting")
        activity.note_progress("3 of 4 sheep")
        wait_until(lambda: any("so far: 3 of 4 sheep" in line for line in lines))
    assert "Counting..." in lines
    assert "Unseen..." not in lines


def test_the_commands_limit_of_pairs_is_the_studys():
    assert fm.wind_study.__kwdefaults__["max_pairs"] == running.MAX_PAIRS
