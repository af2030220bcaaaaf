import numpy as np
import pytest
from helpers import z_limit
from scipy.spatial.distance import cdist

import fmado_dist as fm

PLACES = np.random.default_rng(0).uniform(0, 10, (260, 2))
DISTANCES = cdist(PLACES, PLACES)


def drawn(covariance):
    return 50 + np.linalg.cholesky(covariance) @ np.random.default_rng(1).normal(size=len(PLACES))


def restricted_loglik(values, sill, range, nugget, **_):
    covariance = sill * np.exp(-DISTANCES[:100, :100] / range) + nugget * np.eye(100)
    precision = np.linalg.inv(covariance)
    residuals = values - precision.sum(axis=0) @ values / precision.sum()
    determinants = np.linalg.slogdet(covariance)[1] + np.log(precision.sum())
    return -(determinants + residuals @ precision @ residuals) / 2


@pytest.mark.parametrize("given", [{}, {"range": 2}, {"sill": 4}, {"nugget": 1}, {"nugget": 0}])
def test_what_is_not_given_maximises_the_restricted_likelihood(given):
    values = drawn(4 * np.exp(-DISTANCES / 2) + np.eye(260))[:100]
    found = fm.krige(values, PLACES[:1], coords=PLACES[:100], **given).attrs
    assert {name: found[name] for name in given} == pytest.approx(given)
    best = restricted_loglik(values, **found)
    for name in {"sill", "range", "nugget"} - set(given):
        for factor in (0.7, 1.4):
            assert restricted_loglik(values, **found | {name: factor * found[name]}) < best + 0.01


def test_a_smooth_surface_gets_a_smooth_covariance_and_honest_variances(tmp_path):
    values = drawn((1 + DISTANCES) * np.exp(-DISTANCES) + 0.01 * np.eye(260))
    found = fm.krige(values[:160], PLACES, coords=PLACES[:160], correlation="matern")
    assert found.attrs["smooth"] > 0.5
    np.testing.assert_allclose(found["prediction"][:160], values[:160])
    errors = (found["prediction"] - values)[160:] / np.sqrt(found["variance"][160:])
    assert abs(np.log(errors.std())) < z_limit(1) * np.sqrt(1 / 200 + 1 / 320)
    (panel,) = fm.plot_variogram(found, out=tmp_path / "variogram.png").axes
    assert "the model is" in panel.get_title()


def test_bad_input():
    with pytest.raises(fm.InputError, match="too few to fit a covariance"):
        fm.krige([1, 2, 4], PLACES, coords=PLACES[:3])
    with pytest.warns(fm.DataWarning, match="fitted to 6 sites is rough"):
        fm.krige([1, 2, 4, 3, 2, 7], PLACES, coords=PLACES[:6])
    with pytest.raises(fm.InputError, match="smooth must be one of"):
        fm.krige(np.arange(20), PLACES, coords=PLACES[:20], correlation="matern", smooth=1)
    with pytest.raises(fm.InputError, match="the result of krige"):
        fm.plot_variogram(PLACES)
