import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import FMADO, TESTS, fmado, simulated_maxima, wait_until, write_tables, z_limit
from scipy import stats
from scipy.spatial.distance import cdist

import fmado_dist as fm
from fmado_dist.analysis.bayes import sampling

arviz = pytest.importorskip("arviz", reason="needs the `bayes` extra")
pytestmark = pytest.mark.usefixtures("client")
GEV = fm.GEV(300, 30, 0.1)
SHORT = {"chains": 2, "warm_up": 200, "draws": 500, "progress": False}


@pytest.fixture(scope="module")
def maxima():
    values = simulated_maxima(fm.field("hkevp", alpha=0.3, tau=1), GEV, 10, 40, observed=0.9)
    return values + 0.1 * values["alt"]


@pytest.fixture(scope="module")
def fit(maxima, shared_client):
    with shared_client.as_current():
        return fm.fit_bayesian(maxima, "hkevp", {"location": ["alt"]}, **SHORT)


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.3, 0.7])
def test_default_chains_mix_and_hold_the_truth(alpha):
    found = fm.fit_bayesian(
        simulated_maxima(fm.field("hkevp", alpha=alpha, tau=0.8), GEV, 30, 50),
        workers=2,
        progress=False,
    )
    assert found.converged
    assert found.posterior.sizes["chain"] == 4
    for name, truth in {"alpha": alpha, "tau": 0.8, "shape": 0.1}.items():
        low, high = np.quantile(found.posterior[name], [0.0005, 0.9995])
        assert low < truth < high
        assert found.diagnostics.loc[name, "r_hat"] < 1.05


def test_the_fit_holds_the_truth_and_arviz_reads_it(fit):
    assert fit.converged
    assert "mixed" in fit._repr_html_()
    for name, truth in {
        "alpha": 0.3,
        "tau": 1,
        "shape": 0.1,
        "location_per_alt": 0.1,
        "location_intercept": 300,
    }.items():
        assert abs(fit.params[name] - truth) < z_limit(5) * fit.stderr[name]
    assert float(arviz.rhat(fit.posterior[["tau"]])["tau"]) == fit.diagnostics.loc["tau", "r_hat"]


def test_levels_at_old_and_new_sites(fit, maxima):
    own = fm.GEV(
        fit.posterior["location"],
        np.exp(fit.posterior["log_scale"]),
        fit.posterior["shape"].values[..., None],
    ).return_level(100)
    at_sites = fit.return_level(100, maxima, samples=1000)
    np.testing.assert_allclose(at_sites["return_level"], own.mean(axis=(0, 1)), rtol=1e-6)
    for kriging in ("simple", "universal"):
        far = fit.return_level(
            [100], {"lon": [9.0], "lat": [9.0], "alt": 500}, kriging=kriging
        ).squeeze()
        assert (
            abs(far["return_level"] - GEV.return_level(100) - 50)
            < z_limit(2) * far["return_level_se"]
        )
        assert far["return_level_se"] > at_sites["return_level_se"].max()
    with pytest.raises(fm.InputError, match="need 'alt'"):
        fit.return_level(100, {"lon": [1.0], "lat": [1.0]})


def test_a_year_is_predicted_better_than_by_the_climate(fit, maxima):
    year = maxima.mean("site").idxmax().astype(int).item()
    errors = [
        abs(fit.predict(maxima, which, samples=200).median("sample") - maxima.sel(time=year)).mean()
        for which in (year, None)
    ]
    assert errors[0] < errors[1] / 2
    with pytest.raises(fm.InputError, match="not one of the fit's times"):
        fit.predict(maxima, 1066)


def test_joint_exceedances_match_predictions(fit, maxima, monkeypatch):
    three = maxima.isel(site=[0, 1, 2])
    levels = three.median("time").values
    passed = fit.predict(three, samples=1000).values > levels
    exact = fit.joint_exceedance(three, levels, samples=200)
    for name, event in (("all_sites", passed.all(axis=1)), ("any_site", passed.any(axis=1))):
        assert abs(event.mean() - exact[name].mean()) < z_limit(3) * np.hypot(
            stats.sem(event), stats.sem(exact[name])
        )
    by_formula = fit.joint_exceedance(three, period=5, samples=50)["all_sites"]
    monkeypatch.setattr("fmado_dist.analysis.bayes.result._EXACT_UP_TO", 2)
    gaps = fit.joint_exceedance(three, period=5, samples=50)["all_sites"] - by_formula
    assert abs(gaps.mean()) < z_limit(3, 49) * stats.sem(gaps)


@pytest.mark.filterwarnings("ignore::fmado_dist.errors.ConvergenceWarning")
def test_units_change_nothing_but_the_units(maxima):
    brief = {"model": "latent", "margins": {"shape": ["alt"]}, **SHORT, "warm_up": 5, "draws": 5}
    rescaled = (maxima / 8).assign_coords(
        lon=maxima["lon"] * 1024, lat=maxima["lat"] * 1024, alt=maxima["alt"] / 4
    )
    first = fm.fit_bayesian(maxima, **brief).posterior
    second = fm.fit_bayesian(rescaled, **brief).posterior
    for name, unit in {
        "location": 1 / 8,
        "shape": 1,
        "shape_per_alt": 4,
        "location_range": 1024,
        "location_sill": 1 / 64,
    }.items():
        np.testing.assert_allclose(second[name], first[name] * unit, rtol=1e-9)


def test_short_chains_draw_a_warning(maxima):
    with pytest.warns(fm.ConvergenceWarning, match="THE CHAINS HAVE NOT MIXED"):
        assert not fm.fit_bayesian(
            maxima, margins="ranks", **SHORT | {"warm_up": 0, "draws": 10}
        ).converged


@pytest.mark.filterwarnings("ignore::fmado_dist.errors.ConvergenceWarning")
def test_a_generator_seeds_the_chains(maxima, tmp_path):
    def posterior(seed, store=None):
        brief = SHORT | {"warm_up": 5, "draws": 5}
        return fm.fit_bayesian(maxima, "latent", seed=seed, store=store, **brief).posterior

    rng = np.random.default_rng(3)
    first = posterior(rng, store=tmp_path)
    assert first.equals(posterior(np.random.default_rng(3)))
    assert not first.equals(posterior(rng))


@pytest.mark.parametrize(
    ("method", "options"),
    [("return_level", {"period": 10}), ("predict", {}), ("joint_exceedance", {"levels": 400})],
)
def test_a_generator_seeds_the_predictions(fit, method, options):
    def answer(seed):
        new_site = {"lon": [1.0], "lat": [1.0], "alt": [500.0]}
        return getattr(fit, method)(sites=new_site, samples=5, seed=seed, **options)

    rng = np.random.default_rng(3)
    assert answer(rng).equals(answer(3))
    assert not answer(rng).equals(answer(3))


def test_a_store_resumes_to_the_same_draws(fit, maxima, tmp_path, monkeypatch):
    advance = sampling._advance_chains
    segments = []

    def interrupted(pool, model, schedule, segment, states):
        segments.append(segment)
        if segments == [0, 1, 2]:
            raise KeyboardInterrupt
        return advance(pool, model, schedule, segment, states)

    monkeypatch.setattr(sampling, "_advance_chains", interrupted)
    arguments = (maxima, "hkevp", {"location": ["alt"]})
    with pytest.raises(KeyboardInterrupt):
        fm.fit_bayesian(*arguments, store=tmp_path, **SHORT)
    with pytest.raises(fm.StoreError, match="no finished fit"):
        fm.load_fit(tmp_path)
    xr.testing.assert_equal(
        fm.fit_bayesian(*arguments, store=tmp_path, **SHORT).posterior, fit.posterior
    )
    assert segments == [0, 1, 2, 2]
    xr.testing.assert_equal(
        xr.open_datatree(tmp_path, engine="zarr", consolidated=False)["posterior"]["tau"],
        fit.posterior["tau"],
    )
    xr.testing.assert_equal(
        fm.load_fit(tmp_path).predict(maxima, 1910, samples=5), fit.predict(maxima, 1910, samples=5)
    )
    with pytest.raises(fm.StoreError, match="other seed"):
        fm.fit_bayesian(*arguments, store=tmp_path, seed=1, **SHORT)


def test_a_version_1_store_loads():
    stored = fm.load_fit(TESTS / "fixtures" / "bayes_version_1.zarr")
    assert 0 < stored.params["alpha"] < 1
    assert stored.predict({"lon": [1.0], "lat": [1.0]}, 1901).notnull().all()


@pytest.mark.long
def test_the_command_survives_a_kill(maxima, tmp_path):
    arguments = [
        "fit",
        *write_tables(maxima, tmp_path),
        "--model",
        "hkevp,latent",
        "--draws",
        "250",
    ]
    with subprocess.Popen(
        [*FMADO, *arguments], cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as run:
        wait_until((tmp_path / "table_fit" / "hkevp.zarr" / "checkpoint_0").exists)
        run.kill()
    result = fmado(*arguments, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "r_hat" in result.stdout, result.stderr
    assert len(list(tmp_path.glob("table_fit/*.png"))) == 4
    assert set(pd.read_csv(tmp_path / "table_fit" / "models.csv")["model"]) == {"hkevp", "latent"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"sil": (1, 1)}}, "Did you mean 'sill'"),
        ({"priors": {"tau": 3}}, "takes 2 positive numbers"),
        ({"model": "latent", "margins": "frechet"}, "kind of margins for latent"),
        ({"draws": 10**9}, "past the limit"),
        ({"store": TESTS}, "not the store of a Bayesian fit"),
    ],
)
def test_bad_input(maxima, options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.fit_bayesian(maxima, **options)


def test_kriging_solves_its_equations(maxima):
    values = maxima.mean("time")
    target = {"lon": [1.5], "lat": [2.5], "alt": [300.0]}
    coords = np.c_[values["lon"], values["lat"]]
    design = np.c_[np.ones(10), values["alt"]]
    among = 4 * np.exp(-cdist(coords, coords) / 2)
    across = 4 * np.exp(-cdist(coords, [[1.5, 2.5]]) / 2)
    simple = np.linalg.solve(among, across[:, 0])
    found = fm.krige(values, target, sill=4, range=2, mean=350)
    assert (found["prediction"].item(), found["variance"].item()) == pytest.approx(
        (350 + simple @ (values.values - 350), 4 - simple @ across[:, 0])
    )
    right = np.append(across, [1, 300])
    weights = np.linalg.solve(np.block([[among, design], [design.T, np.zeros((2, 2))]]), right)
    found = fm.krige(values, target, sill=4, range=2, trend=["alt"])
    assert (found["prediction"].item(), found["variance"].item()) == pytest.approx(
        (weights[:10] @ values.values, 4 - weights @ right)
    )


@pytest.mark.long
def test_the_comparison_study(maxima, tmp_path):
    write_tables(maxima, tmp_path)
    table = {"table": tmp_path / "table.csv", "stations": tmp_path / "stations.csv"}
    settings = {
        "generator": ["hkevp", "brown_resnick"],
        "folds": 2,
        "iterations": 150,
        "pair_distance": 0.5,
    }
    fm.Experiment("model_comparison", replicates=1, maxima=table, **settings).run(
        tmp_path / "s", progress=False
    )
    found = fm.summarize(tmp_path / "s")
    assert (found["mean_level_error"] > 0).all()
    assert (found["mean_coefficient"].sel(fitted="latent") == 2).all()
    assert (found["mse_coefficient"].idxmax("fitted") == "latent").all()
    assert len(fm.plot_results(tmp_path / "s").axes) == 2
