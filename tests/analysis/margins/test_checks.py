import numpy as np
import pytest
from helpers import z_limit

import fmado_dist as fm


def test_checks_of_maxima_hold_their_level_and_find_what_is_there():
    runs = 1500
    noise = np.random.default_rng(0).normal(size=(200, runs))
    null = fm.check_maxima(noise)
    reach = z_limit(3) * np.sqrt(0.05 * 0.95 / runs)
    for name in ("mann_kendall_p", "wald_wolfowitz_p"):
        assert abs((null[name] < 0.05).mean() - 0.05) < reach
    assert (null["pettitt_p"] < 0.05).mean() < 0.05 + reach  # its formula is conservative
    time = np.arange(200)
    changed = fm.check_maxima(
        np.c_[
            noise[:, 0] + time / 50,
            noise[:, 1] + 9 * (time > 99),
            noise[:, 2] + np.roll(noise[:, 2], 1),
        ]
    )
    assert changed["mann_kendall_p"][0] < 1e-4
    assert changed["pettitt_p"][1] < 1e-4
    assert changed["wald_wolfowitz_p"][2] < 1e-4
    assert changed["break_after"][1] == 99


def test_a_site_that_cannot_be_tested_does_not_stop_the_others():
    values = np.random.default_rng(0).normal(size=(30, 3))
    values[4:, 1] = np.nan
    with pytest.warns(fm.DataWarning, match="1 site has no tests.*site 1 needs 8"):
        found = fm.check_maxima(values)
    assert found["pettitt_p"].isnull().values.tolist() == [False, True, False]
    assert found["kendall_tau"][2] == fm.check_maxima(values[:, 2])["kendall_tau"].item()
