"""Site-wise margins against the records of real stations."""

import numpy as np
import pytest
from helpers import real_sites, shared_file

import fmado_dist as fm
from fmado_dist.analysis.spatial.fit_margins import choose_margins

pytestmark = pytest.mark.filterwarnings("ignore::fmado_dist.FmadoWarning")


def german_gusts():
    files = (shared_file(f"stations/dwd_gust_{name}.csv") for name in ("daily", "stations"))
    return fm.block_maxima(fm.read_sites(*files), "Oct-Mar")


@pytest.mark.parametrize("read", [lambda: real_sites("wind_maxima") / 10, german_gusts])
def test_mean_losses_are_near_those_of_the_records(read):
    gusts = read()
    assert choose_margins(gusts).kind == "sitewise"
    gev = fm.fit_max_stable(gusts, margins="sitewise", one_shape=True).gev()
    chances = (np.arange(50_000)[:, None] + 0.5) / 50_000
    modelled = np.mean(gev.quantile(chances) ** 10, axis=0)
    recorded = (gusts**10).mean("time").values
    assert np.mean(abs(np.log2(modelled / recorded)) < 1) >= 0.9
    assert 0.8 < modelled.sum() / recorded.sum() < 1.2


def test_levels_at_held_out_stations_agree_with_their_own():
    heat = real_sites("ushcn_summer_maxima")
    is_held_out = np.arange(heat.sizes["site"]) % 6 == 0
    fit = fm.fit_max_stable(heat[:, ~is_held_out], margins="sitewise", max_distance=2)
    kriged = fit.return_level(100, heat[:, is_held_out])
    own = fm.fit_gev(heat[:, is_held_out], periods=[100]).squeeze()
    error = np.hypot(kriged["return_level_se"], own["return_level_se"])
    assert np.mean(abs(kriged["return_level"] - own["return_level"]) < 1.96 * error) >= 0.85
