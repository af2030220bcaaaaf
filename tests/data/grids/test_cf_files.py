"""Files that follow the CF conventions, or nearly. Those not from the shared data are made up."""

import itertools
import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import shared_file

import fmado_dist as fm

netCDF4 = pytest.importorskip("netCDF4", reason="needs the `era5` extra")

pytestmark = pytest.mark.filterwarnings("error::fmado_dist.errors.DataWarning")

DAYS = pd.date_range("2000-01-01", periods=4).as_unit("ns")


def maps(times=DAYS, **attrs):
    values = np.random.default_rng(0).uniform(1, 20, (len(times), 2, 3))
    axes = {"time": times, "lat": [50.0, 51.0], "lon": [5.0, 6.0, 7.0]}
    return xr.DataArray(values, axes, list(axes), name="v", attrs=attrs)


@pytest.fixture
def read(tmp_path):
    """Write each array to a file, and open them together without computing."""
    counter = itertools.count()

    def read(*arrays, **options):
        paths = [tmp_path / f"{next(counter)}.nc" for _ in arrays]
        for array, path in zip(arrays, paths, strict=True):
            array.to_netcdf(path)
        with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
            return fm.open_gridded(paths, **options)

    return read


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "julian", "proleptic_gregorian"])
def test_calendars(read, calendar):
    values = maps(xr.date_range("2290-02-27", periods=4, calendar=calendar, use_cftime=True))
    xr.testing.assert_equal(read(values[2:], values[:2]).compute(), values)


def test_a_run_past_2262_joins_but_other_calendars_do_not(read):
    late = maps(xr.date_range("2290", periods=4, calendar="standard", use_cftime=True))
    assert list(read(late, maps())["time"].dt.year) == 4 * [2000] + 4 * [2290]
    with pytest.raises(fm.InputError, match="calendars differ: .*standard.*noleap"):
        read(maps(), late.convert_calendar("noleap"))


@pytest.mark.parametrize(
    ("name", "numbers", "attrs", "expected"),
    [
        ("date", [20200131, 20200201], {}, ["2020-01-31", "2020-02-01"]),
        ("time", [202012, 202101], {}, ["2020-12-01", "2021-01-01"]),
        ("time", [2020013123, 2020020100], {}, ["2020-01-31 23", "2020-02-01 00"]),
        ("t", [20200131.5], {"units": "day as %Y%m%d.%f"}, ["2020-01-31 12"]),
        ("time", [20200230], {"calendar": "360_day"}, ["2020-02-30"]),
        ("T", [0.5, 13.5], {"units": "months since 1960-01", "calendar": "360"}, ["1960-01-16"]),
        ("time", [0, 1], {"units": "months since 2001-01-31"}, ["2001-01-31", "2001-02-28"]),
        ("when", [0, 500], {"units": "years since 1950-7-1"}, ["1950-07-01", "2450-07-01"]),
        ("when", [1, 1 + 1 / 24], {"units": "Days Since 1950-1-1"}, ["1950-01-02 00:00:00"]),
        ("time", ["2020-01-31_06:00:00"], {}, ["2020-01-31 06"]),
    ],
)
def test_dates_in_other_forms(read, name, numbers, attrs, expected):
    values = maps(numbers)
    values["time"].attrs = attrs
    dates = read(values.rename(time=name)).indexes["time"]
    for date, start in zip(dates, expected, strict=False):
        assert str(date).startswith(start)


def test_years_a_single_time_and_no_dates(read):
    assert list(read(maps([850, 2400]).rename(time="year"))["time"]) == [850, 2400]
    xr.testing.assert_equal(read(maps()[1]).compute(), maps()[1:2])
    for values in (maps([0, 1]), maps([20201301]), maps()[0].drop_vars("time")):
        with pytest.raises(fm.InputError, match="v has no dates"):
            read(values)


def with_bounds(values, first, last):
    dataset = values.to_dataset()
    dataset["limits"] = ("time", "nv"), np.stack([first, last], axis=1)
    dataset["time"].attrs["bounds"] = "limits"
    dataset["time"].encoding["units"] = "hours since 1990-01-01"
    return dataset


@pytest.mark.parametrize(
    ("hours", "stamp"), [(-24, "end_of_bounds"), (0, "start"), (-12, "middle"), (500, "end")]
)
def test_time_bounds(read, hours, stamp):
    first = DAYS + pd.Timedelta(hours=hours)
    found = read(with_bounds(maps().rename("fg10"), first, first + pd.Timedelta(days=1)))
    xr.testing.assert_equal(found.compute(), maps())
    assert found.attrs["stamp"] == stamp


def write_stored(path, dtype, stored, attrs):
    with netCDF4.Dataset(path, "w") as file:
        for name, axis in (("time", range(len(stored))), ("lat", [50]), ("lon", [5])):
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", (name,))[:] = axis
        file["time"].units = "days since 2000-01-01"
        variable = file.createVariable("v", dtype, ("time", "lat", "lon"))
        variable.set_auto_maskandscale(False)
        variable[:, 0, 0] = stored
        variable.setncatts(attrs)
    return path


@pytest.mark.parametrize(
    ("dtype", "stored", "attrs", "value"),
    [
        ("f4", [3, 9.969209968386869e36], {}, 3),
        ("i2", [30, -32767], {"scale_factor": 0.1}, 3),
        ("f4", [3, 1e20], {"missing_value": 1e20}, 3),
        ("f8", [3, -99.9], {"missing_value": np.float32(-99.9)}, 3),
        ("f4", [3, -1, -2], {"missing_value": [-1, -2]}, 3),
        ("f4", [3, -9999], {"missing_value": "-9999"}, 3),
        ("i2", [30, -999], {"scale_factor": 0.1, "missing_value": -99.9}, 3),
        ("i1", [-56, -1], {"_Unsigned": "true", "missing_value": np.int8(-1)}, 200),
    ],
)
def test_marks_of_missing_values(tmp_path, dtype, stored, attrs, value):
    found = fm.open_gridded(write_stored(tmp_path / "a.nc", dtype, stored, attrs)).values.ravel()
    assert found[0] == pytest.approx(value)
    assert np.isnan(found[1:]).all()


@pytest.mark.parametrize(
    "limits", [{"valid_range": np.int16([0, 30])}, {"valid_min": 0.0, "valid_max": 3.0}]
)
def test_valid_ranges_packed_or_not(tmp_path, limits):
    path = write_stored(tmp_path / "a.nc", "i2", [30, 31, -1], {"scale_factor": 0.1, **limits})
    with pytest.warns(fm.DataWarning, match="outside the valid range"):
        found = fm.open_gridded(path).values.ravel()
    np.testing.assert_allclose(found, [3, np.nan, np.nan])


@pytest.mark.parametrize("mark", [1e20, -9999])
def test_undeclared_marks_draw_a_warning(tmp_path, mark):
    found = fm.open_gridded(write_stored(tmp_path / "a.nc", "f4", [3, mark], {}))
    with pytest.warns(fm.DataWarning, match="missing_value"):
        found.compute()


def test_units_are_converted_or_named(read):
    kelvin = maps(units="K")
    found = read(kelvin[:2], (kelvin[2:] - 273.15).assign_attrs(units="degC"))
    xr.testing.assert_allclose(found.compute(), kelvin)
    assert found.attrs["units"] == "K"
    with pytest.raises(fm.InputError, match="units differ: K in .*, mm in"):
        read(kelvin[:2], kelvin[2:].assign_attrs(units="mm"))


def test_axes_by_their_attributes_or_not_at_all(read):
    values = maps().rename(lat="a", lon="b").transpose("b", "time", "a")
    with pytest.raises(fm.InputError, match="found no latitude and longitude"):
        read(values)
    values["a"].attrs["units"] = "degrees_N"
    values["b"].attrs["standard_name"] = "longitude"
    xr.testing.assert_equal(read(values).compute(), maps())


def test_projected_grids(read):
    plane = maps().rename(lat="y", lon="x")
    xr.testing.assert_equal(read(plane).compute(), plane)
    with pytest.raises(fm.InputError, match="`bbox` option"):
        read(plane, bbox=(0, 0, 9, 60))
    curved = plane.assign_coords(lat=plane.y + 0.1 * plane.x, lon=0.1 * plane.y + plane.x)
    undeclared = curved.rename(lat="latitude", lon="longitude").reset_coords()
    xr.testing.assert_equal(read(undeclared).compute(), curved)
    expected = curved.where((curved.lon <= 11.05) & (curved.lat <= 52), drop=True)
    xr.testing.assert_allclose(read(curved, bbox=(0, 0, 11.05, 52)).compute(), expected)


def test_rotated_pole(read):
    values = maps(grid_mapping="pole").rename(lat="rlat", lon="rlon")
    values = values.assign_coords(rlat=[-23.375, 0], rlon=[-28.375, 0, 1])
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162}
    found = read(values.to_dataset().assign(pole=((), 0, pole)))
    assert found.dims == ("time", "rlat", "rlon")
    # The south-west corner of the EURO-CORDEX domain, and its origin.
    np.testing.assert_allclose(np.diag(found["lon"]), [-10.064, 18], atol=1e-3)
    np.testing.assert_allclose(np.diag(found["lat"]), [21.988, 50.75], atol=1e-3)


def test_stations(read):
    values = maps().values[:, 0]
    dataset = xr.Dataset({"v": (("n", "time"), values.T)}, {"time": DAYS})
    dataset["code"] = "n", np.array([b"B  ", "Å".encode(), b"C"]), {"cf_role": "timeseries_id"}
    dataset = dataset.assign(lon=("n", [7, 5, 6]), lat=("n", [50, 51, 52]), alt=("n", [1, 2, 3]))
    found = read(dataset.isel(time=[0, 1]), dataset.isel(time=[2, 3], n=[2, 0, 1]))
    assert found.dims == ("time", "site")
    assert list(found["site"].values) == ["B", "Å", "C"]
    assert list(found["alt"].values) == [1, 2, 3]
    np.testing.assert_array_equal(found, values)
    np.testing.assert_array_equal(read(dataset, bbox=(5.5, 0, 9, 60)), values[:, [0, 2]])
    with pytest.raises(fm.InputError, match="stations differ"):
        read(dataset, dataset.assign(lat=dataset["lat"] + 1))
    with pytest.raises(fm.InputError, match="ragged array"):
        read(dataset.assign(row_size=("n", [1, 1, 2], {"sample_dimension": "time"})))


def test_ensembles(read):
    both = xr.concat([maps(), maps() + 1], pd.Index([3, 7], name="number"))
    labelled = [one.drop_vars("number").to_dataset() for one in both]
    labelled = [one.assign_attrs(variant_label=n) for one, n in zip(labelled, "37", strict=True)]
    for files in ([both], list(both), labelled):
        xr.testing.assert_equal(read(*files, member="7").compute(), maps() + 1)
        pooled = read(*files, member="all")
        assert pooled.dims == ("time", "member", "lat", "lon")
        np.testing.assert_array_equal(pooled, both.transpose("time", ...))
        with pytest.raises(fm.InputError, match='`member` option .* "all"'):
            read(*files)
    with pytest.raises(fm.InputError, match="unknown member 0"):
        read(both, member=0)
    with pytest.raises(fm.InputError, match="no ensemble members"):
        read(maps(), member=0)
    with pytest.warns(fm.DataWarning, match="follow one another"):
        assert read(both[0, :2], both[1, 2:]).sizes["time"] == 4


def rain():
    """Return two days of hourly amounts, and their totals since 00:00."""
    amounts = maps(pd.date_range("2000-01-01 01:00", periods=48, freq="h")).rename("tp")
    totals = amounts.values.reshape(2, 24, 2, 3).cumsum(axis=1).reshape(amounts.shape)
    return amounts, amounts.copy(data=totals)


def test_running_totals(read):
    amounts, totals = rain()
    xr.testing.assert_equal(read(amounts).compute(), amounts)
    with pytest.warns(fm.DataWarning, match="`accumulated` option"):
        xr.testing.assert_equal(read(totals).compute(), totals)
    xr.testing.assert_equal(read(totals, accumulated="no").compute(), totals)
    xr.testing.assert_allclose(read(totals[:23], totals[23:], accumulated="day").compute(), amounts)
    with pytest.warns(fm.DataWarning, match="1 of its steps lack"):
        late = read(totals[23:], accumulated="day")
    assert late[0].isnull().all()
    bounded = with_bounds(totals, DAYS[:2].repeat(24), totals["time"])
    xr.testing.assert_allclose(read(bounded).compute(), amounts)


@pytest.mark.parametrize("steps_in_a_sum", [1, 2, 6])
def test_grib_tells_its_running_totals(tmp_path, steps_in_a_sum):
    eccodes = pytest.importorskip("eccodes")
    amounts = [3.0, 1, 4, 1, 5, 2]
    with (tmp_path / "a.grib").open("wb") as file:
        for end in range(1, 7):
            start = (end - 1) // steps_in_a_sum * steps_in_a_sum
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
            keys = {"paramId": 228, "stepType": "accum", "stepRange": f"{start}-{end}"}
            for key, value in keys.items():
                eccodes.codes_set(message, key, value)
            size = eccodes.codes_get_size(message, "values")
            eccodes.codes_set_values(message, np.full(size, sum(amounts[start:end])))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    np.testing.assert_allclose(fm.open_gridded(tmp_path / "a.grib")[:, 0, 0], amounts)


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("cmip6_noleap_prsn", None),
        ("era5_cities_daily", "pr"),
        ("era5_paris_tx3x_1940-2024", None),
        ("hadgem_360day_pr", None),
        ("hadgem_tas_2274-2299", None),
        ("rotated_pole", None),
    ],
)
def test_real_files_have_the_values_that_xarray_gives(name, variable):
    path = shared_file(f"climate/{name}.nc")
    found = fm.open_gridded(path, variable)
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        expected = xr.open_dataset(path, drop_variables="time_bnds")[found.name]
    if "lat" in expected.dims:
        expected = expected.sortby(["lat", "lon"])
    if "time" not in expected.dims:
        expected = expected.expand_dims("time")
    np.testing.assert_array_equal(found, expected.transpose("time", ...))
    np.testing.assert_array_equal(found["time"], expected["time"])


def test_files_of_other_levels_or_models_are_not_joined_silently(read):
    early, late = maps()[:2], maps()[2:]
    with pytest.raises(fm.InputError, match="height 10 in .*, but height 100"):
        read(early.assign_coords(height=10.0), late.assign_coords(height=100.0))
    joined = read(early.assign_coords(level=850), late.assign_coords(pressure_level=850.0))
    xr.testing.assert_equal(joined.compute(), maps())
    with pytest.warns(fm.DataWarning, match="different models"):
        read(
            *(
                part.to_dataset().assign_attrs(source_id=name)
                for part, name in [(early, "A"), (late, "B")]
            )
        )
