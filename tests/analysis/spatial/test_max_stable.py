import json

import numpy as np
import pytest
import xarray as xr
from helpers import TESTS, errors_with_known_ranks, real_sites, simulated_maxima, z_limit

import fmado_dist as fm
from fmado_dist.fitting import newton, pair_groups, pairwise
from fmado_dist.fitting.dependence import Dependence
from fmado_dist.fitting.margins.surfaces import Surfaces
from fmado_dist.fitting.site_pairs import Pairs
from fmado_dist.models.fields.registry import pairwise_field

REFERENCE = json.loads((TESTS / "reference" / "max_stable_fits.json").read_text())
PAIRWISE_MODELS = ("brown_resnick", "smith", "schlather", "extremal_t")
GEV = fm.GEV(300, 30, -0.1)


@pytest.fixture(scope="module")
def maxima():
    return simulated_maxima(
        fm.field("extremal_t", range=4, smooth=1, df=3), GEV, 14, 50, observed=0.75
    )


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['model']}-{row['margins']}")
def test_reference_fits_of_the_swiss_rainfall(row):
    rainfall = real_sites("rainfall_maxima")
    fit = fm.fit_max_stable(rainfall, row["model"], row["margins"])
    assert fit.converged
    assert fit.loglik == pytest.approx(row["loglik"], abs=0.01)
    assert errors_with_known_ranks(fit, rainfall) == pytest.approx(row["stderr"], rel=0.03)
    assert fit.params == pytest.approx(row["params"], rel=0.01)
    assert fit.clic + 2 * fit.loglik == pytest.approx(row["clic"] + 2 * row["loglik"], rel=0.03)


def likelihood_parts(maxima, model, trends=None, free=()):
    coords = np.c_[maxima["lon"], maxima["lat"]]
    values = np.ascontiguousarray(maxima.values.T)
    dependence = Dependence(pairwise_field(model), 1.0, free=free)
    return (
        values,
        Pairs.within(coords, None),
        dependence,
        Surfaces(values, trends or {}, {"lon": coords[:, 0]}, {}),
    )


@pytest.mark.parametrize(
    ("model", "free"),
    [
        *((model, ()) for model in PAIRWISE_MODELS),
        ("extremal_t", ["nugget"]),
        ("brown_resnick", ["ratio", "angle"]),
    ],
)
def test_likelihood_is_the_copulas_and_its_gradient_is_right(maxima, model, free):
    parts = values, pairs, dependence, surfaces = likelihood_parts(
        maxima, model, {"scale": ["lon"]}, free
    )
    likelihood = pairwise.PairwiseLikelihood(*parts, pairwise.in_this_process)
    point = np.append(dependence.grid()[len(dependence.grid()) * 2 // 3], surfaces.start() + 0.01)
    loglik, scores = likelihood.evaluate(point)[:2]
    slopes = [
        likelihood.evaluate(point + h)[0] - likelihood.evaluate(point - h)[0]
        for h in 1e-5 * np.eye(point.size)
    ]
    np.testing.assert_allclose(scores.sum(axis=0), np.array(slopes) / 2e-5, rtol=1e-5, atol=1e-3)

    field = dependence.field(point[:-4])
    known = surfaces.parameters(point[-4:])
    gev = fm.GEV(
        known["location"],
        known["scale"] + known["scale_lon"] * maxima["lon"].values,
        known["shape"],
    )
    gumbel = gev.to_gumbel(values.T).T
    u = gev.cdf(values.T).T
    margins = np.log(u) - (1 + known["shape"]) * gumbel - np.log(gev.scale)[:, None]
    expected = 0
    for i, j, lag in zip(pairs.first, pairs.second, pairs.lags, strict=True):
        both = ~np.isnan(u[i] + u[j])
        expected += np.sum(
            field.pair([0, 0], lag).log_density(u[i, both], u[j, both])
            + margins[i, both]
            + margins[j, both]
        )
    assert loglik == pytest.approx(expected, abs=1e-5, rel=0)


@pytest.mark.filterwarnings("ignore::fmado_dist.ConvergenceWarning")
@pytest.mark.parametrize("model", PAIRWISE_MODELS)
@pytest.mark.parametrize("source", ["made", pytest.param("dutch", marks=pytest.mark.slow)])
@pytest.mark.long
def test_the_default_start_beats_20_random_ones(maxima, model, source):
    maxima = maxima if source == "made" else real_sites("wind_maxima")
    fit = fm.fit_max_stable(maxima, model)
    rng = np.random.default_rng(0)
    parts = _, _, dependence, surfaces = likelihood_parts(maxima, model)
    likelihood = pairwise.PairwiseLikelihood(*parts, pairwise.in_this_process)
    costs = []
    while len(costs) < 20:
        own = rng.uniform(np.maximum(dependence.low, -4), np.minimum(dependence.high, 3))
        start = np.append(own, surfaces.start() + rng.normal(0, 0.2, 3))
        if np.isfinite(likelihood.evaluate(start)[0]):
            costs.append(likelihood.maximize(start).cost)
    assert fit.converged
    assert fit.loglik == pytest.approx(-min(costs), abs=1e-3, rel=0)


@pytest.mark.filterwarnings("ignore::fmado_dist.ConvergenceWarning")
@pytest.mark.parametrize("model", PAIRWISE_MODELS)
@pytest.mark.parametrize("source", ["made", "dutch"])
def test_units_change_the_parameters_by_that_unit(maxima, model, source):
    maxima = maxima if source == "made" else real_sites("wind_maxima")
    rescaled = (maxima / 10).assign_coords(lon=1e5 * maxima["lon"], lat=1e5 * maxima["lat"])
    first = fm.fit_max_stable(maxima, model)
    second = fm.fit_max_stable(rescaled, model)
    units = {
        "location": 0.1,
        "scale": 0.1,
        "range": 1e5,
        "cov11": 1e10,
        "cov12": 1e10,
        "cov22": 1e10,
    }
    for values, others in ((first.params, second.params), (first.stderr, second.stderr)):
        assert others == pytest.approx(
            {k: v * units.get(k, 1) for k, v in values.items()}, rel=1e-4, nan_ok=True
        )


def test_trends_anisotropy_and_levels_at_new_sites(tmp_path):
    truth = {"range": 3, "smooth": 1.2, "ratio": 0.4, "angle": 30}
    maxima = simulated_maxima(fm.field("brown_resnick", **truth), GEV, 15, 400)
    maxima = maxima + 0.05 * maxima["alt"]
    fit = fm.fit_max_stable(
        maxima, margins={"location": ["alt"]}, free=["ratio", "angle"], fixed={"shape": -0.1}
    )
    truth |= {"location": 300, "location_alt": 0.05, "scale": 30}
    assert max(abs(fit.params[k] - v) / fit.stderr[k] for k, v in truth.items()) < z_limit(7)
    assert (fit.params["shape"], fit.stderr["shape"]) == (-0.1, 0)
    level = fit.return_level([10, 100], {"alt": [0, 2000]})
    expected = GEV.return_level([10, 100]) + np.array([[0], [100]])
    assert (abs(level["return_level"] - expected) < z_limit(4) * level["return_level_se"]).all()
    at_location = fit.return_level(1 / (1 - np.exp(-1)), {"alt": 0})["return_level_se"]
    assert float(at_location) == pytest.approx(fit.stderr["location"])

    fit.save(tmp_path / "fit.json")
    assert fm.load_fit(tmp_path / "fit.json") == fit
    assert "location_alt" in fit._repr_html_()
    (tmp_path / "fit.json").write_text("[1]")
    with pytest.raises(fm.InputError, match="not a saved fit"):
        fm.load_fit(tmp_path / "fit.json")


def test_a_version_1_fit_loads():
    fit = fm.load_fit(TESTS / "fixtures" / "fit_version_1.json")
    assert fit.field.name == "schlather"
    assert fit.stderr["range"] > 0
    assert np.isfinite(fit.return_level(100, {"lon": [1.0]})["return_level_se"]).all()


def test_options(maxima):
    near = fm.fit_max_stable(
        maxima, "schlather", "ranks", distance="km", max_distance=200, correlation="matern"
    )
    assert near.converged
    assert near.n_pairs < 91
    assert "km distances" in repr(near)
    frechet = fm.fit_max_stable(
        GEV.to_frechet(maxima), margins="frechet", coords=np.c_[maxima["lon"], maxima["lat"]]
    )
    known = fm.fit_max_stable(maxima, fixed={"location": 300, "scale": 30, "shape": -0.1})
    assert frechet.params == pytest.approx({k: known.params[k] for k in frechet.params}, rel=1e-3)


def test_pairs_spread_over_dask_give_the_same_fit(maxima, client, monkeypatch):
    expected = fm.fit_max_stable(maxima, margins="ranks")
    monkeypatch.setattr(pair_groups, "_TERMS_IN_GROUP", 2000)
    assert fm.fit_max_stable(maxima, margins="ranks").params == pytest.approx(
        expected.params, rel=1e-7
    )


def test_bounds_and_failures_are_reported(maxima, monkeypatch):
    coords = np.arange(8.0)
    with pytest.warns(fm.ConvergenceWarning, match="ends on a bound of smooth"):
        # Dependence that ends abruptly is steeper than any variogram allows.
        z = fm.field("hkevp", alpha=0.02, tau=0.7).sample(coords, 300, rng=0)
        fit = fm.fit_max_stable(z, "schlather", "frechet", coords=coords)
    assert np.isnan(fit.stderr["smooth"])
    assert "on a bound" in repr(fit)
    monkeypatch.setattr(newton, "_MAX_ITERATIONS", 1)
    with pytest.warns(fm.ConvergenceWarning, match="DID NOT CONVERGE"):
        assert not fm.fit_max_stable(maxima).converged


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda m: m.isel(site=[0]), {}, "two sites or more"),
        (lambda m: m.where(m["site"] != "s3"), {}, "site 's3' has no data"),
        (lambda m: m.isel(site=[0, 1, 0]), {}, "at the same place"),
        (
            lambda m: m.assign_coords(lat=m["lat"].where(m["site"] != "s2")),
            {},
            "lat is not finite at site 's2'",
        ),
        (lambda m: m.drop_vars("lon"), {}, "no lon and lat"),
        (lambda m: xr.full_like(m, 3), {}, "constant"),
        (lambda m: m - 300, {"margins": "frechet"}, "not unit Fréchet"),
        (lambda m: m, {"margins": {"location": ["altt"]}}, "Did you mean 'alt'"),
        (
            lambda m: m.assign_coords(alt=2 * m["lon"]),
            {"margins": {"scale": ["alt", "lon"]}},
            "collinear",
        ),
        (lambda m: m, {"fixed": {"smooth": 3}}, "smooth = 3"),
        (lambda m: m, {"max_distance": 1e-6}, "no two sites"),
        (lambda m: m, {"model": "hkevp"}, "unknown model"),
    ],
)
def test_bad_input(maxima, change, options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.fit_max_stable(change(maxima), **options)


def test_what_the_data_cannot_tell_is_refused(maxima):
    with pytest.raises(fm.InputError, match="cannot tell range, smooth apart"):
        fm.fit_max_stable(maxima[:, :2])
    assert fm.fit_max_stable(maxima[:, :2], fixed={"smooth": 1}).converged
    with pytest.raises(fm.InputError, match="is constant"):
        fm.fit_max_stable(maxima.where(maxima["site"] != maxima["site"][3], 0))
    with pytest.warns(fm.FmadoWarning) as caught:
        fm.fit_max_stable(maxima, margins="frechet")
    assert caught[0].category is fm.MisfitWarning
    assert "do not look unit Fréchet" in str(caught[0].message)
