import numpy as np
import pytest
from helpers import z_limit

import fmado_dist as fm

LOGISTIC = {"name": "logistic", "alpha": 0.5}
HKEVP = {"name": "hkevp", "alpha": 0.4, "tau": 1.0}
GAUSSIAN = [
    {"name": "brown_resnick", "range": 2, "smooth": 1},
    {"name": "extremal_t", "range": 3, "smooth": 1, "df": 2},
    {"name": "smith", "cov11": 2, "cov22": 1},
]


def experiment(**settings):
    defaults = {"field": LOGISTIC, "d": 3, "T": 50, "weights": {"spread": 4}, "replicates": 64}
    return fm.Experiment(study="w_madogram_variance", seed=1, **defaults | settings)


@pytest.mark.parametrize(
    ("fields", "d", "replicates"),
    [
        pytest.param([LOGISTIC], [3, 10], 320, marks=pytest.mark.long),
        pytest.param([HKEVP, *GAUSSIAN], [3], 640, marks=pytest.mark.long),
        pytest.param([LOGISTIC, HKEVP], [3, 10], 6400, marks=pytest.mark.slow),
    ],
)
def test_simulated_variance_meets_its_limit(client, tmp_path, fields, d, replicates):
    settings = {"field": fields, "d": d, "T": 4096, "p": [1, 0.9], "keep": "summary"}
    experiment(replicates=replicates, **settings).run(tmp_path, progress=False)
    summary = fm.summarize(tmp_path)
    scores = (summary.scaled_variance - summary.asymptotic_variance) / summary.scaled_variance_se
    assert scores.count() == len(fields) * len(d) * 2 * 2 * 4
    assert np.abs(scores).max() < z_limit(int(scores.count()))


def test_cells_that_differ_in_p_share_their_samples():
    estimate = experiment(p=[1, 1 - 1e-12]).to_dataset()["estimate"]
    np.testing.assert_allclose(estimate.isel(p=0), estimate.isel(p=1), atol=1e-14, rtol=0)


@pytest.mark.parametrize(
    ("settings", "panels"),
    [({"weights": {"steps": 6}}, 2), ({"d": [2, 4]}, 1), ({"weights": [0.2, 0.3, 0.5]}, 1)],
)
@pytest.mark.long
def test_each_kind_of_grid_has_its_figure(client, tmp_path, settings, panels):
    experiment(**settings).run(tmp_path, progress=False)
    figure = fm.plot_results(tmp_path)
    assert sum(panel.get_label() != "<colorbar>" for panel in figure.axes) == panels
    assert "w-madogram" in figure.get_suptitle()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weights": {"steps": 5}, "d": 4}, "weights are for 3 sites"),
        ({"weights": [[0.5, 0.6, 0]]}, "sum to 1"),
        ({"weights": {"step": 5}}, "`steps` or `spread`"),
        ({"sites": [[0, 0], [1, 1]]}, "more than the 2 sites"),
        ({"field": GAUSSIAN[0], "d": 11}, "past the limit of 10"),
        ({"T": 10**6, "d": 40}, "T times d"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(fm.InputError, match=message):
        experiment(**settings)
