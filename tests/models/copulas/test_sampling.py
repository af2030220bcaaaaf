import numpy as np
import pytest
from helpers import SIX_MODELS, TWO_SIDED, copula_of, z_limit
from scipy import stats
from toy_studies import marshall_olkin

import fmado_dist as fm

ASYMMETRIC = [
    *SIX_MODELS[1:4],
    {"name": "asym_logistic", "theta": 4, "psi1": 0.9, "psi2": 0.4},
    {"name": "asym_neg_logistic", "theta": 2, "psi1": 0.9, "psi2": 0.3},
    {"name": "asym_mixed", "theta": 0.0, "kappa": 0.5},
    {"name": marshall_olkin, "theta": 0.3},
    *TWO_SIDED,
    {"name": "bilogistic", "alpha": 0.01, "beta": 0.9},
]
SYMMETRIC = [
    SIX_MODELS[0],
    *SIX_MODELS[4:],
    {"name": "independence"},
    {"name": "mixed", "theta": 1},
    {"name": "t_ev", "theta": -0.5, "df": 3},
    *({"name": "gumbel", "theta": theta} for theta in (1, 2, 500)),
    *({"name": "galambos", "theta": theta} for theta in (0.01, 300)),
    *({"name": "husler_reiss", "theta": theta} for theta in (0, 0.001, 50)),
    {"name": "bilogistic", "alpha": 0.999, "beta": 0.999},
    {"name": "neg_bilogistic", "alpha": 300, "beta": 300},
    {"name": "dirichlet", "alpha": 0.002, "beta": 0.002},
]
N = 200_000
T = np.linspace(0.1, 0.9, 9)
MODELS = len(ASYMMETRIC + SYMMETRIC)


def pickands_scores(c, pairs):
    # min(x/(1−t), y/t) is exponential with rate A(t), so its mean has a known error.
    x, y = -np.log(pairs.T)
    means = np.minimum(x / (1 - T[:, None]), y / T[:, None]).mean(axis=1)
    return np.abs(means * c.pickands(T) - 1) * np.sqrt(len(pairs))


@pytest.mark.parametrize("table", ASYMMETRIC + SYMMETRIC, ids=range(MODELS))
def test_samples_follow_the_copula(table):
    c = copula_of(table)
    pairs = c.sample(N, rng=0)
    assert pairs.shape == (N, 2)
    for margin in pairs.T:
        assert stats.kstest(margin, "uniform").pvalue > 1e-4 / (2 * MODELS)
    assert pickands_scores(c, pairs).max() < z_limit(T.size * MODELS)
    chance = c.cdf(T[:, None], T)
    seen = (pairs[:, 0] <= T[:, None]).astype(float) @ (pairs[:, 1] <= T[:, None]).T / N
    assert np.max(np.abs(seen - chance) / np.sqrt(chance * (1 - chance) / N)) < z_limit(81 * MODELS)
    if table in ASYMMETRIC:
        assert pickands_scores(c, pairs[:, ::-1]).max() > z_limit(T.size * MODELS)


@pytest.mark.parametrize("table", SIX_MODELS, ids=str)
def test_kendall_tau_matches_samples(table):
    c = copula_of(table)
    concordance = 4 * c.cdf(*c.sample(N, rng=1).T) - 1
    assert abs(concordance.mean() - c.kendall_tau()) < z_limit(6) * stats.sem(concordance)


def test_seeds_and_sizes():
    c = fm.copula("husler_reiss", theta=1)
    assert np.array_equal(c.sample(10, rng=3), c.sample(10, rng=np.random.default_rng(3)))
    assert c.sample(0, rng=0).shape == (0, 2)
    with pytest.raises(ValueError, match="at least 0"):
        c.sample(-1)
