"""Values that users have already reduced with pandas or xarray."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fmado_dist as fm

pytestmark = pytest.mark.filterwarnings("error::fmado_dist.errors.DataWarning")

DAYS = pd.date_range("1980", "1999-12-31")
DAILY = pd.Series(np.random.default_rng(0).gumbel(20, 3, DAYS.size), DAYS)
MONTHLY = DAILY.resample("MS").max()
SUMMERS = DAILY[DAYS.month.isin([6, 7, 8])].resample("YS").max()


def test_resampled_values_do_not_keep_the_stamps_of_the_finer_ones():
    stale = {"stamp": "end_of_bounds", "interval_seconds": "86400"}
    monthly = xr.DataArray(MONTHLY.rename_axis("time"), attrs=stale)
    np.testing.assert_array_equal(fm.block_maxima(monthly, "JJA").squeeze(), SUMMERS)


def test_quarters_that_fit_the_season_give_its_maxima():
    quarters = DAILY.resample("QS-DEC").max()
    np.testing.assert_array_equal(fm.block_maxima(quarters, "JJA").squeeze(), SUMMERS)


@pytest.mark.parametrize("block", ["YS", "QS-DEC"])
def test_blocks_that_reach_past_the_season_warn(block):
    with pytest.warns(fm.DataWarning, match="from outside Jan-Mar"):
        fm.block_maxima(DAILY.resample(block).max()["1980":], "Jan-Mar")


@pytest.mark.parametrize("into_year", [0, (MONTHLY.index.month - 0.5) / 12])
def test_years_with_several_rows_warn(into_year):
    years = pd.Index(MONTHLY.index.year + into_year, name="year")
    with pytest.warns(fm.DataWarning, match="a year has several rows"):
        fm.fit_gev(MONTHLY.set_axis(years))


def test_a_dimension_beside_the_sites_is_named():
    values = xr.DataArray(np.ones((30, 3, 4)), dims=("year", "model", "site"))
    with pytest.raises(fm.InputError, match="3 series along 'model'"):
        fm.extremal_coefficients(values)
