import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import z_limit

import fmado_dist as fm

FIELD = fm.field("logistic", alpha=0.5)


def samples(count, size, sites, observed=1.0):
    rng = np.random.default_rng(0)
    values = FIELD.sample(np.arange(sites), count * size, rng).reshape(count, size, sites)
    values[rng.random(values.shape) > observed] = np.nan
    return values


@pytest.mark.parametrize("estimator", ["corrected", "hybrid"])
def test_errors_from_data_estimate_the_limit_variance(estimator):
    w = np.array([[0.2, 0.3, 0.5], [0.6, 0.4, 0]])
    found = [fm.w_pickands(one, w, estimator=estimator) for one in samples(20, 5000, 3, 0.8)]
    variances = 5000 * np.array([one["madogram_se"] for one in found]) ** 2
    miss = variances.mean(axis=0) - fm.w_madogram_variance(FIELD, [0, 1, 2], w, 0.8, estimator)
    assert np.all(np.abs(miss) < z_limit(4, 19) * variances.std(axis=0, ddof=1) / np.sqrt(20))
    scores = [(one["estimate"] - np.linalg.norm(w, axis=1)) / one["stderr"] for one in found]
    assert np.abs(np.mean(scores, axis=0)).max() < z_limit(4) / np.sqrt(20)


def test_pickands_comes_from_the_madogram():
    (values,) = samples(1, 80, 3, 0.9).round(1)
    w = np.array([[[0.2, 0.3, 0.5], [0, 1, 0]]])
    found = fm.w_pickands(values, w)
    madogram = fm.w_madogram(values, w)
    np.testing.assert_allclose(found["madogram"], madogram, atol=1e-14)
    mean = madogram + np.mean(w / (1 + w), axis=-1)
    np.testing.assert_allclose(found["estimate"], mean / (1 - mean))
    assert found["estimate"][0, 1] == pytest.approx(1)
    assert found["n_complete"] == np.isfinite(values).all(axis=1).sum()


def test_weights_are_matched_by_label():
    frame = pd.DataFrame(samples(1, 50, 3)[0], columns=list("abc"))
    expected = fm.w_madogram(frame.to_numpy(), [0.2, 0.3, 0.5])
    w = {"c": 0.5, "a": 0.2, "b": 0.3}
    assert fm.w_madogram(frame, w) == expected
    assert fm.w_madogram(frame, pd.DataFrame([w], ["mine"])).sel(w="mine") == expected
    assert fm.w_madogram(frame, xr.DataArray(pd.Series(w))) == expected
    with pytest.raises(fm.InputError, match="none for 'b'"):
        fm.w_madogram(frame, {"a": 0.5, "c": 0.5})


def test_the_coefficient_of_two_sites_is_that_of_the_pair():
    (values,) = samples(1, 200, 2)
    pair = fm.extremal_coefficient(*values.T, denominator="n")
    found = fm.set_extremal_coefficient(values)
    assert found["estimate"] == pytest.approx(pair["estimate"].item())
    assert found["stderr"] == pytest.approx(pair["stderr"].item())


@pytest.mark.filterwarnings("ignore:the extremal coefficient may be biased")
@pytest.mark.long
def test_the_coefficient_holds_for_more_sites_than_rows():
    records = samples(200, 47, 79)
    found = xr.concat([fm.set_extremal_coefficient(one) for one in records], "sample")
    truth = np.sqrt(79)
    inverse = 1 / (1 + found["estimate"])  # the mean that is estimated
    assert abs(inverse.mean() - 1 / (1 + truth)) < z_limit(2) * inverse.std() / np.sqrt(200)
    covered = (found["lower"] < truth) & (truth < found["upper"])
    assert abs(covered.mean() - 0.95) < z_limit(2) * np.sqrt(0.95 * 0.05 / 200)
    with pytest.warns(fm.DataWarning, match="need up to 790 complete rows"):
        at_centre = fm.w_pickands(records[0], np.full(79, 1 / 79))
    assert not at_centre["reliable"]


def test_many_small_weights_are_as_doubtful_as_equal_ones():
    (values,) = samples(1, 47, 79)
    w = np.array([[0.22] + [0.01] * 78, [0.5, 0.5 - 77e-6] + [1e-6] * 77])
    with pytest.warns(fm.DataWarning, match="may be biased"):
        assert fm.w_pickands(values, w)["reliable"].values.tolist() == [False, True]
    with pytest.warns(fm.DataWarning, match="may be biased"):
        fm.w_madogram(values, w[0])


def test_too_few_complete_rows_are_refused_or_flagged():
    frame = pd.DataFrame(samples(1, 40, 3)[0], columns=list("abc"))
    frame.loc[20:, "b"] = np.nan
    with pytest.warns(fm.DataWarning, match="need 30 complete rows. 20 of the 40"):
        assert not fm.set_extremal_coefficient(frame)["reliable"]
    frame.loc[:14, "c"] = np.nan
    with pytest.raises(fm.InputError, match=r"5 of the 40 rows .*\('b' lacks 20, 'c' lacks 15\)"):
        fm.set_extremal_coefficient(frame)
    with pytest.warns(fm.DataWarning, match="5 of the 40 rows"):
        fm.w_madogram(frame, [0.2, 0.3, 0.5])
    with pytest.raises(fm.InputError, match="0 of the 40 rows"):
        fm.w_madogram(frame.assign(a=np.nan), [0.2, 0.3, 0.5])


def test_a_coefficient_too_large_for_the_record_is_flagged():
    independent = np.random.default_rng(0).random((40, 100))
    with pytest.warns(fm.DataWarning, match="twice as many complete rows"):
        assert not fm.set_extremal_coefficient(independent)["reliable"]
