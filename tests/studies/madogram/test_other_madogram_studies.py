import numpy as np
import pytest
from helpers import z_limit

import fmado_dist as fm
from fmado_dist.models.contamination import contaminate

GUMBEL = [{"name": "gumbel", "theta": 2}]
LAM = [0.4, 0.5, 0.6]


@pytest.fixture
def summarized(client, tmp_path):
    def run(study, **settings):
        fm.Experiment(study, seed=1, **settings).run(tmp_path / "store", progress=False)
        assert fm.plot_results(tmp_path / "store", out=tmp_path / "figure.png").axes
        return fm.summarize(tmp_path / "store")

    return run


def assert_meets_its_limit(summary):
    scores = (summary.scaled_variance - summary.asymptotic_variance) / summary.scaled_variance_se
    assert scores.notnull().all()
    assert abs(scores).max() < z_limit(scores.size)


def test_variance_surface(summarized):
    found = summarized("variance_surface", model=[{"name": "mixed", "theta": [0, 0.5]}], lam=LAM)
    expected = fm.asymptotic_variance(fm.copula("mixed", theta=0.5), LAM)
    np.testing.assert_allclose(found["asymptotic_variance"].sel(theta=0.5).squeeze()[0], expected)
    assert (found["status"] == 2).all()


def test_unequal_and_dependent_missingness(summarized):
    patterns = [{"p_x": 0.9, "p_y": 0.6, "p_xy": [0.5, 0.6]}, {"label": "y", "p_x": 1, "p_y": 0.5}]
    found = summarized(
        "madogram_missingness", replicates=1500, T=2048, lam=LAM, model=GUMBEL, missingness=patterns
    )
    assert found["p_xy"].values.tolist() == [0.5, 0.6, 0.5]
    assert_meets_its_limit(found)
    with pytest.raises(fm.InputError, match="p_xy = 0.1"):
        fm.Experiment(
            "madogram_missingness", model=GUMBEL, T=9, missingness=[{**patterns[0], "p_xy": 0.1}]
        )


def test_smith_field(summarized):
    found = summarized("smith_madogram", replicates=1000, T=2048, lam=LAM, distance=[0, 10])
    assert_meets_its_limit(found.sel(distance=10))
    np.testing.assert_allclose(
        found["madogram"].squeeze()[1], fm.copula("husler_reiss", theta=1).madogram(LAM)
    )
    assert abs(found["mean_estimate"].sel(distance=0, lam=0.5, estimator="hybrid")) < 1e-14


def test_student_maxima_approach_the_t_ev_limit(summarized):
    found = summarized(
        "student_maxima", replicates=32, T=1000, lam=0.5, correlation=0.8, df=3, M=[1, 1000]
    )
    scores = abs(found["bias"] / found["mean_se"]).sel(estimator="hybrid")
    assert scores.sel(M=1000) < z_limit(2) < scores.sel(M=1)


def test_outliers(summarized):
    model = [{"name": "gumbel", "theta": 1}]
    found = summarized(
        "madogram_outliers",
        replicates=600,
        T=500,
        model=model,
        share=[0, 0.1],
        K=[1, 5],
        denominator="n",
    )
    clean = found.sel(share=0, K=1, contamination="huber", corner="top_left")
    assert abs(clean["bias"]) < z_limit(2) * clean["mean_se"]
    assert abs(clean["scaled_variance"] - 1 / 90) < z_limit(2) * clean["scaled_variance_se"]
    assert (found["bias"] > z_limit(8) * found["mean_se"]).sel(share=0.1).all()
    with pytest.raises(fm.InputError, match="K = 5 leaves blocks"):
        fm.Experiment("madogram_outliers", replicates=1, T=9, model=model, share=0, K=5)


def test_adversarial_outliers_replace_the_nearest_points():
    pairs = np.array([[[0.1, 0.1], [0.45, 0.5], [0.9, 0.9], [0.6, 0.6]]])
    contaminate(pairs, 2, "top_left", 0.5, np.random.default_rng(0))
    assert pairs[0, ::2].tolist() == [[0.1, 0.1], [0.9, 0.9]]
    assert np.all(pairs[0, 1::2, 0] <= 0.05)
    assert np.all(pairs[0, 1::2, 1] >= 0.95)


def test_projection_lowers_the_error_of_every_estimator(summarized):
    summary = summarized("pickands_error", replicates=64, T=[30, 300], p=0.8, model=GUMBEL)
    error = summary["mean_ise"]
    assert (error.sel(form="projected") < error.sel(form="raw")).all()
    assert (error.sel(T=300) < error.sel(T=30)).all()


@pytest.mark.parametrize("replicates", [1000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_coverage(summarized, replicates):
    grid = {"T": [64, 256], "p": [1, 0.75], "lam": np.arange(1, 10) / 10, "estimator": "corrected"}
    summary = summarized("madogram_coverage", replicates=replicates, model=GUMBEL, **grid)
    found = summary["mean_covered"]
    assert found.sel(T=256).min() >= 0.91
    assert found.sel(T=64).min() >= 0.88
    assert found.sel(T=256, lam=0.5).max() <= 0.97
