import numpy as np
import pytest
from helpers import TESTS, simulated_maxima, z_limit

import fmado_dist as fm
from fmado_dist.fitting import pair_groups
from fmado_dist.fitting.site_pairs import Pairs
from fmado_dist.models.geometry import regular_grid

FIELD = fm.field("brown_resnick", range=2, smooth=1)
GEV = fm.GEV(25, 3, -0.1)


def test_past_the_limit_pairs_are_near_and_far_and_in_step_with_the_sites():
    grid = regular_grid(200, 100, 0.25)
    land = grid[np.sin(grid[:, 0] / 5) + np.cos(grid[:, 1] / 4) > -0.5]
    pairs = Pairs.within(land, None)
    assert 6 * len(land) < len(pairs) <= 8 * len(land)
    assert np.unique([pairs.first, pairs.second]).size == len(land)
    assert np.all(pairs.first < pairs.second)
    distances = np.linalg.norm(pairs.lags, axis=1)
    assert np.histogram(distances, np.geomspace(0.25, 25, 5))[0].min() > len(pairs) / 8
    assert f"{len(pairs):,} of the" in pairs.choice
    assert np.linalg.norm(Pairs.within(land, 6).lags, axis=1).max() <= 6


def test_the_order_of_the_sites_does_not_change_the_choice():
    places = np.random.default_rng(0).uniform(0, 4, (100, 2))
    order = np.random.default_rng(1).permutation(100)
    pairs = Pairs.within(places, None, 1000)
    shuffled = Pairs.within(places[order], None, 1000)
    expected = set(map(frozenset, zip(pairs.first, pairs.second, strict=True)))
    found = zip(order[shuffled.first], order[shuffled.second], strict=True)
    assert set(map(frozenset, found)) == expected


def test_a_fit_to_chosen_pairs_says_so_and_finds_the_truth(tmp_path):
    maxima = simulated_maxima(FIELD, GEV, 80, 40, observed=0.9)
    fit = fm.fit_max_stable(maxima, margins="sitewise", max_pairs=800)
    assert fit.n_pairs <= 800
    assert "of the 3,160 pairs were chosen" in repr(fit)
    for name in ("range", "smooth"):
        assert abs(fit.params[name] - FIELD.parameters[name]) < z_limit(2, 39) * fit.stderr[name]
    fit.save(tmp_path / "fit.json")
    assert fm.load_fit(tmp_path / "fit.json") == fit


@pytest.mark.long
@pytest.mark.parametrize("margins", ["constant", "sitewise"])
def test_groups_of_pairs_on_a_cluster_change_nothing(margins, client, monkeypatch):
    maxima = simulated_maxima(FIELD, GEV, 12, 30, observed=0.9)
    expected = fm.fit_max_stable(maxima, margins=margins)
    monkeypatch.setattr(pair_groups, "_TERMS_IN_GROUP", 600)
    found = fm.fit_max_stable(maxima, margins=margins)
    assert found.params == pytest.approx(expected.params, rel=1e-6)
    assert found.stderr == pytest.approx(expected.stderr, rel=1e-4)


def test_a_version_4_fit_loads():
    fit = fm.load_fit(TESTS / "fixtures" / "fit_version_4.json")
    assert "pairs were chosen" in fit.pair_choice
    influence = fit._sitewise.influence()
    of_average = fit._yearly_changes()[list(fit.params).index("location")]
    np.testing.assert_allclose(influence[:, 0].mean(axis=0), of_average, atol=1e-6)


def test_a_version_3_fit_says_that_the_limits_of_a_risk_may_be_narrow():
    fit = fm.load_fit(TESTS / "fixtures" / "fit_version_3.json")
    exposure = fit.return_level(10)["return_level"][:1].drop_vars("period")
    with pytest.warns(fm.DataWarning, match="may be too narrow"):
        risk = fm.portfolio_risk(fit, exposure, power=2, levels=0.9, replicates=500)
    assert risk["value_at_risk_fit_se"] > 0


@pytest.mark.long
def test_cheap_steps_end_where_newtons_method_does(monkeypatch):
    field = fm.field("brown_resnick", range=2, smooth=1)
    maxima = simulated_maxima(field, fm.GEV(30, 5, 0.1), 60, 42, 0.95)
    quick = fm.fit_max_stable(maxima)
    monkeypatch.setattr("fmado_dist.fitting.pairwise.approach", lambda _, start, *rest: start)
    full = fm.fit_max_stable(maxima)
    assert quick.converged
    assert quick.loglik == pytest.approx(full.loglik, abs=1e-6, rel=0)
    assert quick.params == pytest.approx(full.params, rel=1e-4)
    assert quick.stderr == pytest.approx(full.stderr, rel=1e-4)
