import inspect

import numpy as np
import pytest
import xarray as xr
from helpers import z_limit
from scipy import integrate

import fmado_dist as fm
from fmado_dist.analysis.losses.seasons import RunOptions

FIELD = fm.field("brown_resnick", range=1.5, smooth=1.2)
GEV = fm.GEV(25.71, 3.03, -0.12)
TILTED = fm.field("smith", cov11=2, cov12=0.7, cov22=0.5)
GRID = xr.DataArray(
    np.random.default_rng(0).uniform(0, 9, (4, 5)), {"lat": [3, 2, 1, 0.0], "lon": np.arange(5) / 2}
)
POINTS = GRID.stack(site=["lat", "lon"], create_index=False)
COORDS = np.c_[POINTS["lon"], POINTS["lat"]]
VARYING = fm.GEV(
    *np.random.default_rng(1).uniform([20, 2, -0.2], [30, 4, -0.02], (4, 5, 3)).transpose(2, 0, 1)
)


@pytest.mark.parametrize(
    "field", [FIELD, TILTED, fm.field("extremal_t", range=2, smooth=1, df=3, nugget=0.1)], ids=repr
)
@pytest.mark.parametrize("margins", [GEV, VARYING], ids=["constant", "varying"])
@pytest.mark.long
def test_exact_moments_match_simulation(field, margins):
    exact = fm.portfolio_loss(field, GRID, margins, power=4)
    loss = fm.portfolio_risk(field, GRID, margins, power=4, replicates=8192)["loss"].values
    for name, terms in (("expected_loss", loss), ("variance", (loss - loss.mean()) ** 2)):
        assert abs(terms.mean() - exact[name]) < z_limit(12) * terms.std() / np.sqrt(loss.size)
    has_no_limit = margins is VARYING or field.name == "extremal_t"
    assert np.isnan(exact["limit_sigma"]) == has_no_limit
    assert bool(exact["limit_sigma"].attrs) == has_no_limit


def test_convolution_equals_the_double_sum():
    xr.testing.assert_allclose(
        fm.portfolio_loss(TILTED, GRID.T, GEV), fm.portfolio_loss(TILTED, POINTS, GEV), rtol=1e-9
    )


@pytest.mark.long
def test_matrices_and_maps_with_each_sites_own_margins(tmp_path):
    matrix = fm.correlation_matrix(TILTED, GRID, VARYING)
    matrix.to_zarr(tmp_path / "m.zarr", consolidated=False)
    own = [
        fm.GEV(*(p.ravel()[i] for p in (VARYING.location, VARYING.scale, VARYING.shape)))
        for i in range(20)
    ]
    expected = [
        fm.power_correlation(TILTED.pair(COORDS[7], COORDS[i]), (own[7], own[i])) for i in range(20)
    ]
    np.testing.assert_allclose(
        xr.open_zarr(tmp_path / "m.zarr", consolidated=False)["correlation"][7], expected, atol=1e-7
    )
    np.testing.assert_allclose(
        fm.correlation_map(TILTED, GRID, COORDS[7] + 0.1, VARYING),
        np.reshape(expected, (4, 5)),
        atol=1e-7,
    )


def test_limit_sigma():
    area = integrate.quad(
        lambda r: 2 * np.pi * r * fm.power_covariance(FIELD, GEV, 10, r), 0, np.inf
    )[0]
    assert float(fm.portfolio_loss(FIELD, GRID, GEV)["limit_sigma"]) == pytest.approx(
        np.sqrt(area) / 82.2**10, rel=1e-7
    )
    round_storms = fm.field("smith", cov11=0.51**0.5, cov22=0.51**0.5)  # the same determinant
    sigmas = [
        float(fm.portfolio_loss(field, GRID, GEV)["limit_sigma"])
        for field in (TILTED, round_storms)
    ]
    assert sigmas[0] == pytest.approx(sigmas[1])


def test_risk_of_one_site_and_its_errors(client, tmp_path):
    one = POINTS[:1] * 0 + 1
    runs = 40
    found = xr.concat(
        [
            fm.portfolio_risk(
                FIELD, one, GEV, 1, reference=1, levels=0.9, replicates=2048, seed=seed
            )
            for seed in range(runs)
        ],
        "run",
    )
    truths = {
        "value_at_risk": GEV.quantile(0.9),
        "expected_shortfall": 10 * integrate.quad(GEV.quantile, 0.9, 1)[0],
    }
    for name, truth in truths.items():
        error = found[f"{name}_se"].mean()
        assert abs(found[name].mean() - truth) < z_limit(4) * error / np.sqrt(runs)
        assert abs(found[name].std(ddof=1) / error - 1) < z_limit(4) / np.sqrt(2 * runs)
    stored = fm.portfolio_risk(
        FIELD, one, GEV, 1, reference=1, levels=0.9, replicates=2048, store=tmp_path, progress=False
    )
    xr.testing.assert_equal(stored, found.isel(run=0))


def test_a_generator_seeds_the_risk():
    def losses(seed):
        return fm.portfolio_risk(FIELD, GRID, GEV, levels=0.9, replicates=100, seed=seed)["loss"]

    rng = np.random.default_rng(1)
    first = losses(rng)
    assert first.equals(losses(np.random.default_rng(1)))
    assert not first.equals(losses(rng))


def test_the_run_options_are_those_of_an_experiment():
    keywords = inspect.signature(fm.Experiment.run).parameters.keys() - {"self", "store"}
    assert RunOptions.__annotations__.keys() == keywords


def test_exposure_files(tmp_path):
    (tmp_path / "e.csv").write_text(
        "Policy;Longitude;Latitude;Sum insured\nx;1,5;2;1.000,5\ny;1,5;2;20\n"
    )
    exposure = fm.read_exposure(tmp_path / "e.csv")
    assert exposure.values.tolist() == [1000.5, 20]
    together = fm.portfolio_loss(FIELD, exposure[:1] + 20, GEV)
    xr.testing.assert_allclose(fm.portfolio_loss(FIELD, exposure, GEV), together)
    GRID.rename("tiv").rename(lat="latitude", lon="longitude").to_zarr(
        tmp_path / "e.zarr", consolidated=False
    )
    xr.testing.assert_equal(fm.read_exposure(tmp_path / "e.zarr"), GRID)
    (tmp_path / "e.csv").write_text("lon,lat,exposure\n1,2,3\n1,3,\n")
    with pytest.raises(fm.InputError, match="row 3, column 'exposure'"):
        fm.read_exposure(tmp_path / "e.csv")
    with pytest.raises(fm.InputError, match="write 0 where there is none"):
        fm.portfolio_loss(FIELD, POINTS.where(POINTS > 1), GEV)
    with pytest.warns(fm.DataWarning, match="are empty, and count as 0"):
        at_sea = fm.portfolio_loss(FIELD, GRID.where(GRID > 1), GEV)
    xr.testing.assert_equal(at_sea, fm.portfolio_loss(FIELD, GRID.where(GRID > 1, 0), GEV))


def test_three_ways_of_pooling():
    values = GEV.from_frechet(FIELD.sample(COORDS, 30, rng=0)).reshape(30, 4, 5)
    values[::4, 1, 2] = np.nan
    grid = xr.DataArray(values, GRID.coords, ["time", "lat", "lon"])
    x = values**3

    def pearson(first, second):
        both = ~np.isnan(first + second)
        return pytest.approx(np.corrcoef(first[both], second[both])[0, 1], abs=1e-10)

    assert float(fm.empirical_correlation(grid, 3, "pair")[7, 0]) == pearson(x[:, 1, 2], x[:, 0, 0])
    lag = fm.empirical_correlation(grid, 3, "lag", margins="constant").sel(lag_lat=-1, lag_lon=1)
    assert lag["n_pairs"] == 9
    assert float(lag["correlation"]) == pearson(x[:, :-1, :-2], x[:, 1:, 2:])
    near = fm.empirical_correlation(grid, 3, bins=[0, 0.6], margins="constant")
    assert near["correlation"].item() == pearson(
        np.r_[x[..., 1:], x[..., :-1]], np.r_[x[..., :-1], x[..., 1:]]
    )


def test_labelled_margins_and_powers_follow_their_places():
    location = GRID.copy(data=VARYING.location)
    power = 2 + GRID.round() % 3
    expected = fm.portfolio_loss(FIELD, GRID, fm.GEV(location.values, 3, -0.1), power.values)
    found = fm.portfolio_loss(FIELD, GRID.sortby("lat"), fm.GEV(location.T, 3, -0.1), power)
    xr.testing.assert_allclose(found, expected, rtol=1e-9, atol=0)
    with pytest.raises(fm.InputError, match="location must have one value at each lat"):
        fm.portfolio_loss(FIELD, GRID, fm.GEV(location[1:], 3, -0.1))


@pytest.mark.parametrize("by", ["lag", "distance"])
def test_pooling_allows_for_sites_that_differ(by):
    storms = xr.DataArray(np.random.default_rng(0).gumbel(25, 3, 40), dims="time")
    windiness = GRID.copy(data=np.random.default_rng(1).uniform(0.8, 1.3, GRID.shape))
    pooled = fm.empirical_correlation(storms * windiness, 10, by, bins=3)
    np.testing.assert_allclose(pooled["correlation"], 1)
