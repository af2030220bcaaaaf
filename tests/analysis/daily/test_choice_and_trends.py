import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import SIMULATED, reference, z_limit
from scipy import optimize, special, stats

import fmado_dist as fm

TIMES = pd.date_range("1990", "2019-12-31")
G = pd.Series(np.linspace(0, 1, 30), np.arange(1990, 2020))
OF_DAYS = G[TIMES.year].values


def days(scale):
    values = stats.genpareto(0.1).rvs(TIMES.size, random_state=0) * scale
    return xr.DataArray(values, {"time": TIMES})


def test_the_mean_residual_life_equals_evds():
    rows = pd.DataFrame(reference("simulated/evd_mrlplot.csv"))
    daily = fm.read_sites(SIMULATED / "simulated_daily.csv", sites=["sim1"])
    found = fm.threshold_choice(daily, rows["threshold"], rounding=0, clustered=False).squeeze()
    np.testing.assert_allclose(found["mean_excess"], rows["mrl"], rtol=1e-10)
    upper = found["mean_excess"] + stats.norm.ppf(0.975) * found["mean_excess_se"]
    np.testing.assert_allclose(upper, rows["upper"], rtol=1e-10)


def test_the_diagnostics_find_a_known_threshold_and_run(tmp_path):
    rng = np.random.default_rng(0)
    # Uniform up to 1, and a Pareto tail above. Each value comes back three days later.
    peaks = np.where(
        rng.random(TIMES.size) < 0.01, 1 + rng.pareto(4, TIMES.size), rng.random(TIMES.size)
    )
    daily = xr.DataArray(np.maximum(peaks, 0.9999 * np.roll(peaks, 3)), {"time": TIMES})
    thresholds = [0.9, 0.95, 1, 1.05, 1.1, 1.2]
    choice = fm.threshold_choice(daily, thresholds, runs=[1, 2, 3]).squeeze("site")
    assert choice["stable_from"] == 1
    at_one = choice.isel(candidate=2)
    assert at_one["runs_index"].sel(run=1) > 0.9
    assert abs(at_one["runs_index"].sel(run=3) - 0.5) < 0.05
    fit = fm.fit_gpd(daily, 1).squeeze()
    assert at_one["shape_se"] == fit["shape_se"]
    assert at_one["modified_scale"] == fit["scale"] - fit["shape"]
    figure = fm.plot_threshold_choice(choice, out=tmp_path / "choice.png")
    assert "steady, within its errors, from 1" in figure.get_suptitle()


@pytest.mark.parametrize("key", ["scale", "log_scale"])
def test_a_trend_in_the_scale_against_a_direct_search(key):
    daily = days(1 + 0.5 * OF_DAYS)
    options = {"margins": {key: ["g"]}, "covariates": {"g": G}, "clustered": False}
    fit = fm.fit_gpd(daily, 4, periods=[50], at={"g": 0.9}, **options).squeeze()
    exceeds = daily.values > 4

    def law(p, g):
        return stats.genpareto(
            p[2], 4, p[0] + p[1] * g if key == "scale" else p[0] * np.exp(p[1] * g)
        )

    def cost(p):
        return -law(p, OF_DAYS[exceeds]).logpdf(daily[exceeds]).sum()

    best = optimize.minimize(cost, [1.4, 0.3, 0.1], method="Nelder-Mead", tol=1e-9)
    np.testing.assert_allclose([fit["scale"], fit[f"{key}_g"], fit["shape"]], best.x, rtol=1e-4)
    assert float(fit["loglik"]) == pytest.approx(-best.fun)

    def rate(g):
        return special.expit(special.logit(fit["rate"].item()) + fit["logit_rate_g"].item() * g)

    assert np.sum((exceeds - rate(OF_DAYS)) * OF_DAYS) == pytest.approx(0, abs=1e-6)
    below = 1 - rate(0.9) * law(best.x, 0.9).sf(fit["return_level"].item())
    assert below ** (fit["days_per_year"] * fit["level_index"]).item() == pytest.approx(
        0.98, abs=1e-5
    )

    moved = options | {"covariates": {"g": 7 - 3 * G}}
    again = fm.fit_gpd(daily, 4, periods=[50], at={"g": 4.3}, **moved).squeeze()
    for name in ("loglik", "return_level", "return_level_se", "lower", "upper"):
        assert float(again[name]) == pytest.approx(float(fit[name]), rel=1e-6)


def test_a_season_is_found_and_does_not_pass_for_clusters():
    scale = np.exp(0.6 * np.cos(2 * np.pi * (TIMES.day_of_year.values - 0.5) / 365))
    daily = days(scale)
    fit = fm.fit_gpd(daily, 5, periods=[20], margins={"log_scale": ["season"]})
    plain = fm.fit_gpd(daily, 5)
    assert fm.compare_fits(plain, fit)["p_value_of_rate"] < 0.001
    assert fit["extremal_index"] > 0.85 > 0.6 > plain["extremal_index"]
    truth = optimize.brentq(
        lambda z: stats.genpareto(0.1).cdf(z / scale[:365]).prod() - 0.95, 5, 99
    )
    assert abs(fit["return_level"] - truth) < z_limit(1) * fit["return_level_se"]


def test_a_level_below_the_threshold_is_flagged():
    daily = xr.concat([days(1), days(3)], "site")
    with pytest.warns(fm.DataWarning, match="no level for some period"):
        fit = fm.fit_gpd(
            daily, 8, periods=[1.01], margins={"log_scale": ["year"]}, at={"year": [1995, 2010]}
        )
    assert fit["return_level"].dims == ("site", "year", "period")
    assert fit["return_level"].isnull().all(["year", "period"]).values.tolist() == [True, False]
