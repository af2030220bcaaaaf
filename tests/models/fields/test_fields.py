import itertools

import numpy as np
import pytest
from helpers import z_limit
from scipy import stats

import fmado_dist as fm
from fmado_dist.models.geometry import centre, positions, regular_grid

FIELDS = [
    fm.field("brown_resnick", range=2, smooth=0.8),
    fm.field("brown_resnick", range=2, smooth=2),
    fm.field("brown_resnick", range=3, smooth=1.2, ratio=0.3, angle=30),
    fm.field("brown_resnick", range=0.01, smooth=1.5),
    fm.field("smith", cov11=2, cov12=0.8, cov22=1),
    fm.field("schlather", range=3, smooth=1),
    fm.field("schlather", range=5, smooth=2),
    fm.field("extremal_t", range=4, smooth=1.5, df=4, nugget=0.1),
    fm.field("extremal_t", range=2, smooth=2.5, df=0.5, correlation="matern"),
    fm.field("hkevp", alpha=0.4, tau=1, knots=regular_grid(3, 3, 2)),
    fm.field("hkevp", alpha=0.05, tau=0.3, knots=regular_grid(3, 3, 2)),
    fm.field("hkevp", alpha=1, tau=1, knots=[[0, 0]]),
]
SITES = np.random.default_rng(0).uniform(0, 4, (24, 2))  # more than the screening looks at


@pytest.mark.parametrize("field", FIELDS, ids=repr)
@pytest.mark.parametrize(
    ("calls", "n"), [(1, 20_000), pytest.param(2000, 20, marks=pytest.mark.slow)]
)
def test_margins_pairs_and_triples(field, calls, n):
    rng = np.random.default_rng(1)
    z = np.vstack([field.sample(SITES, n, rng) for _ in range(calls)])
    assert min(
        stats.kstest(np.exp(-1 / column), "uniform").pvalue for column in z.T
    ) > 1e-4 / 24 / len(FIELDS)
    pairs = itertools.combinations(range(0, 24, 2), 2)
    triples = itertools.combinations(range(1, 24, 4), 3)
    sets = [*map(list, pairs), *map(list, triples), list(range(24))]
    # 1/max is exponential with rate θ.
    scores = [
        np.mean(1 / z[:, s].max(axis=1)) * field.extremal_coefficient(SITES[s]) - 1 for s in sets
    ]
    assert np.abs(scores).max() * np.sqrt(len(z)) < z_limit(len(sets) * len(FIELDS))


def test_small_batches_are_exact_too():
    field = FIELDS[0]
    rng = np.random.default_rng(2)
    runs = 150
    z = np.vstack([field.sample(SITES, 20, rng) for _ in range(runs)])
    score = np.mean(1 / z.max(axis=1)) * field.extremal_coefficient(SITES) - 1
    assert abs(score) * np.sqrt(len(z)) < z_limit(1)


@pytest.mark.parametrize("field", FIELDS, ids=repr)
def test_a_pair_has_the_fields_law(field):
    pair = field.pair(SITES[0], SITES[1])
    z = np.array([0.7, 2.0])
    # A third site that is out of reach brings the general formula into play.
    assert -np.log(pair.cdf(*np.exp(-1 / z))) == pytest.approx(
        field.exponent(SITES[:3], [*z, 1e12]), abs=2e-3
    )


def test_hkevp_pair_density():
    pair = FIELDS[9].pair([0, 0], [1, 0.5])
    h = 1e-5
    mass = sum(a * b * pair.cdf(0.3 + a * h, 0.6 + b * h) for a in (1, -1) for b in (1, -1))
    assert pair.density(0.3, 0.6) == pytest.approx(mass / (4 * h * h), rel=1e-5)
    assert pair.pickands([0, 1]) == pytest.approx(1)


def test_stated_pair_laws():
    assert FIELDS[0].pair([0, 0], [3, 4]).parameters["theta"] == pytest.approx(
        np.sqrt(2 * 2.5**0.8) / 2
    )
    assert FIELDS[5].pair_coefficient([0, 1e9]) == pytest.approx([1, 1 + np.sqrt(0.5)])
    lag = np.array([1.0, -2.0])
    assert FIELDS[4].dependence(lag) == pytest.approx(
        lag @ np.linalg.solve([[2, 0.8], [0.8, 1]], lag) / 2
    )
    across = 0.9 * np.array([-np.sin(np.pi / 6), np.cos(np.pi / 6)])
    assert FIELDS[2].dependence(across) == pytest.approx(1)
    matern = fm.field("schlather", range=2, smooth=1.5, correlation="matern")
    assert matern.dependence(np.array([3.0, 0])) == pytest.approx(2.5 * np.exp(-1.5))


def test_coincident_and_single_sites():
    twins = [[0, 0], [1, 1], [0, 0]]
    for field in (FIELDS[0], FIELDS[4], FIELDS[5]):
        z = field.sample(twins, 50, rng=0)
        assert np.array_equal(z[:, 0], z[:, 2])
        assert field.extremal_coefficient(twins) == pytest.approx(
            field.extremal_coefficient(twins[:2])
        )
        assert stats.kstest(1 / field.sample([[1, 2]], 5000, rng=0)[:, 0], "expon").pvalue > 1e-4
    assert fm.field("hkevp", alpha=0.3, tau=1).extremal_coefficient([[0, 0]] * 2) == pytest.approx(
        2**0.3
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIELDS[0].sample([[0, np.nan]], 1), "row 0 is not finite"),
        (lambda: FIELDS[0].sample(np.zeros((10**6, 2)), 1), "past the limit of 5,000"),
        (lambda: FIELDS[0].sample(SITES, 10**12), "past the limit"),
        (lambda: FIELDS[4].pair_coefficient(1), "not isotropic"),
        (lambda: fm.field("brown_resnik"), "Did you mean 'brown_resnick'"),
        (lambda: fm.field("brown_resnick", range=1, smooth=2.5), r"\(0, 2\]"),
        (lambda: fm.field("smith", cov11=1, cov12=1, cov22=1), "cov12"),
        (lambda: fm.GEV(0, -1, 0), "scale = -1"),
        (lambda: fm.GEV(0, 1, 0).return_level(1), "above 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("shape", [-0.4, -1e-12, 0, 1e-12, 0.3])
def test_gev_matches_scipy(shape):
    ours = fm.GEV(2, 3, shape)
    theirs = stats.genextreme(-shape, 2, 3)
    y = np.linspace(-20, 30, 26)
    np.testing.assert_allclose(ours.cdf(y), theirs.cdf(y), atol=1e-14)
    np.testing.assert_allclose(ours.return_level([2, 100]), theirs.isf([0.5, 0.01]), rtol=1e-12)
    np.testing.assert_allclose(ours.to_frechet(ours.from_frechet([0.1, 50])), [0.1, 50], rtol=1e-12)


def test_kilometres():
    coords = np.array([[359.5, 60], [0.5, 60], [0.5, 61]])
    places = positions(coords, centre(coords, "km"))
    steps = np.diff(places, axis=0)
    np.testing.assert_allclose(np.linalg.norm(steps, axis=1), [55.597, 111.194], atol=1e-3)
    assert steps.argmax(axis=1).tolist() == [0, 1]  # east, then north
    with pytest.raises(ValueError, match="degrees"):
        centre(np.array([[661.0, 233]]), "km")
