import numpy as np
import pytest
import xarray as xr
from helpers import TESTS, simulated_maxima, z_limit

import fmado_dist as fm
from fmado_dist.fitting.margins import between_sites
from fmado_dist.fitting.margins.pooled import fit_pooled

FIELD = fm.field("brown_resnick", range=1.5, smooth=1)
GUMBEL = simulated_maxima(FIELD, fm.GEV(0, 1, 0), 24, 60, observed=0.9)


def true_margins(places):
    location = 25 + 3 * np.sin(places["lon"]) + places["alt"] / 100
    return fm.GEV(location, location / 10, -0.1)


MAXIMA = GUMBEL.copy(data=true_margins(GUMBEL).from_gumbel(GUMBEL.values))


@pytest.fixture(scope="module")
def fit():
    return fm.fit_max_stable(MAXIMA[:, :18], margins="sitewise")


def test_levels_at_the_sites_and_between_them(fit):
    levels = fit.return_level(100, MAXIMA)
    errors = (levels["return_level"] - true_margins(MAXIMA).return_level(100)) / levels[
        "return_level_se"
    ]
    assert abs(errors).max() < z_limit(24)
    assert levels.attrs["kriged_with"] == ["alt"]
    assert (levels["lower"] < levels["return_level"]).all()
    assert (levels["return_level"] < levels["upper"]).all()
    own = fit.return_level(100)
    assert own["site"].values.tolist() == MAXIMA["site"].values[:18].tolist()
    np.testing.assert_array_equal(own["upper"], levels["upper"][:18])
    without_altitude = fit.return_level(100, MAXIMA[:, 18:].drop_vars("alt"))
    assert (without_altitude["return_level_se"] > levels["return_level_se"][18:]).all()


def test_the_dependence_is_recovered(fit):
    assert not fit.problem
    for name in ("range", "smooth"):
        assert abs(fit.params[name] - FIELD.parameters[name]) < z_limit(2) * fit.stderr[name]


def test_neither_the_unit_nor_its_zero_matters(fit):
    fahrenheit = fm.fit_max_stable(1.8 * MAXIMA[:, :18] - 400, margins="sitewise")
    expected = fit.return_level(100, MAXIMA)
    found = fahrenheit.return_level(100, MAXIMA)
    for name in ("return_level", "lower", "upper"):
        np.testing.assert_allclose((found[name] + 400) / 1.8, expected[name], rtol=1e-4)
    assert fahrenheit.params["range"] == pytest.approx(fit.params["range"], rel=1e-4)


def test_it_is_saved_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = fm.load_fit(tmp_path / "fit.json")
    assert loaded == fit
    xr.testing.assert_identical(loaded.return_level(50, MAXIMA), fit.return_level(50, MAXIMA))


def test_a_version_3_fit_loads():
    fit = fm.load_fit(TESTS / "fixtures" / "fit_version_3.json")
    levels = fit.return_level(100, {"lon": [1.0], "lat": [2.0], "alt": [300]})
    assert levels["lower"] < levels["return_level"] < levels["upper"]
    assert "trend" in fit.misfit
    assert fit.limits().notnull().all(axis=None)


def test_an_older_fit_says_that_its_limits_are_narrow():
    fit = fm.load_fit(TESTS / "fixtures" / "fit_version_2.json")
    with pytest.warns(fm.DataWarning, match="too narrow"):
        limits = fit.limits().loc["shape"]
    reach = (limits["upper"] - limits["estimate"]) / fit.stderr["shape"]
    assert 1.96 < reach < 2.4


def test_a_portfolio_takes_each_places_margin(fit):
    exposure = xr.ones_like(MAXIMA[0, :18]).where(MAXIMA["site"][:18] == "s3", 0)
    gev = fit.gev(exposure)
    by_hand = fm.portfolio_loss(
        fit.field, exposure[[3]], fm.GEV(gev.location[3], gev.scale[3], gev.shape[3]), 2
    )
    assert fm.portfolio_loss(fit, exposure[[3]], power=2)["expected_loss"] == pytest.approx(
        by_hand["expected_loss"]
    )
    far_away = exposure[[3]].drop_vars("alt").assign_coords(lon=("site", [9.0]))
    with pytest.warns(fm.MisfitWarning) as caught:
        fm.portfolio_loss(fit, far_away, power=2)
    assert "100% of the exposure lies away from the sites" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("place", "message"),
    [({"lon": [52.0]}, "far outside the sites"), ({"alt": [3000]}, "alt is far outside")],
)
def test_extrapolation_warns(fit, place, message):
    with pytest.warns(fm.MisfitWarning, match=message):
        fit.return_level(100, {"lon": [2.0], "lat": [2.0], "alt": [500]} | place)


def test_limits_below_zero_warn():
    sizes = np.exp(np.random.default_rng(0).normal(size=10))
    fit = fm.fit_max_stable(MAXIMA[:, :10].drop_vars("alt") * sizes, margins="sitewise")
    with pytest.warns(fm.MisfitWarning, match="lower limit is below 0"):
        fit.return_level(100, MAXIMA[:, 10:])


def test_the_correlation_is_that_of_the_average_site(fit):
    average = fm.GEV(*(fit.params[name] for name in ("location", "scale", "shape")))
    curve = fm.correlation_interval(fit, [1.0], power=2)
    assert curve["correlation"].item() == pytest.approx(
        fm.power_correlation(fit.field, average, 2, 1)
    )
    assert curve["lower"] < curve["correlation"] < curve["upper"]


def test_many_sites_are_kriged_from_those_nearby(fit, monkeypatch):
    expected = fit.return_level(100, MAXIMA[:, 18:])
    monkeypatch.setattr(between_sites, "_MOST_SITES_AT_ONCE", 16)
    monkeypatch.setattr(between_sites, "_NEIGHBOURS", 12)
    found = fit.return_level(100, MAXIMA[:, 18:])
    gaps = abs(found["return_level"] - expected["return_level"])
    assert (gaps > 0).any()
    assert (gaps < expected["return_level_se"]).all()


def test_pooling_follows_how_much_the_sites_differ():
    gumbel = np.random.default_rng(0).gumbel(size=(200, 40))
    alone = fm.fit_gev(gumbel.T, periods=[])
    alike = fit_pooled(gumbel).point
    assert alike[:, 1].std() < np.log(alone["scale"]).std() / 2
    assert alike[:, 2].std() < alone["shape"].std() / 2

    log_scales = np.zeros(200)
    log_scales[0] = np.log(4)
    odd_one = fit_pooled(np.exp(log_scales)[:, None] * gumbel)
    assert abs(odd_one.point[0, 1] - np.log(4)) < z_limit(1) * np.sqrt(odd_one.covariance[0, 1, 1])
    assert odd_one.point[0, 1] > np.log(2)


def test_a_site_with_one_value_has_a_wide_margin():
    maxima = MAXIMA[:, :10].copy()
    maxima[:, 0] = np.nan
    maxima[0, 0] = 60
    with pytest.warns(fm.DataWarning, match="1 site has under 5 values"):
        fit = fm.fit_max_stable(maxima.drop_vars("alt"), margins="sitewise")
    errors = fit.return_level(10)["return_level_se"]
    assert errors[0] > 2 * errors[1:].max()
    assert fit.gev().scale[0] < 1.5 * fit.gev().scale[1:].max()
    beside = {"lon": [maxima["lon"][0].item() + 0.1], "lat": [maxima["lat"][0].item()]}
    assert fit.gev(beside).location < fit.gev().location[1:].max()


def test_one_shape_and_a_known_shape():
    shared = fm.fit_max_stable(MAXIMA[:, :8], margins="sitewise", one_shape=True)
    assert np.ptp(shared.gev().shape) == 0
    known = fm.fit_max_stable(MAXIMA[:, :8], margins="sitewise", fixed={"shape": 0})
    assert not known.gev().shape.any()
    assert known.stderr["shape"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"one_shape": True}, 'are for margins="sitewise"'),
        ({"margins": "sitewise", "site_covariates": ["altt"]}, "Did you mean 'alt'"),
        ({"margins": "sitewise", "fixed": {"scale": 3}}, "unknown parameter 'scale'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.fit_max_stable(MAXIMA, **options)
