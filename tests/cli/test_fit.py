import contextlib

import numpy as np
import pandas as pd
import pytest
from helpers import fmado, simulated_maxima, write_tables, z_limit

import fmado_dist as fm
from fmado_dist.cli.main import app


@pytest.mark.long
def test_fit_ranks_the_models_and_writes_its_files(tmp_path):
    maxima = simulated_maxima(
        fm.field("brown_resnick", range=2, smooth=0.7), fm.GEV(30, 5, 0.1), 16, 80, 0.9
    )
    options = [
        "--model",
        "smith,brown_resnick",
        "--location",
        "lon",
        "--holdout",
        0.3,
        "--clusters",
        2,
    ]
    result = fmado("fit", *write_tables(maxima, tmp_path), *options, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    folder = tmp_path / "table_fit"
    assert {path.name for path in folder.glob("*.png")} == {
        "checks.png",
        "clusters.png",
        "return_levels.png",
    }
    table = pd.read_csv(folder / "models.csv")
    assert table["model"].unique().tolist() == ["brown_resnick", "smith"]
    assert table["clic"].is_monotonic_increasing
    levels = fm.load_fit(folder / "brown_resnick.json").return_level(100, maxima)["return_level"]
    assert (
        abs(pd.read_csv(folder / "return_levels.csv")["return_level"] - levels.values).max() < 1e-9
    )

    result = fmado("fit", "table.csv", cwd=tmp_path)
    assert result.returncode == 2
    assert "table of stations" in result.stderr


def test_daily_values_are_not_taken_for_maxima(tmp_path):
    (tmp_path / "t.csv").write_text("date,a,b\n2000-01-01,1,2\n2000-01-02,3,1\n2000-01-03,2,4")
    result = fmado("fit", "t.csv", cwd=tmp_path)
    assert result.returncode == 2
    assert "daily values" in result.stderr


def test_the_help_lists_the_models():
    text = " ".join(fmado("fit", "--help").stdout.split())
    assert "brown_resnick, smith, schlather, extremal_t" in text
    assert "Bayesian models: latent, hkevp" in text


@pytest.mark.long
def test_sites_that_differ_get_their_own_margins(tmp_path):
    maxima = simulated_maxima(
        fm.field("brown_resnick", range=2, smooth=1), fm.GEV(30, 5, 0), 16, 50
    )
    maxima = maxima * (1 + maxima["lon"] / 4)
    options = ["--model", "brown_resnick", "--holdout", 0.25]
    result = fmado("fit", *write_tables(maxima, tmp_path), *options, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "Site-wise margins are used, since" in result.stdout
    levels = pd.read_csv(tmp_path / "table_fit" / "return_levels.csv")
    truth = fm.GEV(30, 5, 0).return_level(100) * (1 + levels["lon"] / 4)
    assert (abs(levels["return_level"] - truth) < z_limit(16) * levels["return_level_se"]).all()
    assert (tmp_path / "table_fit" / "variogram.png").exists()


@pytest.fixture
def gauges(tmp_path):
    field = fm.field("brown_resnick", range=4, smooth=1)
    maxima = simulated_maxima(field, fm.GEV(30, 5, 0.1), 8, 40)
    with contextlib.chdir(tmp_path):
        yield maxima, ["fit", *write_tables(maxima, tmp_path)]


@pytest.mark.long
def test_a_year_and_concurrence_are_mapped(gauges, tmp_path):
    maxima, command = gauges
    options = ["--model", "brown_resnick", "--given-year", "1907", "--concurrence", "s2"]
    app([*command, *options, "--quantiles", "0.5,0.9"], standalone_mode=False)
    folder = tmp_path / "table_fit"
    assert {"given_year.png", "concurrence.png"} <= {path.name for path in folder.iterdir()}
    year = pd.read_csv(folder / "given_year.csv")
    assert (year["quantile_0.5"] < year["quantile_0.9"]).all()
    for gauge in maxima.sel(time=1907):
        apart = np.hypot(year["lon"] - gauge["lon"].item(), year["lat"] - gauge["lat"].item())
        assert year["quantile_0.5"][apart.argmin()] == pytest.approx(gauge.item(), rel=0.05)
    table = pd.read_csv(folder / "concurrence.csv")
    np.testing.assert_allclose(table["estimate"], fm.concurrence(maxima, "s2")["estimate"])
    assert table["brown_resnick"][2] == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--given-year", "1899"], "run from 1900 to 1939"),
        (["--given-year", "1907", "--model", "smith,latent"], "needs brown_resnick"),
        (["--given-year", "1907", "--margins", "ranks"], "not ranks"),
        (["--given-year", "1907", "--location", "alt"], "alt is unknown"),
        (["--given-year", "1907", "--quantiles", "5,95"], "outside its domain"),
        (["--quantiles", "0.5"], "is for --given-year"),
        (["--concurrence", "s9"], "unknown site"),
    ],
)
def test_maps_that_cannot_be_drawn_are_refused_before_the_fit(gauges, tmp_path, options, message):
    _, command = gauges
    with pytest.raises(fm.InputError, match=message):
        app([*command, *options], standalone_mode=False)
    assert not list(tmp_path.glob("table_fit/*.json"))
