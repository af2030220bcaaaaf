"""F-madograms and max-stable fits, against independent values on simulated data."""

import json

import pytest
from helpers import SIMULATED, errors_with_known_ranks, reference, reference_maxima

import fmado_dist as fm

FITS = json.loads((SIMULATED / "direct_max_stable_fits.json").read_text())


@pytest.fixture(scope="module")
def maxima():
    return reference_maxima()


def test_f_madograms_equal_the_direct_calculation(maxima):
    sites = maxima["site"].values.tolist()
    madogram = fm.pairwise_madogram(maxima).values
    theta = fm.extremal_coefficients(maxima).values
    for row in reference("simulated/direct_fmadogram.csv"):
        i = sites.index(row["first"])
        j = sites.index(row["second"])
        assert madogram[i, j] == pytest.approx(row["madogram"], abs=1e-12, rel=0), row
        assert theta[i, j] == pytest.approx(row["extremal_coefficient"], abs=1e-12, rel=0), row


@pytest.mark.parametrize("row", FITS, ids=lambda row: f"{row['model']}-{row['margins']}")
def test_fits_equal_the_direct_calculation(maxima, row):
    fit = fm.fit_max_stable(maxima, row["model"], row["margins"])
    assert fit.converged
    assert fit.loglik == pytest.approx(row["loglik"], abs=0.01)
    assert fit.params == pytest.approx(row["params"], rel=0.01)
    assert errors_with_known_ranks(fit, maxima) == pytest.approx(row["stderr"], rel=0.03)
    penalty = fit.clic + 2 * fit.loglik
    assert penalty == pytest.approx(row["clic"] + 2 * row["loglik"], rel=0.03)
