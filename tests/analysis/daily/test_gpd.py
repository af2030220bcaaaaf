import numpy as np
import pytest
from helpers import z_limit
from scipy import stats

import fmado_dist as fm

RUNS = 40


def test_rounding_does_not_bias_the_fit():
    daily = np.round(np.random.default_rng(0).exponential(2, (10950, RUNS)) * 2) / 2
    fit = fm.fit_gpd(daily, periods=100, days_per_year=365).squeeze()
    assert (fit["rounding"] == 0.5).all()
    assert (fit["threshold"] % 0.5 == 0.25).all()
    level = 2 * np.log(365 / -np.log(0.99))
    for name, truth in (("shape", 0), ("scale", 2), ("return_level", level)):
        assert abs(fit[name].mean() - truth) < z_limit(3, RUNS - 1) * stats.sem(fit[name])


def test_days_that_repeat_add_no_precision():
    days = np.random.default_rng(0).exponential(size=(4000, RUNS))
    options = {"periods": 100, "rounding": 0}
    single = fm.fit_gpd(days, days_per_year=100, clustered=False, **options)
    repeated = fm.fit_gpd(np.repeat(days, 4, axis=0), days_per_year=400, **options)
    ratios = repeated["shape_se"] / single["shape_se"]
    assert ratios.min() > 0.8
    assert ratios.mean() < 1.25
    assert (repeated["lower"] < repeated["return_level"]).all()
    skew = repeated["upper"] + repeated["lower"] - 2 * repeated["return_level"]
    assert (skew > 0).all()


def test_bad_sites_are_flagged_and_the_rest_are_fitted():
    rng = np.random.default_rng(0)
    daily = rng.exponential(size=(4000, 6))
    daily[100:, 1] = np.nan
    daily[:, 2] = np.nan
    daily[:, 3] = stats.genpareto.rvs(-0.7, size=4000, random_state=rng)
    daily[:, 4] = np.sort(daily[:, 4])
    daily[:, 5] = np.minimum(daily[:, 5], 3)
    with pytest.warns(fm.DataWarning) as caught:
        fit = fm.fit_gpd(daily, periods=10, days_per_year=200)
    meanings = np.array(fit["flag"].attrs["flag_meanings"].split())[fit["flag"]]
    assert meanings[:5].tolist() == [
        "fitted",
        "too_few",
        "too_few",
        "shape_below_half",
        "few_clusters",
    ]
    assert fit["upper"].notnull().values.ravel().tolist() == [True] + [False] * 5
    assert "2 sites have no fit" in str(caught[0].message)
    with pytest.warns(fm.DataWarning, match="2 sites have no extremal index"):
        assert fm.extremal_index(daily).isnull().sum() == 2


@pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")
def test_levels_agree_with_the_yearly_maxima_when_days_follow_the_seasons():
    years = 30
    wet = np.arange(365) < 50
    daily = np.random.default_rng(0).exponential(size=(years, 365, RUNS)) + 5 * wet[:, None]
    fit = fm.fit_gpd(daily.reshape(-1, RUNS), periods=2, days_per_year=365).squeeze()
    assert (fit["level_index"] > 2 * fit["extremal_index"]).all()
    passed = np.mean(daily.max(axis=1) > fit["return_level"].values)
    assert abs(passed - 0.5) < z_limit(1) * np.sqrt(0.25 / (years * RUNS))


def test_a_capped_gauge_and_a_wild_value_are_noticed():
    daily = np.random.default_rng(0).exponential(size=(7300, 2))
    daily[:, 0] = np.minimum(daily[:, 0], 6.5)
    daily[99, 1] = 9999
    with pytest.warns(fm.FmadoWarning) as caught:
        fit = fm.fit_gpd(daily, periods=100, days_per_year=365)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "site 1 has the value 9999" in messages
    assert "as if the gauge were capped" in messages
    assert fit["upper"][0].isnull()


def test_a_threshold_too_low_for_the_tail_is_noticed():
    rng = np.random.default_rng(0)
    daily = rng.exponential(size=(30 * 365, 20))
    daily += (rng.random(daily.shape) < 0.001) * rng.exponential(10, daily.shape)
    with pytest.warns(fm.MisfitWarning) as caught:
        fm.fit_gpd(daily, periods=100, days_per_year=365)
    assert "the levels are too low" in str(caught[-1].message)
