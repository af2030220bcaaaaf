import numpy as np
import pytest
from helpers import real_sites, z_limit
from scipy import optimize, stats

import fmado_dist as fm

SWISS_LIMITS = {
    "S7": (60.4796, 183.9522),
    "S46": (56.0446, 97.7571),
    "S166": (60.2293, 299.4737),
    "S284": (49.8432, 134.818),
}


def test_the_limits_of_the_swiss_rainfall():
    maxima = real_sites("rainfall_maxima", sites=list(SWISS_LIMITS))
    fit = fm.fit_gev(maxima, periods=[100]).squeeze()
    found = np.c_[fit["lower"], fit["upper"]]
    np.testing.assert_allclose(found, list(SWISS_LIMITS.values()), rtol=1e-5)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.2])
def test_at_each_limit_the_profile_has_fallen_by_the_quantile(shape):
    values = fm.GEV(30, 5, shape).sample(60, rng=0)
    fit = fm.fit_gev(values, periods=[50], level=0.9).squeeze()

    def cost(point, level):
        scale, xi = np.exp(point[0]), point[1]
        location = level - fm.GEV(0, scale, xi).return_level(50)
        return min(stats.genextreme.nnlf((-xi, location, scale), values), 1e9)

    for level in (fit["lower"].item(), fit["upper"].item()):
        starts = [(np.log(5), xi) for xi in np.linspace(-0.4, 0.6, 21)]
        start = min(starts, key=lambda point: cost(point, level))
        best = optimize.minimize(cost, start, args=(level,), method="Nelder-Mead")
        drop = fit["loglik"].item() + best.fun
        assert drop == pytest.approx(stats.chi2.ppf(0.9, 1) / 2, abs=2e-3)


def test_the_limits_cover_at_40_years():
    runs = 600
    gev = fm.GEV(30, 8, 0.1)
    fit = fm.fit_gev(gev.sample(40 * runs, rng=0).reshape(40, runs), periods=[100])
    covered = (fit["lower"] < gev.return_level(100)) & (gev.return_level(100) < fit["upper"])
    assert abs(covered.mean() - 0.95) < z_limit(1) * np.sqrt(0.95 * 0.05 / runs)


def test_a_shape_below_minus_a_half_has_no_errors():
    values = np.c_[fm.GEV(0, 1, -0.7).sample(300, rng=0), fm.GEV(0, 1, 0).sample(300, rng=1)]
    with pytest.warns(fm.DataWarning, match="1 site has a shape below"):
        fit = fm.fit_gev(values, periods=[100]).squeeze()
    assert fit["flag"].values.tolist() == [4, 0]
    assert fit["return_level"].notnull().all()
    for name in ("shape_se", "return_level_se", "lower", "upper"):
        assert fit[name].isnull().values.tolist() == [True, False]


def test_a_mass_at_zero_is_censored():
    gev = fm.GEV(2, 4, 0.1)
    values = np.maximum(gev.sample(3000, rng=0), 0)
    with pytest.warns(fm.DataWarning, match="mass at zero"):
        fit = fm.fit_gev(values, periods=[1.05, 100])
    assert fit["flag"] == 5
    for name in ("location", "scale", "shape"):
        assert abs(fit[name] - getattr(gev, name)) < z_limit(3) * fit[f"{name}_se"]
    assert fit["return_level"].sel(period=1.05) == 0


def test_a_trend_draws_a_warning():
    values = np.random.default_rng(0).gumbel(size=(50, 4)) + np.linspace(0, 3, 50)[:, None]
    with pytest.warns(fm.MisfitWarning, match="trend in time.*rise at 4 sites"):
        fm.fit_gev(values)
