import numpy as np
import pytest
import xarray as xr
from helpers import TESTS, simulated_maxima, z_limit

import fmado_dist as fm
from fmado_dist.analysis.spatial.fit_checks import check_fit

FIELD = fm.field("brown_resnick", range=0.5, smooth=1)
STEADY = simulated_maxima(FIELD, fm.GEV(0, 2, -0.1), 20, 60, observed=0.9)
G = xr.DataArray(np.linspace(0, 1, 60), {"time": STEADY["time"]})
WARMING = 25 + 12 * G + STEADY * np.exp(0.5 * G)
IN_TIME = {"in_time": {"location": ["g"], "log_scale": ["g"]}, "covariates": {"g": G}}


@pytest.fixture(scope="module")
def fit():
    return fm.fit_max_stable(WARMING, margins="sitewise", **IN_TIME)


def test_a_common_trend_is_not_fitted_as_dependence(fit):
    with pytest.warns(fm.MisfitWarning, match="trend"):
        plain = fm.fit_max_stable(WARMING, margins="sitewise")
    truth = FIELD.pair_coefficient(2)
    assert truth - plain.field.pair_coefficient(2) > 0.3
    assert not fit.misfit
    for name, value in {"range": 0.5, "smooth": 1, "log_scale_g": 0.5}.items():
        assert abs(fit.params[name] - value) < z_limit(3, 59) * fit.stderr[name]
    assert all(verdict.passed for verdict in check_fit(fit, WARMING).of_coefficients)


def test_levels_are_those_of_the_covariates_asked_for(fit):
    early = fm.fit_max_stable(WARMING, margins="sitewise", at={"g": 0}, **IN_TIME)
    for found, g in ((early, 0), (fit, 1)):
        levels = found.return_level(10)
        truth = fm.GEV(25 + 12 * g, 2 * np.exp(0.5 * g), -0.1).return_level(10)
        assert levels["g"] == g
        assert (
            abs(levels["return_level"] - truth) < z_limit(40, 59) * levels["return_level_se"]
        ).all()


def test_the_covariates_unit_changes_nothing_else(fit):
    moved = fm.fit_max_stable(
        WARMING, margins="sitewise", **IN_TIME | {"covariates": {"g": 9 * G + 4}}
    )
    assert moved.params["range"] == pytest.approx(fit.params["range"], rel=1e-5)
    assert 9 * moved.stderr["location_g"] == pytest.approx(fit.stderr["location_g"])
    np.testing.assert_allclose(moved.return_level(50)["upper"], fit.return_level(50)["upper"])


def test_it_is_saved_whole_and_version_5_loads(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    assert fm.load_fit(tmp_path / "fit.json") == fit
    assert "The margins are those at year = 1919" in repr(
        fm.load_fit(TESTS / "fixtures" / "fit_version_5.json")
    )


def test_other_margins_take_no_covariates_in_time():
    with pytest.raises(fm.InputError, match="sitewise"):
        fm.fit_max_stable(WARMING, **IN_TIME)


def test_levels_for_another_climate_need_another_fit(fit):
    with pytest.raises(fm.InputError, match="fit again"):
        fit.return_level(10, {"x": [1], "y": [1], "g": [0]})
