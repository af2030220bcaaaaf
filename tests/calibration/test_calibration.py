import tomllib

import numpy as np
import pytest
from helpers import REPOSITORY, z_limit

import fmado_dist as fm
from fmado_dist.calibration import STUDY
from fmado_dist.calibration.study import CASES, QUANTITIES

FILES = [
    REPOSITORY / "experiments" / f"{name}.toml" for name in ("calibration", "calibration_slow")
]
QUICK, SLOW = (tomllib.loads(file.read_text())["case"] for file in FILES)
WARNED_OF = {"madogram", "pickands", "extremal_coefficient", "conditional_0.5"}


def test_the_shipped_files_hold_every_case():
    assert sorted(QUICK + SLOW) == sorted(CASES)


def test_the_study_runs_and_is_drawn(client, tmp_path):
    cases = ["gev_gumbel", "gpd_rounded", "madogram", "fit_sitewise", "empirical_0.5"]
    fm.Experiment(STUDY, replicates=2, case=cases).run(tmp_path, progress=False)
    summary = fm.summarize(tmp_path)
    assert summary["mean_covered"].notnull().any("quantity").all()
    assert summary["mean_warned"].sel(case="madogram") == 1
    (panel,) = fm.plot_results(tmp_path).axes
    assert "fit_sitewise: level_between" in [label.get_text() for label in panel.get_yticklabels()]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_each_interval_covers_or_warns(case, tmp_path):
    runs = 100 if case in QUICK else 20
    fm.Experiment(STUDY, replicates=runs, case=case).run(tmp_path, workers=2, progress=False)
    summary = fm.summarize(tmp_path).squeeze()
    coverage = summary["mean_covered"].dropna("quantity")
    assert coverage.size
    if case in WARNED_OF:
        assert summary["mean_warned"] == 1
    else:
        assert coverage.min() > 0.95 - z_limit(len(QUANTITIES)) * np.sqrt(0.95 * 0.05 / runs)
