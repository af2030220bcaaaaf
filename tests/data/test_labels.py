import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import simulated_maxima

import fmado_dist as fm

FIELD = fm.field("brown_resnick", range=2, smooth=1)
MAXIMA = simulated_maxima(FIELD, fm.GEV(30, 5, 0.1), 6, 40)
STATIONS = MAXIMA["site"].to_dataframe().drop(columns="site")
GRID = xr.DataArray(
    np.random.default_rng(0).gumbel(size=(40, 3, 3)) + 10 * np.arange(9).reshape(3, 3),
    {"lat": [0, 1, 2], "lon": [0, 1, 2]},
    ("time", "lat", "lon"),
)


def test_sites_that_are_numbered_from_one_keep_their_numbers():
    days = np.log(FIELD.sample([0, 0.1, 3, 6], 1000, rng=0))
    daily = xr.DataArray(days, {"station": [1, 2, 3, 4]}, ("day", "station"))
    expected = fm.failure_probability(days, [1], [0]).probability
    assert fm.failure_probability(daily, [2], [1]).probability == expected
    assert (
        fm.failure_probability(daily, daily["station"][1:2], daily["station"][0]).probability
        == expected
    )


@pytest.mark.parametrize(
    "coords",
    [
        STATIONS[::-1],
        STATIONS[::-1].rename_axis("id").reset_index(),
        STATIONS.rename_axis("Station").reset_index().sort_values("lon"),
        STATIONS[["lat", "alt", "lon"]].rename(columns={"lat": "Latitude", "lon": "Longitude"}),
        pd.concat([STATIONS, STATIONS.rename(index=str.upper) + 9]),
        STATIONS[["lon", "lat"]].set_axis([0, 1], axis=1)[::-1],
        STATIONS[::-1].to_xarray().rename(site="station"),
        xr.DataArray(STATIONS[["lat", "lon"]][::-1]),
        {"lon": STATIONS["lon"], "lat": STATIONS["lat"][::-1]},
        STATIONS.reset_index(drop=True),
    ],
)
def test_any_table_of_places_is_matched_by_label(coords):
    xr.testing.assert_allclose(
        fm.binned_madogram(MAXIMA.to_pandas(), 4, coords=coords), fm.binned_madogram(MAXIMA, 4)
    )


def test_a_table_of_places_brings_its_covariates_and_must_have_every_site():
    trend = {"location": ["alt"]}
    fit = fm.fit_max_stable(MAXIMA.to_pandas(), margins=trend, coords=STATIONS[::-1])
    assert fit == fm.fit_max_stable(MAXIMA, margins=trend)
    with pytest.raises(fm.InputError, match="none for 's0'"):
        fm.fit_max_stable(MAXIMA.to_pandas(), coords=STATIONS.rename(index={"s0": "other"}))


WIDE = MAXIMA.to_pandas().rename_axis(index="Year", columns="station")
LONG = WIDE.stack().rename("peak")


@pytest.mark.parametrize(
    "table",
    [
        WIDE.reset_index(),
        WIDE.T,
        WIDE.T.rename_axis(index=None, columns=None).rename(columns=str),
        LONG,
        LONG.reset_index(),
        LONG.reset_index().set_index("station"),
        LONG.reset_index().pivot(index="Year", columns="station"),
    ],
)
def test_a_frame_may_be_wide_long_or_on_its_side(table):
    expected = fm.fit_gev(WIDE)["location"].to_series()
    assert fm.fit_gev(table)["location"].to_series().to_dict() == pytest.approx(expected.to_dict())


def test_the_margins_of_a_fit_follow_labels():
    gev = fm.fit_max_stable(MAXIMA, margins={"location": ["alt"]}).gev(MAXIMA)
    np.testing.assert_array_equal(gev.cdf(MAXIMA[:, ::-1].T), gev.cdf(MAXIMA.values)[:, ::-1].T)


def test_dimensions_that_tell_nothing_are_refused():
    with pytest.raises(fm.InputError, match="cannot tell which"):
        fm.fit_gev(xr.DataArray(MAXIMA.values, dims=("a", "b")))


def test_a_gev_follows_the_labels_of_its_parameters_and_its_values():
    fit = fm.fit_gev(GRID)
    plain = fm.GEV(fit["location"].values, fit["scale"].values, fit["shape"].values)
    labelled = fm.GEV(fit["location"], fit["scale"].T, fit["shape"][::-1])
    expected = GRID.copy(data=plain.cdf(GRID.values))
    for arrange in (
        lambda values: values.transpose("lon", "time", "lat"),
        lambda values: values.isel(lat=[2, 0]),
        lambda values: values.rename(lon="longitude", lat="latitude").T,
    ):
        np.testing.assert_allclose(labelled.cdf(arrange(GRID)), arrange(expected))
        np.testing.assert_allclose(labelled.quantile(arrange(expected)), arrange(GRID))


def test_a_gev_follows_the_columns_of_a_table():
    gev = fm.GEV(pd.Series({"a": 0, "b": 10}), pd.Series({"b": 2, "a": 1}), 0)
    np.testing.assert_allclose(
        gev.to_gumbel(pd.DataFrame({"b": [12, 14], "a": [1, 2]})), [[1, 1], [2, 2]]
    )
    with pytest.raises(fm.InputError, match="none for 'c'"):
        gev.cdf(pd.DataFrame({"a": [1], "c": [2]}))


def test_tables_are_paired_by_their_columns():
    x = MAXIMA.to_pandas()
    y = x + np.random.default_rng(1).normal(size=x.shape)
    np.testing.assert_array_equal(
        fm.lambda_madogram(x, y[y.columns[::-1]], 0.5), fm.lambda_madogram(x, y, 0.5)
    )


def test_a_field_takes_longitude_first_from_a_table():
    field = fm.field("smith", cov11=1, cov22=9)
    places = STATIONS[["lon", "lat"]]
    np.testing.assert_array_equal(
        field.sample(places[["lat", "lon"]], 3, 0), field.sample(places.values, 3, 0)
    )


def test_the_sea_is_left_out_with_a_count():
    land = GRID.where(GRID["lon"] > 0)
    with pytest.warns(fm.DataWarning, match="3 of 9 cells"):
        clusters = fm.cluster_sites(land, 2)
    assert clusters["lon"].values.tolist() == [1, 2] * 3


def test_a_grid_with_other_names_is_pooled_by_lag():
    renamed = GRID.rename(lon="x", lat="y", time="year").transpose("x", "year", "y")
    found = fm.empirical_correlation(renamed, 1, "lag").transpose("lag_lat", "lag_lon")
    xr.testing.assert_allclose(found, fm.empirical_correlation(GRID, 1, "lag"))
