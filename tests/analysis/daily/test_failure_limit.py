import numpy as np
import pytest
from helpers import z_limit
from scipy import stats

import fmado_dist as fm
from fmado_dist.fitting.censored import DayCounts, full_likelihood
from fmado_dist.models.daily import DailyGenerator
from fmado_dist.models.geometry import regular_grid

PAIR = [[0, 0], [1, 0]]


def logistic_days(alpha, days, places=PAIR, rng=0):
    return np.log(fm.field("logistic", alpha=alpha).sample(places, days, rng))


@pytest.mark.filterwarnings("ignore::fmado_dist.MisfitWarning")
def test_extrapolation_removes_the_bias_of_the_threshold():
    runs = 60
    records = logistic_days(0.7, 4000 * runs).reshape(runs, 4000, 2)
    found = [fm.failure_probability(daily, 1, 0) for daily in records]
    assert list(found[0].by_threshold) == [0.9, 0.95, 0.975, 0.9875]
    plain, extrapolated = np.array([(one.probability, one.extrapolated) for one in found]).T
    limit = 2 - 2**0.7
    assert plain.mean() - limit > z_limit(2, runs - 1) * stats.sem(plain)
    assert abs(extrapolated.mean() - limit) < z_limit(2, runs - 1) * stats.sem(extrapolated)


def test_a_long_record_shows_the_drift_and_its_interval_holds_the_limit():
    with pytest.warns(fm.MisfitWarning, match="drifts with the threshold"):
        found = fm.failure_probability(logistic_days(0.7, 250_000), 1, 0, bootstrap=10, level=0.99)
    assert found.upper == found.probability
    assert found.lower < 2 - 2**0.7


def test_a_short_record_extrapolates_from_a_lower_threshold():
    found = fm.failure_probability(logistic_days(0.4, 500), 1, 0)
    assert list(found.by_threshold) == [0.8, 0.9]
    assert found.extrapolated == pytest.approx(2 * found.probability - found.by_threshold[0.8])


@pytest.mark.parametrize(
    "field", [fm.field("hkevp", alpha=0.4, tau=1), fm.field("brown_resnick", range=2, smooth=1)]
)
def test_the_binomial_term_counts_each_pattern_of_gaps(field):
    places = regular_grid(3, 1, 1)
    pareto = -1 / np.expm1(-1 / field.sample(places, 300, rng=0))
    pareto[:100, 2] = np.nan
    thresholds = np.full(3, 10.0)
    expected = 0
    for days, z in ((pareto[:100], [10, 10, 1e12]), (pareto[100:], [10, 10, 10])):
        chance = field.exponent(places, z)
        expected += stats.bernoulli.logpmf((days > 10).any(axis=1), chance).sum()
    with_term = full_likelihood(pareto, thresholds, places, DayCounts.of(pareto, thresholds))
    without = full_likelihood(pareto, thresholds, places)
    assert with_term(field) - without(field) == pytest.approx(expected, rel=1e-3)


def test_the_binomial_term_is_left_out_where_it_is_no_chance():
    daily = logistic_days(0.95, 1000, regular_grid(5, 4, 1))
    with pytest.warns(fm.MisfitWarning) as caught:
        fm.failure_probability(daily, list(range(1, 20)), 0, "logistic")
    assert "leaves out the number of such days" in str(caught[0].message)


def test_declustered_counting_warns():
    with pytest.warns(fm.MisfitWarning, match="decluster only for the fitted models"):
        fm.failure_probability(logistic_days(0.4, 2000), 1, 0, declustering="runs", run=2)


@pytest.mark.slow
def test_declustering_helps_the_logistic_model_on_student_days():
    generator = DailyGenerator("student", range=3, phi=0.9, run=26)
    settings = {"side": 5, "centre": "target", "estimator": "logistic", "replicates": 8}
    found = fm.Experiment(
        "failure_probability",
        generator=[{"name": "student", **generator.parameters}],
        declustering=["none", "runs"],
        **settings,
    ).to_dataset()
    squares = ((found["estimate"] - found["probability"]) ** 2).compute().squeeze()
    gains = squares.sel(declustering="none") - squares.sel(declustering="runs")
    assert gains.mean() > 3 * stats.sem(gains)
