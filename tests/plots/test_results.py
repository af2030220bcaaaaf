import numpy as np
import pytest
from helpers import small
from toy_studies import MEAN

import fmado_dist as fm

pytestmark = pytest.mark.usefixtures("client")


def test_the_figure_shows_the_summary(tmp_path):
    small(estimator="hybrid").run(tmp_path, progress=False)
    figure = fm.plot_results(tmp_path, select={"T": 33, "p": 0.75})
    assert [panel.get_title() for panel in figure.axes] == ["gumbel", "t_ev, θ = 0.5"]
    cell = fm.summarize(tmp_path).sel(model="t_ev", theta=0.5, T=33, p=0.75, estimator="hybrid")
    drawn = [line.get_ydata() for line in figure.axes[1].lines]
    np.testing.assert_array_equal(drawn, [cell["scaled_variance"], cell["asymptotic_variance"]])


def test_theta_runs_along_x_when_lambda_is_fixed(tmp_path):
    small(lam=0.5, T=20, p=1).run(tmp_path, progress=False)
    assert fm.plot_results(tmp_path).axes[0].lines[0].get_xdata().tolist() == [1.5, 2]


def test_any_study_has_a_figure(tmp_path):
    fm.Experiment(MEAN, replicates=50, rate=[1, 2, 3]).run(tmp_path / "s", progress=False)
    (panel,) = fm.plot_results(tmp_path / "s").axes
    assert panel.get_xlabel() == "rate"
    assert len(panel.lines) == 4
    for out, message in (("a.txt", "figure format"), ("absent/a.png", "cannot write")):
        with pytest.raises(fm.InputError, match=message):
            fm.plot_results(tmp_path / "s", out=tmp_path / out)


def test_too_many_panels_are_refused(tmp_path):
    small(T=range(2, 12), replicates=2).run(tmp_path, progress=False)
    with pytest.raises(fm.InputError, match="40 panels.*--select"):
        fm.plot_results(tmp_path)
