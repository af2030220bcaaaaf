import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.stats import rankdata

import fmado_dist as fm
from fmado_dist.errors import UndefinedWarning
from fmado_dist.estimators.chebyshev_kernel import chebyshev_sums
from fmado_dist.estimators.madogram import ESTIMATORS, faster_kernel, madogram_from_ranks
from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.estimators.table_kernel import table_sums

grids = st.lists(st.sampled_from([0.0, 0.5, 1.0]) | st.floats(0, 1), min_size=1, max_size=40)
denominators = st.sampled_from(["n", "n+1"])
awkward_values = (
    st.sampled_from([np.nan, 0.0, -0.0, 1.0, 1 + 2.0**-52, np.inf, 1e308]) | st.floats()
)


def unit_ranks(values, denominator):
    observed = np.sum(~np.isnan(values))
    divisor = observed + 1 if denominator == "n+1" else observed
    return rankdata(values, nan_policy="omit") / max(divisor, 1)


def definition(x, y, lam, estimator, denominator):
    u = unit_ranks(x, denominator)
    v = unit_ranks(y, denominator)
    complete = ~np.isnan(u + v)
    lam = np.asarray(lam)
    if not complete.any():
        return np.full(lam.shape, np.nan)
    s = u[complete] ** lam[:, None]
    r = v[complete] ** (1 - lam[:, None])
    hybrid = np.abs(s - r).mean(axis=1) / 2
    correction = lam / 2 * (1 - s).mean(axis=1) + (1 - lam) / 2 * (1 - r).mean(axis=1)
    constant = (1 - lam + lam**2) / (2 * (2 - lam) * (1 + lam))
    return hybrid if estimator == "hybrid" else hybrid - correction + constant


def assert_kernels_match(x, y, lam, denominator):
    lam = np.unique(lam)
    expected = [
        [definition(*row, lam, estimator, denominator) for row in zip(x, y, strict=True)]
        for estimator in ESTIMATORS
    ]
    for kernel in (table_sums, chebyshev_sums):
        out = np.empty((2, len(x), lam.size))
        madogram_from_ranks(rank_rows(x), rank_rows(y), lam, ESTIMATORS, denominator, out, kernel)
        np.testing.assert_allclose(out, expected, atol=1e-12, rtol=0)


@given(
    arrays.arrays(
        float, st.tuples(st.just(2), st.integers(1, 4), st.integers(2, 30)), elements=awkward_values
    ),
    grids,
    denominators,
)
def test_kernels_equal_the_definition_on_any_values(backend, data, lam, denominator):
    assert_kernels_match(*data, lam, denominator)


@settings(max_examples=30)
@given(
    size=st.floats(1, 5).map(lambda power: round(10**power)),
    levels=st.sampled_from([1, 3, 100, 2**52]),
    observed=st.sampled_from([(1, 1), (0.75, 0.75), (1, 0.3), (0.001, 1)]),
    lam=grids,
    denominator=denominators,
)
@example(100_000, 2**52, (1, 1), [0, 0.37, 1], "n+1")
@example(100_000, 1, (1, 1), [0, 0.37, 1], "n")
@example(100_000, 3, (0.0001, 1), [0, 0.999, 1], "n")
@example(2, 2**52, (1, 1), [0, 0.5, 1], "n")
@example(256, 2**52, (1, 1), np.linspace(0.01, 0.99, 981), "n")
@example(256, 100, (0.75, 0.75), np.linspace(0.499, 0.501, 300), "n+1")
def test_kernels_equal_the_definition_at_any_size(
    backend, size, levels, observed, lam, denominator
):
    rng = np.random.default_rng(size)
    data = fm.copula("gumbel", theta=2).sample(2 * size, rng).T.reshape(2, 2, size)
    data = np.floor(data * levels)
    data[rng.random(data.shape) >= np.reshape(observed, (2, 1, 1))] = np.nan
    assert_kernels_match(*data, lam, denominator)


@given(grids, st.sampled_from(ESTIMATORS), denominators)
def test_lambda_comes_last_in_the_order_given(backend, lam, estimator, denominator):
    x, y = np.random.default_rng(0).integers(0, 9, (2, 3, 25, 2)).astype(float)
    x[:, :4] = np.nan
    found = fm.lambda_madogram(x, y, lam, estimator, denominator, axis=1)
    assert found.shape == (3, 2, len(lam))
    expected = definition(x[2, :, 1], y[2, :, 1], lam, estimator, denominator)
    np.testing.assert_allclose(found[2, 1], expected, atol=1e-12, rtol=0)


@given(arrays.arrays(float, (3, 17), elements=awkward_values))
def test_ranks_match_scipy(backend, values):
    expected = np.nan_to_num(2 * rankdata(values, axis=1, nan_policy="omit"))
    assert np.array_equal(rank_rows(values).doubled, expected)


def test_corrected_is_exactly_a_quarter_at_the_ends():
    x, y = np.random.default_rng(0).random((2, 50))
    x[:9] = np.nan
    assert fm.lambda_madogram(x, y, [0, 1]).tolist() == [0.25, 0.25]


def test_one_series_broadcasts_against_many_and_masks_are_missing():
    data = np.random.default_rng(0).random((30, 4))
    masked = np.ma.masked_greater(data, 0.9)
    found = fm.lambda_madogram(masked[:, 0], masked, 0.4)
    plain = masked.filled(np.nan)
    assert found[3] == pytest.approx(fm.lambda_madogram(plain[:, 0], plain[:, 3], 0.4), abs=1e-14)


def test_no_complete_pair_is_nan_with_a_warning():
    with pytest.warns(UndefinedWarning, match="1 of 1 samples have no complete pair") as caught:
        assert np.isnan(fm.lambda_madogram([1, np.nan], [np.nan, 1], [0, 0.5])).all()
    assert issubclass(caught[0].category, RuntimeWarning)


def test_kernel_follows_the_number_of_lambdas(backend):
    assert faster_kernel(256, 2) is table_sums
    assert faster_kernel(256, 981) is chebyshev_sums


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3], [1, 2], 0.5), "x has 3 observations and y has 2"),
        (([1], [1], 0.5), "needs 2 to"),
        (([1, 2], [1, 2], -0.1), "lam = -0.1"),
        ((["a", "b"], [1, 2], 0.5), "x must hold real numbers"),
        (([1, 2], [1, 2], 0.5, "plain"), "unknown estimator"),
        (([1, 2], [1, 2], 0.5, "hybrid", "n-1"), "unknown denominator"),
        (([1, 2], [1, 2], 0.5, "hybrid", "n", 3), "axis 3"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        fm.lambda_madogram(*arguments)
