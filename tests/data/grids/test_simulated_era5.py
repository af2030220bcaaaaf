import numpy as np
import pytest
import xarray as xr

import fmado_dist as fm

pytest.importorskip("netCDF4", reason="needs the `era5` extra")


def test_a_generator_serves_as_the_seed(tmp_path):
    def gusts(folder, seed):
        paths = fm.simulate_era5(tmp_path / folder, 2000, 2000, bbox=(6, 50, 6.25, 50), seed=seed)
        return xr.load_dataarray(paths[0])

    rng = np.random.default_rng(1)
    first = gusts("first", rng)
    assert not gusts("next", rng).equals(first)
    xr.testing.assert_identical(gusts("again", np.random.default_rng(1)), first)
