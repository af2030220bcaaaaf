from typing import get_args

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import fmado, shared_file, write_tables, z_limit
from scipy import integrate, stats

import fmado_dist as fm
from fmado_dist.analysis.daily.failure import FailureMethod
from fmado_dist.fitting.failure import METHODS
from fmado_dist.models.daily import DailyGenerator
from fmado_dist.models.geometry import regular_grid
from fmado_dist.theory.failure import elliptical_probability, limit_probability

GRID = regular_grid(3, 3, 1)
AROUND = [0, 1, 2, 3, 5, 6, 7, 8]
COORDS = np.array([[0, 0], [1, 0.2], [0.3, 1.4], [2.5, 2]])
FIELD = fm.field("hkevp", alpha=0.4, tau=1.2, knots=COORDS)


def labelled(values):
    coords = {"time": pd.date_range("1990", periods=len(values)), "site": list("abcd")}
    return xr.DataArray(
        values,
        coords | {"lon": ("site", COORDS[:, 0]), "lat": ("site", COORDS[:, 1])},
        ["time", "site"],
    )


@pytest.fixture(scope="module")
def daily():
    values = np.log(FIELD.sample(COORDS, 6000, rng=0))
    values[np.random.default_rng(0).random(values.shape) < 0.05] = np.nan
    return labelled(values)


@pytest.mark.parametrize(("alpha", "limit"), [(0.1, 0.572563), (0.5, 0.274098), (0.9, 0.041760)])
def test_published_limits(alpha, limit):
    field = fm.field("hkevp", alpha=alpha, tau=1.5, knots=GRID)
    assert limit_probability(field, GRID[AROUND], GRID[[4]]) == pytest.approx(limit, abs=5e-7)


@pytest.mark.parametrize("df", [np.inf, 2])
def test_exact_elliptical_values(df):
    law = stats.norm if np.isinf(df) else stats.t(df)
    rho = 0.6
    chance = 1e-9

    def second_passes(e):
        x = law.isf(chance * np.exp(-e))
        spread = np.sqrt((1 - rho**2) * (1 if np.isinf(df) else (df + x * x) / (df + 1)))
        return np.exp(-e) * (stats.norm if np.isinf(df) else stats.t(df + 1)).sf(
            (law.isf(chance) - rho * x) / spread
        )

    found = elliptical_probability(np.array([[1, rho], [rho, 1]]), df, [0], [1], chance)
    assert found == pytest.approx(integrate.quad(second_passes, 0, 60)[0], rel=1e-3)

    generator = DailyGenerator("gaussian" if np.isinf(df) else "student", range=3)
    days = generator.sample(GRID, 400_000, np.random.default_rng(0)) * (
        1 if np.isinf(df) else np.sqrt(df)
    )
    above = days > law.isf(0.01)
    hits = above[above[:, [0, 1, 8]].any(axis=1)][:, [4, 5]].any(axis=1)
    exact = elliptical_probability(generator.correlation(GRID), df, [0, 1, 8], [4, 5], 0.01)
    assert abs(hits.mean() - exact) < z_limit(2) * stats.sem(hits)


def test_empirical_counts_complete_days_and_average_ranks(daily):
    tied = daily.round(1)
    found = fm.failure_probability(tied, ["c"], ["a", "b"])
    values = tied.values[:, :3]
    values = values[~np.isnan(values).any(axis=1)]
    top = stats.rankdata(values, axis=0) > len(values) - len(values) // 10
    assert found.probability == top[top[:, :2].any(axis=1), 2].mean()
    assert found.n_days == len(values)


OWN_FIELDS = {
    "brown_resnick": fm.field("brown_resnick", range=2, smooth=1),
    "extremal_t": fm.field("extremal_t", range=4, smooth=1, df=3),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.long
def test_every_method_is_near_the_truth_with_an_interval(daily, method):
    field = OWN_FIELDS.get(method, FIELD)
    daily = labelled(np.log(field.sample(COORDS, 6000, rng=0))).where(daily.notnull())
    found = fm.failure_probability(daily, "b", "a", method, 0.95, bootstrap=20, level=0.9)
    assert found.converged
    assert found.days_per_year == 365.25
    error = (found.upper - found.lower) / 3.29
    assert (
        abs(found.probability - limit_probability(field, COORDS[:1], COORDS[1:2]))
        < z_limit(6, 19) * error
    )


def test_an_ungauged_target_and_the_map(daily):
    point = fm.failure_probability(
        daily, [(1.5, 1)], ["a", "d"], "hkevp", declustering="runs", run=1
    )
    mapped = fm.failure_map(
        daily, {"lon": [1.5], "lat": [1]}, ["a", "d"], declustering="runs", run=1, draws=200
    )
    assert mapped["lower"] < point.probability < mapped["upper"]
    assert (
        point.n_exceedances < fm.failure_probability(daily, [(1.5, 1)], "a", "hkevp").n_exceedances
    )


def test_a_season_sets_the_days_in_a_year(daily):
    found = fm.failure_probability(daily, "b", "a", "conditional", season="Sep-Nov")
    assert found.days_per_year == 91
    assert found.n_days < 16 * 91


def test_asymptotic_independence_draws_a_warning():
    gaussian = labelled(
        DailyGenerator("gaussian", range=1.5).sample(COORDS, 20_000, np.random.default_rng(0))
    )
    with pytest.warns(fm.MisfitWarning, match="asymptotically independent"):
        limit = fm.failure_probability(gaussian, "b", "a")
    assert (
        fm.failure_probability(gaussian, "b", "a", "conditional").probability
        < limit.probability / 2
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"targets": ["B2"]}, "unknown site 'B2'"),
        ({"targets": [(1, 1)]}, r"empirical needs data at the target \(1, 1\)"),
        ({"targets": [(1, 1)], "method": "conditional"}, "needs data at the target"),
        ({"targets": ["a"]}, "both given and a target"),
        ({"threshold_quantile": 0.999}, "only 5 days"),
        ({"threshold_quantile": 0.999, "method": "hkevp"}, "site 'a' has 6 values above"),
        ({"declustering": "runs"}, "go together"),
        ({"method": "emprical"}, "Did you mean 'empirical'"),
    ],
)
def test_bad_input(daily, options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.failure_probability(daily, **{"targets": ["b"], "given": ["a"], **options})


@pytest.mark.parametrize("source", ["made", pytest.param("frwind", marks=pytest.mark.slow)])
@pytest.mark.long
def test_the_command_runs_every_estimator(daily, tmp_path, source):
    if source == "made":
        arguments = [*write_tables(daily, tmp_path), "--given", "a", "--targets", "b,c"]
    else:
        table, stations = (
            shared_file(f"stations/frwind_{name}.csv") for name in ("daily", "stations")
        )
        arguments = [table, "--stations", stations, "--sites", "S1,S2,S3,S4", "--given", "S1"]
    result = fmado(
        "failure", *arguments, "--season", "Oct-Mar", "--map", "--out", "o", cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    estimates = pd.read_csv(tmp_path / "o" / "estimates.csv")
    assert tuple(estimates["method"]) == METHODS
    assert estimates["probability"].between(0, 1).all()
    assert {path.name for path in (tmp_path / "o").glob("*.png")} == {
        "map.png",
        "tail_dependence.png",
        "thresholds.png",
    }


def test_the_study(client, tmp_path):
    settings = {
        "side": 3,
        "centre": "target",
        "estimator": "empirical",
        "generator": [{"name": "hkevp", "alpha": 0.5}],
    }
    fm.Experiment("failure_probability", replicates=100, **settings).run(tmp_path, progress=False)
    found = fm.summarize(tmp_path).squeeze()
    assert float(found["probability"]) == pytest.approx(0.274098, abs=2e-4)
    # At the 0.9 quantile the estimator aims at the exact value of that level, not at the limit.
    from_level = fm.Experiment(
        "failure_probability", replicates=1, return_period=5278 / 527, days_per_year=1, **settings
    )
    assert (
        abs(found["mean_estimate"] - from_level.to_dataset()["probability"].values.item())
        < z_limit(1) * found["mean_se"]
    )
    assert fm.plot_results(tmp_path).axes


def test_the_hkevp_warns_of_a_target_beyond_its_knots(daily):
    with pytest.warns(fm.MisfitWarning, match="far from every gauge"):
        fm.failure_probability(daily[:1500], [(40, 40)], "a", "hkevp")


def test_labelled_thresholds_go_by_name(daily):
    levels = daily.quantile(0.9, "time") + xr.DataArray([0, 0.1, 0.2, 0.3], dims="site")
    for backwards in (levels[::-1], levels[::-1].to_pandas()):
        np.testing.assert_array_equal(fm.fit_gpd(daily, backwards)["threshold"], levels)
    with pytest.raises(fm.InputError, match="one value at each site"):
        fm.fit_gpd(daily, levels[1:])


def test_dataframes_with_a_time_zone_or_a_column_of_dates(daily):
    frame = daily.to_pandas()
    zoned, plain = (
        fm.failure_probability(one, "a", "b", season="DJF")
        for one in (frame.tz_localize("Etc/GMT-9"), frame)
    )
    assert zoned == plain
    assert fm.failure_probability(frame.reset_index(), "a", "b", season="DJF") == plain
    with pytest.raises(fm.InputError, match="must be numbers"):
        fm.failure_probability(frame.assign(note="text"), "a", "b")


def test_the_typed_methods_are_those_of_the_registry():
    assert get_args(FailureMethod) == METHODS


def test_a_generator_may_be_the_seed():
    coords = {"lon": ("site", [0, 1, 2]), "lat": ("site", [0, 1, 0])}
    values = np.log(fm.field("logistic", alpha=0.4).sample(np.arange(3), 900, rng=0))
    daily = xr.DataArray(values, coords, ("time", "site"))

    def draw(rng):
        interval = fm.failure_probability(daily, 0, 1, bootstrap=10, seed=rng)
        mapped = fm.failure_map(daily, {"lon": [1], "lat": [0]}, 1, draws=10, seed=rng)
        return interval.lower, mapped["probability"].item()

    first = draw(np.random.default_rng(1))
    assert draw(np.random.default_rng(1)) == first
    assert np.not_equal(draw(np.random.default_rng(2)), first).all()
