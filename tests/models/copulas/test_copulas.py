import numpy as np
import pytest
from helpers import SIX_MODELS, TWO_SIDED, copula_of, reference
from scipy import integrate
from toy_studies import marshall_olkin, plain_logistic

import fmado_dist as fm

SMOOTH = [
    *SIX_MODELS,
    {"name": "independence"},
    {"name": "gumbel", "theta": 1.7},
    {"name": "mixed", "theta": 0.9},
    {"name": "t_ev", "theta": -0.3, "df": 4},
    *TWO_SIDED,
]
EXTREME = [
    {"name": "gumbel", "theta": 500},
    {"name": "gumbel", "theta": 1 + 1e-12},
    {"name": "galambos", "theta": 500},
    {"name": "galambos", "theta": 1e-3},
    {"name": "asym_logistic", "theta": 500, "psi1": 0, "psi2": 0.3},
    {"name": "asym_logistic", "theta": 500, "psi1": 1e-9, "psi2": 0.3},
    {"name": "husler_reiss", "theta": 0},
    {"name": "husler_reiss", "theta": 0.001},
    {"name": "husler_reiss", "theta": 50},
    {"name": "t_ev", "theta": 0.999999, "df": 0.01},
    {"name": "t_ev", "theta": -0.999999, "df": 300},
    {"name": "mixed", "theta": 1},
    {"name": "bilogistic", "alpha": 1e-3, "beta": 1 - 1e-9},
    {"name": "bilogistic", "alpha": 0.9, "beta": 1e-9},
    {"name": "neg_bilogistic", "alpha": 1e-3, "beta": 1e4},
    {"name": "dirichlet", "alpha": 1e-3, "beta": 1e4},
]


def from_evd(row):
    if row["model"] == "amix":
        return fm.copula("asym_mixed", theta=row["alpha"] + 3 * row["beta"], kappa=-row["beta"])
    dep = row["dep"]
    first = row.get("asy1")
    second = row.get("asy2")
    name, parameters = {
        "log": ("gumbel", {"theta": 1 / dep}),
        "hr": ("husler_reiss", {"theta": 1 / dep}),
        "alog": ("asym_logistic", {"theta": 1 / dep, "psi1": second, "psi2": first}),
        "neglog": ("galambos", {"theta": dep}),
        "aneglog": ("asym_neg_logistic", {"theta": dep, "psi1": first, "psi2": second}),
    }[row["model"]]
    return fm.copula(name, **parameters)


def test_pickands_functions_match_evd():
    rows = reference("evd_pickands.csv")
    assert len({row["model"] for row in rows}) == 6
    for row in rows:
        assert from_evd(row).pickands(1 - row["t"]) == pytest.approx(row["A"], abs=1e-13, rel=0)


def test_two_sided_families_match_evd():
    names = {"bilog": "bilogistic", "negbilog": "neg_bilogistic", "ct": "dirichlet"}
    rows = reference("evd_more_families.csv")
    assert {row["model"] for row in rows} == set(names)
    for row in rows:
        c = fm.copula(names[row["model"]], alpha=row["alpha"], beta=row["beta"])
        assert c.pickands(1 - row["t"]) == pytest.approx(row["A"], abs=1e-9, rel=0)


@pytest.mark.parametrize(
    ("name", "symmetric"), [("bilogistic", "gumbel"), ("neg_bilogistic", "galambos")]
)
def test_equal_parameters_give_the_symmetric_family(name, symmetric):
    t = np.linspace(0, 1, 21)
    found = fm.copula(name, alpha=0.4, beta=0.4).pickands(t)
    np.testing.assert_allclose(found, fm.copula(symmetric, theta=2.5).pickands(t), atol=1e-14)


@pytest.mark.parametrize("table", SMOOTH, ids=str)
def test_derivative_and_density_match_finite_differences(table):
    c = copula_of(table)
    t = np.linspace(0.05, 0.95, 19)
    h = 1e-6
    slope = (c.pickands(t + h) - c.pickands(t - h)) / (2 * h)
    np.testing.assert_allclose(c.pickands_derivative(t), slope, atol=1e-8)
    u = t[:, None]
    v = t[None, :]
    h = 2e-5
    mass = c.cdf(u + h, v + h) - c.cdf(u + h, v - h) - c.cdf(u - h, v + h) + c.cdf(u - h, v - h)
    np.testing.assert_allclose(c.density(u, v), mass / (4 * h * h), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("table", SMOOTH + EXTREME, ids=str)
def test_valid_up_to_the_ends(table):
    c = copula_of(table)
    t = np.concatenate([[0, 1e-300, 1e-12], np.linspace(0.01, 0.99, 99), [1 - 1e-12, 1]])
    a = c.pickands(t)
    slope = c.pickands_derivative(t)
    assert a[0] == a[-1] == 1
    assert np.all((a >= np.maximum(t, 1 - t) - 1e-15) & (a <= 1 + 1e-15))
    assert np.all(np.abs(slope) <= 1)
    assert np.all(np.diff(slope) >= -1e-15)
    assert c.madogram([0, 1]) == pytest.approx(0.25)
    assert c.cdf([0, 0.3, 1, 0.3, 1], [0.4, 0, 0.4, 1, 1]).tolist() == [0, 0, 0.4, 0.3, 1]
    if table.get("theta") != 0:
        assert np.isfinite(c.density(t[2:-1, None], t[2:-1])).all()


def test_second_margin_owns_t():
    c = fm.copula("asym_logistic", theta=2.5, psi1=0.1, psi2=1.0)
    x = 0.3
    y = 1.1
    stated = 0.9 * y + ((0.1 * y) ** 2.5 + x**2.5) ** 0.4
    assert c.cdf(np.exp(-x), np.exp(-y)) == pytest.approx(np.exp(-stated), rel=1e-14)


@pytest.mark.parametrize("table", SIX_MODELS, ids=str)
def test_madogram_is_the_mean_distance(table):
    c = copula_of(table)
    lam = 0.3
    below = integrate.quad(lambda w: c.cdf(w ** (1 / lam), w ** (1 / (1 - lam))), 0, 1)[0]
    assert c.madogram(lam) == pytest.approx(1 - below - (1 / 1.3 + 1 / 1.7) / 2, abs=1e-9)


@pytest.mark.parametrize("theta", [1, 1.01, 2, 500])
def test_gumbel_closed_forms(theta):
    c = fm.copula("gumbel", theta=theta)
    assert c.kendall_tau() == pytest.approx(1 - 1 / theta, abs=1e-10)
    assert c.extremal_coefficient() == pytest.approx(2 ** (1 / theta), abs=1e-14)


def test_own_function_behaves_as_the_built_in_family():
    own = fm.copula(plain_logistic, theta=2.5)
    built_in = fm.copula("gumbel", theta=2.5)
    t = np.linspace(0.05, 0.95, 10)
    np.testing.assert_allclose(own.density(t, t[::-1]), built_in.density(t, t[::-1]), rtol=1e-4)
    np.testing.assert_allclose(
        fm.asymptotic_variance(own, t, 0.8), fm.asymptotic_variance(built_in, t, 0.8), atol=1e-9
    )


def test_own_function_with_a_corner():
    tau = fm.copula(marshall_olkin, theta=0.3).kendall_tau()
    assert tau == pytest.approx(0.27 / (0.3 + 0.9 - 0.27), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("gumble", {"theta": 2}, "Did you mean 'gumbel'"),
        ("gumbel", {"theta": 0.5}, r"gumbel: theta = 0.5 is outside its domain \[1, inf\)"),
        ("gumbel", {"theta": np.nan}, "must be finite"),
        ("gumbel", {"theta": "2"}, "must be a number"),
        ("gumbel", {"thetta": 2}, "Did you mean 'theta'"),
        ("t_ev", {"theta": 0.5}, "needs df"),
        ("t_ev", {"theta": 1, "df": 2}, r"\(-1, 1\)"),
        ("asym_mixed", {"theta": 1, "kappa": 0.1}, "theta . kappa <= 1"),
        (marshall_olkin, {"theta": 2}, r"\[0, 1\]"),
        (lambda t, theta: 1 - theta * t * (1 - t), {"theta": 3}, "not between"),
        (lambda t, theta: 1 - theta * np.sin(np.pi * t) ** 4, {"theta": 0.1}, "not convex"),
        (lambda t, theta: max(t, 1 - t), {"theta": 1}, "fails on an array"),
        (fm.family(derivative=lambda t, theta: t)(plain_logistic), {"theta": 2}, "derivative"),
    ],
)
def test_bad_models_are_refused(name, parameters, message):
    with pytest.raises(ValueError, match=message):
        fm.copula(name, **parameters)


def test_arguments_outside_the_unit_interval_are_refused():
    c = fm.copula("gumbel", theta=2)
    for call in (lambda: c.pickands(1.5), lambda: c.cdf(np.nan, 0.5), lambda: c.density(0, 0.5)):
        with pytest.raises(ValueError, match="0.*1"):
            call()
