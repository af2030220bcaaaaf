import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import shared_file

import fmado_dist as fm

DAYS = pd.date_range("2001", "2004-12-31")
HOURS = pd.date_range("2001", "2004-12-31 23:00", freq="h")


def noise(times):
    return pd.Series(np.random.default_rng(0).gamma(2, 5, len(times)), times)


def yearly(series):
    return series.groupby(series.index.year).max().to_numpy()


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap", "julian", "standard"])
@pytest.mark.parametrize("year", [1, 2290])
def test_every_calendar_and_year(calendar, year, tmp_path):
    times = xr.date_range(
        f"{year:04}", f"{year + 3:04}", calendar=calendar, use_cftime=True, inclusive="left"
    )
    values = xr.DataArray(noise(times).to_numpy(), {"time": times})
    maxima = fm.block_maxima(values, store=tmp_path / "maxima.zarr")
    np.testing.assert_array_equal(maxima, values.groupby("time.year").max())
    assert maxima["time"].dt.year.values.tolist() == [year, year + 1, year + 2]
    assert (maxima["coverage"] == 1).all()
    with pytest.warns(fm.DataWarning, match="left out"):
        winters = fm.block_maxima(values, "DJF")
    month = values["time"].dt.month
    begun = values["time"].dt.year - (month < 12)
    expected = [
        values[(begun == first) & month.isin([12, 1, 2])].max() for first in (year, year + 1)
    ]
    np.testing.assert_array_equal(winters, expected)
    assert winters["time"].dt.year.values.tolist() == [year, year + 1]


def test_numpy_dates_past_2262():
    days = np.arange("2260-01-01", "2265-01-01", dtype="datetime64[D]").astype("datetime64[s]")
    maxima = fm.block_maxima(xr.DataArray(np.ones(days.size), {"time": days}))
    assert maxima["time"].dt.year.values.tolist() == list(range(2260, 2265))


def test_a_stamp_that_ends_its_bounds_counts_in_the_day_before():
    values = xr.DataArray(
        np.zeros(DAYS.size), {"time": DAYS + pd.Timedelta(days=1)}, attrs={"stamp": "end_of_bounds"}
    )
    values.loc["2002-01-01"] = 45
    assert fm.block_maxima(values).values.tolist() == [45, 0, 0, 0]


@pytest.mark.parametrize("is_lazy", [False, True])
def test_each_station_has_its_own_step(is_lazy):
    logger = noise(HOURS)
    staff = logger[9::24]
    records = {
        "logger": logger,
        "staff": staff,
        "weekdays": staff[staff.index.day_of_week < 5],
        "weekly": staff[::7],
        "monthly": staff[staff.index.day == 1],
    }
    broken = {
        "outage": staff[staff.index.month < 9],
        "patchy": logger.sample(frac=0.5, random_state=0),
    }
    table = xr.DataArray(pd.DataFrame(records | broken), dims=("time", "site"))
    with pytest.warns(fm.DataWarning, match="rarer readings"):
        maxima = fm.block_maxima(table.chunk(time=5000) if is_lazy else table).compute()
    for name, record in records.items():
        np.testing.assert_array_equal(maxima.sel(site=name), yearly(record))
    assert maxima.sel(site=list(broken)).isnull().all()


def test_readings_at_the_same_hours_of_each_day_are_complete():
    three_times = noise(HOURS[HOURS.hour.isin([7, 14, 21])])
    np.testing.assert_array_equal(fm.block_maxima(three_times), yearly(three_times))
    gauges = {"early": noise(HOURS[7::24]), "late": noise(HOURS[9::24])}
    maxima = fm.block_maxima(pd.DataFrame(gauges))
    np.testing.assert_array_equal(maxima.T, [yearly(record) for record in gauges.values()])


def test_a_step_that_changes_in_mid_year_loses_no_year():
    record = noise(DAYS[DAYS < "2003-06"].append(HOURS[HOURS >= "2003-06"]))
    with pytest.warns(fm.DataWarning, match="each hour at some times, and for each day"):
        maxima = fm.block_maxima(record)
    np.testing.assert_array_equal(maxima, yearly(record))
    np.testing.assert_allclose(maxima["coverage"], 1, atol=0.005)


def test_a_few_scattered_days_do_not_pass_for_a_coarser_step():
    record = noise(DAYS[(DAYS.year != 2002) | DAYS.day_of_year.isin([20, 120, 220, 320])])
    with pytest.warns(fm.DataWarning, match=r"2002-01-01 \(1%\)"):
        assert fm.block_maxima(record).size == 3


def test_members_count_as_more_years_only_when_asked():
    values = np.random.default_rng(0).gumbel(size=(30, 3, 2, 2))
    coords = {
        "time": pd.date_range("1990", periods=30, freq="YS"),
        "number": [4, 5, 6],
        "lat": [0, 1],
        "lon": [0, 1],
    }
    ensemble = xr.DataArray(values, coords)
    with pytest.raises(fm.InputError, match="3 members along 'number'"):
        fm.binned_madogram(ensemble)
    pooled = fm.pool_members(ensemble)
    np.testing.assert_array_equal(pooled.sel(time=pooled["member"] == 5), values[:, 1])
    fits = fm.fit_gev(pooled)
    assert (fits["n"] == 90).all()
    assert fits.attrs["block"] == "year"


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("cmip6_noleap_prsn", "prsn"),
        ("hadgem_360day_pr", "pr"),
        ("era5_cities_daily", "sfcWindmax"),
    ],
)
def test_real_daily_files_give_the_yearly_maxima_of_xarray(name, variable):
    path = shared_file(f"climate/{name}.nc")
    with xr.open_dataset(path) as dataset:
        expected = dataset[variable].groupby("time.year").max().transpose("year", ...)
    if "lat" in expected.dims:
        expected = expected.sortby(["lat", "lon"])
    maxima = fm.block_maxima(fm.open_gridded(path, variable))
    np.testing.assert_array_equal(maxima, expected)
    np.testing.assert_array_equal(maxima["time"].dt.year, expected["year"])
