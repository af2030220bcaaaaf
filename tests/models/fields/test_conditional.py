import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import z_limit
from scipy import stats

import fmado_dist as fm

FIELDS = [
    fm.field("brown_resnick", range=1.5, smooth=1.2),
    fm.field("extremal_t", range=2, smooth=1, df=3, nugget=0.05),
    fm.field("schlather", range=1.5, smooth=1.4),
]
NAMES = [field.name for field in FIELDS]
PLACES = np.random.default_rng(0).uniform(0, 2, (103, 2))


def coefficient_scores(field, places, values, sets):
    # 1/max is exponential with the set's coefficient as its rate.
    rates = [field.extremal_coefficient(places[list(one)]) for one in sets]
    means = [np.mean(1 / values[:, list(one)].max(axis=1)) for one in sets]
    return np.abs(np.multiply(rates, means) - 1) * np.sqrt(len(values))


@pytest.mark.parametrize("field", FIELDS, ids=NAMES)
@pytest.mark.parametrize(
    ("method", "given", "n"),
    [
        ("enumeration", 2, 20_000),
        ("gibbs", 4, 3000),
        pytest.param("enumeration", 3, 6000, marks=pytest.mark.long),
        pytest.param("enumeration", 5, 1000, marks=pytest.mark.slow),
        pytest.param("gibbs", 8, 40_000, marks=pytest.mark.slow),
        pytest.param("gibbs", 100, 2000, marks=pytest.mark.slow),
    ],
)
def test_some_sites_and_then_the_rest_have_the_fields_law(field, method, given, n):
    rng = np.random.default_rng(1)
    places = PLACES[: given + 3]
    first = field.sample(places[:given], n, rng)
    values = field.sample_conditional(places, places[:given], first, n, rng, method=method)
    assert np.array_equal(values[:, :given], first)
    sites = range(max(0, given - 4), given + 3)
    sets = [one for size in (1, 2, 3) for one in itertools.combinations(sites, size)]
    assert coefficient_scores(field, places, values, sets).max() < z_limit(len(sets))
    # Ranks against a given site are a far sharper check than the coefficients.
    for site in range(given, given + 3):
        nearest = np.linalg.norm(places[:given] - places[site], axis=1).argmin()
        u, v = np.exp(-1 / values[:, [nearest, site]].T)
        chances = chance_below(field.pair(places[nearest], places[site]), u, v)
        assert stats.kstest(chances, "uniform").pvalue > 1e-4 / 3


def chance_below(pair, u, v):
    """P(V ≤ v | U = u) = ∂C/∂u = C·(A − tA′)/u."""
    t = np.log(v) / np.log(u * v)
    return pair.cdf(u, v) / u * (pair.pickands(t) - t * pair.pickands_derivative(t))


@pytest.mark.parametrize("field", [*FIELDS, fm.field("smith", cov11=1, cov22=2)], ids=str)
@pytest.mark.parametrize("value", [0.2, 50])
def test_one_given_site_has_the_closed_form(field, value):
    draws = field.sample_conditional([[1, 0.5]], [[0, 0]], [value], 20_000, rng=0)[:, 0]
    u = np.full(draws.size, np.exp(-1 / value))
    chances = chance_below(field.pair([0, 0], [1, 0.5]), u, np.exp(-1 / draws))
    assert stats.kstest(chances, "uniform").pvalue > 1e-4 / 8


@pytest.mark.parametrize("field", FIELDS, ids=NAMES)
@pytest.mark.parametrize("values", [[1, 2, 1.5, 3], [0.05, 1e4, 0.3, 200]], ids=["mild", "wild"])
@pytest.mark.long
def test_enumeration_and_gibbs_steps_agree(field, values):
    draws = [
        field.sample_conditional(PLACES[4:8], PLACES[:4], values, 2000, rng=0, method=method)
        for method in ("enumeration", "gibbs")
    ]
    assert stats.ks_2samp(*draws).pvalue.min() > 1e-4 / 24


def test_places_that_repeat():
    field = FIELDS[0]
    given = [[0, 0], [1, 0], [0, 0]]
    draws = field.sample_conditional([[1, 0], [2, 2], [2, 2]], given, [3, 5, 3], 4, rng=0)
    assert draws[:, 0].tolist() == [5] * 4
    assert np.array_equal(draws[:, 1], draws[:, 2])
    assert field.sample_conditional([[2, 2]], given, [3, 5, 3], 0).shape == (0, 1)


def test_labelled_values_follow_labelled_sites():
    given = pd.DataFrame({"lon": [0, 10], "lat": [0, 0]}, ["a", "b"])
    draws = FIELDS[0].sample_conditional(given, given, pd.Series({"b": 1, "a": 20}), 1)
    assert draws.tolist() == [[20, 1]]


def test_a_very_smooth_field_warns_of_slow_steps():
    field = fm.field("brown_resnick", range=1, smooth=1.99)
    values = field.sample(PLACES[:20], 1, rng=0)[0]
    with pytest.warns(fm.ConvergenceWarning, match="smooth"):
        field.sample_conditional(PLACES[20:22], PLACES[:20], values, 1, rng=0)


@pytest.mark.parametrize(
    ("field", "given", "values", "message"),
    [
        (FIELDS[0], PLACES[:101], np.ones(101), "past the limit of 100"),
        (FIELDS[0], PLACES[:2], [1, -2], "unit Fréchet"),
        (FIELDS[0], PLACES[:2], [1, np.nan], "not nan"),
        (FIELDS[0], PLACES[:2], [1, 2, 3], r"shape \(2,\)"),
        (FIELDS[0], PLACES[[0, 0]], [1, 2], "same place"),
        (fm.field("smith", cov11=1, cov22=1), PLACES[:4], np.ones(4), "fix the others"),
        (fm.field("logistic", alpha=0.5), PLACES[:2], [1, 2], "no conditional simulation"),
    ],
)
def test_bad_input(field, given, values, message):
    with pytest.raises(fm.InputError, match=message):
        field.sample_conditional([[5, 5]], given, values, 10)
