import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import SIX_MODELS, copula_of, real_sites, reference, shared_file, z_limit
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata

import fmado_dist as fm
from fmado_dist.estimators.pickands import KNOTS, METHODS, projected

T = np.linspace(0, 1, 21)
ASYMMETRIC = fm.copula("asym_logistic", theta=3, psi1=0.4, psi2=0.9)


def with_gaps(model, shape, p=0.8, seed=0):
    rng = np.random.default_rng(seed)
    data = model.sample(np.prod(shape), rng).T.reshape(2, *shape)
    data[rng.random(data.shape) >= p] = np.nan
    return data


def test_evd_estimates_on_sea_levels():
    x, y = fm.read_sites(shared_file("stations/sealevel.csv")).values.T
    for row in reference("evd_pickands_estimates.csv"):
        t = 1 - row["t"]
        options = {}
        if row["method"] == "pickands":
            options["correction"] = ["none", "deheuvels", "hall_tajvidi"][int(row["madj"])]
        found = fm.estimate_pickands(x, y, t, row["method"], **options)
        assert np.clip(found, max(t, 1 - t), 1) == pytest.approx(row["A"], abs=1e-12, rel=0)


def test_spatialextremes_lambda_madogram():
    tables = {name: real_sites(f"{name}_maxima").values for name in ("rainfall", "wind")}
    for row in reference("spatialextremes_lmadogram.csv"):
        x, y = tables[row["data"]][:, [int(row["i"]) - 1, int(row["j"]) - 1]].T
        found = fm.lambda_madogram(x, y, row["lambda"])
        assert found == pytest.approx(row["lmado"], abs=1e-12, rel=0)


@pytest.mark.parametrize("method", METHODS)
def test_estimates_and_their_errors_are_right_with_gaps(method):
    runs = 400
    inner = T[2:-2:4]
    x, y = with_gaps(ASYMMETRIC, (2000, runs))
    estimates = fm.estimate_pickands(x, y, inner, method)
    bands = fm.pickands_bands(x, y, inner, method=method)
    np.testing.assert_allclose(bands["estimate"], estimates, atol=1e-12, rtol=0)
    truth = ASYMMETRIC.pickands(inner)
    spread = estimates.std(axis=0, ddof=1)
    limit = z_limit(3 * 3 * inner.size)
    assert np.abs((estimates.mean(axis=0) - truth) / spread).max() < limit / runs**0.5
    assert np.abs(bands["stderr"].mean("dim_0") / spread - 1).max() < limit / np.sqrt(2 * runs)
    held = ((bands["band_lower"] <= truth) & (truth <= bands["band_upper"])).all("t").mean()
    assert abs(held - 0.95) < limit * np.sqrt(0.95 * 0.05 / runs)
    assert fm.estimate_pickands(x[:, 0], y[:, 0], [0, 1], method) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("estimator", ["hybrid", "corrected"])
def test_standard_errors_tend_to_the_exact_limit(estimator):
    runs = 30
    lam = [0.2, 0.5, 0.7]
    x, y = with_gaps(ASYMMETRIC, (20_000, runs))
    bands = fm.madogram_bands(x, y, lam, estimator=estimator)
    estimates = fm.lambda_madogram(x, y, lam, estimator)
    np.testing.assert_allclose(bands["estimate"], estimates, atol=1e-12)
    scaled = 20_000 * bands["stderr"].values ** 2
    gap = scaled.mean(axis=0) - fm.asymptotic_variance(ASYMMETRIC, lam, 0.8, estimator)
    assert np.abs(gap / scaled.std(axis=0, ddof=1)).max() < z_limit(6) / runs**0.5


@pytest.mark.parametrize("blocks", [1, 5])
def test_intervals_of_the_extremal_coefficient(blocks):
    runs = 500
    found = fm.extremal_coefficient(*with_gaps(ASYMMETRIC, (2000, runs)), blocks=blocks)
    truth = ASYMMETRIC.extremal_coefficient()
    held = ((found["lower"] <= truth) & (truth <= found["upper"])).mean()
    assert abs(held - 0.95) < z_limit(2) * np.sqrt(0.95 * 0.05 / runs)


@pytest.mark.filterwarnings("ignore::fmado_dist.errors.DataWarning")
def test_median_of_means_ranks_within_blocks():
    x, y = ASYMMETRIC.sample(32, rng=0).T
    parts = [slice(0, 10), slice(10, 21), slice(21, 32)]
    means = [np.mean(abs(rankdata(x[p]) - rankdata(y[p]))) / (2 * len(x[p]) + 2) for p in parts]
    assert fm.extremal_coefficient(x, y, blocks=3)["f_madogram"] == pytest.approx(np.median(means))
    with pytest.raises(fm.InputError, match="blocks = 17"):
        fm.extremal_coefficient(x, y, blocks=17)


@given(st.sampled_from(SIX_MODELS), st.sampled_from([0, 0.01, 0.3]), st.integers(0, 99))
def test_projection_is_valid_and_never_further_from_the_truth(table, noise, seed):
    truth = copula_of(table).pickands(KNOTS)
    noisy = truth + np.random.default_rng(seed).normal(0, noise, KNOTS.size)
    valid = projected(noisy)
    assert np.all(valid <= 1)
    assert np.all(valid >= np.maximum(KNOTS, 1 - KNOTS) - 1e-15)
    assert np.diff(valid, 2).min() > -1e-14
    assert np.linalg.norm(valid - truth) <= np.linalg.norm(noisy - truth) + 1e-7


def everything(x, y):
    return [
        fm.madogram_bands(x, y, T),
        fm.extremal_coefficient(x, y),
        *(fm.pickands_bands(x, y, T, method=method) for method in METHODS),
        fm.pickands_bands(x, y, T, project=True),
        fm.fit_copulas(x, y, ["gumbel", "t_ev"]).drop(columns="copula").to_xarray(),
    ]


@pytest.mark.parametrize("source", ["made", "precipfrance"])
def test_row_order_does_not_matter_on_tied_data(source):
    if source == "made":
        x, y = np.floor(12 * with_gaps(ASYMMETRIC, (150,)))
    else:
        x, y = real_sites("precipfrance_weekly_maxima").values.T[:2]
    order = np.random.default_rng(0).permutation(x.size)
    for first, second in zip(everything(x, y), everything(x[order], y[order]), strict=True):
        xr.testing.assert_allclose(first, second, atol=1e-12, rtol=0)


def test_pandas_and_xarray_are_paired_by_label():
    x, y = with_gaps(ASYMMETRIC, (80,))
    expected = fm.lambda_madogram(x, y, T)
    first = pd.Series(x).dropna().astype("Float64")
    second = pd.Series(y).dropna()[::-1]
    np.testing.assert_allclose(fm.lambda_madogram(first, second, T), expected, atol=1e-14)
    labelled = (z.astype(float).rename_axis("year").to_xarray() for z in (first, second))
    found = fm.lambda_madogram(*labelled, T)
    np.testing.assert_allclose(found.sel(lam=T), expected, atol=1e-14)


@pytest.mark.parametrize(
    "function", [fm.lambda_madogram, fm.estimate_pickands, fm.madogram_bands, fm.pickands_bands]
)
def test_dask_arrays_stay_lazy(function):
    def refuse(*_, **__):
        raise AssertionError("it computed")

    x, y = xr.DataArray(with_gaps(ASYMMETRIC, (120, 4)), dims=["margin", "year", "lat"])
    with dask.config.set(scheduler=refuse):
        lazy = function(x.chunk(year=50, lat=2), y.T.chunk(lat=2), T, dim="year")
    xr.testing.assert_allclose(lazy.compute(), function(x, y, T, dim="year"))
    xr.testing.assert_identical(function(x, y, T), function(x, y, T, dim="year"))
    with pytest.raises(fm.InputError, match="dim="):
        function(x.rename(year="a", lat="b"), y.rename(year="a", lat="b"), T)
    # The only dimension that both have holds the observations, whatever the others are called.
    by_month = function(x.rename(year="a", lat="month"), y[:, 0].rename(year="a"), T)
    assert by_month.sizes["month"] == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda z: z[:, :40], "too narrow"),
        (lambda z: np.maximum(z, 0.3), "too narrow"),
        (lambda z: z[:, :2], "too few complete pairs"),
    ],
)
def test_doubtful_intervals_draw_a_warning(change, message):
    with pytest.warns(fm.DataWarning, match=message):
        assert not fm.madogram_bands(*change(with_gaps(ASYMMETRIC, (200,))), 0.5)["reliable"]


@pytest.mark.parametrize("function", [fm.madogram_bands, fm.pickands_bands])
def test_bands_take_a_generator_as_seed(function):
    x, y = with_gaps(ASYMMETRIC, (200,))
    rng = np.random.default_rng(5)
    first = function(x, y, T, seed=rng)
    xr.testing.assert_identical(first, function(x, y, T, seed=np.random.default_rng(5)))
    second = function(x, y, T, seed=rng)
    assert second["upper"].equals(first["upper"])
    assert not second["band_upper"].equals(first["band_upper"])


def test_cfg_refuses_the_denominator_n():
    with pytest.raises(fm.InputError, match="log 0"):
        fm.estimate_pickands([1, 2], [1, 2], 0.5, "cfg", denominator="n")
