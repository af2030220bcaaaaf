import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import fmado

import fmado_dist as fm

YEARS = np.arange(1971, 2021)
G = pd.Series(np.linspace(0, 1, 50), pd.Index(YEARS, name="year"), name="gmst")


def succeeded(*arguments, cwd):
    result = fmado("gev", *arguments, cwd=cwd)
    assert result.returncode == 0, result.stderr
    return result


def test_a_table_of_days_with_a_covariate_and_an_event(tmp_path):
    times = pd.date_range("1971", "2020-12-31", name="date")
    noise = np.random.default_rng(0).gumbel(20, 2, (times.size, 2))
    daily = pd.DataFrame(noise + 3 * G[times.year].values[:, None], times, ["=north", "south"])
    daily.round(2).to_csv(tmp_path / "heat.csv")
    G.to_csv(tmp_path / "gmst.csv")
    options = ["--covariate", "gmst.csv", "--event", 33, "--bootstrap", 100, "--days", 3]
    result = succeeded("heat.csv", *options, "--statistic", "mean", "--periods", 50, cwd=tmp_path)
    assert "Levels of the 3-day mean at gmst = 1" in result.stdout

    maxima = fm.block_maxima(daily.round(2), days=3, statistic="mean")
    fit = fm.fit_gev(maxima, periods=[50], margins={"location": ["g"]}, covariates={"g": G})
    levels = pd.read_csv(tmp_path / "heat_gev" / "levels.csv")
    assert levels["site"].tolist() == ["'=north", "south"]
    np.testing.assert_allclose(levels["upper"], fit["upper"].squeeze())
    event = fm.attribute_event(maxima, G, value=33, now=1, then=0, bootstrap=100)
    written = pd.read_csv(tmp_path / "heat_gev" / "attribution.csv")
    np.testing.assert_allclose(written["probability_ratio_lower"], event["probability_ratio_lower"])
    assert len(list(tmp_path.glob("heat_gev/site_*.png"))) == 2


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_grid_with_a_sea_is_mapped(tmp_path):
    values = fm.GEV(30 + 3 * G.values, 2, -0.2).sample(12, 0).T.reshape(50, 3, 4)
    labels = {"time": pd.to_datetime(YEARS.astype(str)), "lat": [1, 2, 3], "lon": [5, 6, 7, 8]}
    heat = xr.DataArray(values, labels, name="tx")
    heat[:, 0, 0] = np.nan
    heat.to_zarr(tmp_path / "heat.zarr")
    options = ["--covariate", "year", "--event-year", 2003, "--bootstrap", 0]
    succeeded("heat.zarr", *options, cwd=tmp_path)
    written = pd.read_csv(tmp_path / "heat_gev" / "attribution.csv")
    np.testing.assert_allclose(written["value"], values[32].ravel()[1:])
    names = {path.name for path in tmp_path.glob("heat_gev/*.png")}
    assert names == {"levels_10.png", "levels_100.png", "attribution.png"}


@pytest.mark.long
def test_monthly_minima(tmp_path):
    times = pd.date_range("1991", "2020-12-31", name="date")
    cold = -8 * np.cos(times.day_of_year / 58.1) + np.random.default_rng(0).normal(5, 3, times.size)
    pd.Series(cold, times, name="tn").to_csv(tmp_path / "cold.csv")
    succeeded("cold.csv", "--monthly", "--minima", "--covariate", "year", cwd=tmp_path)
    # The test is of the trend, which is not there, and not of the season.
    assert pd.read_csv(tmp_path / "cold_gev" / "parameters.csv")["p_value"].item() > 0.001
    levels = pd.read_csv(tmp_path / "cold_gev" / "levels.csv", index_col="period")
    yearly = pd.Series(cold, times).resample("YS").min()
    assert levels.at[100, "return_level"] < levels.at[10, "return_level"] < yearly.median()
    assert (yearly < levels.at[10, "return_level"]).sum() <= 9


def test_a_flag_with_nothing_to_act_on_is_refused(tmp_path):
    result = fmado("gev", "absent.csv", "--event", 30, cwd=tmp_path)
    assert result.returncode == 2
    assert "--event needs --covariate" in result.stderr
