import numpy as np
import pytest
from helpers import copula_of, reference
from scipy import integrate

import fmado_dist as fm
from fmado_dist.errors import UndefinedWarning
from fmado_dist.theory.variance import _Integrals


def test_reference_values():
    rows = reference("madogram_theory.csv")
    assert len(rows) > 100
    for row in rows:
        parameters = {k: row[k] for k in ("theta", "psi1", "psi2", "kappa", "df") if k in row}
        c = fm.copula(row["model"], **parameters)
        lam = row["lam"]
        found = {"pickands": c.pickands(lam), "madogram": c.madogram(lam)}
        for name in ("hybrid", "corrected"):
            p = (row["p_x"], row["p_y"], row["p_xy"])
            found[f"variance_{name}"] = fm.asymptotic_variance(c, lam, p, name)
        assert found == pytest.approx({key: row[key] for key in found}, abs=1e-9, rel=0)


def test_variance_does_not_fall_steadily_with_dependence():
    assert fm.asymptotic_variance(fm.copula("independence"), 0.5) == pytest.approx(1 / 150)
    mixed = fm.asymptotic_variance(fm.copula("mixed", theta=2 / 3), 0.5)
    assert mixed == pytest.approx(0.0071265, abs=5e-8)


@pytest.mark.parametrize("estimator", ["hybrid", "corrected"])
def test_continuous_at_the_ends(estimator):
    c = fm.copula("asym_logistic", theta=2.5, psi1=0.1, psi2=1)
    p = (0.9, 0.7, 0.65)
    at_ends = fm.asymptotic_variance(c, [0, 1], p, estimator)
    stated = [(1 / 0.65 - 1 / 0.7) / 48, (1 / 0.65 - 1 / 0.9) / 48]
    np.testing.assert_allclose(at_ends, stated if estimator == "hybrid" else 0)
    for gap in (1e-9, 1e-12, 1e-300):
        near = fm.asymptotic_variance(c, [gap, 1 - gap], p, estimator)
        np.testing.assert_allclose(near, at_ends, atol=1e-9)


@pytest.mark.parametrize(
    ("table", "corner"),
    [
        ({"name": "gumbel", "theta": 500}, 0.5),
        ({"name": "husler_reiss", "theta": 0.001}, 0.5),
        ({"name": "asym_logistic", "theta": 1e4, "psi1": 0.3, "psi2": 0.7}, 0.7),
        ({"name": "t_ev", "theta": 0.99, "df": 30}, 0.5),
    ],
    ids=str,
)
@pytest.mark.parametrize(("lam", "p", "q"), [(0.4999, 0.5, 1.5), (0.999, 900.0, 0.001)])
def test_integrals_hold_at_sharp_bends(table, corner, lam, p, q):
    c = copula_of(table)
    near = corner + np.array([-1e-2, -1e-3, -1e-4, 0, 1e-4, 1e-3, 1e-2])
    expected = [
        integrate.quad(
            lambda s: p * q / (c.pickands(s) + p * (1 - s) + q * s) ** 2,
            low,
            high,
            points=near[(near > low) & (near < high)],
            epsabs=1e-13,
            epsrel=1e-12,
            limit=300,
        )[0]
        for low, high in ((0, lam), (lam, 1))
    ]
    found = _Integrals(c).split_at(*np.array([[lam], [p], [q]]))
    np.testing.assert_allclose(np.ravel(found), expected, atol=1e-11, rtol=0)


def test_shapes_and_one_chance():
    c = fm.copula("gumbel", theta=2)
    lam = np.linspace(0, 1, 300).reshape(3, 100)
    assert np.array_equal(
        fm.asymptotic_variance(c, lam, 0.5), fm.asymptotic_variance(c, lam, (0.5, 0.5, 0.25))
    )
    assert fm.asymptotic_variance(c, lam)[2, 7] == pytest.approx(
        fm.asymptotic_variance(c, lam[2, 7])
    )


def test_complete_dependence_is_undefined_at_one_half():
    with pytest.warns(UndefinedWarning, match="undefined") as caught:
        variance = fm.asymptotic_variance(fm.copula("husler_reiss", theta=0), [0.3, 0.5])
    assert issubclass(caught[0].category, RuntimeWarning)
    assert variance[0] == pytest.approx(0, abs=1e-14)
    assert np.isnan(variance[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1.2,), "lam = 1.2"),
        ((0.5, 0), "p = 0"),
        ((0.5, (0.5, 0.5)), "p_x, p_y, p_xy"),
        ((0.5, (0.9, 0.9, 0.5)), r"p_xy = 0.5 is outside its domain \[0.8, 0.9\]"),
        ((0.5, 1, "hybird"), "Did you mean 'hybrid'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        fm.asymptotic_variance(fm.copula("gumbel", theta=2), *arguments)
