import numpy as np
import pytest
import xarray as xr
from helpers import real_sites, simulated_maxima, z_limit
from scipy import stats

import fmado_dist as fm

FIELD = fm.field("brown_resnick", range=3, smooth=1)


@pytest.fixture(scope="module")
def maxima():
    values = simulated_maxima(FIELD, fm.GEV(30, 5, 0.1), 12, 60, 0.95)
    return (values * (1 + values["lon"] / 8)).assign_attrs(units="mm")


@pytest.fixture(scope="module")
def fit(maxima):
    return fm.fit_max_stable(maxima, "brown_resnick", "sitewise", site_covariates=[])


def test_gauges_keep_their_values_and_gaps_are_filled(fit, maxima):
    year = int(maxima["time"][maxima.isnull().any("site").argmax("time")])
    observed = maxima.sel(time=year)
    found = fm.conditional_quantiles(fit, maxima, year, maxima, samples=100)
    assert found.attrs == {"n_given": observed.count(), "units": "mm"}
    np.testing.assert_array_equal((found == observed).all("quantile"), observed.notnull())
    np.testing.assert_array_equal((found.diff("quantile") > 0).all("quantile"), observed.isnull())
    xr.testing.assert_equal(
        found, fm.conditional_quantiles(fit, observed, year, maxima, samples=100)
    )


def test_one_gauge_gives_the_closed_form_in_the_datas_units(fit, maxima):
    gauge, target = (maxima.isel(site=[index]) for index in (0, 1))
    draws = fm.sample_conditional(fit, gauge, 1903, target, samples=5000).values.ravel()
    u = fit.gev(gauge).cdf(gauge.sel(time=1903).values)
    v = fit.gev(target).cdf(draws)
    pair = fit.field.pair(*[[one["lon"].item(), one["lat"].item()] for one in (gauge, target)])
    chances = (pair.cdf(u + 1e-7, v) - pair.cdf(u - 1e-7, v)) / 2e-7
    assert stats.kstest(chances, "uniform").pvalue > 1e-4


@pytest.mark.long
def test_a_grid_gives_a_map_whose_quantiles_are_those_of_the_draws(maxima):
    fit = fm.fit_max_stable(maxima, "brown_resnick", {"location": ["lon"], "scale": ["lon"]})
    grid = xr.Dataset(coords={"lon": np.linspace(0, 4, 10), "lat": np.linspace(0, 4, 7)})
    gauges = maxima[:, :5]
    found = fm.conditional_quantiles(fit, gauges, 1910, grid, [0.2, 0.9], samples=2000)
    assert found.dims == ("quantile", "lat", "lon")
    draws = fm.sample_conditional(fit, gauges, 1910, grid, samples=2000, seed=1)
    chance = found["quantile"]
    scores = ((draws < found).mean("sample") - chance) / np.sqrt(2 * chance * (1 - chance) / 2000)
    assert abs(scores).max() < z_limit(scores.size)


def test_what_cannot_be_given_is_refused(fit, maxima):
    place = {"lon": [1], "lat": [1]}
    cases = {
        "not one of the maxima's times": (fit, maxima, 2000),
        "no site has a value": (fit, maxima.where(maxima["time"] > 1900), 1900),
        "at site 's0' is all but impossible": (fit, maxima.where(maxima.site != "s0", -999), 1900),
        "in inch, and the fit is in mm": (fit, maxima.assign_attrs(units="inch"), 1900),
        "no units": (fm.fit_max_stable(maxima, "brown_resnick", "ranks"), maxima, 1900),
    }
    for message, arguments in cases.items():
        with pytest.raises(fm.InputError, match=message):
            fm.sample_conditional(*arguments, place)
    with pytest.raises(fm.InputError, match="at least 5000"):
        fm.conditional_quantiles(fit, maxima, 1900, place, [0.999])


@pytest.mark.long
def test_unlikely_values_and_negative_results_warn(fit, maxima):
    place = {"lon": [1], "lat": [1]}
    wild = fit.gev(maxima).from_frechet(np.r_[1e6, np.ones(11)])
    with pytest.warns(fm.DataWarning, match="very unlikely .* at site 's0'"):
        fm.sample_conditional(fit, 0 * maxima.fillna(0) + wild, "1900", place, samples=3)
    uneven = maxima * np.where(np.arange(12) % 2, 1, 30)
    uneven_fit = fm.fit_max_stable(uneven, "brown_resnick", "sitewise")
    with pytest.warns(fm.MisfitWarning, match="results are below 0"):
        fm.conditional_quantiles(uneven_fit, uneven, 1900, place, samples=100)


def test_margins_in_time_must_be_those_of_the_year(maxima):
    warmth = xr.DataArray(np.linspace(0, 1, 60), {"time": maxima["time"]})
    settings = {"in_time": {"location": ["warmth"]}, "covariates": {"warmth": warmth}}
    fit = fm.fit_max_stable(maxima + 5 * warmth, "brown_resnick", "sitewise", **settings)
    place = {"lon": [1], "lat": [1]}
    assert fm.sample_conditional(fit, maxima + 5 * warmth, 1959, place, samples=3).size == 3
    with pytest.raises(fm.InputError, match=r"fit again with at=\{'warmth': 0\}"):
        fm.sample_conditional(fit, maxima, 1900, place)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["extremal_t", "brown_resnick"])
def test_intervals_cover_held_out_swiss_stations(model):
    rain = real_sites("rainfall_maxima")
    is_held_out = np.arange(rain.sizes["site"]) % 4 == 0
    kept = rain.isel(site=~is_held_out)
    held_out = rain.isel(site=is_held_out)
    fit = fm.fit_max_stable(kept, model, "sitewise")
    covered = []
    for year in rain["time"].values.tolist():
        lower, upper = fm.conditional_quantiles(
            fit, kept, year, held_out, [0.05, 0.95], samples=100
        )
        covered.append((lower <= held_out.sel(time=year)) & (held_out.sel(time=year) <= upper))
    print(f"{model}: {np.mean(covered):.3f} of {np.size(covered)}")
    assert 0.85 <= np.mean(covered) <= 0.95
