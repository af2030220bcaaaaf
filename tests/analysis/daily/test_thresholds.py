import numpy as np
import pandas as pd
import pytest
from helpers import real_sites, reference, z_limit
from scipy import stats

import fmado_dist as fm
from fmado_dist.estimators.clusters_in_time import cluster_peaks, peak_ratio
from fmado_dist.models.daily import DailyGenerator


def test_evd_fits_and_extremal_indices():
    rows = reference("evd_thresholds.csv")
    fits = fm.fit_gpd(
        real_sites("frwind_daily", sites=[row["site"] for row in rows]),
        [row["threshold"] for row in rows],
        rounding=0,
        clustered=False,
    )
    for row in rows:
        fit = {name: values.item() for name, values in fits.sel(site=row["site"]).items()}
        assert fit["exceedances"] == row["exceedances"]
        assert fit["loglik"] >= row["loglik"] - 1e-8
        assert fit["extremal_index"] == pytest.approx(row["extremal_index"], abs=1e-10)
        for name in ("scale", "shape"):
            assert abs(fit[name] - row[name]) < 0.01 * row[f"{name}_se"]
            assert fit[f"{name}_se"] == pytest.approx(row[f"{name}_se"], rel=0.01)


@pytest.mark.parametrize("shape", [-0.3, 0, 0.8])
def test_gpd_fit_and_pareto_scale(shape):
    values = stats.genpareto.rvs(shape, size=5000, random_state=0)
    values[::9] = np.nan
    fit = fm.fit_gpd(values).squeeze()
    pareto = fm.to_pareto(values).values[:, 0]
    excess = values[values > fit["threshold"].item()] - fit["threshold"].item()
    assert (
        fit["loglik"]
        >= stats.genpareto.logpdf(excess, *stats.genpareto.fit(excess, floc=0)).sum() - 1e-9
    )
    assert abs(fit["shape"] - shape) < z_limit(3) * fit["shape_se"]
    tail = fit["rate"].item() * stats.genpareto.sf(excess, fit["shape"], scale=fit["scale"])
    np.testing.assert_allclose(pareto[values > fit["threshold"].item()], 1 / tail)
    assert np.array_equal(np.argsort(pareto)[:4444], np.argsort(values)[:4444])
    assert np.isnan(pareto[::9]).all()


@pytest.mark.parametrize("phi", [0.5, 0.9])
def test_max_autoregressive_index_and_return_level(phi):
    runs = 25  # with α = 1 the sites are independent
    days = DailyGenerator("hkevp", alpha=1, phi=phi).sample(
        np.c_[np.arange(runs), np.zeros(runs)], 100_000, np.random.default_rng(0)
    )
    fit = fm.fit_gpd(
        np.log(days), threshold_quantile=0.995, periods=[20], days_per_year=1000
    ).squeeze()
    level = np.log((1 + 999 * (1 - phi)) / -np.log(1 - 1 / 20))
    for name, truth in (("extremal_index", 1 - phi), ("return_level", level)):
        assert abs(fit[name].mean() - truth) < z_limit(4, runs - 1) * fit[name].std(
            ddof=1
        ) / np.sqrt(runs)
    np.testing.assert_array_equal(
        fm.extremal_index(days, threshold_quantile=0.995), fit["extremal_index"]
    )


def test_declustering():
    ratio = np.array([2, 0, 3, 0, 0, 5, 4, 2, 2, 0, 0, 0, 6, np.nan, 2, 7, 3.0])
    days = np.append(np.arange(16), 99)
    assert cluster_peaks(ratio, days, 2, "runs").tolist() == [2, 5, 12, 15, 16]
    assert cluster_peaks(ratio, days, 2, "blocks").tolist() == [2, 5, 8, 12, 15, 16]
    np.testing.assert_array_equal(
        peak_ratio(np.array([[2, np.nan], [0.5, np.nan], [0.5, 0.7]])), [2, np.nan, 0.7]
    )
    series = pd.Series(
        np.random.default_rng(0).exponential(size=2000), pd.date_range("2000", periods=2000)
    )
    peaks = fm.decluster(series, 5)
    assert peaks["time"].diff("time").min() > pd.Timedelta(days=5)
    assert peaks.max() == series.max()


def test_chi_and_eta(tmp_path):
    gumbel = fm.copula("gumbel", theta=2)
    level = 0.98
    found = fm.tail_dependence(*gumbel.sample(100_000, rng=0).T, level).squeeze()
    assert (
        abs(found["chi"] - (1 - 2 * level + gumbel.cdf(level, level)) / (1 - level))
        < z_limit(2) * found["chi_se"]
    )
    apart = fm.tail_dependence(*np.random.default_rng(0).random((2, 100_000)))
    assert abs(apart["eta"][-1] - 0.5) < z_limit(2) * apart["eta_se"][-1]
    assert len(fm.plot_tail_dependence(apart, out=tmp_path / "tails.png").axes) == 2


def test_too_few_exceedances():
    with pytest.raises(fm.InputError, match="site 0 has 10 values above its threshold"):
        fm.fit_gpd(np.arange(100.0))
