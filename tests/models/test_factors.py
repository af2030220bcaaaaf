import numpy as np
import pytest

import fmado_dist as fm
from fmado_dist.models.daily import DailyGenerator
from fmado_dist.models.factors import low_rank_factor, spans_of
from fmado_dist.models.geometry import regular_grid

GRID = regular_grid(9, 8, 0.5)


@pytest.mark.parametrize("rank", [0, 2, 12])
def test_a_factor_gives_back_its_covariance(rank):
    root = np.random.default_rng(0).standard_normal((12, rank))
    factor = low_rank_factor(root @ root.T)
    assert factor.shape == (12, max(rank, 1))
    np.testing.assert_allclose(factor @ factor.T, root @ root.T, atol=1e-12)


def test_a_span_leaves_out_a_faint_direction():
    rows = np.array([[1, 0, 0], [-2, 0, 0], [0, 1, 0], [0, 0.1, 1e-5]])
    (basis,), (loadings,), (holds,) = spans_of(rows[None])
    np.testing.assert_allclose(basis @ basis.T, np.diag([1, 0, 1, 0]), atol=1e-15)
    np.testing.assert_allclose((loadings @ basis)[holds], rows[holds], atol=1e-15)
    assert holds.tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    "law",
    [
        *(fm.field("brown_resnick", range=3, smooth=smooth) for smooth in (0.5, 1, 1.9, 2)),
        *(fm.field("extremal_t", range=3, smooth=smooth, df=4) for smooth in (1, 2)),
        fm.field("smith", cov11=2, cov12=0, cov22=2),
        fm.field("hkevp", alpha=0.5, tau=1),
        DailyGenerator("student", range=3),
    ],
    ids=repr,
)
def test_rounding_does_not_change_a_sample_on_a_grid(law):
    """Shifting the grid rounds its distances otherwise, as another processor would."""
    expected = law.sample(GRID, 16, np.random.default_rng(1))
    for nudged in (GRID + 0.1, GRID + 1 / 3, GRID + 0.7):
        np.testing.assert_allclose(
            law.sample(nudged, 16, np.random.default_rng(1)), expected, rtol=1e-5
        )
