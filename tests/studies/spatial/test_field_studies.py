import numpy as np
import pytest
import xarray as xr
from helpers import z_limit

import fmado_dist as fm

pytestmark = pytest.mark.usefixtures("client")
FIELD = {"name": "brown_resnick", "range": 2, "smooth": 1}


def test_fields_go_to_a_store(tmp_path):
    (tmp_path / "stations.csv").write_text("id,lon,lat\nb,0,0\n007,1,0\na,0,2\n")
    models = [FIELD, {"name": "schlather", "range": 1, "smooth": 3, "correlation": "matern"}]
    settings = {"replicates": 5000, "field": models, "sites": tmp_path / "stations.csv"}
    fm.Experiment("field_simulation", **settings).run(tmp_path / "s", progress=False)
    z = xr.open_zarr(tmp_path / "s")["z"]
    assert z.shape == (2, 5000, 3)
    assert z.sel(site="007")["lon"] == 1
    summary = fm.summarize(tmp_path / "s").sel(field="brown_resnick")
    theta = fm.field("brown_resnick", range=2, smooth=1).extremal_coefficient(
        np.c_[z["lon"], z["lat"]]
    )
    assert abs(summary["mean_inverse_maximum"] - 1 / theta) < z_limit(1) * summary["mean_se"]
    assert fm.plot_results(tmp_path / "s").axes
    with pytest.raises(fm.StoreError, match="sites: site"):
        fm.Experiment("field_simulation", **settings | {"sites": {"nx": 2, "ny": 2}}).run(
            tmp_path / "s"
        )
    with pytest.raises(fm.InputError, match="limit of 5,000"):
        fm.Experiment("field_simulation", **settings | {"sites": {"nx": 10**6, "ny": 10**6}})


@pytest.mark.parametrize("replicates", [60, pytest.param(600, marks=pytest.mark.slow)])
@pytest.mark.long
def test_fits_are_unbiased_and_their_intervals_cover(tmp_path, replicates):
    settings = {"field": [FIELD], "T": 1000, "sites": {"nx": 3, "ny": 2}}
    fm.Experiment("field_fit", replicates=replicates, **settings).run(tmp_path, progress=False)
    summary = fm.summarize(tmp_path).dropna("parameter", subset=["truth"])
    assert summary.sizes["parameter"] == 5
    assert summary["mean_converged"] == 1
    assert abs(summary["bias"] / summary["mean_se"]).max() < z_limit(10)
    assert abs(summary["mean_covered"] - 0.95).max() < z_limit(10) * np.sqrt(
        0.95 * 0.05 / replicates
    )
    assert len(fm.plot_results(tmp_path).axes) == 2
