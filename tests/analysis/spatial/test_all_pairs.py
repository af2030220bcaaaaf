import itertools

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import real_sites, reference
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

import fmado_dist as fm
from fmado_dist.analysis.spatial import all_pairs
from fmado_dist.models.geometry import regular_grid

COORDS = regular_grid(30, 22, 0.1)


@pytest.fixture(scope="module", params=[1, 0.8], ids=["complete", "gaps"])
def values(request):
    z = fm.field("brown_resnick", range=1, smooth=1).sample(COORDS, 30, rng=0).round(1)
    return np.where(np.random.default_rng(0).random(z.shape) < request.param, z, np.nan)


def test_spatialextremes_f_madogram():
    rows = reference("spatialextremes_fmadogram.csv")
    for name in {row["data"] for row in rows}:
        maxima = real_sites(f"{name}_maxima")
        madogram = fm.pairwise_madogram(maxima).values
        theta = fm.extremal_coefficients(maxima).values
        for row in (row for row in rows if row["data"] == name):
            at = int(row["i"]) - 1, int(row["j"]) - 1
            assert (madogram[at], theta[at]) == pytest.approx(
                (row["madogram"], row["ext.coeff"]), abs=1e-12, rel=0
            )


def test_matrices_equal_the_definition(values):
    u = rankdata(values, axis=0, nan_policy="omit") / (np.sum(~np.isnan(values), axis=0) + 1)
    np.testing.assert_allclose(
        fm.pairwise_madogram(values)[500], np.nanmean(abs(u - u[:, [500]]), 0) / 2, atol=1e-14
    )
    for estimator in ("hybrid", "corrected"):
        expected = fm.lambda_madogram(values[:, 500], values, 0.3, estimator)
        np.testing.assert_allclose(
            fm.pairwise_madogram(values, 0.3, estimator=estimator)[500], expected, atol=1e-13
        )
    assert fm.extremal_coefficients(values).max() > 2
    assert fm.extremal_coefficients(values, clip=True).max() == 2


def test_a_lazy_matrix_goes_to_zarr(values, tmp_path, monkeypatch):
    monkeypatch.setattr(all_pairs, "CHUNK", 200)
    grid = xr.DataArray(
        values.reshape(30, 22, 30),
        {"lat": COORDS[::30, 1], "lon": COORDS[:30, 0]},
        ["time", "lat", "lon"],
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it computed")):
        lazy = fm.extremal_coefficients(grid.chunk(lat=5))
    lazy.to_zarr(tmp_path / "m.zarr", consolidated=False)
    stored = xr.open_zarr(tmp_path / "m.zarr", consolidated=False)["extremal_coefficient"]
    np.testing.assert_allclose(stored, fm.extremal_coefficients(values), atol=1e-13)
    np.testing.assert_array_equal(stored["lon2"], COORDS[:, 0])


def test_bins_average_the_matrix(values):
    edges = [0.2, 0.5, 1, 1.01, 1.012, 2.5]
    upper = np.triu_indices(len(COORDS), 1)
    binned = fm.binned_madogram(values, edges, coords=COORDS)
    madograms = fm.pairwise_madogram(values).values[upper]
    distances = cdist(COORDS, COORDS)[upper].round(9)
    for index, (low, high) in enumerate(itertools.pairwise(edges)):
        inside = ((distances > low) | (distances == edges[0]) & (index == 0)) & (distances <= high)
        assert binned["n_pairs"][index] == inside.sum()
        assert float(binned["madogram"][index]) == pytest.approx(
            madograms[inside].mean() if inside.any() else np.nan, nan_ok=True
        )
    assert (
        fm.binned_madogram(values, coords=COORDS, distance="km")["n_pairs"].sum() == upper[0].size
    )


def test_a_site_without_data_is_nan_with_a_warning():
    values = np.random.default_rng(0).random((20, 4))
    values[:, 1] = np.nan
    with pytest.warns(fm.DataWarning, match="no common year"):
        assert fm.extremal_coefficients(values).isnull().sum() == 7
    with pytest.raises(fm.InputError, match="site 1 has no data"):
        fm.cluster_sites(values, 2)
    values[:10, 1] = values[:10, 0]
    values[:10, 0] = np.nan
    with pytest.raises(fm.InputError, match="sites 0 and 1 have no common year"):
        fm.cluster_sites(values, 2)


def test_clusters_find_separate_regions(tmp_path):
    coords = np.vstack([regular_grid(2, 2, 0.2) + shift for shift in (0, 10, 20)])
    values = fm.field("smith", cov11=1, cov22=1).sample(coords, 100, rng=0)
    found = fm.cluster_sites(
        xr.DataArray(
            values, {"lon": ("site", coords[:, 0]), "lat": ("site", coords[:, 1])}, ["time", "site"]
        ),
        3,
    )
    assert sorted(found["cluster"].values.reshape(3, 4).tolist()) == [[1] * 4, [2] * 4, [3] * 4]
    distances = fm.pairwise_madogram(values).values
    best = min(
        distances[list(three)].min(axis=0).sum() for three in itertools.combinations(range(12), 3)
    )
    assert distances[found["is_medoid"].values].min(axis=0).sum() == pytest.approx(best)
    within = distances[0, 1:4].mean()
    between = distances[0, 4:].reshape(2, 4).mean(axis=1).min()
    assert float(found["silhouette"][0]) == pytest.approx(1 - within / between)
    assert len(fm.plot_clusters(found, out=tmp_path / "map.png").axes) == 2
