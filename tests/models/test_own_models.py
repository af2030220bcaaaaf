"""Families and fields that are defined outside the package."""

import numpy as np
import pytest
import xarray as xr
from helpers import simulated_maxima, z_limit
from scipy.special import ndtr
from scipy.stats import rankdata

import fmado_dist as fm
from fmado_dist.models.copulas.base import shares_of
from fmado_dist.models.fields import registry
from fmado_dist.models.fields.stationary import PairTerms, StationaryField

POSITIVE = fm.Interval(0, open_low=True)
RANGES = fm.Search.geometric(1e-3, 1e3, length_power=1)


@pytest.fixture(autouse=True)
def registered():
    """Register the fields below for one test alone."""
    before = dict(registry.FIELDS)
    for kind in (Linear, Bounded, LogisticPairs):
        fm.register_field(kind)
    yield
    registry.FIELDS.clear()
    registry.FIELDS.update(before)


@fm.family(domain={"theta": (0, 0.5)})
def quartic(t, theta):
    return 1 - theta * t * (1 - t) * (1 + t * (1 - t))


def logistic(t, theta):
    return (t**theta + (1 - t) ** theta) ** (1 / theta)


@fm.family(domain={"theta": (0, 1)})
def cuadras_auge(t, theta):
    return 1 - theta * np.minimum(t, 1 - t)


class Parabola(fm.Copula):
    """The mixed family, as a class that states what a fit needs."""

    name = "parabola"
    domain = {"theta": fm.Interval(0, 1)}
    search = {"theta": fm.Search.linear(0, 1)}

    def _partials(self, log_ratio):
        t, rest = shares_of(log_ratio)
        theta = self.parameters["theta"]
        return 1 - theta * t * t, 1 - theta * rest * rest

    def _bend(self, log_ratio):
        t, rest = shares_of(log_ratio)
        return 2 * self.parameters["theta"] * t * rest * rest


class Linear(fm.GaussianField):
    name = "linear"
    domain = {"range": POSITIVE}
    search = {"range": RANGES}

    def dependence(self, lags):
        return np.linalg.norm(lags, axis=-1) / self.parameters["range"]


class Bounded(fm.GaussianField):
    """The geometric Gaussian field, whose semivariogram levels off."""

    name = "bounded"
    domain = {"sill": POSITIVE, "range": POSITIVE}
    search = {"sill": fm.Search.geometric(0.01, 100), "range": RANGES}

    def dependence(self, lags):
        scaled = np.linalg.norm(lags, axis=-1) / self.parameters["range"]
        return self.parameters["sill"] * -np.expm1(-scaled)


class LogisticPairs(StationaryField):
    """Pairs that owe nothing to a Gaussian process: Gumbel's, with θ = 1 + range/distance."""

    name = "logistic_pairs"
    domain = {"range": POSITIVE}
    search = {"range": RANGES}

    def pair_theta(self, lags):
        return 1 + self.parameters["range"] / np.linalg.norm(lags, axis=-1)

    def coefficient_of_theta(self, theta):
        return 2 ** (1 / theta)

    def _pair_terms(self, g1, g2, x, y, theta):
        def log_density(g1, g2, theta):
            total = np.exp(-theta * g1) + np.exp(-theta * g2)
            exponent = total ** (1 / theta)
            factor = exponent * (exponent + theta - 1) / total**2
            return np.log(factor) - exponent - theta * (g1 + g2)

        step = 1e-20j  # a complex step differentiates without rounding
        return PairTerms(
            value=log_density(g1, g2, theta),
            in_first=log_density(g1 + step, g2, theta).imag / step.imag,
            in_second=log_density(g1, g2 + step, theta).imag / step.imag,
            in_theta=log_density(g1, g2, theta + step).imag / step.imag,
        )


def assert_centred_on(truth, estimates):
    error = np.std(estimates, ddof=1) / np.sqrt(len(estimates))
    assert abs(np.mean(estimates) - truth) < z_limit(1, len(estimates) - 1) * error


def test_a_new_family_is_fitted_and_ranked_beside_the_built_in_ones():
    truth = fm.copula(quartic, theta=0.3)
    samples = truth.sample(20 * 1000, rng=0).reshape(20, 1000, 2)
    tables = [fm.fit_copulas(*pairs.T, [quartic, "independence"]) for pairs in samples]
    assert all(table["converged"].all() for table in tables)
    assert all(table.index[0] == "quartic" for table in tables)
    assert_centred_on(0.3, [table.loc["quartic", "theta"] for table in tables])
    u, v = rankdata(samples[0], axis=0).T / 1001
    assert tables[0].loc["quartic", "loglik"] >= truth.log_density(u, v).sum()


@pytest.mark.parametrize("domain", [(1, 5), (1, 1000), (1, np.inf)])
@pytest.mark.parametrize("theta", [1.2, 3])
def test_a_function_gets_the_fit_of_its_built_in_twin(domain, theta):
    pairs = fm.copula("gumbel", theta=theta).sample(300, rng=0)
    table = fm.fit_copulas(*pairs.T, ["gumbel", fm.family(domain={"theta": domain})(logistic)])
    assert table["converged"].all()
    assert table.loc["logistic", "theta"] == pytest.approx(table.loc["gumbel", "theta"], rel=1e-3)
    assert table.loc["logistic", "aic"] == pytest.approx(table.loc["gumbel", "aic"], abs=0.01)


def test_a_class_gets_the_fit_of_its_built_in_twin():
    pairs = fm.copula("mixed", theta=0.6).sample(300, rng=0)
    table = fm.fit_copulas(*pairs.T, ["mixed", Parabola])
    assert table.loc["parabola", "theta"] == pytest.approx(table.loc["mixed", "theta"], rel=1e-6)


def test_a_family_with_a_corner_is_fitted_without_a_likelihood():
    samples = fm.copula(cuadras_auge, theta=0.5).sample(20 * 1000, rng=0).reshape(20, 1000, 2)
    with pytest.warns(fm.MisfitWarning, match="has a corner"):
        tables = [fm.fit_copulas(*pairs.T, [cuadras_auge, "gumbel"]) for pairs in samples]
    assert_centred_on(0.5, [table.loc["cuadras_auge", "theta"] for table in tables])
    assert tables[0].index.tolist() == ["gumbel", "cuadras_auge"]
    assert np.isnan(tables[0].loc["cuadras_auge", "aic"])


def test_families_that_cannot_be_fitted_say_why():
    pairs = fm.copula("gumbel", theta=2).sample(50, rng=0)
    with pytest.raises(fm.InputError, match="declare where theta lies"):
        fm.fit_copulas(*pairs.T, logistic)
    namesake = fm.family(name="gumbel", domain={"theta": (1, 9)})(logistic)
    with pytest.raises(fm.InputError, match="two families are called 'gumbel'"):
        fm.fit_copulas(*pairs.T, ["gumbel", namesake])


def test_a_new_field_is_simulated_fitted_saved_and_checked(tmp_path):
    truth = {"sill": 3, "range": 2}
    field = fm.field("bounded", **truth)
    assert field.pair_coefficient(2) == pytest.approx(2 * ndtr(np.sqrt(1.5 * (1 - np.exp(-1)))))
    maxima = simulated_maxima(field, fm.GEV(30, 5, 0.1), 12, 400)
    fit = fm.fit_max_stable(maxima, "bounded")
    assert fit.converged
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < z_limit(2) * fit.stderr[name]
    assert fm.fit_max_stable(maxima, Bounded) == fit
    assert fm.plot_fit_checks(fit, maxima).axes

    fit.save(tmp_path / "fit.json")
    assert isinstance(fm.load_fit(tmp_path / "fit.json").field, Bounded)
    del registry.FIELDS["bounded"]
    with pytest.raises(fm.InputError, match="'bounded', which is not built in"):
        fm.load_fit(tmp_path / "fit.json")
    with pytest.raises(fm.InputError, match="register_field"):
        fm.fit_max_stable(maxima, Bounded)


def test_a_field_gets_the_fit_of_its_built_in_twin():
    maxima = simulated_maxima(fm.field("linear", range=2), fm.GEV(30, 5, 0.1), 10, 60, 0.8)
    own = fm.fit_max_stable(maxima, "linear")
    twin = fm.fit_max_stable(maxima, "brown_resnick", fixed={"smooth": 1})
    assert own.params["range"] == pytest.approx(twin.params["range"], rel=1e-4)
    assert own.stderr["range"] == pytest.approx(twin.stderr["range"], rel=1e-3)
    assert own.clic == pytest.approx(twin.clic, abs=0.01)


def test_a_field_with_its_own_pair_density_is_fitted():
    rng = np.random.default_rng(0)
    gaps = np.linspace(0.3, 3, 8)
    coords = [[100 * index, y] for index, gap in enumerate(gaps) for y in (0, gap)]
    uniforms = np.hstack([fm.copula("gumbel", theta=1 + 2 / gap).sample(300, rng) for gap in gaps])
    maxima = fm.GEV(30, 5, 0.1).quantile(uniforms)
    fit = fm.fit_max_stable(maxima, "logistic_pairs", coords=coords, max_distance=5)
    assert fit.converged
    for name, value in {"range": 2, "location": 30, "scale": 5, "shape": 0.1}.items():
        assert abs(fit.params[name] - value) < z_limit(4) * fit.stderr[name]


def test_a_new_field_serves_losses_and_studies(tmp_path):
    margins = fm.GEV(25, 3, -0.1)
    exposure = xr.DataArray(
        [1.0, 2, 3], {"lon": ("site", [0, 1, 3]), "lat": ("site", [0, 2, 1])}, "site"
    )
    own = fm.field("linear", range=2)
    twin = fm.field("brown_resnick", range=2, smooth=1)
    loss = fm.portfolio_loss(own, exposure, margins)
    assert float(loss["sd"]) == pytest.approx(
        float(fm.portfolio_loss(twin, exposure, margins)["sd"])
    )
    assert "variogram_power" in loss["limit_sigma"].attrs["none"]

    study = fm.Experiment(
        "field_fit",
        replicates=1,
        T=200,
        field={"name": Bounded, "sill": 3, "range": 2},
        parameter=["sill"],
        sites={"nx": 4, "ny": 3},
    )
    assert study.to_dataset()["converged"].values.item() == 1


def test_direction_and_validity_are_checked_not_assumed():
    class Stretched(Linear):
        def dependence(self, lags):
            return super().dependence(lags * [1, 3])

    class Cubic(Linear):
        def dependence(self, lags):
            return super().dependence(lags) ** 3

    with pytest.raises(fm.InputError, match="not isotropic"):
        Stretched(range=1).pair_coefficient(1)
    with pytest.raises(fm.InputError, match="no valid semivariogram"):
        Cubic(range=1).sample(np.arange(6), 1)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({}, "a name of its own"),
        ({"name": "smith"}, "built-in"),
        ({"name": "mine", "search": {"rang": RANGES}}, "Did you mean 'range'"),
    ],
)
def test_bad_classes_are_refused(attributes, message):
    with pytest.raises(fm.InputError, match=message):
        fm.register_field(type("Mine", (Linear,), attributes))
