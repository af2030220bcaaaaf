import shutil

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import TESTS, stamps

import fmado_dist as fm
from fmado_dist.data.maxima import store as maxima_store

pytestmark = pytest.mark.filterwarnings("ignore::fmado_dist.errors.DataWarning")


def series(frequency="D", last="2004-12-31 23:00", **attributes):
    times = pd.date_range("1999-01-01", last, freq=frequency)
    values = np.random.default_rng(0).random((times.size, 2))
    return xr.DataArray(values, {"time": times, "site": ["a", "007"]}, name="x", attrs=attributes)


@pytest.mark.parametrize(
    ("season", "first", "last"),
    [
        ("Oct-Mar", "1999-10-01", "2000-03-31"),
        ("10-3", "1999-10-01", "2000-03-31"),
        ("DJF", "1999-12-01", "2000-02-29"),
        ("july", "1999-07-01", "1999-07-31"),
        ("Jan-Dec", "1999-01-01", "1999-12-31"),
        ("Oct-Sep", "1999-10-01", "2000-09-30"),
        ("15 Oct - Mar 14", "1999-10-15", "2000-03-14"),
    ],
)
def test_seasons(season, first, last):
    rising = series().cumsum("time")
    for values in (rising, -rising):
        found = fm.block_maxima(values, season).sel(time=first)
        np.testing.assert_array_equal(found, values.sel(time=slice(first, last)).max("time"))
        assert (found["coverage"] == 1).all()


@pytest.mark.parametrize(
    ("stamp", "frequency", "expected"), [("end", "h", 9), ("instant", "h", 8), ("end", "D", 8)]
)
def test_midnight_belongs_to_the_hour_that_it_ends(stamp, frequency, expected):
    values = series(frequency, stamp=stamp)
    values.loc["1999-10-01T00"] = 8
    values.loc["2000-04-01T00"] = 9
    assert fm.block_maxima(values, "Oct-Mar")[0, 0] == expected


def test_gaps_lower_the_coverage_and_never_count_as_zero():
    values = -series()
    values.loc["2000-01-01":"2000-01-31", "a"] = np.nan
    values = values.drop_sel(time=pd.date_range("2001-10-01", "2001-10-10"))
    with pytest.warns(fm.DataWarning, match=r"left out: 1998-10-01 \(49%\), 2004-10-01 \(51%\)"):
        found = fm.block_maxima(values, "Oct-Mar")
    np.testing.assert_allclose(found["coverage"][:3], [[152 / 183, 1], [1, 1], [172 / 182] * 2])
    assert found.isnull().sum() == 1
    assert found.max() < 0
    assert fm.block_maxima(values, "Oct-Mar", 0.45).count() == 14
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
        lazy = fm.block_maxima(values.chunk(time=17, site=1), "Oct-Mar")
    xr.testing.assert_identical(lazy.compute(), found)


def test_a_store_resumes_and_refuses_other_input(tmp_path, monkeypatch):
    monkeypatch.setattr(maxima_store, "_SEASONS_AT_ONCE", 2)
    values = series()
    broken = True

    def read(block, block_id=None):
        if broken and block_id[0] == 40:
            raise KeyboardInterrupt
        return block

    lazy = values.copy(data=values.chunk(time=30).data.map_blocks(read, meta=np.empty((0, 0))))
    with pytest.raises(KeyboardInterrupt), dask.config.set(scheduler="sync"):
        fm.block_maxima(lazy, store=tmp_path / "m")
    with pytest.raises(fm.StoreError, match="unfinished"):
        fm.open_maxima(tmp_path / "m")
    finished = stamps(tmp_path / "m", "maximum/c/*/*")
    broken = False
    xr.testing.assert_equal(fm.block_maxima(lazy, store=tmp_path / "m"), fm.block_maxima(values))
    assert len(finished) == 2
    assert finished.items() < stamps(tmp_path / "m", "maximum/c/*/*").items()
    for other, season, message in (
        (values, "DJF", "other season"),
        (2 * values, "Jan-Dec", "other values"),
    ):
        with pytest.raises(fm.StoreError, match=message):
            fm.block_maxima(other, season, store=tmp_path / "m")
    with pytest.raises(fm.StoreError, match="not a store of maxima"):
        fm.block_maxima(values, store=tmp_path)


def test_a_version_1_store_opens_and_knows_its_input(tmp_path):
    store = shutil.copytree(TESTS / "fixtures" / "maxima_version_1.zarr", tmp_path / "store")
    labels = {"time": pd.date_range("2000", "2001-12-31"), "site": ["a", "007"]}
    days = xr.DataArray(np.arange(-1.0, 730)[:, None] + [0, 0.5], labels, name="counter")
    found = fm.open_maxima(store)
    xr.testing.assert_identical(fm.block_maxima(days, "Jan-Dec", store=store), found)
    assert found.values.tolist() == [[364, 364.5], [729, 729.5]]
    assert (found["coverage"] == 1).all()


@pytest.mark.parametrize(
    ("values", "season", "message"),
    [
        (series(), "Oct-Mrz", "not a season"),
        (series(last="1999-03-01"), "Oct-Mar", r"no Oct-Mar season has 90%.*\(33%\)"),
        (series()[:3].assign_coords(time=[1, 2, 3]), "DJF", "must be dates"),
    ],
)
def test_bad_input(values, season, message):
    with pytest.raises(fm.InputError, match=message):
        fm.block_maxima(values, season)


def test_a_corrected_table_does_not_get_the_old_maxima(tmp_path):
    values = series().assign_coords(lon=("site", [1, 2]))
    fm.block_maxima(values, "Oct-Mar", store=tmp_path)
    with pytest.raises(fm.StoreError, match="other places"):
        fm.block_maxima(values.assign_coords(lon=("site", [1, 3])), "Oct-Mar", store=tmp_path)
    values[400, 0] = 9
    with pytest.raises(fm.StoreError, match="other values"):
        fm.block_maxima(values, "Oct-Mar", store=tmp_path)


@pytest.mark.filterwarnings("error")
def test_a_new_store_gives_no_warning(tmp_path):
    fm.block_maxima(series(), store=tmp_path)
