import numpy as np
import pytest
from helpers import simulated_maxima, z_limit
from scipy.stats import kendalltau

import fmado_dist as fm

FIELD = fm.field("brown_resnick", range=2, smooth=1)


def test_it_is_kendalls_tau_b_with_the_jackknifes_error():
    maxima = simulated_maxima(FIELD, fm.GEV(30, 5, 0), 4, 30, 0.8).round()
    found = fm.concurrence(maxima)
    for other in ("s0", "s2", "s3"):
        x, y = maxima.sel(site=["s1", other]).dropna("time").values.T
        pair = found.sel(site=other, site2="s1")
        assert pair["n_years"] == x.size
        assert pair["estimate"] == pytest.approx(kendalltau(x, y).statistic)
        refits = [kendalltau(np.delete(x, i), np.delete(y, i)).statistic for i in range(x.size)]
        assert pair["stderr"] == pytest.approx(np.std(refits) * np.sqrt(x.size - 1))
    np.testing.assert_allclose(fm.concurrence(maxima, "s1")["lower"], found["lower"][:, 1])


@pytest.mark.long
def test_limits_cover_the_fields_own_chance():
    places = [[0, 0], [0.3, 0], [6, 0]]
    truth = FIELD.concurrence(places[0], places[1:])
    records = FIELD.sample(places, 300 * 40, rng=0).reshape(300, 40, 3)
    found = [fm.concurrence(record, 0).isel(site=[1, 2]) for record in records]
    covered = np.mean([(one.lower.values < truth) & (truth < one.upper.values) for one in found], 0)
    assert np.abs(covered - 0.95).max() < z_limit(2) * np.sqrt(0.95 * 0.05 / 300)


def test_the_models_chance():
    logistic = fm.field("logistic", alpha=0.3)
    np.testing.assert_allclose(logistic.concurrence([0, 0], [[1, 0], [5, 5]]), 0.7)
    distances = np.linspace(0, 40, 3000)
    many = FIELD.concurrence(0, distances)
    exact = [FIELD.pair(0, distance).kendall_tau() for distance in distances[::37]]
    np.testing.assert_allclose(many[::37], exact, atol=1e-4)


def test_short_or_constant_records_give_no_false_certainty():
    values = np.column_stack([np.arange(6.0), np.arange(6), np.ones(6), [1, 2, 3, *[np.nan] * 3]])
    with pytest.warns(fm.DataWarning) as caught:
        found = fm.concurrence(values, 0)
    assert "2 of the 4 pairs give NaN" in str(caught[0].message)
    assert "maxima are one value" in str(caught[1].message)
    np.testing.assert_array_equal(found["estimate"], [1, 1, np.nan, np.nan])
    assert found["lower"][0] == 1
    assert found["lower"][1] < 0.5


def test_the_map_has_the_fit_under_the_records():
    maxima = simulated_maxima(FIELD, fm.GEV(30, 5, 0), 8, 40)
    fit = fm.fit_max_stable(maxima, "brown_resnick", "ranks", distance="km")
    chances = fit.concurrence([maxima["lon"][3], maxima["lat"][3]], maxima)
    assert chances.sel(site="s3") == pytest.approx(1, abs=1e-12)
    row = maxima["site"].to_dataframe().loc["s3", ["alt", "lat", "lon"]]
    for point in (row, row.to_dict(), maxima.sel(site="s3")):
        np.testing.assert_array_equal(fit.concurrence(point, maxima), chances)
    (_, against) = fm.plot_concurrence(maxima, "s3", fit).axes[1].lines
    np.testing.assert_allclose(against.get_xdata(), chances)
    assert "s3" in fm.plot_concurrence(maxima, "s3").get_suptitle()
