import itertools

import numpy as np
import pytest
from helpers import z_limit

import fmado_dist as fm
from fmado_dist.fitting import censored
from fmado_dist.fitting.bayes.daily_posterior import kernel_posterior
from fmado_dist.models.fields.set_densities import log_derivatives

COORDS = np.array([[0, 0], [1, 0.2], [0.3, 1.4], [2.5, 2]])
FIELDS = [
    fm.field("logistic", alpha=0.4),
    fm.field("hkevp", alpha=0.5, tau=1, knots=COORDS),
    fm.field("brown_resnick", range=2, smooth=1.2),
    fm.field("extremal_t", range=3, smooth=1.2, df=3),
]


def derivative(field, x, sites):
    """Return −∂_J V."""
    above = np.isin(range(len(x)), sites)
    if not sites:
        return -field.exponent(COORDS, x)
    if hasattr(field, "knots"):
        return np.exp(field._log_derivatives(COORDS, x[None], above[None])).item()
    return np.exp(log_derivatives(field.matrix(COORDS), field.df, x[None], above, 2**15)).item()


@pytest.mark.parametrize("field", FIELDS, ids=lambda field: field.name)
def test_each_derivative_is_the_difference_of_the_one_before(field):
    x = np.array([1.3, 2.1, 0.8, 1.7])
    steps = 1e-4 * np.eye(4)
    for size in range(1, 5):
        for *before, last in itertools.combinations(range(4), size):
            difference = (
                derivative(field, x + steps[last], before)
                - derivative(field, x - steps[last], before)
            ) / 2e-4
            # Quasi-random points limit the Gaussian-based fields.
            assert derivative(field, x, [*before, last]) == pytest.approx(
                difference, rel=1e-6 if hasattr(field, "knots") else 2e-3
            )


@pytest.mark.parametrize("field", FIELDS, ids=lambda field: field.name)
def test_the_pairwise_likelihood_is_the_censored_copula(field):
    pareto = np.array([[30, 12], [3, 40], [25, 2], [2, 3], [np.nan, 50.0]])
    u = np.array([10, 8.0])
    h = 1e-7
    pair = field.pair(*COORDS[:2])
    f = 1 - 1 / pareto
    limit = 1 - 1 / u
    expected = [
        pair.density(*f[0]),
        (pair.cdf(limit[0], f[1, 1] + h) - pair.cdf(limit[0], f[1, 1] - h)) / (2 * h),
        (pair.cdf(f[2, 0] + h, limit[1]) - pair.cdf(f[2, 0] - h, limit[1])) / (2 * h),
        pair.cdf(*limit),
    ]
    margins = np.log(f[[0, 0, 1, 2], [0, 1, 1, 0]]).sum()
    assert censored.pairwise_likelihood(pareto, u, COORDS[:2])(field) == pytest.approx(
        np.log(expected).sum() + margins, abs=1e-6
    )


def own_days(field, likelihood, n, rng):
    if likelihood == "full":  # a Pareto process, of which only values above 1 count
        days = 10 * field.sample_pareto(COORDS, n, rng)
    else:
        days = -1 / np.expm1(-1 / field.sample(COORDS, 5 * n, rng))
    days[::7, 1] = np.nan
    return np.maximum(days, 1.001)


@pytest.mark.parametrize("field", FIELDS, ids=lambda field: field.name)
@pytest.mark.parametrize("likelihood", ["full", "pairwise"])
@pytest.mark.parametrize(("runs", "n"), [(12, 400), pytest.param(40, 2000, marks=pytest.mark.slow)])
@pytest.mark.long
def test_each_likelihood_recovers_its_parameters(field, likelihood, runs, n):
    rng = np.random.default_rng(0)
    samples = [own_days(field, likelihood, n, rng) for _ in range(runs)]
    thresholds = np.full(4, 10.0)
    fits = [
        censored.fit_censored(days, thresholds, COORDS, type(field), likelihood) for days in samples
    ]
    assert all(fit.converged for fit in fits)
    for name in fits[0].params:
        errors = np.log([fit.params[name] / field.parameters[name] for fit in fits])
        assert abs(errors.mean()) < z_limit(16, runs - 1) * errors.std(ddof=1) / np.sqrt(runs)


def test_metropolis_matches_quadrature():
    days = own_days(FIELDS[1], "full", 60, np.random.default_rng(0))
    u = np.full(4, 10.0)
    loglik = censored.full_likelihood(days, u, COORDS)
    reach = 2 * np.hypot(2.5, 2)
    grid = np.array(list(itertools.product(np.linspace(0.3, 0.8, 30), np.linspace(0.03, 3, 50))))
    logs = [
        loglik(fm.field("hkevp", alpha=a, tau=t)) + np.log(t) + 4 * np.log1p(-t / reach)
        for a, t in grid
    ]
    batches = (
        kernel_posterior(days, u, COORDS, 3000, np.random.default_rng(1))
        .reshape(30, 100, 2)
        .mean(axis=1)
    )
    gap = batches.mean(axis=0) - np.average(grid, axis=0, weights=np.exp(logs - np.max(logs)))
    assert np.all(abs(gap) < z_limit(2, 29) * batches.std(axis=0, ddof=1) / np.sqrt(30))


@pytest.mark.parametrize("field", FIELDS, ids=lambda field: field.name)
def test_pareto_processes(field):
    n = 40_000
    theta = field.extremal_coefficient(COORDS)
    pair = field.extremal_coefficient(COORDS[[1, 3]])
    for risk, size, chance in (
        ("max", lambda x: x.max(1), pair / theta),
        ("sum", lambda x: x.sum(1), pair / 4),
        (1, lambda x: x[:, 1], 2 - pair),
    ):
        x = field.sample_pareto(COORDS, n, rng=0, risk=risk)
        assert size(x).min() >= 1 - 1e-12
        assert abs(np.log(size(x)).mean() - 1) < z_limit(24) / np.sqrt(n)
        seen = np.mean(x[:, 3] > 1 if risk == 1 else x[:, [1, 3]].max(axis=1) > 1)
        assert abs(seen - chance) < z_limit(24) * np.sqrt(chance * (1 - chance) / n)
