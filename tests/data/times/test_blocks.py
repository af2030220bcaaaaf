import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import TESTS, simulated_maxima

import fmado_dist as fm

FIELD = fm.field("brown_resnick", range=2, smooth=1)
MAXIMA = simulated_maxima(FIELD, fm.GEV(30, 5, 0.1), 6, 60)


@pytest.mark.parametrize(
    ("times", "block"),
    [
        (np.arange(1950, 2010), "year"),
        (np.arange(60), "block"),
        (pd.date_range("1950-10-01", periods=60, freq="YS-OCT"), "year"),
        (pd.date_range("1950", periods=60, freq="ME"), "month"),
        (pd.period_range("1950", periods=60, freq="M"), "month"),
        (pd.date_range("1950", periods=60, freq="QS"), "3 months"),
        (pd.date_range("1950", periods=60, freq="W"), "week"),
        (pd.RangeIndex(60, name="week"), "week"),
        (
            xr.date_range("2300", periods=60, freq="MS", calendar="360_day", use_cftime=True),
            "month",
        ),
    ],
)
def test_results_name_their_block(times, block):
    assert fm.fit_gev(pd.DataFrame(MAXIMA.values, times)).attrs["block"] == block


def test_a_fit_keeps_its_block_and_units(tmp_path):
    monthly = MAXIMA.assign_coords(time=pd.date_range("1950", periods=60, freq="MS")).assign_attrs(
        units="mm"
    )
    fit = fm.fit_max_stable(monthly)
    assert "60 months" in repr(fit)
    fit.save(tmp_path / "fit.json")
    levels = fm.load_fit(tmp_path / "fit.json").return_level(100)
    assert levels.attrs["block"] == "month"
    assert levels["return_level"].attrs["units"] == "mm"
    assert fm.fit_gev(monthly)["scale"].attrs["units"] == "mm"


@pytest.mark.parametrize(("version", "block", "units"), [(1, "block", None), (2, "month", "mm")])
def test_saved_fits_of_each_version_load(version, block, units):
    fit = fm.load_fit(TESTS / "fixtures" / f"fit_version_{version}.json")
    assert (fit.block, fit.units) == (block, units)


@pytest.mark.parametrize(
    "analysis",
    [
        fm.fit_gev,
        fm.fit_max_stable,
        fm.extremal_coefficients,
        fm.binned_madogram,
        fm.empirical_correlation,
        lambda values: fm.extremal_coefficient(values[:, 0], values[:, 1]),
        lambda values: fm.lambda_madogram(values[:, 0].to_series(), values[:, 1].to_series(), 0.5),
    ],
)
def test_daily_values_taken_as_maxima_draw_a_warning(analysis):
    with pytest.warns(fm.DataWarning, match="daily values"):
        analysis(MAXIMA.assign_coords(time=pd.date_range("1950", periods=60)))


def test_sites_with_longer_blocks_draw_a_warning():
    months = pd.date_range("1950", periods=240, freq="MS")
    monthly = pd.Series(np.random.default_rng(0).gumbel(size=240), months)
    with pytest.warns(fm.DataWarning, match="some are of a year"):
        fm.fit_gev(pd.DataFrame({"a": monthly, "b": monthly[::12]}))


@pytest.mark.parametrize(("first_day", "month"), [("01-01", "January"), ("10-01", "October")])
def test_peaks_with_their_dates_pair_by_year_or_water_year(first_day, month):
    rng = np.random.default_rng(1)
    starts = pd.to_datetime([f"{year}-{first_day}" for year in range(1950, 2010)])
    peaks = {
        site: pd.Series(
            MAXIMA.sel(site=site).values, starts + pd.to_timedelta(rng.integers(0, 365, 60), "D")
        )
        for site in MAXIMA["site"].values
    }
    with pytest.warns(fm.DataWarning, match=f"paired by the year from 1 {month}"):
        matrix = fm.extremal_coefficients(pd.DataFrame(peaks))
    with pytest.warns(fm.DataWarning, match=f"paired by the year from 1 {month}"):
        pair = fm.extremal_coefficient(peaks["s0"], peaks["s1"])
    expected = fm.extremal_coefficients(MAXIMA).values
    np.testing.assert_allclose(matrix, expected)
    assert float(pair["estimate"]) == pytest.approx(expected[0, 1])
