import warnings
import zipfile

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import shared_file

import fmado_dist as fm
from fmado_dist.data.grids import files as grid_files

pytest.importorskip("netCDF4", reason="needs the `era5` extra")

TIMES = pd.date_range("2000-03-31", periods=48, freq="h").as_unit("ns")
AXES = {"time": TIMES, "lat": [50.0, 50.1, 50.2], "lon": [-0.5, -0.25, 0.0, 0.25]}
TRUTH = xr.DataArray(np.random.default_rng(0).uniform(1, 30, (48, 3, 4)), AXES, list(AXES))


def as_cds(values=TRUTH, name="fg10", clock="valid_time"):
    values = values.assign_coords(lon=values["lon"] % 360).sortby("lon")
    values = values.isel(lat=slice(None, None, -1))
    values = values.assign_coords(lat=values["lat"].astype("float32"), number=0)
    return values.rename(time=clock, lat="latitude", lon="longitude").to_dataset(name=name)


def write_old(path, values):
    packing = {"dtype": "int16", "_FillValue": -32767, "add_offset": float(values.mean())}
    packing["scale_factor"] = float(values.max() - values.min()) / 30000
    as_cds(values, clock="time").to_netcdf(path, format="NETCDF3_64BIT", encoding={"fg10": packing})
    return path


def test_new_files_in_any_order_are_lazy(tmp_path):
    for name, part in (("a.nc", slice(30, 48)), ("b.nc", slice(0, 30))):
        as_cds(TRUTH[part]).to_netcdf(tmp_path / name)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
        found = fm.open_gridded(tmp_path)
    xr.testing.assert_equal(found.compute(), TRUTH)
    assert found.attrs["stamp"] == "end"
    boxed = fm.open_gridded(str(tmp_path / "*.nc"), "10fg", (-0.25, 50.1, 0, 51))
    xr.testing.assert_equal(boxed.compute(), TRUTH[:, 1:, 1:3])


def test_old_files_that_overlap_with_their_own_packing(tmp_path):
    values = TRUTH.copy()
    values[40:] *= 3
    gap = values[:30].where(values["time"] != TIMES[25])
    paths = [
        write_old(tmp_path / "a.nc", gap),
        write_old(tmp_path / "b.nc", values[20:]),
        write_old(tmp_path / "c.nc", values[22:28]),
    ]
    xr.testing.assert_allclose(fm.open_gridded(paths).compute(), values, atol=0.002)
    write_old(paths[2], values[22:28] + 1)
    with pytest.raises(
        fm.InputError, match="a.nc and .*c.nc overlap, and disagree by 1 at 2000-03-31T22:00"
    ):
        fm.open_gridded(paths)


def test_experiment_versions_are_merged_never_added(tmp_path):
    versions = [TRUTH.where(TRUTH["time"] >= TIMES[20]) + (TRUTH["time"] < TIMES[30]), TRUTH[:30]]
    both = xr.concat(versions, pd.Index([5, 1], name="expver"), join="outer")
    as_cds(both.transpose("time", ...)).to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_equal(fm.open_gridded(tmp_path / "a.nc").compute(), TRUTH)


def test_components_in_a_zip_that_tries_to_escape_and_zarr(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.nc", "w") as archive:
        for name, share in (("u10", 0.6), ("v10", -0.8), ("tp", 1)):
            as_cds(TRUTH * share, name).to_netcdf(tmp_path / "member")
            archive.write(tmp_path / "member", f"../../{name}.nc")
    speed = fm.open_gridded(tmp_path / "download.nc", "wind_speed", scratch=tmp_path / "a" / "b")
    xr.testing.assert_allclose(speed.compute(), TRUTH)
    assert speed.attrs["stamp"] == "instant"
    assert not list(tmp_path.rglob("u10.nc"))
    for variable, message in (
        (None, "choose a variable from u10, v10, tp, wind_speed"),
        ("u1O", "Known: u10, v10, tp"),
    ):
        with pytest.raises(fm.InputError, match=f"download.nc.*{message}"):
            fm.open_gridded(tmp_path / "download.nc", variable)
    as_cds().to_zarr(tmp_path / "gusts.zarr", consolidated=False)
    xr.testing.assert_equal(fm.open_gridded(tmp_path / "gusts.zarr").compute(), TRUTH)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr_without_consolidated_metadata_opens_quietly(tmp_path, zarr_format):
    as_cds().to_zarr(tmp_path / "gusts.zarr", consolidated=False, zarr_format=zarr_format)
    with warnings.catch_warnings(action="error"):
        found = fm.open_gridded(tmp_path / "gusts.zarr")
    xr.testing.assert_equal(found.compute(), TRUTH)


def test_unpacked_size_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(grid_files, "_ALWAYS_ALLOWED", 1000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.nc", b"CDF" + bytes(10**7))
    with pytest.raises(fm.InputError, match="a.zip unpacks to 10,000,003 bytes"):
        fm.open_gridded(tmp_path / "a.zip")


def write_grib(path, values):
    """Write forecasts from 06 and 18 UTC, with steps 1 to 12, as ERA5 has its gusts."""
    eccodes = pytest.importorskip("eccodes")
    with path.open("wb") as file:
        for field in values:
            valid = pd.Timestamp(field["time"].values)
            step = (valid.hour - 7) % 12 + 1
            start = valid - pd.Timedelta(hours=step)
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
            keys = {"Ni": 4, "Nj": 3, "bitsPerValue": 24, "paramId": 49, "stepType": "max"}
            keys |= {
                "stepRange": f"{step - 1}-{step}",
                "dataDate": int(f"{start:%Y%m%d}"),
                "dataTime": 100 * start.hour,
            }
            corners = {
                "latitudeOfFirst": 50.2,
                "latitudeOfLast": 50,
                "longitudeOfFirst": -0.5,
                "longitudeOfLast": 0.25,
            }
            keys |= {f"{key}GridPointInDegrees": value for key, value in corners.items()}
            keys |= {"iDirectionIncrementInDegrees": 0.25, "jDirectionIncrementInDegrees": 0.1}
            for key, value in keys.items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, field.values[::-1].ravel())
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


def test_grib_with_times_and_steps(tmp_path):
    paths = [
        write_grib(tmp_path / "a.grib", TRUTH[:24]),
        write_grib(tmp_path / "b.grib", TRUTH[24:]),
    ]
    found = fm.open_gridded(paths)
    xr.testing.assert_allclose(found.compute(), TRUTH)
    assert found.attrs["stamp"] == "end"
    assert sorted(tmp_path.iterdir()) == paths


@pytest.mark.parametrize("kind", ["old", "new", "grib", "zip"])
def test_truncated_files_are_named(tmp_path, kind):
    path = tmp_path / "cut"
    if kind == "old":
        write_old(path, TRUTH)
    elif kind == "grib":
        write_grib(path, TRUTH)
    else:
        as_cds().to_netcdf(path)
    if kind == "zip":
        content = path.read_bytes()
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("a.nc", content)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(fm.InputError, match="cut is truncated or damaged"):
        fm.open_gridded(path)


def test_other_bad_input(tmp_path):
    as_cds().to_netcdf(tmp_path / "a.nc")
    as_cds(TRUTH[:, :2]).to_netcdf(tmp_path / "b.nc")
    as_cds(name="t2m").to_netcdf(tmp_path / "c.nc")
    as_cds(TRUTH.expand_dims(level=[1, 2])).to_netcdf(tmp_path / "d.nc")
    (tmp_path / "e.nc").write_text("<html>")
    for names, bbox, message in [
        ("a", (10, 50, 11, 51), "a.nc has no values in the box"),
        ("a", (0, 52, 1, 49), "north of bbox"),
        ("ab", None, "grids differ: .*a.nc has 3 × 4.*b.nc has 2 × 4"),
        ("ac", None, "c.nc has no 'fg10'"),
        ("d", None, "2 values of 'level'"),
        ("e", None, "e.nc is not NetCDF"),
        ("f", None, "no file"),
    ]:
        with pytest.raises(fm.InputError, match=message):
            fm.open_gridded([tmp_path / f"{name}.nc" for name in names], bbox=bbox)


@pytest.mark.parametrize(
    "name",
    [
        "era5_t2m_uk_2019-03.grib",
        "ifs_forecast_gust.grib",
        "newcds_stepType-max_mixed_expver.nc",
        "newcds_u10_v10_grid.nc",
        "newcds_zip_named_nc.nc",
        "oldcds_t2m_global_day1.nc",
        "oldcds_t2m_global_day2.nc",
        "oldcds_u10_v10_hourly_2020_point.nc",
    ],
)
def test_real_files_have_the_values_that_xarray_gives(name, tmp_path):
    path = shared_file(f"era5/{name}")
    members = [path]
    if zipfile.is_zipfile(path):
        zipfile.ZipFile(path).extractall(tmp_path)
        members = list(tmp_path.iterdir())
    for member in members:
        dataset = xr.open_dataset(
            member, backend_kwargs={"indexpath": ""} if name.endswith("grib") else {}
        )
        for variable, expected in dataset.sortby("latitude").items():
            found = fm.open_gridded(path, variable)
            np.testing.assert_array_equal(found, expected)
            np.testing.assert_array_equal(
                found["time"], dataset.get("valid_time", dataset.get("time"))
            )
            np.testing.assert_allclose(found["lon"], dataset["longitude"])


def test_real_files_with_different_packing_survive_being_saved(tmp_path):
    paths = [shared_file(f"era5/oldcds_t2m_global_day{day}.nc") for day in (2, 1)]
    fm.open_gridded(paths).to_netcdf(tmp_path / "both.nc")
    expected = [xr.open_dataset(path)["t2m"].values[0, ::-1] for path in paths[::-1]]
    np.testing.assert_array_equal(xr.open_dataarray(tmp_path / "both.nc"), expected)
