import numpy as np
import pandas as pd
import pytest
from helpers import reference

import fmado_dist as fm
from fmado_dist.theory.w_variance import limits

PLACES = np.array([[0, 0], [1, 0.2], [0.3, 1.4], [2, 2]])


def test_the_logistic_model_matches_clayton():
    rows = reference("w_madogram.csv")
    assert len(rows) == 6
    for row in rows:
        w = np.array(row["w"].split(), dtype=float)
        field = fm.field("logistic", alpha=1 / row["theta"])
        places = np.arange(w.size)
        for estimator in ("hybrid", "corrected"):
            found = fm.w_madogram_variance(field, places, w, row["p"], estimator)
            assert found == pytest.approx(row[f"variance_{estimator}"], abs=1e-7, rel=0)
        exact = limits(field, np.zeros((w.size, 2)), w[None], np.ones(w.size), ["hybrid"])
        assert exact.madogram.item() == pytest.approx(row["madogram"], abs=1e-7, rel=0)


@pytest.mark.parametrize(
    ("field", "error"),
    [
        (fm.field("hkevp", alpha=0.3, tau=0.8), 1e-8),
        (fm.field("brown_resnick", range=2, smooth=1), 1e-3),
        (fm.field("extremal_t", range=2, smooth=1, df=0.5), 1e-3),
    ],
    ids=str,
)
def test_slopes_are_those_of_the_exponent(field, error):
    w = np.array([0.1, 0.4, 0.3, 0.2])
    steps = 1e-6 * np.eye(4)
    rise = field.exponent(PLACES, 1 / (w + steps)) - field.exponent(PLACES, 1 / (w - steps))
    np.testing.assert_allclose(field._tail_slopes(PLACES, w[None])[0], rise / 2e-6, atol=error)


def test_a_weight_of_zero_is_the_limit_of_small_ones():
    field = fm.field("hkevp", alpha=0.4, tau=1)
    w = [[0.5, 0.2, 0.3, 0], [0.5, 0.2, 0.3 - 1e-9, 1e-9], [0, 1, 0, 0]]
    at_edge, near_edge, at_corner = fm.w_madogram_variance(field, PLACES, w, [1, 0.9, 0.8, 0.7])
    assert at_edge == pytest.approx(near_edge, abs=1e-8)
    assert at_corner == pytest.approx(0, abs=1e-12)


def test_a_corner_has_the_variance_of_a_mean_over_fewer_rows():
    # The hybrid estimator is then (1 − 1/d) times the mean of one site's ranks.
    found = fm.w_madogram_variance(
        fm.field("logistic", alpha=0.5), [0, 1, 2], [1, 0, 0], [0.9, 0.8, 0.5], "hybrid"
    )
    assert found == pytest.approx((2 / 3) ** 2 / 12 * (1 / 0.36 - 1 / 0.9))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"w": [0.3, 0.3, 0.3]}, "sum to 1, not 0.9"),
        ({"w": [0.5, 0.5]}, "each of the 3 sites"),
        ({"w": [1.5, -0.5, 0]}, "outside its domain"),
        ({"p": 0}, "outside its domain"),
        ({"p": [1, 0.5]}, "one for each of the 3"),
        ({"coords": [0, 1, 1]}, "same place"),
        ({"coords": np.arange(11)}, "past the limit of 10"),
        ({"field": fm.copula("gumbel", theta=2)}, "fmado_dist.field"),
    ],
)
def test_bad_input(changes, message):
    field = fm.field("brown_resnick", range=1, smooth=1)
    arguments = {"field": field, "coords": [0, 1, 2], "w": [0.2, 0.3, 0.5]}
    with pytest.raises(fm.InputError, match=message):
        fm.w_madogram_variance(**arguments | changes)


def test_labelled_weights_and_chances_follow_labelled_sites():
    field = fm.field("hkevp", alpha=0.4, tau=1)
    places = pd.DataFrame(PLACES[:3], list("abc"))
    w = pd.Series({"c": 0.1, "a": 0.6, "b": 0.3})
    p = pd.Series({"b": 0.5, "c": 1, "a": 0.9})
    expected = fm.w_madogram_variance(field, PLACES[:3], [0.6, 0.3, 0.1], [0.9, 0.5, 1])
    assert fm.w_madogram_variance(field, places, w, p) == expected
