import math

import numpy as np
import pytest
from helpers import reference, simulated_maxima, z_limit
from scipy import integrate
from scipy.special import gamma

import fmado_dist as fm

FIELD = fm.field("brown_resnick", range=3.39, smooth=0.81)
GEV = fm.GEV(25.71, 3.03, -0.12)


def test_reference_values():
    for row in reference("power_correlation.csv"):
        field = fm.field("brown_resnick", range=row["range"], smooth=row["smooth"])
        margins = [fm.GEV(row[f"loc{i}"], row[f"scale{i}"], row[f"shape{i}"]) for i in (1, 2)]
        found = fm.power_correlation(
            field, margins, (row["power1"], row["power2"]), row["distance"]
        )
        assert found == pytest.approx(row["correlation"], abs=1e-9, rel=0)


def test_published_figures():
    assert fm.power_correlation(FIELD, GEV, 10, [0, 5, 10]).round(2).tolist() == [1, 0.65, 0.48]
    assert round(fm.correlation_distance(FIELD, GEV), 2) == 43.60
    smoothest = fm.field("brown_resnick", range=3.39, smooth=2)
    assert round(fm.correlation_distance(smoothest, GEV), 2) == 9.54


def test_continuous_through_shape_zero():
    shapes = np.array([-1e-4, -1e-9, 0, 1e-9, 1e-4])
    found = fm.power_correlation(FIELD, fm.GEV(25, 3, shapes), 10, 3)
    np.testing.assert_allclose(
        found, found[2] + shapes * (found[4] - found[0]) / 2e-4, atol=1e-6, rtol=0
    )
    assert np.ptp(found[1:4]) < 1e-8


@pytest.mark.parametrize(("a", "b"), [(0.49, 0.49), (0.499, -0.3), (0.3, -0.3), (-1.6, -1.6)])
@pytest.mark.parametrize(
    "copula",
    [
        FIELD.pair([0, 0], [3, 0]),
        fm.copula("t_ev", theta=0.3, df=2),
        fm.copula("asym_logistic", theta=30, psi1=0.3, psi2=0.9),
    ],
    ids=lambda copula: copula.name,
)
def test_frechet_margins_meet_the_one_dimensional_formula(copula, a, b):
    def integrand(d):
        gap = copula.gap_below_one(np.array(d))
        s = 1 / (1 + math.exp(-d))
        rest = 1 / (1 + math.exp(d))
        core = gamma(-a - b) * np.expm1((a + b) * np.log1p(-gap)) if a + b else -np.log1p(-gap)
        return a * b * core * rest**-a * s**-b

    expected, _ = integrate.quad(
        integrand, -70, 70, points=[-5, 0, 1.1, 5], limit=300, epsabs=1e-11
    )
    assert fm.power_covariance(copula, "frechet", (a, b)) == pytest.approx(expected, rel=1e-7)
    variances = [gamma(1 - 2 * power) - gamma(1 - power) ** 2 for power in (a, b)]
    assert fm.power_correlation(copula, "frechet", (a, b)) == pytest.approx(
        expected / np.sqrt(np.prod(variances)), rel=1e-7
    )


def test_gev_margins_at_the_edge_of_existence():
    # (μ − σ/ξ + (σ/ξ)·Z^ξ)² is a sum of Fréchet powers, and with ξ = 0.245 nothing cancels.
    terms = {0.245: 2 * (25 - 3 / 0.245) * 3 / 0.245, 0.49: (3 / 0.245) ** 2}
    expected = sum(
        terms[a] * terms[b] * fm.power_covariance(FIELD, "frechet", (a, b), 3)
        for a in terms
        for b in terms
    )
    assert fm.power_covariance(FIELD, fm.GEV(25, 3, 0.245), 2, 3) == pytest.approx(
        expected, rel=1e-10
    )


def test_a_damage_function():
    expected = fm.power_correlation(FIELD, GEV, 10, 4)
    assert fm.power_correlation(FIELD, GEV, lambda w: (w / 82.2) ** 10, 4) == pytest.approx(
        expected, abs=1e-9
    )

    def sigmoid(w):
        return 1 / (1 + np.exp(33 - w))

    pair = fm.field("hkevp", alpha=0.4, tau=1).pair([0, 0], [1, 0])
    x, y = sigmoid(GEV.quantile(pair.sample(400_000, rng=0))).T
    products = (x - x.mean()) * (y - y.mean())
    error = products.std() / np.sqrt(x.size)
    assert abs(products.mean() - fm.power_covariance(pair, GEV, sigmoid)) < z_limit(1) * error
    with pytest.warns(fm.MisfitWarning, match="corner or a jump"):
        fm.power_correlation(FIELD, GEV, lambda w: np.maximum(w - 30, 0), 1)


@pytest.mark.parametrize(
    "field", [FIELD, fm.field("extremal_t", range=2, smooth=1.5, df=3)], ids=repr
)
def test_interpolation_and_broadcasting(field):
    distances = np.append(0, np.geomspace(1e-5, 1e3, 5000))
    many = fm.power_correlation(field, GEV, np.array([[1], [10]]), distances)
    np.testing.assert_allclose(
        many[1, ::50], fm.power_correlation(field, GEV, 10, distances[::50]), atol=1e-10, rtol=0
    )


@pytest.mark.long
def test_intervals_match_refits():
    truth = simulated_maxima(FIELD, GEV, 8, 40 * 1000)
    fits = [fm.fit_max_stable(truth[i::40]) for i in range(40)]
    found = [fm.correlation_interval(fit, 3).squeeze() for fit in fits]
    values = [float(one["correlation"]) for one in found]
    errors = [float(one["stderr"]) for one in found]
    assert abs(np.mean(errors) / np.std(values, ddof=1) - 1) < z_limit(2) / np.sqrt(2 * 39)
    bias = np.mean(values) - fm.power_correlation(FIELD, GEV, 10, 3)
    assert abs(bias) < z_limit(2) * np.mean(errors) / np.sqrt(40)
    # The limits come from a jackknife, which estimates the same spread in another way.
    widths = [float(one["upper"] - one["lower"]) for one in found]
    assert abs(np.mean(widths) / 3.92 / np.std(values, ddof=1) - 1) < z_limit(2) / np.sqrt(2 * 39)
    assert fm.correlation_interval(fits[0], 0)["lower"].item() == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fm.power_correlation(FIELD, fm.GEV(25, 3, 0.05), 10, 1), "infinite variance"),
        (lambda: fm.power_correlation(FIELD, "frechet", 0.5, 1), "infinite variance"),
        (
            lambda: fm.power_correlation(FIELD, "frechet", lambda z: z**0.6, 1),
            "variance is infinite",
        ),
        (lambda: fm.power_correlation(FIELD, GEV, 2.5, 1), "whole number"),
        (lambda: fm.power_correlation(FIELD, GEV, 10, -1), "at least 0"),
        (lambda: fm.power_correlation(FIELD, GEV), "needs a distance"),
        (
            lambda: fm.power_correlation(fm.field("smith", cov11=1, cov22=2), GEV, 10, 1),
            "not isotropic",
        ),
        (
            lambda: fm.correlation_distance(fm.field("schlather", range=1, smooth=1), GEV),
            "no such distance.*only to 0.40",
        ),
    ],
)
def test_what_does_not_exist_is_refused(call, message):
    with pytest.raises(fm.InputError, match=message):
        call()
