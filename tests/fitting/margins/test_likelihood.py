import numpy as np
import pytest
from scipy import stats

from fmado_dist.fitting.margins.likelihood import gev_terms, pareto_terms

VALUES = np.array([0.05, 0.3, 1.0, 2.5, 3.7])
CENSORED = VALUES < 0.1


def gev(point):
    return gev_terms(VALUES[None], point[None], CENSORED[None])


def gev_by_scipy(point):
    law = stats.genextreme(-point[2], point[0], np.exp(point[1]))
    return np.where(CENSORED, law.logcdf(VALUES), law.logpdf(VALUES))


def pareto_by_scipy(point, step):
    law = stats.genpareto(point[1], scale=np.exp(point[0]))
    if not step:
        return law.logpdf(VALUES)
    return np.log((law.sf(VALUES - step / 2) - law.sf(VALUES + step / 2)) / step)


LAWS = {
    "gev": (gev, gev_by_scipy, [0.5, 0.1]),
    "pareto": (lambda p: pareto_terms(VALUES, p[None], 0), lambda p: pareto_by_scipy(p, 0), [0.1]),
    "rounded": (
        lambda p: pareto_terms(VALUES, p[None], 0.1),
        lambda p: pareto_by_scipy(p, 0.1),
        [0.1],
    ),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("shape", [-0.25, 0, 3e-4, 0.4])
def test_values_and_derivatives(law, shape):
    terms_at, by_scipy, start = LAWS[law]
    point = np.array([*start, shape])
    terms = terms_at(point)
    np.testing.assert_allclose(terms.value[0], by_scipy(point), rtol=1e-9)
    for index, step in enumerate(1e-5 * np.eye(point.size)):
        above, below = terms_at(point + step), terms_at(point - step)
        np.testing.assert_allclose(
            terms.first[index], (above.value - below.value) / 2e-5, 1e-5, 1e-7
        )
        np.testing.assert_allclose(
            terms.second[index], (above.first - below.first) / 2e-5, 1e-5, 1e-6
        )
