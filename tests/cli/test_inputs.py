"""Every command takes what the one before wrote. These run in this process, to save time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fmado_dist as fm
from fmado_dist.cli.main import app

pytestmark = pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")
MONTHS = pd.date_range("1990-10-01", "2020-09-01", freq="MS")
ONE_MODEL = "--model brown_resnick"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        app(line.split(), standalone_mode=False)
        return capsys.readouterr().out

    return run


def gusts(times):
    """Return simulated gusts in m/s on a 3 × 4 grid, whose western column is sea."""
    coords = {"time": times.to_numpy(), "lat": [50, 50.5, 51], "lon": [6, 6.5, 7, 7.5]}
    places = np.stack(np.meshgrid(coords["lon"], coords["lat"]), -1).reshape(-1, 2)
    frechet = fm.field("brown_resnick", range=1, smooth=1).sample(places, len(times), rng=0)
    values = xr.DataArray(
        fm.GEV(20, 3, -0.1).from_frechet(frechet).reshape(-1, 3, 4), coords, name="fg10"
    )
    return values.where(values["lon"] > 6)


@pytest.mark.long
def test_monthly_maxima_are_reduced_to_years(run):
    pytest.importorskip("netCDF4")
    gusts(MONTHS).to_netcdf("monthly.nc")
    run("maxima monthly.nc --season Oct-Sep --out yearly.zarr")
    with pytest.warns(fm.DataWarning, match="3 of 12 cells"):
        assert "9 sites, 30 years" in run(f"fit yearly.zarr {ONE_MODEL}")
    with pytest.warns(fm.DataWarning, match="for each month: the maximum of each Oct-Sep season"):
        run(f"fit monthly.nc --season Oct-Sep {ONE_MODEL}")
    assert fm.load_fit("monthly_fit/brown_resnick.json") == fm.load_fit(
        "yearly_fit/brown_resnick.json"
    )
    assert "9 sites, 360 months" in run(f"fit monthly.nc --margins ranks {ONE_MODEL} --out ranks")
    with pytest.raises(fm.InputError, match="--season is for"):
        run("fit yearly.zarr --season DJF")


def test_the_madogram_of_days_is_that_of_their_yearly_maxima(run):
    days = pd.date_range("1991", "2010-12-31", name="date")
    pd.DataFrame(gusts(days)[:, 0, 1:].values, days, ["A", "B", "C"]).round(2).to_csv("days.csv")
    run("maxima days.csv --out years.zarr")
    with pytest.warns(fm.DataWarning, match="daily values"):
        direct = run("madogram days.csv --sites A,C --no-fit --csv m.csv --out m.png")
    assert "20 pairs" in direct
    assert run("madogram years.zarr --sites A,C --no-fit --csv m.csv --out m.png") == direct


def test_the_madogram_of_two_cells(run):
    monthly = gusts(MONTHS)
    fm.block_maxima(monthly, "Oct-Sep", store="years.zarr")
    printed = run("madogram years.zarr --at 6.6,50.1 --at 7.5,51 --no-fit")
    assert "(6.5, 50) has 30 values" in printed
    yearly = monthly.values.reshape(30, 12, 3, 4).max(axis=1)
    expected = fm.extremal_coefficient(yearly[:, 0, 1], yearly[:, 2, 3])["estimate"]
    assert f"{float(expected):.4g}" in printed


def test_declared_units_are_used_unless_others_are_asked_for():
    winters = fm.block_maxima(gusts(MONTHS), "Oct-Mar")
    options = {"models": ["brown_resnick"], "replicates": 2000}
    expected = fm.wind_study(winters, **options).loss["expected_loss"].item()
    knots = (gusts(MONTHS) * 3600 / 1852).assign_attrs(units="knots")
    study = fm.wind_study(knots, **options)
    assert study.loss["expected_loss"].item() == pytest.approx(expected, rel=1e-4)
    assert any("declared in knots" in note for note in study.notes)
    assert any("for each month" in note for note in study.notes)
    mislabelled = fm.wind_study(winters.assign_attrs(units="knots"), unit="m/s", **options)
    assert mislabelled.loss["expected_loss"].item() == expected
    with pytest.raises(fm.InputError, match="'mm', which is no known speed"):
        fm.wind_study(winters.assign_attrs(units="mm"), **options)

    in_knots = fm.fit_max_stable(fm.block_maxima(knots, "Oct-Mar"))
    land = winters.notnull().any("time").astype(float)
    assert fm.portfolio_loss(in_knots, land)["expected_loss"].item() == pytest.approx(
        expected, rel=1e-4
    )


def test_running_totals_are_undone_by_a_flag(run):
    pytest.importorskip("netCDF4")
    hours = pd.date_range("2001-01-01 01:00", "2003-01-01", freq="h").to_numpy()
    amounts = np.random.default_rng(1).random((hours.size, 1, 2))
    totals = amounts.reshape(-1, 24, 1, 2).cumsum(axis=1).reshape(amounts.shape)
    coords = {"time": hours, "lat": [50.0], "lon": [6.0, 7.0]}
    xr.DataArray(totals, coords, name="tp").to_netcdf("rain.nc")
    run("maxima rain.nc --accumulated day --season Jan-Dec --out maxima.zarr")
    np.testing.assert_allclose(fm.open_maxima("maxima.zarr").max("time"), amounts.max(axis=0))
