import itertools

import numpy as np
import pytest
from helpers import z_limit
from scipy import stats

import fmado_dist as fm
from fmado_dist.models.fields import gaussian, grid_functions
from fmado_dist.models.fields.lattice import Lattice
from fmado_dist.models.geometry import regular_grid


class Bounded(fm.GaussianField):
    name = "bounded"
    domain = {}

    def dependence(self, lags):
        return 3 * -np.expm1(-np.linalg.norm(lags, axis=-1))


FIELDS = [
    fm.field("brown_resnick", range=2, smooth=0.8),
    fm.field("extremal_t", range=40, smooth=1, df=4, nugget=0.05),
    fm.field("smith", cov11=2, cov12=0.8, cov22=1),
    fm.field("brown_resnick", range=3, smooth=1.8, ratio=0.3, angle=30),
    fm.field("brown_resnick", range=0.1, smooth=1.5),
    fm.field("schlather", range=1, smooth=2),
    fm.field("extremal_t", range=1, smooth=1.5, df=0.5, correlation="matern"),
    Bounded(),
]
# Unequal steps, holes, and no order.
MASKED = np.random.default_rng(0).permutation(regular_grid(8, 6, 1) * [0.5, 0.7] - 3)[:36]


@pytest.fixture
def by_fourier(monkeypatch):
    """Make small grids go the way of large ones."""
    monkeypatch.setattr(gaussian, "_FEWEST_GRID_SITES", 2)
    monkeypatch.setattr(gaussian, "_PAIRS_FOR_A_TORUS_CELL", 0)


def assert_has_its_law(field, sites, z, cases):
    smallest = min(stats.kstest(np.exp(-1 / column), "uniform").pvalue for column in z.T)
    assert smallest > 1e-4 / len(sites) / cases
    pairs = itertools.combinations(range(0, len(sites), 3), 2)
    triples = itertools.combinations(range(1, len(sites), 6), 3)
    sets = [*map(list, pairs), *map(list, triples), list(range(len(sites)))]
    # 1/max is exponential with rate θ.
    scores = [
        np.mean(1 / z[:, s].max(axis=1)) * field.extremal_coefficient(sites[s]) - 1 for s in sets
    ]
    assert np.abs(scores).max() * np.sqrt(len(z)) < z_limit(len(sets) * cases)


@pytest.mark.parametrize(
    ("field", "n"),
    [
        (FIELDS[0], 500),
        *(pytest.param(field, 1000, marks=pytest.mark.long) for field in FIELDS[1:4]),
        *(pytest.param(field, 10_000, marks=pytest.mark.slow) for field in FIELDS),
    ],
    ids=repr,
)
def test_margins_pairs_and_triples(by_fourier, field, n):
    assert field._embedding(MASKED) is not None
    assert_has_its_law(field, MASKED, field.sample(MASKED, n, 1), len(FIELDS))


@pytest.mark.long
def test_sites_that_need_more_candidates_get_them(by_fourier, monkeypatch):
    monkeypatch.setattr(grid_functions, "_TIME_SPAN", 0.5)
    assert_has_its_law(FIELDS[0], MASKED, FIELDS[0].sample(MASKED, 1000, 2), 1)


@pytest.mark.slow
def test_a_grid_that_takes_this_way_by_itself():
    grid = regular_grid(60, 40, 0.25)
    field = fm.field("brown_resnick", range=3.39, smooth=0.81)
    assert field._embedding(grid) is not None
    some = np.random.default_rng(0).choice(len(grid) - 61, 12)[:, None] + [0, 1, 61]
    z = field.sample(grid, 1500, 3)
    assert_has_its_law(field, grid[some.T.ravel()], z[:, some.T.ravel()], 1)


@pytest.mark.parametrize("field", FIELDS, ids=repr)
def test_the_gaussian_process_has_the_fields_dependence(by_fourier, field):
    embedding = field._embedding(MASKED)
    cells = tuple(embedding.lattice.cells.T)
    n = 2000
    draws = itertools.islice(embedding.draws(np.random.default_rng(0)), n)
    processes = np.array([draw[cells] for draw in draws])
    dependence = field.matrix(MASKED)[0, 1:]
    variogram = dependence if np.isinf(field.df) else 1 - dependence
    squares = (processes[:, 1:] - processes[:, :1]) ** 2 / (2 * variogram)
    if np.isfinite(field.df):
        squares = np.hstack([squares, processes**2])
    assert np.abs(squares.mean(axis=0) - 1).max() < z_limit(72 * len(FIELDS)) * np.sqrt(2 / n)


def test_grids_are_recognised():
    single = (regular_grid(300, 4, 0.1) + np.array([300, 50])).astype(np.float32).astype(float)
    assert Lattice.of(single).shape == (300, 4)
    assert Lattice.of(np.array([[0, 1.0], [2, 1], [3, 1]])).cells.tolist() == [
        [0, 0],
        [2, 0],
        [3, 0],
    ]
    assert Lattice.of(np.array([[0, 0], [1, 0], [2.4, 0]])) is None
    assert Lattice.of(np.vstack([MASKED, MASKED[:1]])) is None
    assert Lattice.of(np.c_[MASKED, MASKED[:, 0]]) is None


def test_a_grid_may_pass_the_limit_of_other_sites():
    grid = regular_grid(90, 60, 0.1)
    z = FIELDS[0].sample(grid, 1, 0)
    assert z.shape == (1, 5400)
    assert np.all((z > 0) & np.isfinite(z))
    with pytest.raises(fm.InputError, match="past the limit of 5,000"):
        FIELDS[0].sample(grid + np.random.default_rng(0).normal(0, 0.01, grid.shape), 1)
    with pytest.raises(fm.InputError, match="no exact Fourier form"):
        fm.field("schlather", range=100, smooth=2).sample(grid, 1)
    with pytest.raises(fm.InputError, match="past the limit of 500,000"):
        FIELDS[0].sample(regular_grid(800, 700, 1), 1)
