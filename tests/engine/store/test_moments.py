import numpy as np
from helpers import z_limit
from hypothesis import given
from hypothesis import strategies as st

from fmado_dist.engine.store.moments import MomentTree, block_moments, variance_with_error


@given(st.integers(1, 20), st.integers(1, 9), st.sampled_from([0, 0.5, 0.95]))
def test_merged_blocks_equal_the_whole(backend, blocks, size, missing):
    rng = np.random.default_rng(blocks)
    values = 100 + rng.exponential(size=(2, blocks * size, 3))
    values[rng.random(values.shape) < missing] = np.nan
    nodes = [block_moments(part.copy()) for part in np.split(values, blocks, axis=1)]
    count = np.sum(~np.isnan(values), axis=1)
    mean = np.nansum(values, axis=1) / np.maximum(count, 1)
    sums = [np.nansum((values - mean[:, None]) ** power, axis=1) for power in (2, 3, 4)]
    expected = np.reshape([count, mean, *sums], (5, -1))
    np.testing.assert_allclose(MomentTree([0] * blocks, nodes).total(), expected, atol=1e-9)


def test_the_standard_error_is_the_spread_of_the_variance():
    runs = 4000
    values = np.random.default_rng(0).random((1, 1000, runs))
    variance, error = variance_with_error(block_moments(values))
    assert abs(variance.std() / error.mean() - 1) < z_limit(1) / np.sqrt(2 * runs)
