"""Hourly gust files shaped like ERA5's, simulated with known parameters."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from fmado_dist._checks import Floats, whole
from fmado_dist._files import make_folder, replacing
from fmado_dist.data.grids.pieces import read_box
from fmado_dist.errors import InputError, missing_extra
from fmado_dist.models.fields.base import Field, simulation_sites
from fmado_dist.models.fields.registry import field as make_field
from fmado_dist.models.gev import GEV

CASE_STUDY_BOX = (5.75, 49.0, 12.0, 52.0)
_STORMS = 26  # in each half of the year
_SUMMER = 0.75


def simulate_era5(
    folder: str | os.PathLike[str],
    first_year: int = 1979,
    last_year: int = 2019,
    *,
    bbox: Sequence[float] = CASE_STUDY_BOX,
    field: Field | None = None,
    margins: GEV | None = None,
    seed: int = 0,
) -> list[Path]:
    """Write a NetCDF file of **simulated** hourly gusts for each year, at 0.25°.

    The maxima of each whole October-March season follow `field` with `margins` exactly: they
    are the largest of 26 independent storms. Nothing else about the hours is realistic. The
    defaults are the fit of Koch (2024), and take 12 MB a year.

    Returns
    -------
    list of Path
        The files, ``simulated_gusts_YEAR.nc``.
    """
    try:
        import netCDF4  # noqa: F401
    except ImportError:
        raise missing_extra("Writing NetCDF", "era5") from None
    field, margins = (
        field or make_field("brown_resnick", range=3.39, smooth=0.81),
        margins or GEV(25.71, 3.03, -0.12),
    )
    years = range(
        whole("first_year", first_year, 1700, 2200),
        whole("last_year", last_year, first_year, 2200) + 1,
    )
    west, south, east, north = read_box(bbox) or ()
    lat, lon = np.arange(north, south - 1e-9, -0.25), np.arange(west, east + 1e-9, 0.25)
    coords = simulation_sites(np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2))
    paths = [make_folder(Path(folder)) / f"simulated_gusts_{year}.nc" for year in years]
    for path in filter(Path.exists, paths):
        raise InputError(f"{path} exists; left as it is")

    rng = np.random.default_rng(whole("seed", seed))
    halves = (
        np.datetime64(f"{years[0] - 1}-10") + np.arange(2 * len(years) + 2) * np.timedelta64(6, "M")
    ).astype("datetime64[h]")
    peaks = margins.from_frechet(field.sample(coords, _STORMS * (halves.size - 1), rng) / _STORMS)
    peaks = (
        np.maximum(peaks, 0.1) * np.resize(np.repeat([1, _SUMMER], _STORMS), len(peaks))[:, None]
    )
    storm, strength = _storm_of_each_hour(np.diff(halves).astype(int), rng)
    label = f"not ERA5: October-March maxima follow {field!r} with {margins!r}"
    attributes = {
        "units": "m s**-1",
        "long_name": "Simulated 10 metre wind gust",
        "GRIB_stepType": "max",
    }
    for year, path in zip(years, paths, strict=True):
        times = np.arange(f"{year}-01-01", f"{year + 1}-01-01", dtype="datetime64[h]")
        hour = (times - halves[0]).astype(int) - 1  # a stamp ends its hour
        gusts = (
            (peaks[storm[hour]] * strength[hour, None])
            .astype(np.float32)
            .reshape(-1, lat.size, lon.size)
        )
        axes = {"valid_time": times.astype("datetime64[ns]"), "latitude": lat, "longitude": lon}
        dataset = xr.Dataset(
            {"fg10": (list(axes), gusts, attributes)}, {**axes, "number": 0}, {"simulated": label}
        )
        with replacing(path) as scratch:
            dataset.to_netcdf(scratch, engine="netcdf4")
    return paths


def _storm_of_each_hour(lengths: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, Floats]:
    """Return each hour's storm, and its share of that storm's peak."""
    hours = np.concatenate(
        [np.diff(np.arange(_STORMS + 1) * length // _STORMS) for length in lengths]
    )
    storm, peak_hour = (
        np.repeat(np.arange(hours.size), hours),
        np.cumsum(hours) - rng.integers(1, hours + 1),
    )
    return storm, 0.3 + 0.7 * np.exp(-np.square((np.arange(storm.size) - peak_hour[storm]) / 12))
