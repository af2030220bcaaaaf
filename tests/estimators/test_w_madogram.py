import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata

from fmado_dist.estimators.ranks import rank_rows
from fmado_dist.estimators.w_madogram import w_madograms


def by_definition(values, w, estimator, denominator):
    counts = np.sum(~np.isnan(values), axis=1, keepdims=True) + (denominator == "n+1")
    uniforms = rankdata(values, axis=1, nan_policy="omit") / np.maximum(counts, 1)
    uniforms = uniforms[:, ~np.isnan(uniforms).any(axis=0)]
    if not uniforms.size:
        return np.nan
    y = np.array([u ** (1 / one) if one else 0 * u for u, one in zip(uniforms, w, strict=True)])
    hybrid = np.mean(y.max(axis=0) - y.mean(axis=0))
    if estimator == "hybrid":
        return hybrid
    return hybrid - (1 - 1 / w.size) * w @ (y.mean(axis=1) - w / (1 + w))


@pytest.mark.parametrize("denominator", ["n", "n+1"])
@given(
    sites=st.integers(2, 6),
    size=st.integers(2, 40),
    observed=st.sampled_from([1, 0.9, 0.5]),
    digits=st.sampled_from([1, 15]),
    evenness=st.sampled_from([0.05, 1, 20]),
)
def test_the_kernel_is_the_definition(
    backend, denominator, sites, size, observed, digits, evenness
):
    rng = np.random.default_rng(size)
    values = rng.random((sites, 3, size)).round(digits)
    values[rng.random(values.shape) > observed] = np.nan
    w = np.vstack([rng.dirichlet(np.full(sites, evenness), 17), np.eye(sites)[:1]])
    estimators = ["hybrid", "corrected"]
    found = w_madograms([rank_rows(site) for site in values], w, estimators, denominator)
    expected = [
        [[by_definition(values[:, i], one, name, denominator) for one in w] for i in range(3)]
        for name in estimators
    ]
    np.testing.assert_allclose(found, expected, atol=1e-12, rtol=0)
