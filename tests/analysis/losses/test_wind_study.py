import numpy as np
import pytest
from helpers import simulated_maxima

import fmado_dist as fm

FIELD = fm.field("brown_resnick", range=2, smooth=1)
MAXIMA = simulated_maxima(FIELD, fm.GEV(26, 3, -0.1), 9, 40)


def study_of(maxima, seed=0):
    return fm.wind_study(maxima, models=["brown_resnick"], replicates=2000, seed=seed)


def test_a_generator_seeds_the_study():
    rng = np.random.default_rng(1)
    first = study_of(MAXIMA, rng)
    repeated = study_of(MAXIMA, np.random.default_rng(1))
    assert first.held_out.equals(repeated.held_out)
    assert first.risk.equals(repeated.risk)
    assert not first.risk.equals(study_of(MAXIMA, rng).risk)


def test_a_warning_reaches_the_caller_and_the_notes():
    with pytest.warns(fm.DataWarning, match="understates the damage") as caught:
        study = study_of(MAXIMA.rename("i10fg"))
    assert [warning.filename for warning in caught] == [__file__]
    assert study.notes == [str(caught[0].message)]


def test_a_windy_coast_gets_its_own_margins(tmp_path):
    windy = MAXIMA.where(MAXIMA["site"] != "s2", 1.3 * MAXIMA)
    coast = windy[0, [2]].copy(data=[1.0])
    with pytest.warns(fm.FmadoWarning, match="site-wise margins are used.*site 's2'"):
        study = fm.wind_study(windy, coast, models=["brown_resnick"], replicates=2000, power=2)
    recorded = ((windy[:, 2] / 82.2) ** 2).mean()
    assert float(study.loss["expected_loss"]) == pytest.approx(float(recorded), rel=0.05)
    assert study.margins_reason in study.notes
    assert study_of(MAXIMA).margins_reason.startswith("constant margins are used")
