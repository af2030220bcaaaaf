import numpy as np
import pytest
from helpers import simulated_maxima, z_limit

import fmado_dist as fm
from fmado_dist.analysis.margins.records import SIGNIFICANCE, check_trend
from fmado_dist.analysis.spatial.fit_checks import check_fit
from fmado_dist.analysis.spatial.fit_margins import choose_margins
from fmado_dist.estimators.outliers import wildest_value
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.fitting.yearly_errors import through_ranks

FIELD = fm.field("brown_resnick", range=3, smooth=1)
GEV = fm.GEV(30, 4, -0.1)
MAXIMA = simulated_maxima(FIELD, GEV, 12, 50)


def test_both_tests_hold_their_level_at_dependent_sites_with_gaps():
    runs = 150
    records = simulated_maxima(FIELD, GEV, 12, 40 * runs, observed=0.8)
    alarms = []
    for start in range(0, 40 * runs, 40):
        maxima = records[start : start + 40]
        has_trend = bool(check_trend(maxima.values.T, np.arange(40.0)).fault)
        alarms.append([choose_margins(maxima).kind != "constant", has_trend])
    reach = z_limit(2) * np.sqrt(SIGNIFICANCE / runs)
    assert np.all(np.mean(alarms, axis=0) < SIGNIFICANCE + reach)


@pytest.mark.parametrize("change", [lambda x: x + 6, lambda x: 32 + 2.5 * (x - 32)])
def test_one_site_that_differs_is_found_and_named(change):
    maxima = MAXIMA.where(MAXIMA["site"] != "s4", change(MAXIMA))
    with pytest.warns(fm.MisfitWarning, match="margins do not fit.*at site 's4'"):
        fit = fm.fit_max_stable(maxima)
    assert fit.margins_p < SIGNIFICANCE
    assert "THE MARGINS DO NOT FIT" in repr(fit)
    assert choose_margins(maxima).kind == "sitewise"
    assert not fm.fit_max_stable(maxima, margins="sitewise").misfit


@pytest.mark.parametrize("signs", [np.ones(12), np.tile([1, -1], 6)], ids=["shared", "opposed"])
def test_a_trend_is_found_whatever_the_order_of_the_years(signs):
    maxima = MAXIMA + np.outer(np.linspace(-7, 7, 50), signs)
    shuffled = maxima[np.random.default_rng(0).permutation(50)]
    with pytest.warns(fm.MisfitWarning, match="trend in time"):
        fit = fm.fit_max_stable(shuffled, margins="ranks")
    assert "trend" in fit.misfit
    assert fit.margins_p is None


def test_a_mass_at_zero_is_found():
    with pytest.warns(fm.FmadoWarning) as caught:
        fit = fm.fit_max_stable(np.maximum(MAXIMA - 27, 0), margins="sitewise")
    assert "zeros" in fit.misfit
    assert any("mass at zero" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore::fmado_dist.ConvergenceWarning")
@pytest.mark.parametrize("model", ["brown_resnick", "smith", "schlather"])
def test_independent_sites_have_no_range(model):
    maxima = MAXIMA.copy(data=GEV.sample(MAXIMA.size, rng=0).reshape(MAXIMA.shape))
    with pytest.warns(fm.MisfitWarning, match="cannot tell its range"):
        fit = fm.fit_max_stable(maxima, model)
    first = next(iter(fit.params))
    assert np.isnan(fit.stderr[first])
    assert fit.limits().loc[first, ["lower", "upper"]].isnull().all()
    assert fit.stderr["location"] > 0


def test_the_ranks_influence_is_what_leaving_out_a_year_changes():
    values = MAXIMA.values.T.round(0)
    values[2, 5:9] = np.nan
    uniforms = rank_rows(values).uniforms()
    slopes = np.random.default_rng(0).normal(size=values.shape)
    per_uniform = np.nan_to_num(slopes / -(uniforms * np.log(uniforms)))
    count = np.sum(~np.isnan(values), axis=1, keepdims=True)
    raises = values[:, :, None] >= values[:, None, :]  # (site, value, year)
    centred = (raises - raises.sum(axis=2, keepdims=True) / count[..., None]) * ~np.isnan(values)[
        :, None
    ]
    expected = np.einsum("sv,svy->y", per_uniform / (count + 1), centred)
    np.testing.assert_allclose(through_ranks(-1 / np.log(uniforms))(slopes), expected, atol=1e-10)


def verdicts_of(fit, maxima):
    checks = check_fit(fit, maxima)
    of_quantiles = {title: one.verdict for title, one in checks.quantiles.items()}
    return {"distance": checks.of_coefficients[0], **of_quantiles}


@pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")
def test_each_check_has_a_verdict():
    fit = fm.fit_max_stable(MAXIMA)
    assert all(verdict.passed for verdict in verdicts_of(fit, MAXIMA).values())
    shifted = verdicts_of(fit, MAXIMA.where(MAXIMA["site"] != "s4", MAXIMA - 8))
    assert shifted["margin of the worst site, s4"].text == "the data run below the model"
    apart = MAXIMA.copy(data=np.random.default_rng(0).permuted(MAXIMA.values, axis=0))
    assert "depend less than modelled" in verdicts_of(fit, apart)["distance"].text
    titles = [panel.get_title() for panel in fm.plot_fit_checks(fit, apart).axes]
    assert sum("depend less than modelled" in title for title in titles) == 1


@pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")
def test_a_wild_value_is_named():
    maxima = MAXIMA.copy()
    maxima[7, 3] = 999
    fit = fm.fit_max_stable(maxima, margins="sitewise")
    assert "site 's3' has the value 999 at the time 1907" in fit.misfit["outlier"]
    assert not verdicts_of(fit, maxima)["margin of the worst site, s3"].passed
    with pytest.warns(fm.MisfitWarning, match="site 's3' has the value 999"):
        fm.fit_gev(maxima)


@pytest.mark.parametrize("sites", [1, 50])
@pytest.mark.parametrize("shape", [0, 0.3])
def test_a_tail_alone_seldom_looks_wild(sites, shape):
    runs = 300
    records = fm.GEV(0, 1, shape).sample(runs * sites * 40, rng=0).reshape(runs, sites, 40)
    alarms = [wildest_value(maxima) is not None for maxima in records]
    assert np.mean(alarms) < 0.01 + z_limit(4) * np.sqrt(0.01 / runs)
