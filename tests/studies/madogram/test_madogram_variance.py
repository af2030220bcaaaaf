import numpy as np
import pytest
from helpers import SIX_MODELS, TWO_SIDED, small, z_limit

import fmado_dist as fm


@pytest.mark.parametrize(
    "replicates",
    [pytest.param(640, marks=pytest.mark.long), pytest.param(20_000, marks=pytest.mark.slow)],
)
def test_simulated_variance_meets_its_limit(client, tmp_path, replicates):
    lam = {"start": 0.4, "stop": 0.7, "num": 7}
    settings = {"T": 4096, "p": [1, 0.75], "lam": lam, "model": SIX_MODELS, "keep": "summary"}
    fm.Experiment(seed=1, replicates=replicates, **settings).run(tmp_path, progress=False)
    summary = fm.summarize(tmp_path)
    scores = (summary.scaled_variance - summary.asymptotic_variance) / summary.scaled_variance_se
    assert scores.count() == 6 * 2 * 2 * 7
    assert np.abs(scores).max() < z_limit(int(scores.count()))


@pytest.mark.long
def test_alpha_takes_the_place_of_theta(client, tmp_path):
    settings = {"seed": 1, "replicates": 640, "T": 2048, "lam": [0.3, 0.6], "keep": "summary"}
    fm.Experiment(model=TWO_SIDED, **settings).run(tmp_path, progress=False)
    more = [{"name": "bilogistic", "alpha": [0.3, 0.5], "beta": 0.7}, SIX_MODELS[0]]
    fm.Experiment(model=more, **settings).run(tmp_path, progress=False)
    summary = fm.summarize(tmp_path)
    exact = fm.copula("bilogistic", alpha=0.5, beta=0.7).madogram([0.3, 0.6])
    stored = summary.madogram.sel(model="bilogistic", theta=0.5).squeeze()
    np.testing.assert_allclose(stored, exact)
    assert summary.beta.sel(model="dirichlet") == 6
    scores = (summary.scaled_variance - summary.asymptotic_variance) / summary.scaled_variance_se
    assert scores.count() == 5 * 2 * 2
    assert np.abs(scores).max() < z_limit(int(scores.count()))


def test_cells_that_differ_in_p_share_their_samples():
    estimate = small(p=[1, 1 - 1e-12]).to_dataset()["estimate"].sel(model="gumbel", theta=2)
    np.testing.assert_allclose(estimate.isel(p=0), estimate.isel(p=1), atol=1e-14, rtol=0)


def test_estimator_and_lambda_do_not_change_the_samples():
    at = {"estimator": "hybrid", "lam": 0.3}
    alone = small(**at).to_dataset()["estimate"].sel(at)
    np.testing.assert_allclose(alone, small().to_dataset()["estimate"].sel(at), atol=1e-14, rtol=0)


def test_replicates_without_a_complete_pair_are_not_counted(client, tmp_path):
    small(T=2, p=0.5, replicates=2000).run(tmp_path, progress=False)
    cell = {"model": "gumbel", "theta": 2, "T": 2, "p": 0.5, "estimator": "hybrid", "lam": 0.3}
    counted = fm.summarize(tmp_path).sel(cell).n_replicates
    chance = 1 - 0.75**2
    assert counted == fm.open_results(tmp_path)["estimate"].sel(cell).count()
    assert abs(counted - 2000 * chance) < z_limit(1) * np.sqrt(2000 * chance * (1 - chance))


def test_backends_draw_the_same_samples(backend):
    grid = {"lam": np.linspace(0, 1, 101), "model": SIX_MODELS, "T": 50, "replicates": 70}
    found = small(**grid).to_dataset()["estimate"]
    with fm.use_backend("numpy"):
        expected = small(**grid).to_dataset()["estimate"]
    np.testing.assert_allclose(found, expected, atol=1e-12, rtol=0)
