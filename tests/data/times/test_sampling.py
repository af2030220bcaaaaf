import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fmado_dist as fm
from fmado_dist.data.times.clock import Clock
from fmado_dist.data.times.sampling import values_per_year

DAYS = pd.date_range("1991", "2010-12-31")
KEPT_AT_RANDOM = np.random.default_rng(0).random(DAYS.size)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (DAYS, 365.25),
        (DAYS[::7], 365.25 / 7),
        (DAYS[::5], 365.25 / 5),
        (DAYS[DAYS.day_of_week < 5], 365.25 * 5 / 7),
        (DAYS[DAYS.day_of_week.isin([0, 3])], 365.25 * 2 / 7),
        (DAYS[DAYS.month.isin([6, 7, 8])], 92),
        (DAYS[DAYS.month.isin([12, 1, 2])], 90.25),
        (DAYS[DAYS.month.isin([6, 7, 8]) | (DAYS.year == 2000)], 92),
        (DAYS[DAYS.day == 1], 12),
        (DAYS[(DAYS.day == 15) & DAYS.month.isin([6, 7, 8])], 3),
        (DAYS[KEPT_AT_RANDOM < 0.8], 365.25),
        (DAYS[KEPT_AT_RANDOM < 0.5], 365.25),
        (DAYS[(DAYS.year < 1995) | (DAYS.year > 2005)], 365.25),
        (DAYS + pd.to_timedelta(np.round(420 + 120 * KEPT_AT_RANDOM), "min"), 365.25),
        (xr.date_range("0001", periods=3600, calendar="360_day", use_cftime=True), 360),
        (xr.date_range("2290", periods=3650, calendar="noleap", use_cftime=True), 365),
    ],
)
def test_values_in_a_year(times, expected):
    assert values_per_year(Clock.of(times.values)) == pytest.approx(expected)


def test_each_site_of_a_tail_fit_has_its_own_year():
    values = pd.Series(np.random.default_rng(1).exponential(size=DAYS.size), DAYS)
    records = {
        "daily": (values, 365.25),
        "weekly": (values[::7], 365.25 / 7),
        "summer": (values[DAYS.month.isin([6, 7, 8])], 92),
    }
    table = pd.DataFrame({name: record for name, (record, _) in records.items()})
    fits = fm.fit_gpd(table, periods=[10])
    for name, (record, per_year) in records.items():
        alone = fm.fit_gpd(record.to_numpy(), periods=[10], days_per_year=per_year)
        assert fits["return_level"].sel(site=name).item() == pytest.approx(
            alone["return_level"].item()
        )


def test_hourly_values_beside_daily_ones_become_daily_maxima():
    hours = pd.date_range("2001", "2003-12-31 23:00", freq="h")
    logger = pd.Series(np.random.default_rng(2).exponential(size=hours.size), hours)
    table = pd.DataFrame({"logger": logger, "staff": logger[9::24]})
    with pytest.warns(fm.DataWarning, match="each day's largest"):
        found = fm.fit_gpd(table, periods=[10])
    xr.testing.assert_allclose(found, fm.fit_gpd(table.resample("D").max(), periods=[10]))


def test_a_tail_fit_warns_of_a_step_that_changes():
    times = DAYS[:3650:7].append(DAYS[3650:])
    values = pd.Series(np.random.default_rng(3).exponential(size=times.size), times)
    with pytest.warns(fm.DataWarning, match="each day at some times, and for each week"):
        fm.fit_gpd(values, periods=[10])
