import contextlib

import numpy as np
import pandas as pd
import pytest
from helpers import fmado

import fmado_dist as fm
from fmado_dist.cli.main import app

NAMES = ["=a $\\frac$", "[red], b"]


@pytest.fixture
def table(tmp_path):
    values = fm.copula("gumbel", theta=2).sample(90, rng=0).round(4)
    frame = pd.DataFrame(values, pd.RangeIndex(1901, 1991, name="year"), NAMES).assign(other=1)
    frame.iloc[:7, 0] = -999
    frame.to_csv(tmp_path / "maxima.csv")
    return frame.replace(-999, np.nan)


def test_from_table_to_csv_and_figure(tmp_path, table):
    options = ["--sites", f'{NAMES[0]},"{NAMES[1]}"', "--missing", "-999", "--out", "pair.svg"]
    result = fmado("madogram", "maxima.csv", *options, cwd=tmp_path)
    assert result.stderr == ""
    assert result.returncode == 0
    assert f"{NAMES[0]} has 83 values, {NAMES[1]} has 90, and 83 pairs" in result.stdout
    written = pd.read_csv(tmp_path / "maxima_madogram.csv")
    assert set(written["x"]) == {f"'{NAMES[0]}"}
    expected = fm.estimate_pickands(table[NAMES[0]], table[NAMES[1]], written["lam"])
    np.testing.assert_allclose(written["pickands"], expected, atol=1e-12)
    assert NAMES[0] in (tmp_path / "pair.svg").read_text("utf-8")


def test_three_sites_give_the_triangle_and_more_give_the_coefficient(tmp_path, capsys):
    values = fm.field("logistic", alpha=0.5).sample(np.arange(7), 60, rng=0)
    frame = pd.DataFrame(values, pd.RangeIndex(1901, 1961, name="year"), list("abcdefg"))
    frame.iloc[:5, 1] = np.nan
    frame.to_csv(tmp_path / "t.csv")
    with contextlib.chdir(tmp_path):
        app(["madogram", "t.csv", "--sites", "c,a,b", "--weights", "2,1,1"], standalone_mode=False)
        app(["madogram", "t.csv", "--csv", "all.csv"], standalone_mode=False)
    printed = capsys.readouterr().out
    assert "3 sites and 60 rows, of which 55 are complete" in printed
    assert "would need 70 complete rows" in printed
    assert (tmp_path / "t_madogram.png").exists()
    written = pd.read_csv(tmp_path / "t_madogram.csv").query("quantity == 'pickands'")
    w = written[["w_a", "w_b", "w_c"]].to_numpy()
    assert w[1].tolist() == [0.25, 0.25, 0.5]
    np.testing.assert_allclose(written["estimate"], fm.w_pickands(frame[list("abc")], w).estimate)
    of_all = pd.read_csv(tmp_path / "all.csv")["estimate"].item()
    assert of_all == pytest.approx(fm.set_extremal_coefficient(frame)["estimate"].item())


def test_a_warning_comes_once_and_keeps_its_category(tmp_path, table):
    table[NAMES].iloc[:30].to_csv(tmp_path / "short.csv")
    arguments = ["madogram", "short.csv", "--no-fit"]
    with contextlib.chdir(tmp_path), pytest.warns(fm.DataWarning, match="too narrow") as caught:
        app(arguments, standalone_mode=False)
    assert [warning.category for warning in caught] == [fm.DataWarning]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "site 'other' is constant"),
        (["--sites", "other"], "choose two sites"),
        (["--blocks", "3"], "are for two sites, not 3"),
        (["--weights", "1,1"], "each of the 3 sites"),
        (["--csv", "maxima.csv"], "would be overwritten"),
    ],
)
def test_bad_input(tmp_path, table, options, message):
    result = fmado("madogram", "maxima.csv", "--missing", "-999", *options, cwd=tmp_path)
    assert result.returncode == 2
    assert message in result.stderr
