import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback

import fmado_dist as fm

TIMES = pd.date_range("2000", "2003-12-31")
RAIN = xr.DataArray(
    np.random.default_rng(0).gamma(0.5, 4, (TIMES.size, 2, 2)),
    {"time": TIMES, "lat": [1, 2], "lon": [3, 4]},
    attrs={"units": "mm"},
)


@pytest.mark.parametrize("lazy", [False, True])
def test_monthly_five_day_sums_with_their_dates(lazy):
    with Callback(start=lambda graph: pytest.fail("it computed")):
        values = RAIN.chunk(time=100) if lazy else RAIN
        found = fm.block_maxima(values, min_coverage=0.8, by="month", days=5, dates=True)
    sums = RAIN[:, 1, 0].to_series().rolling(5).sum().resample("MS")
    np.testing.assert_allclose(found[:, 1, 0], sums.max())
    np.testing.assert_array_equal(found["time"], sums.max().index)
    np.testing.assert_array_equal(found["date"][:, 1, 0], sums.apply(pd.Series.idxmax))
    assert found.attrs["window"] == "5-day sum"


def test_a_window_never_spans_a_gap():
    rain = xr.DataArray(np.ones(TIMES.size), {"time": TIMES})
    rain.loc["2001-06-09":"2001-06-11"] = [50, 0, 50]
    without_a_day = rain.drop_sel(time=["2001-06-10"])
    assert fm.block_maxima(rain, days=3).sel(time="2001").item() == 100
    assert fm.block_maxima(without_a_day, days=3).sel(time="2001").item() == 52


def test_days_of_hourly_values_end_at_their_stamps():
    hours = pd.date_range("2001-01-01 01:00", periods=365 * 24, freq="h")
    rain = xr.DataArray(np.zeros(hours.size), {"time": hours}, attrs={"stamp": "end"})
    rain.loc["2001-03-04 23:00":"2001-03-05 01:00"] = [4, 5, 6]
    found = fm.block_maxima(rain, days=1, dates=True)
    assert found.item() == 9
    assert found["date"] == np.datetime64("2001-03-04")
    assert fm.block_maxima(rain, days=2, statistic="mean").item() == 15 / 48


def test_the_months_of_a_winter_in_another_calendar():
    times = xr.date_range("2000-01-01", periods=720, calendar="360_day", use_cftime=True)
    values = xr.DataArray(np.arange(720.0), {"time": times})
    values[330:360] = np.nan
    found = fm.block_maxima(values, "16 Nov-Jan", by="month", minima=True, dates=True)
    np.testing.assert_array_equal(found, [0, 315, np.nan, 360, 675, 690])
    assert found["date"].values[:3].tolist() == [times[0], times[315], None]


def test_minima_are_known_as_such():
    minima = fm.block_maxima(RAIN + 1, by="month", minima=True)
    np.testing.assert_array_equal(minima, (RAIN + 1).resample(time="MS").min())
    with pytest.warns(fm.DataWarning) as caught:
        fm.fit_gev(minima[:, 0, 0], method="lmoments")
    assert "these are minima" in str(caught[0].message)


def test_a_store_is_for_one_kind_of_extreme(tmp_path):
    stored = fm.block_maxima(RAIN, days=5, store=tmp_path)
    np.testing.assert_allclose(stored, fm.block_maxima(RAIN, days=5))
    for other in ({"days": 3}, {}, {"days": 5, "minima": True}):
        with pytest.raises(fm.StoreError, match="use a new store"):
            fm.block_maxima(RAIN, store=tmp_path, **other)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (RAIN[::7], {"days": 5}, "divides a day"),
        (RAIN, {"statistic": "mean"}, "give their `days`"),
        (RAIN, {"dates": True, "store": "unused"}, "keeps no dates"),
        (RAIN.resample(time="YS").max(), {"by": "month"}, "no monthly maxima"),
    ],
)
def test_bad_input(values, options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.block_maxima(values, **options)


def test_years_lost_to_spoiled_windows_and_sums_of_heat_are_warned_of():
    days = pd.date_range("2001", "2002-12-31")
    rain = xr.DataArray(np.ones(days.size), {"time": days})
    rain[10:360:30] = np.nan
    with pytest.warns(fm.DataWarning, match="1 of the sites' 2 blocks are left out"):
        assert fm.block_maxima(rain, days=5).isnull().values.tolist() == [True, False]
    with pytest.warns(fm.DataWarning, match="in K are added up"):
        fm.block_maxima(rain.fillna(1).assign_attrs(units="K"), days=3)
