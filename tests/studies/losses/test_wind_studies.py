import numpy as np
import pytest
from helpers import z_limit
from scipy.special import gamma

import fmado_dist as fm

pytestmark = pytest.mark.usefixtures("client")
FIELD = {"name": "brown_resnick", "range": 3.39, "smooth": 0.81}
CASE = {
    "setting": [{"location": 25, "scale": 3, "range": 3}],
    "damage": [{"xi": -0.12, "power": 1}],
}


def run(store, study, **settings):
    fm.Experiment(study, **settings).run(store, progress=False)
    assert fm.plot_results(store).axes
    return fm.summarize(store).squeeze()


def test_exact_studies(tmp_path):
    found = run(
        tmp_path / "a",
        "power_correlation",
        field=[FIELD],
        mu=1,
        sigma=1,
        xi=1,
        power=[-1, 0.3],
        distance=[0, 1e9],
    )
    np.testing.assert_allclose(found["product_moment"], [[2, 1], [gamma(0.4), gamma(0.7) ** 2]])
    found = run(
        tmp_path / "b",
        "power_correlation_sites",
        field=[FIELD],
        power1=[1, 12],
        power2=12,
        distance=3,
    )
    assert float(found["correlation"][0]) == pytest.approx(0.47323174958, abs=1e-9)
    with pytest.raises(fm.InputError, match="infinite variance"):
        fm.Experiment("power_correlation", field=[FIELD], xi=[0, 0.1], distance=1)


def assert_near_published(found, published):
    # Each side is a root mean square of 100 errors, so its logarithm varies by 1/√200.
    assert np.abs(np.log(100 * np.sqrt(found["mse"]) / published)).max() < z_limit(9) / 10


def test_accuracy_from_pairs(tmp_path):
    assert_near_published(
        run(tmp_path, "correlation_accuracy", replicates=100, pairs=10_000, lag=[1, 3, 5], **CASE),
        [0.6, 1.4, 2.3],
    )


@pytest.mark.parametrize("spacing", [1, pytest.param(0.25, marks=pytest.mark.slow)])
def test_accuracy_on_a_grid(tmp_path, spacing):
    sites = {"nx": int(6.25 / spacing) + 1, "ny": int(3 / spacing) + 1, "spacing": spacing}
    found = run(
        tmp_path, "correlation_accuracy_grid", replicates=100, T=42, lag=[1, 3], sites=sites, **CASE
    )
    assert_near_published(found, [[6.9, 16.9], [7.0, 16.8], [10.3, 21.8]])
