import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import fmado_dist as fm

G = np.linspace(-0.2, 1, 70)
HEAT = fm.GEV(30 + 3 * G, 2, -0.25).sample(2, 0).T
RAIN = fm.GEV(40 * np.exp(0.2 * G), 12 * np.exp(0.2 * G), 0.1).sample(1, 1)[0]
EVENT = {"now": 1, "then": 0, "bootstrap": 0}


def test_the_shift_model_is_a_trend_in_the_location():
    fit = fm.fit_gev(HEAT, margins={"location": ["g"]}, covariates={"g": G}, periods=[5]).squeeze()
    found = fm.attribute_event(HEAT, G, value=fit["return_level"], **EVENT)
    then = fm.GEV(fit["location"].values, fit["scale"].values, fit["shape"].values)
    np.testing.assert_allclose(found["return_period_now"], 5, rtol=1e-6)
    chance = 1 - then.cdf(fit["return_level"].values)
    np.testing.assert_allclose(found["probability_ratio"], 0.2 / chance, rtol=1e-5)
    np.testing.assert_allclose(found["intensity_change"], fit["location_g"], rtol=1e-6)
    np.testing.assert_allclose(found["location"], fit["location"], rtol=1e-7)


def test_the_scale_model_against_a_direct_search():
    def law(p, g):
        factor = np.exp(p[3] * g / p[0])
        return stats.genextreme(-p[2], p[0] * factor, p[1] * factor)

    best = optimize.minimize(
        lambda p: -law(p, G).logpdf(RAIN).sum(), [40, 12, 0.1, 8], method="Nelder-Mead", tol=1e-9
    )
    found = fm.attribute_event(RAIN, G, value=100, model="scale", **EVENT)
    estimates = [found[name] for name in ("location", "scale", "shape", "trend")]
    np.testing.assert_allclose(estimates, best.x, rtol=1e-4)
    assert float(found["loglik"]) == pytest.approx(-best.fun)
    now, then = law(best.x, 1), law(best.x, 0)
    assert float(found["probability_ratio"]) == pytest.approx(now.sf(100) / then.sf(100), rel=1e-4)
    before = then.isf(now.sf(100))
    assert float(found["intensity_change"]) == pytest.approx(100 - before, rel=1e-4)
    assert float(found["intensity_change_percent"]) == pytest.approx(1e4 / before - 100, rel=1e-4)


@pytest.mark.parametrize("model", ["shift", "scale"])
def test_the_covariates_unit_and_origin_change_no_result(model):
    options = {"value": 100, "model": model, "bootstrap": 100}
    first = fm.attribute_event(RAIN, G, now=1, then=0, **options)
    second = fm.attribute_event(RAIN, 57 + 1.8 * G, now=58.8, then=57, **options)
    parameters = ["location", "scale", "trend"]
    xr.testing.assert_allclose(second.drop_vars(parameters), first.drop_vars(parameters))


def test_infinite_and_undefined_ratios_are_told_apart():
    fit = fm.attribute_event(HEAT[:, 0], G, value=33, **EVENT)
    end_then = float(fit["location"] - fit["scale"] / fit["shape"])
    found = fm.attribute_event(HEAT[:, 0], G, value=end_then + 0.5, now=1, then=0, bootstrap=200)
    assert found["probability_ratio"] == np.inf
    assert found["return_period_then"] == np.inf
    assert 1 < found["probability_ratio_lower"] < found["probability_ratio_upper"] == np.inf
    with pytest.warns(fm.DataWarning, match="impossible both now and then"):
        beyond = fm.attribute_event(HEAT[:, 0], G, value=end_then + 20, **EVENT)
    assert beyond["probability_ratio"].isnull()
    with pytest.warns(fm.DataWarning, match="check its unit"):
        fm.attribute_event(HEAT[:, 0] + 273, G, value=35, **EVENT)


def test_a_cold_wave_becomes_rarer():
    found = fm.attribute_event(-HEAT[::-1, 0], G, value=-34, minima=True, **EVENT)
    mirror = fm.attribute_event(HEAT[::-1, 0], G, value=34, **EVENT)
    assert found["probability_ratio"] == mirror["probability_ratio"] < 1
    assert found["intensity_change"] == -mirror["intensity_change"] > 0


def test_each_sites_limits_do_not_depend_on_the_others():
    heat = xr.DataArray(HEAT, dims=["time", "site"])
    options = {"value": 35, "now": 1, "then": 0, "bootstrap": 100}
    whole = fm.attribute_event(heat, G, **options)
    xr.testing.assert_allclose(fm.attribute_event(heat.chunk(site=1), G, **options), whole)
    assert (whole["intensity_change_lower"] < whole["intensity_change"]).all()


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (HEAT - 33, {"model": "scale"}, "values above 0"),
        (HEAT, {"value": [1, 2, 3]}, "one for each site"),
        (HEAT, {"bootstrap": 10}, "too few"),
        (HEAT[1:], {}, "one value for each of the 69"),
    ],
)
def test_bad_input(values, options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.attribute_event(values, G, **EVENT | {"value": 35} | options)
