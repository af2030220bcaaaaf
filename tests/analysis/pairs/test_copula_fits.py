import numpy as np
import pytest
from helpers import SIX_MODELS, TWO_SIDED, copula_of, z_limit
from scipy.stats import rankdata

import fmado_dist as fm


@pytest.mark.parametrize(
    "table", [*SIX_MODELS, *TWO_SIDED, {"name": "mixed", "theta": 0.5}], ids=str
)
def test_the_optimum_is_at_least_as_likely_as_the_truth(table):
    pairs = copula_of(table).sample(500, rng=0)
    (fit,) = fm.fit_copulas(*pairs.T, table["name"]).itertuples()
    u, v = rankdata(pairs, axis=0).T / 501
    assert fit.converged
    assert fit.loglik >= copula_of(table).log_density(u, v).sum()
    assert fit.loglik == pytest.approx(fit.copula.log_density(u, v).sum())
    assert fit.aic == pytest.approx(2 * (len(table) - 1) - 2 * fit.loglik)


def test_theta_is_recovered():
    samples = fm.copula("gumbel", theta=2).sample(40 * 2000, rng=0).reshape(40, 2000, 2)
    found = [fm.fit_copulas(*pairs.T, "gumbel")["theta"].item() for pairs in samples]
    assert abs(np.mean(found) - 2) < z_limit(1) * np.std(found, ddof=1) / np.sqrt(40)


def test_asymmetry_wins_and_bounds_are_flagged():
    pairs = fm.copula("asym_logistic", theta=4, psi1=0.3, psi2=0.9).sample(1000, rng=0)
    table = fm.fit_copulas(*pairs.T)
    assert len(table) == 9
    assert table.index[0] in ("asym_logistic", "asym_neg_logistic")
    assert fm.fit_copulas(pairs[:, 0], -pairs[:, 1], "gumbel")["on_bound"].item()
    with pytest.raises(fm.InputError, match="constant"):
        fm.fit_copulas(np.ones(9), np.arange(9))


def test_a_spike_through_a_few_points_is_ranked_last():
    x = np.arange(50)
    y = x.copy()
    is_shuffled = x % 4 > 0
    y[is_shuffled] = np.random.default_rng(0).permutation(x[is_shuffled])
    with pytest.warns(fm.ConvergenceWarning, match="asym_logistic is degenerate"):
        table = fm.fit_copulas(x, y, ["asym_logistic", "independence", "gumbel"])
    assert table.index[-1] == "asym_logistic"
    assert table["aic"].idxmin() == "asym_logistic"
    assert not fm.fit_copulas(x, x, "gumbel")["degenerate"].item()
