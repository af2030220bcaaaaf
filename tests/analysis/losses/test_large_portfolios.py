import dataclasses

import numpy as np
import pytest
import xarray as xr
from helpers import simulated_maxima, z_limit
from scipy import integrate

import fmado_dist as fm
from fmado_dist.analysis.losses import portfolio as exact
from fmado_dist.analysis.losses.laid_out import Portfolio
from fmado_dist.analysis.losses.measures import Measures
from fmado_dist.analysis.losses.risk import assess
from fmado_dist.analysis.losses.seasons import Seasons, Simulation
from fmado_dist.analysis.losses.shape_bootstrap import shape_error
from fmado_dist.theory import reduction

FIELD = fm.field("brown_resnick", range=3.39, smooth=0.81)
GEV = fm.GEV(25.71, 3.03, -0.12)
TABLE = fm.DamageTable([20, 27, 35, 60], [0, 0.001, 0.05, 0.6])


def book(count, side=10, **terms):
    rng = np.random.default_rng(count)
    lon, lat = rng.uniform(0, side, (2, count))
    columns = {"lon": lon, "lat": lat, **terms}
    coords = {name: ("site", np.broadcast_to(one, count)) for name, one in columns.items()}
    return xr.DataArray(rng.lognormal(7, 1, count), coords, "site")


def varying(exposure):
    return fm.GEV(24 + exposure["lon"] / 3, 2.5 + exposure["lat"] / 10, -0.1)


def places_of(exposure):
    return np.c_[exposure["lon"], exposure["lat"]]


def losses_by_hand(exposure, gusts):
    gross = exposure.values * TABLE(gusts)
    net = np.maximum(gross - exposure["deductible"].values, 0)
    return np.fmin(net, exposure["limit"].values)


def within_noise(terms, truth, comparisons):
    error = terms.std() / np.sqrt(terms.size)
    return abs(terms.mean() - truth) < z_limit(comparisons) * error


WITH_TERMS = book(12, deductible=np.arange(12) * 2.0, limit=[np.nan, 40, 100] * 4)


@pytest.mark.parametrize(
    ("field", "margins"),
    [
        (FIELD, GEV),
        pytest.param(FIELD, fm.GEV(25, 3, 0.03), marks=pytest.mark.long),
        pytest.param(fm.field("smith", cov11=4, cov12=1, cov22=1), None, marks=pytest.mark.long),
        pytest.param(fm.field("extremal_t", range=5, smooth=1, df=3), None, marks=pytest.mark.long),
    ],
)
def test_tables_give_the_exact_moments(field, margins, monkeypatch):
    exposure = book(60)
    margins = margins or varying(exposure)
    expected = fm.portfolio_loss(field, exposure, margins)
    monkeypatch.setattr(exact, "MAX_SCATTERED_SITES", 0)
    monkeypatch.setattr(exact, "MAX_SITES_WITH_OWN_MARGINS", 0)
    monkeypatch.setattr(reduction, "CENTRES_TRIED", (15,))
    found = fm.portfolio_loss(field, exposure, margins)
    assert "without terms" in found["limit_sigma"].attrs["none"]
    assert float(found["expected_loss"]) == pytest.approx(float(expected["expected_loss"]), 1e-6)
    assert float(found["variance"]) == pytest.approx(float(expected["variance"]), 1e-3)


@pytest.mark.long
def test_sampled_pairs_of_places_agree_with_all(monkeypatch):
    exposure = book(1400)
    laid_out = Portfolio.of(FIELD, exposure, varying(exposure), 10, 82.2, centres=100)
    _, of_all = laid_out.reduced
    monkeypatch.setattr(reduction, "_ALL_PAIRS_UP_TO", 0)
    _, sampled = dataclasses.replace(laid_out).reduced
    assert sampled.variance == pytest.approx(of_all.variance, rel=1e-3)
    assert sampled.error == pytest.approx(of_all.error, rel=0.03)


def test_the_reported_error_is_that_of_simulated_seasons():
    exposure = WITH_TERMS
    margins = varying(exposure)
    laid_out = Portfolio.of(FIELD, exposure, margins, TABLE, 1, centres=4)
    reduced, moments = laid_out.reduced
    places = places_of(exposure)
    z = FIELD.sample(places, 100_000, 0)
    centres = [np.flatnonzero((places == one).all(axis=1))[0] for one in reduced.centres]
    whole = losses_by_hand(exposure, margins.from_frechet(z)).sum(axis=1)
    moved = margins.from_frechet(z[:, centres][:, reduced.centre_of])
    coarse = losses_by_hand(exposure, moved).sum(axis=1)

    mean = float(fm.portfolio_loss(FIELD, exposure, margins, TABLE)["expected_loss"])
    assert within_noise(whole, mean, 4)
    assert within_noise((whole - mean) ** 2, moments.variance, 4)
    assert within_noise((coarse - mean) ** 2, moments.reduced_variance, 4)
    assert within_noise((whole - coarse) ** 2, moments.squared_error, 4)
    tables = reduced.tables(laid_out.insured)
    seasons = Seasons(laid_out.insured, reduced, tables, np.log(z[:, centres]))
    np.testing.assert_allclose(seasons.loss, coarse, atol=0.02 * whole.std())


def test_terms_and_a_layer_at_one_place():
    one = book(1, deductible=5.0, limit=60.0)

    def paid(u, attachment=0, limit=np.inf):
        loss = losses_by_hand(one, GEV.quantile(u)).item()
        return np.clip(loss - attachment, 0, limit)

    risk = fm.portfolio_risk(FIELD, one, GEV, TABLE, levels=0.8, layer=(10, 20))
    mean = fm.portfolio_loss(FIELD, one, GEV, TABLE)["expected_loss"]
    assert float(mean) == pytest.approx(integrate.quad(paid, 0, 1, limit=200)[0], rel=1e-3)
    assert abs(risk["value_at_risk"] - paid(0.8)) < z_limit(2) * risk["value_at_risk_se"]
    in_layer = integrate.quad(paid, 0, 1, (10, 20), limit=200)[0]
    assert abs(risk["layer_expected_loss"] - in_layer) < z_limit(2) * risk["layer_expected_loss_se"]
    assert risk["layer_chance_exhausted"] == np.mean(risk["loss"] >= 30)
    in_the_layer = np.clip(risk["value_at_risk"].item() - 10, 0, 20)
    assert risk["layer_value_at_risk"].item() == pytest.approx(in_the_layer, rel=1e-14)


def test_a_function_with_a_corner_needs_no_smoothing():
    exposure = book(5)
    as_function = fm.portfolio_loss(FIELD, exposure, GEV, lambda gust: np.maximum(gust - 28, 0))
    as_terms = fm.portfolio_loss(
        FIELD, exposure.assign_coords(deductible=28 * exposure), GEV, 1, reference=1
    )
    xr.testing.assert_allclose(as_function, as_terms)


def test_the_places_parts_add_up_and_have_the_right_slopes():
    measures = Measures.of([0.9], None, 4000)

    def assessed(margins):
        laid_out = Portfolio.of(FIELD, WITH_TERMS, margins, 4, 82.2)
        return laid_out, assess(laid_out, measures, Simulation(replicates=4000, seed=0))

    laid_out, (risk, parts) = assessed(GEV)
    assert float(parts["expected_shortfall"].sum()) == pytest.approx(
        risk["expected_shortfall"].item(), rel=1e-6
    )
    assert parts["expected_loss"].values == pytest.approx(laid_out.insured.moments.mean)

    reduced, _ = laid_out.reduced
    gumbel = Simulation(replicates=4000, seed=0).gumbel_at(FIELD, reduced.centres)
    seasons = Seasons(laid_out.insured, reduced, reduced.tables(laid_out.insured), gumbel)
    slopes = seasons.parts_of_places(measures.weights(seasons.loss))[1].sum(axis=0)
    step = 1e-3
    moved = [(25.71 + step, 3.03, -0.12), (25.71, 3.03 * np.exp(step), -0.12)]
    for row, margins in enumerate([*moved, (25.71, 3.03, -0.12 + step)]):
        other = assessed(fm.GEV(*margins))[1].contributions
        change = (other.sum("site") - parts.sum("site")) / step
        assert slopes[row, 0] == pytest.approx(float(change["expected_loss"]), rel=0.02)
        assert slopes[row, 2] == pytest.approx(change["expected_shortfall"].item(), rel=0.02)


@pytest.mark.long
def test_a_large_portfolio_is_reduced_and_resumes(client, tmp_path):
    exposure = book(6000, side=3)
    options = {"replicates": 1024, "levels": 0.9}
    risk = fm.portfolio_risk(FIELD, exposure, GEV, **options)
    assert risk.attrs["centres"] == 250
    assert 0 < risk.attrs["reduction_error"] < 0.03
    mean = float(exposure.sum() * fm.portfolio_loss(FIELD, book(1) * 0 + 1, GEV)["expected_loss"])
    assert within_noise(risk["loss"].values, mean, 1)
    stored = fm.portfolio_risk(FIELD, exposure, GEV, store=tmp_path, progress=False, **options)
    xr.testing.assert_identical(stored, risk)


def test_too_few_centres_are_warned_of():
    short = fm.field("brown_resnick", range=0.01, smooth=1)
    with pytest.warns(fm.MisfitWarning, match="5 centres are too few"):
        risk = fm.portfolio_risk(short, book(50), GEV, centres=5, replicates=100, levels=0.9)
    assert risk.attrs["sd_ratio"] > 1.5


@pytest.mark.long
@pytest.mark.parametrize("margins", ["constant", "sitewise"])
def test_the_fits_error_is_what_each_season_moves(margins):
    maxima = simulated_maxima(FIELD, GEV, 8, 30)
    exposure = maxima[0].drop_vars("time").copy(data=np.arange(1.0, 9))
    fit = fm.fit_max_stable(maxima, margins=margins, one_shape=margins == "sitewise")
    risk = fm.portfolio_risk(fit, exposure, power=4, levels=0.99)
    gev = fit.gev(exposure)
    point = np.stack([gev.location, np.log(gev.scale), gev.shape], axis=1)
    if margins == "sitewise":
        influence = fit._sitewise.influence()
    else:
        influence = fit._yearly_changes()[-3:] / [[1], [fit.params["scale"]], [1]]

    def mean_at(point):
        moved = fm.GEV(point[:, 0], np.exp(point[:, 1]), point[:, 2])
        return Portfolio.of(FIELD, exposure, moved, 4, 82.2).insured.moments.mean.sum()

    changes = [mean_at(point + 1e-5 * influence[..., year]) - mean_at(point) for year in range(30)]
    expected = shape_error(fit).widening * np.linalg.norm(changes) / 1e-5
    ratio = float(risk["expected_loss_fit_se"]) / expected
    # Site-wise margins add the error of pooling, which no one season makes.
    assert 0.999 < ratio < (1.1 if margins == "sitewise" else 1.001)
    assert risk["value_at_risk_fit_se"] > 3 * risk["value_at_risk_se"]
    assert risk["value_at_risk_lower"] < risk["value_at_risk"] < risk["value_at_risk_upper"]


def test_the_dependence_alone_makes_the_tail_unsure_but_not_the_mean():
    maxima = simulated_maxima(FIELD, GEV, 8, 30)
    fit = fm.fit_max_stable(maxima, margins="ranks")
    risk = fm.portfolio_risk(fit, book(8, side=60), GEV, 1, levels=0.9, replicates=4000)
    assert risk["expected_loss_fit_se"] == 0
    assert risk["value_at_risk_fit_se"] > 0


@pytest.mark.parametrize(
    ("exposure", "options", "message"),
    [
        (book(3, deductible=-1.0), {}, "the deductible at .* is -1.0"),
        (book(3) * 0, {}, "nothing is insured"),
        (book(3, deductible=1e12), {}, "the same at every gust"),
        (book(3), {"layer": [5]}, r"\(attachment, limit\)"),
        (book(3), {"layer": (5, 0)}, "the layer's limit"),
        (book(3), {"centres": 6000}, "past the limit of 5,000"),
        (book(3, limit=1.0), {"replicates": 10**8}, "lower `replicates` or `centres`"),
        (book(3, deductible=1.0), {"power": 2.5}, "positive whole number"),
    ],
)
def test_bad_input(exposure, options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.portfolio_risk(FIELD, exposure, GEV, **options)


def test_a_limit_tames_a_tail_with_no_variance():
    heavy = fm.GEV(25, 3, 0.1)
    with pytest.raises(fm.InputError, match="infinite variance"):
        fm.portfolio_loss(FIELD, book(3, deductible=1.0), heavy)
    assert 0 < fm.portfolio_loss(FIELD, book(3, limit=50.0), heavy)["sd"] < 75


@pytest.fixture(scope="module")
def maxima():
    return simulated_maxima(FIELD, GEV, 8, 40)


def test_a_damage_table_follows_the_unit_of_a_fit(maxima):
    expected = fm.portfolio_loss(fm.fit_max_stable(maxima), book(3), power=TABLE)
    in_kmh = fm.fit_max_stable((3.6 * maxima).assign_attrs(units="km/h"))
    with pytest.warns(fm.DataWarning, match="damage table is converted"):
        found = fm.portfolio_loss(in_kmh, book(3), power=TABLE)
    xr.testing.assert_allclose(found, expected, rtol=1e-3)


def test_terms_in_a_table_may_have_capitals():
    frame = WITH_TERMS.to_dataframe("Exposure").rename(columns=str.capitalize)
    expected = fm.portfolio_loss(FIELD, WITH_TERMS, GEV, TABLE)
    xr.testing.assert_allclose(fm.portfolio_loss(FIELD, frame, GEV, TABLE), expected)


@pytest.mark.long
def test_limits_stay_possible_near_a_deductible_and_a_limit(maxima):
    fit = fm.fit_max_stable(maxima)
    exposure = book(6)
    options = {"levels": [0.9, 0.98, 0.99, 0.995], "replicates": 4000}
    gross = fm.portfolio_risk(fit, exposure, **options)
    for share in (0.001, 0.003):
        net = fm.portfolio_risk(fit, exposure.assign_coords(deductible=share * exposure), **options)
        assert (net["value_at_risk_upper"] < 1.5 * gross["value_at_risk_upper"]).all()
        assert (net["value_at_risk_lower"] <= net["value_at_risk"]).all()
        assert (net["value_at_risk_upper"] >= net["value_at_risk"]).all()
    capped = fm.portfolio_risk(fit, exposure.assign_coords(limit=0.2), **options)
    assert capped["expected_shortfall_upper"].max() <= 1.2 + 1e-12


def test_an_exposure_without_altitudes_among_hills_is_warned_of():
    fit = fm.fit_max_stable(simulated_maxima(FIELD, GEV, 12, 30), margins="sitewise")
    with pytest.warns(fm.MisfitWarning, match="add the column alt"):
        Portfolio.of(fit, book(3, side=3), None, 2, 82.2)
