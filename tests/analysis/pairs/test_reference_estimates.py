"""Estimates for a pair of sites, against independent values on simulated data."""

import numpy as np
import pytest
from helpers import reference, reference_maxima

import fmado_dist as fm

EVD_CORRECTIONS = {0: "none", 1: "deheuvels", 2: "hall_tajvidi"}


@pytest.fixture(scope="module")
def maxima():
    return reference_maxima().to_pandas()


def test_pickands_estimates_equal_evds(maxima):
    for row in reference("simulated/evd_pickands_estimates.csv"):
        x = maxima[row["first"]].to_numpy()
        y = maxima[row["second"]].to_numpy()
        t = 1 - row["t"]
        options = {}
        if row["method"] == "pickands":
            options["correction"] = EVD_CORRECTIONS[row["madj"]]
        found = fm.estimate_pickands(x, y, t, row["method"], **options)
        clipped = np.clip(found, max(t, 1 - t), 1)
        assert clipped == pytest.approx(row["A"], abs=1e-12, rel=0), row


def test_lambda_madograms_equal_the_direct_calculation(maxima):
    for row in reference("simulated/direct_lmadogram.csv"):
        x = maxima[row["first"]].to_numpy()
        y = maxima[row["second"]].to_numpy()
        found = fm.lambda_madogram(x, y, row["lambda"])
        assert found == pytest.approx(row["madogram"], abs=1e-12, rel=0), row
