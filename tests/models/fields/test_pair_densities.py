import numpy as np
import pytest

from fmado_dist.models.fields import pair_densities


@pytest.mark.parametrize("theta", [1e-12, 0.02, 0.15, 1, 8, 1e5])
def test_the_compiled_terms_are_the_defined_ones(backend, theta):
    g1, g2 = np.random.default_rng(0).gumbel(size=(2, 50, 37))
    arguments = (g1, g2, np.exp(-g1), np.exp(-g2), theta * np.linspace(1, 2, 50)[:, None])
    with np.errstate(all="ignore"):
        expected = pair_densities.husler_reiss_terms(*arguments)
        found = pair_densities.compiled_husler_reiss_terms(*arguments)
    np.testing.assert_allclose(found[:4], expected[:4], rtol=1e-12, atol=1e-12)
